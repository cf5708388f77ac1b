"""`spcacd info` describes a store, a result or a detached job."""

from typing import Any

import click
from click import argument, option

from ..errors import InputError
from . import flags
from .printing import aligned, json_lines, result_lines, status_lines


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
    from ..result.folder import ResultFolder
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
    elif (status := StatusFile(place).read()) and status["state"] != "done":
        facts = dict(status)
        lines = status_lines(status)
    else:
        summary = ResultFolder(place).summary
        facts = dict(summary)
        lines = result_lines(summary, place)
    click.echo(json_lines(facts) if as_json else lines)


def _store_facts(place: Any, k: int | None, verify: bool) -> tuple[dict[str, Any], str]:
    from dask.system import CPU_COUNT

    from ..engine.budget import show_bytes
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
        from ..api.planning import plan_job
        from ..fit.memory import GraphShape
        from ..fit.settings import FitOptions
        from ..fit.timing import Workload

        plan = plan_job(Workload(GraphShape.of(graph), FitOptions(k), ingests=False), CPU_COUNT, workers=0)
        extra["estimate"] = sizes = {
            "least_memory": plan["least_memory_limit"],
            "comfortable_memory": plan["memory_limit"],
            "temporary_disk_at_least_memory": plan["temporary_disk"],
        }
        least, roomy, disk = map(show_bytes, sizes.values())
        lines[f"Memory, K = {k}"] = (
            f"at least {least} (with {disk} of temporary disk); {roomy} to stream nothing"
        )
    return facts | extra, aligned(lines)
