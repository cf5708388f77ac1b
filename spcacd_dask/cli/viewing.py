"""The subcommands that look at what is stored: info, show, score, export and report."""

import json
from typing import Any

import click
from click import argument, option

from ..errors import InputError
from ..text import one_line
from . import flags
from .printing import aligned, community_lines, node_lines, result_lines, status_lines


@click.command()
@argument("path")
@option(
    "-k",
    type=click.IntRange(min=2),
    metavar="K",
    help="Also estimate the memory that a fit of K communities needs.",
)
@option("--verify", is_flag=True, help="Read every chunk of a store, and check its checksum.")
@flags.as_json
def info(path: str, k: int | None, verify: bool, as_json: bool) -> None:
    """Describe a store, a result, or a job that was detached."""
    from ..graph.store import is_store
    from ..result.layout import locate, read_summary
    from ..result.status import StatusFile
    from ..storage.location import Location

    place = Location.of(path)
    if is_store(place):
        facts, lines = _store_facts(place, k, verify)
    elif not place.is_folder():
        raise InputError(
            f"{place} is neither a store nor a result. To read a graph file, use `spcacd ingest`."
        )
    elif k or verify:
        raise InputError("-k and --verify apply only to a store. Leave them out.")
    elif status := StatusFile(place).read():
        facts, lines = dict(status), status_lines(status)
    else:
        summary = read_summary(locate(place))
        facts, lines = dict(summary), result_lines(summary, place)
    click.echo(json.dumps(facts, indent=1) if as_json else lines)


def _store_facts(place: Any, k: int | None, verify: bool) -> tuple[dict[str, Any], str]:
    from dask.system import CPU_COUNT

    from ..engine.budget import Budget, show_bytes
    from ..graph.graph import Graph

    graph = Graph(place)
    for block in graph.blocks:
        block.read() if verify else block.check_sizes()
    graph.check_ids()
    facts = {
        "nodes": graph.n_nodes,
        "edges": graph.n_edges,
        "weighted": graph.weighted,
        "blocks": len(graph.blocks),
    }
    facts |= {"bytes": graph.nbytes, "format_version": graph.manifest["format_version"]}
    origin = graph.manifest["origin"]
    dropped = ", ".join(f"{count:,} {what}" for what, count in origin["dropped"].items() if count)
    lines = {
        "Nodes": f"{graph.n_nodes:,}",
        "Edges": f"{graph.n_edges:,}" + ", weighted" * graph.weighted,
        "Blocks": f"{len(graph.blocks):,}, {show_bytes(graph.nbytes)} in all" + ", checksums right" * verify,
        "Made from": origin["input"],
        "Dropped": dropped or "nothing",
    }
    extra: dict[str, Any] = {"input": origin["input"], "dropped": origin["dropped"]}
    if k:
        from ..fit.memory import Job, Shape, estimate

        extra["estimate"] = sizes = estimate(Job(Shape.of(graph), k), Budget(0, CPU_COUNT))
        least, roomy, disk = map(show_bytes, sizes.values())
        lines[f"Memory, K = {k}"] = (
            f"at least {least} (with {disk} of temporary disk); {roomy} to stream nothing"
        )
    return facts | extra, aligned(lines)


@click.command()
@argument("result")
@option("--node", metavar="ID", help="Show this node's communities.")
@option("--community", metavar="C", help="Show this community, by number or name.")
@flags.as_json
def show(result: str, node: str | None, community: str | None, as_json: bool) -> None:
    """Look up a node's communities, or a community's members and neighbours."""
    from ..result.lookup import Lookup
    from ..storage.location import Location

    if (node is None) == (community is None):
        raise click.UsageError("Give either --node or --community.")
    lookup = Lookup(Location.of(result))
    if node is not None:
        rows = lookup.node(node)
        click.echo(json.dumps(rows, indent=1, default=str) if as_json else node_lines(lookup, rows))
    else:
        number = lookup.number(str(community))
        click.echo(
            json.dumps(lookup.members(number), indent=1, default=str)
            if as_json
            else community_lines(lookup, number)
        )


@click.command()
@argument("result")
@argument("truth")
@flags.named("truth_format", "node_column", "community_column", "labelled_only")
@flags.as_json
def score(
    result: str,
    truth: str,
    truth_format: str | None,
    labelled_only: bool,
    as_json: bool,
    **columns: str | None,
) -> None:
    """Compare a result with known communities, by NVI, overlapping NMI and F1.

    TRUTH has one community or SNAP circle a line, or a node and its labels a line, or is another result.
    """
    from ..read.covers.labels import Hints
    from ..result import scoring
    from ..result.files import read_result
    from ..storage.location import Location

    scores = scoring.score(
        read_result(Location.of(result)), truth, Hints(truth_format, **columns), labelled_only
    )
    lines = {name.upper(): f"{scores[name]:.4f}" for name in ("nvi", "onmi", "f1")}
    click.echo(json.dumps(scores, indent=1) if as_json else aligned(lines))


@click.command()
@argument("result")
@flags.output("The file to write.")
@option(
    "--format",
    "kind",
    type=click.Choice(["csv", "snap", "gexf", "graphml"]),
    help="By default, from the file's name.",
)
@option("--verbatim", is_flag=True, help="csv: write names exactly, even those that a spreadsheet would run.")
@option("--graph", metavar="STORE", help="gexf, graphml: the edges, if there are over 2 million.")
def export(
    result: str, output: str, overwrite: bool, kind: str | None, verbatim: bool, graph: str | None
) -> None:
    """Write a result as CSV, one community a line, or for Gephi."""
    from ..engine.connect import Resources, open_engine
    from ..graph.opening import Input, graph_for_run
    from ..result.files import read_result
    from ..result.views.export import export as write
    from ..storage.location import Location

    with open_engine(Resources()) as engine:
        edges = graph_for_run(Input(graph), engine, None) if graph else None
    write(
        read_result(Location.of(result)),
        Location.of(output),
        kind,
        overwrite=overwrite,
        verbatim=verbatim,
        graph=edges,
    )
    click.echo(one_line(output))


@click.command()
@argument("result")
@flags.output("The page to write.  [default: report.html in the result]", required=False)
def report(result: str, output: str | None, overwrite: bool) -> None:
    """Write a result's report: one HTML page that opens offline."""
    from ..result.layout import locate, read_overview, read_summary
    from ..result.views.plain_files import require_new
    from ..result.views.report import render_report
    from ..storage.location import Location

    place = locate(Location.of(result))
    page = render_report(read_summary(place), read_overview(place))
    file = Location.of(output) if output else place / "report.html"
    require_new(file, overwrite or not output)  # the result's own page is only a view of it
    file.write(page.encode())
    click.echo(one_line(str(file)))
