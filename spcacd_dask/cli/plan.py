"""`spcacd plan` says what memory, disk and time a job needs."""

import math
from typing import TYPE_CHECKING, Any

import click
from click import argument, option

from ..errors import InputError
from ..fit.settings import FitOptions
from ..read.options import ReadOptions
from . import flags
from .printing import aligned, json_lines

if TYPE_CHECKING:
    from ..api.planning import JobPlan
    from ..fit.timing import Workload

COUNT = click.IntRange(min=1)


@click.command()
@argument("graph", nargs=-1)
@option(
    "--nodes",
    type=click.IntRange(2, 2**31 - 1),
    metavar="N",
    help="The number of nodes. Give it and --edges in place of GRAPH.",
)
@option("--edges", type=COUNT, metavar="M", help="The number of undirected edges.")
@flags.named("k", "method", "lam", "stability")
@option("--workers", type=COUNT, metavar="W", help="Plan for a cluster of W workers.")
@option(
    "--threads", type=COUNT, metavar="T", help="Threads (of each worker).  [default: this machine's cores]"
)
@flags.as_json
@flags.reading
def plan(**values: Any) -> None:
    """Say what memory, disk and time a job needs, before any ingest.

    GRAPH is a store, or anything that ingest reads. Several values of -k plan a sweep.
    """
    from dask.system import CPU_COUNT

    from ..api.planning import plan_job

    options = flags.settings(FitOptions, {name: value for name, value in values.items() if value is not None})
    work, is_exact = _workload(values, options)
    shape = work.shape
    if options.ks and options.ks[-1] > shape.nodes:
        raise InputError(f"K = {options.ks[-1]} is more than the graph's {shape.nodes:,} nodes. Lower it.")
    needs = plan_job(work, values["threads"] or CPU_COUNT, values["workers"] or 0)
    facts = {**needs, "size_is_estimated": not is_exact}
    click.echo(
        json_lines(facts)
        if values["as_json"]
        else _lines(needs, is_exact, counts_lines=bool(values["graph"]) and work.ingests)
    )


def _workload(values: dict[str, Any], options: FitOptions) -> tuple["Workload", bool]:
    """Give the job's workload, and whether the size of its graph is exact."""
    from ..fit.memory import GraphShape
    from ..fit.timing import Workload
    from ..graph.opening import Input
    from ..graph.sizing import size_of
    from ..result.layout import is_result
    from ..storage.location import Location

    counts = [values["nodes"], values["edges"]]
    if any(counts) if values["graph"] else not all(counts):
        raise InputError("Give either a GRAPH, or both --nodes and --edges.")
    is_weighted = values["weight"] is not None
    if not values["graph"]:
        if values["edges"] > math.comb(values["nodes"], 2):
            raise InputError("So few nodes cannot have so many edges. Check --nodes and --edges.")
        shape = GraphShape.expected(values["nodes"], values["edges"], is_weighted)
        return Workload(shape, options, ingests=True), True
    if is_result(Location.of(values["graph"][0])):
        raise InputError(f"{values['graph'][0]} is a result. Give the graph, or its store.")
    given = Input(values["graph"], flags.settings(ReadOptions, values))
    if given.stored is not None:
        return Workload(GraphShape.of(given.stored), options, ingests=False), True
    size = size_of(given)
    shape = GraphShape.expected(size.nodes, size.edges, is_weighted)
    return Workload(shape, options, ingests=True, has_text_ids=size.has_text_ids), size.is_exact


def _lines(needs: "JobPlan", is_exact: bool, counts_lines: bool) -> str:
    from ..engine.budget import limit_setting, show_bytes
    from ..engine.tracking import show_seconds

    threads = f"{needs['threads']} thread{'s' * (needs['threads'] > 1)}"
    size = f"{needs['nodes']:,} nodes, {needs['edges']:,} edges"
    size += " (a pair that is listed twice counts twice)" * counts_lines
    limit = limit_setting(needs["memory_limit"])
    least = limit_setting(needs["least_memory_limit"])
    lines = {
        "Graph": size if is_exact else f"{size}, estimated from a sample; --nodes and --edges set them",
        "On": f"{needs['workers']:,} workers of {threads}"
        if needs["workers"]
        else f"one machine, with {threads}",
        "Worker memory" if needs["workers"] else "Memory": f"up to {show_bytes(needs['memory'])}",
        "Worker's limit"
        if needs["workers"]
        else "--memory-limit": f"{limit} for full speed; at least {least}, and it then streams from disk",
    }
    if needs["driver_memory"]:
        lines["Driver memory"] = show_bytes(needs["driver_memory"])
    temporary = f"; at the least limit, also {show_bytes(needs['temporary_disk'])} of temporary files"
    temporary *= needs["temporary_disk"] > 0
    lines |= {
        "Disk": f"{show_bytes(needs['disk'])} beside the output{temporary}",
        "Time": f"about {show_seconds(needs['estimated_seconds'])}. This is an estimate, and may be "
        "several times off",
        "Workers": f"with {threads} each, little time is gained beyond {needs['useful_workers']:,}",
    }
    return aligned(lines)
