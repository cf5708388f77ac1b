"""The subcommands that run tasks: fit, sweep, assign, ingest and generate."""

import gc
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click
from click import option

from ..fit.settings import FitOptions
from ..options import FITTING
from ..read.options import ReadOptions
from . import flags
from .printing import aligned, detached_lines, result_lines

if TYPE_CHECKING:
    from ..graph.graph import Graph
    from ..graph.opening import Input


def _input(values: dict[str, Any]) -> "Input":
    from ..graph.opening import Input

    storing = (values.get("largest_component", False), values.get("block_size"), values.get("nodes"))
    return Input(values["graph"], flags.gather(ReadOptions, values), *storing)


def _fit(values: dict[str, Any]) -> None:
    options = flags.gather(FitOptions, {name: value for name, value in values.items() if value is not None})

    from ..api.job import Destination, Request, run_fit
    from ..engine.connect import Resources, connect
    from ..storage.location import Location

    gc.freeze()  # what was imported stays, and a collection would take a tenth of a second to see it
    resources, summary = flags.gather(Resources, values), None
    destination = flags.gather(Destination, values | {"place": Location.of(values["output"])})
    request = Request(_input(values), options, destination, wants_data=False)
    with ExitStack() as stack:
        if resources.scheduler or resources.scheduler_file:
            resources = Resources(
                memory_limit=resources.memory_limit, client=stack.enter_context(connect(resources))
            )
        if values["detach"] or resources.client:
            from ..api import detaching

            if values["detach"]:
                detaching.detach(request, resources.client)
                click.echo(detached_lines(destination.place))
                return
            summary = (
                detaching.follow(request, resources.client) if detaching.is_far(resources.client) else None
            )
        summary = summary or run_fit(request, resources)[0]
    names = ["memberships.parquet", "communities.parquet", "summary.json"]
    names += ["cv.parquet"] * bool(summary["cv"]) + ["report.html"] * values["report"]
    click.echo(result_lines(summary, f"{values['output']}: {', '.join(names)}"))


@click.command()
@click.argument("graph", nargs=-1, required=True)
@flags.group(flags.of(FITTING), flags.running)
def fit(**values: Any) -> None:
    """Find overlapping communities, and with no -k their number too.

    GRAPH is a store, or anything that ingest reads. If the run is interrupted, the same command resumes it.
    """
    _fit(values)


@click.command()
@click.argument("graph", nargs=-1, required=True)
@flags.group(flags.of(FITTING, without={"select"}), flags.running)
def sweep(**values: Any) -> None:
    """Choose K and lambda by edge cross-validation, then fit.

    With --overwrite, a sweep of the same graph and options reuses the cells that the output has.
    """
    _fit(values | {"select": "cv"})


@click.command()
@click.argument("result")
@click.argument("graph", nargs=-1, required=True, metavar="NEW_EDGES...")
@flags.group(flags.output("The file to write: .parquet or .csv."), flags.reading)
def assign(**values: Any) -> None:
    """Place new nodes in a result's communities, from their edges.

    The result is not changed. A new node with no path to an old one is left unassigned.
    """
    from ..engine.connect import Resources, open_engine
    from ..graph.opening import graph_for_run
    from ..result.files import read_result
    from ..result.placing import new_nodes
    from ..result.views.export import check_table_name, write_memberships
    from ..storage.location import Location

    file = Location.of(values["output"])
    check_table_name(file, values["overwrite"])
    result = read_result(Location.of(values["result"]))
    given = _input(values | {"bipartite": values["bipartite"] or bool(result.summary.get("sides"))})
    given.take_sides(result.summary.get("sides"))
    with open_engine(Resources()) as engine:
        placed = new_nodes(result, graph_for_run(given, engine, None))
    write_memberships(placed, file)
    lines = {
        "New nodes": f"{len(placed.labels):,}",
        "Unassigned": f"{(placed.labels < 0).sum():,}",
        "File": file,
    }
    click.echo(aligned(lines))


def _print_store(graph: "Graph") -> None:
    click.echo(aligned({"Store": graph.place, "Nodes": f"{graph.n_nodes:,}", "Edges": f"{graph.n_edges:,}"}))


@click.command()
@click.argument("graph", nargs=-1, required=True, metavar="INPUT...")
@flags.group(
    flags.output("The store to write, such as graph.zarr."), flags.reading, flags.storing, flags.placing
)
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
@option("-k", type=int, required=True, metavar="K", help="Communities.")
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
@option(
    "--mixing",
    type=float,
    metavar="MU",
    help="Power-law degrees and sizes, with this share of edges between communities.",
)
@option("--seed", default=0, show_default=True, metavar="N", help="One seed gives one graph.")
@option(
    "--truth", metavar="FILE", help="Also write the communities, one a line; a table if .csv or .parquet."
)
@option("--edges", metavar="FILE", help="Also write the edges: tab-separated, .csv, .gz or .parquet.")
@flags.placing
def generate(**values: Any) -> None:
    """Draw a graph with known communities into a store: one of the paper's, unless --mixing is given."""
    from ..engine.connect import Resources, open_engine
    from ..graph import generate as generator
    from ..result.views.plain_files import require_new, write_edges, write_truth
    from ..storage.location import Location

    model = generator.choose_model(
        *(values[name] for name in ("nodes", "k", "degree", "overlap", "rho", "hubs", "seed", "mixing"))
    )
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
