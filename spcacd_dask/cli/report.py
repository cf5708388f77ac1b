"""`spcacd report` writes a result's HTML report."""

import click
from click import argument

from ..text import one_line
from . import flags


@click.command()
@argument("result")
@flags.output("The page to write.  [default: report.html in the result]", required=False)
def report(result: str, output: str | None, overwrite: bool) -> None:
    """Write a result's report: one HTML page that opens offline."""
    from ..result.folder import ResultFolder
    from ..result.layout import LAYOUT, REPORT
    from ..result.stored import Stored
    from ..result.views.atlas import describe_levels
    from ..result.views.plain_files import require_new
    from ..result.views.report import render_report
    from ..storage.apart import require_apart
    from ..storage.location import Location

    folder = ResultFolder(Location.of(result))
    summary = folder.summary.copy()
    overview = folder.overview()
    if summary["format_version"] == 2:  # That format has levels, but did not store their map.
        earlier = Stored(folder)
        summary["level_quality"] = earlier.level_quality
        overview["atlas"] = describe_levels(earlier)
    page = render_report(summary, overview)
    file = Location.of(output) if output else folder.root / REPORT
    require_apart([file], [kept for kept in LAYOUT.files(folder.root) if kept.name != REPORT])
    require_new(file, overwrite or not output)  # The result's own page is only a view, so it may be replaced.
    file.write(page.encode())
    click.echo(one_line(str(file)))
