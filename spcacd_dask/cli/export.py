"""`spcacd export`."""

import click
from click import argument, option

from ..text import one_line
from . import flags


@click.command()
@argument("result")
@flags.output("The file to write.")
@option(
    "--format",
    "kind",
    type=click.Choice(["csv", "snap", "gmt", "gexf", "graphml"]),
    help="By default, from the file's name.",
)
@option("--verbatim", is_flag=True, help="csv, gmt: write names exactly, even those that a spreadsheet runs.")
@option("--graph", metavar="STORE", help="gexf, graphml: the edges, if there are over 2 million.")
@flags.named("level")
def export(
    result: str, output: str, overwrite: bool, kind: str | None, verbatim: bool, graph: str | None, level: str
) -> None:
    """Write a result as CSV, one community a line, gene sets, or for Gephi and Cytoscape."""
    from ..engine.connect import Resources, open_engine
    from ..graph.opening import Input, graph_for_run
    from ..result.layout import LAYOUT
    from ..result.level import at_level
    from ..result.stored import Stored
    from ..result.views.export import export as write
    from ..storage.apart import require_apart
    from ..storage.location import Location

    given = Input(graph) if graph else None
    require_apart(
        [Location.of(output)], LAYOUT.files(Location.of(result)) + (given.all_files() if given else [])
    )
    with open_engine(Resources()) as engine:
        edges = graph_for_run(given, engine, None) if given else None
    write(
        at_level(Stored.at(result), level),
        Location.of(output),
        kind,
        overwrite=overwrite,
        verbatim=verbatim,
        graph=edges,
    )
    click.echo(one_line(output))
