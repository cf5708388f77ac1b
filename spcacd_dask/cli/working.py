"""The subcommands that run tasks: fit, sweep, ingest and generate."""

import gc
from typing import TYPE_CHECKING, Any

import click
from click import option

from ..inputs.options import ReadOptions
from ..options import FitOptions
from . import flags
from .printing import aligned, cv_lines, result_lines

if TYPE_CHECKING:
    from ..graph.graph import Graph
    from ..graph.opening import Input


def _input(values: dict[str, Any]) -> "Input":
    from ..graph.opening import Input

    return Input(
        values["graph"], flags.gather(ReadOptions, values), values["largest_component"], values["block_size"]
    )


def _fit(values: dict[str, Any]) -> None:
    options = flags.gather(FitOptions, values)

    from ..engine.connect import Resources
    from ..pipeline import Destination, run_fit
    from ..storage.location import Location

    gc.freeze()  # what was imported stays, and a collection would take a tenth of a second to see it
    place = Location.of(values["output"])
    destination = flags.gather(Destination, values | {"place": place})
    summary = run_fit(_input(values), options, flags.gather(Resources, values), destination).summary
    if summary["cv"]:
        click.echo(cv_lines(summary["cv"]))
    names = (
        ["memberships.parquet", "summary.json"]
        + ["cv.parquet"] * bool(summary["cv"])
        + ["report.html"] * values["report"]
    )
    click.echo(result_lines(summary, f"{values['output']}: {', '.join(names)}"))


@click.command()
@flags.group(flags.fitting, flags.selecting)
def fit(**values: Any) -> None:
    """Find overlapping communities.

    GRAPH is a store, or anything that ingest reads. If the run is interrupted, the same command resumes it.
    """
    _fit(values)


@click.command()
@flags.fitting
def sweep(**values: Any) -> None:
    """Choose K and lambda by edge cross-validation, then fit.

    With --overwrite, a sweep of the same graph and options reuses the cells that the output has.
    """
    _fit(values | {"select": "cv"})


def _print_store(graph: "Graph") -> None:
    click.echo(aligned({"Store": graph.place, "Nodes": f"{graph.n_nodes:,}", "Edges": f"{graph.n_edges:,}"}))


@click.command()
@click.argument("graph", nargs=-1, required=True, metavar="INPUT...")
@flags.group(flags.output("The store to write, such as graph.zarr."), flags.reading, flags.placing)
def ingest(**values: Any) -> None:
    """Read files, folders, globs or URLs into a store."""
    from ..engine.connect import Resources, open_engine
    from ..graph.opening import ingest_into
    from ..storage.location import Location

    given = _input(values)
    with open_engine(flags.gather(Resources, values)) as engine:
        _print_store(ingest_into(given, engine, Location.of(values["output"]), values["overwrite"]))


@click.command()
@flags.output("The store to write, such as graph.zarr.")
@option("--nodes", type=int, required=True, metavar="N", help="Nodes.")
@option("-k", type=int, required=True, metavar="K", help="Communities, of equal size.")
@option("--degree", default=50.0, show_default=True, metavar="D", help="Expected mean degree.")
@option(
    "--overlap", default=0.1, show_default=True, metavar="P", help="Share of nodes in several communities."
)
@option(
    "--rho",
    default=0.1,
    show_default=True,
    metavar="R",
    help="Edge probability between communities over that within.",
)
@option(
    "--hubs", default=0.0, show_default=True, metavar="P", help="Share of nodes with five times the degree."
)
@option("--seed", default=0, show_default=True, metavar="N", help="One seed gives one graph.")
@option(
    "--truth", metavar="FILE", help="Also write the communities, one a line; a table if .csv or .parquet."
)
@option("--edges", metavar="FILE", help="Also write the edges: tab-separated, .csv, .gz or .parquet.")
@flags.placing
def generate(**values: Any) -> None:
    """Draw one of the paper's OCCAM graphs into a store."""
    from ..engine.connect import Resources, open_engine
    from ..graph import generate as generator
    from ..storage.location import Location
    from ..views.export import require_new, write_edges, write_truth

    model = flags.gather(generator.Occam, values)
    files = {name: Location.of(values[name]) for name in ("truth", "edges") if values[name] is not None}
    for file in files.values():
        require_new(file, values["overwrite"])
    with open_engine(flags.gather(Resources, values)) as engine:
        graph = generator.generate(model, engine, Location.of(values["output"]), values["overwrite"])
    if "truth" in files:
        write_truth(model.truth(), files["truth"])
    if "edges" in files:
        write_edges(graph, files["edges"])
    _print_store(graph)
