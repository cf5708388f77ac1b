"""`spcacd export` writes a result in the formats of other tools."""

from typing import Any

import click
from click import argument, option

from ..text import one_line
from . import flags


@click.command()
@argument("result")
@flags.output("The file to write, or FOLDER/ for parts in Parquet.")
@option(
    "--format",
    "kind",
    type=click.Choice(["csv", "parquet", "snap", "gmt", "gexf", "graphml"]),
    help="The format to write.  [default: from the file's name]",
)
@option(
    "--verbatim",
    is_flag=True,
    help="In csv and gmt, write names exactly, even those that a spreadsheet runs.",
)
@option("--edges", "of_edges", is_flag=True, help="Write each edge with its community, as .csv or .parquet.")
@option(
    "--graph",
    metavar="STORE",
    help="The fitted graph, which gexf, graphml and --edges need above 2 million edges.",
)
@flags.named("level")
@flags.placing
def export(
    result: str,
    output: str,
    overwrite: bool,
    kind: str | None,
    verbatim: bool,
    of_edges: bool,
    graph: str | None,
    level: str,
    **placing: Any,
) -> None:
    """Write a result as CSV, Parquet, one community a line, gene sets, or for Gephi and Cytoscape."""
    from ..engine.connect import Resources, open_engine
    from ..graph.opening import Input, graph_for_run
    from ..result.folder import ResultFolder
    from ..result.layout import LAYOUT
    from ..result.level import at_level
    from ..result.stored import Stored
    from ..result.views.export import export as write
    from ..result.views.export import export_edges
    from ..result.warehouse import export_parquet, is_parquet
    from ..storage.apart import require_apart
    from ..storage.location import Location

    given = Input(graph) if graph else None
    require_apart(
        [Location.of(output)], LAYOUT.files(Location.of(result)) + (given.all_files() if given else [])
    )
    if is_parquet(output, kind) and not of_edges:
        if verbatim or graph:
            raise click.UsageError(
                "--verbatim and --graph do not apply to memberships in Parquet. Leave them out."
            )
        place = Location.of(result)
        with open_engine(flags.settings(Resources, placing)) as engine:
            export_parquet(at_level(Stored(ResultFolder(place)), level), place, output, engine, overwrite)
        click.echo(one_line(output))
        return
    if any(placing.values()):
        raise click.UsageError(
            "Only memberships in Parquet are written by workers. Leave out where work is done."
        )
    with open_engine(Resources()) as engine:
        edges = graph_for_run(given, engine, None) if given else None
    chosen = at_level(Stored.at(result), level)
    file = Location.of(output)
    format_has_edges = (kind or file.name.rpartition(".")[2].lower()) in ("gexf", "graphml")
    if of_edges and not format_has_edges:
        if kind not in (None, "csv", "parquet"):
            raise click.UsageError(
                f"--edges cannot be written as {kind}. End the name with .csv or .parquet."
            )
        export_edges(chosen, file, edges, overwrite=overwrite, verbatim=verbatim)
    else:
        write(chosen, file, kind, overwrite=overwrite, verbatim=verbatim, graph=edges)
    click.echo(one_line(output))
