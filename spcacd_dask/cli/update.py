"""`spcacd update` follows a result's communities to a later graph."""

from typing import Any

import click

from ..read.options import ReadOptions
from . import flags
from .fit import submit


@click.command()
@click.argument("result")
@click.argument("graph", nargs=-1, required=True)
@flags.running
def update(**values: Any) -> None:
    """Follow a RESULT to today's whole GRAPH. Communities keep their ids.

    The earlier fit's settings and ways of reading are inherited. With --overwrite, -o may be RESULT itself.
    """
    from ..api.inheriting import inherited_features, inherited_input, inherited_options
    from ..result.folder import ResultFolder
    from ..storage.location import Location

    earlier = Location.of(values["result"])
    summary = ResultFolder(earlier).summary
    features = inherited_features(summary, flags.feature_source(values))
    storing = flags.storing_values(values)
    given = inherited_input(summary, values["graph"], flags.settings(ReadOptions, values), **storing)
    submit(values, given=given, options=inherited_options(summary), features=features, earlier=earlier)
