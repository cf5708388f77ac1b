"""A plan says what a job needs, from the graph's size and the same memory model that refuses a job."""

from dataclasses import replace
from typing import TypedDict

from ..engine.budget import PROCESS_BYTES, USABLE, Budget, Need
from ..fit import memory
from ..fit.memory import MemoryModel
from ..fit.run import memory_model_of
from ..fit.selection.sweep import FEW_FOLDS
from ..fit.settings import FitOptions, Recipe
from ..fit.timing import AUTO_KS, Workload
from ..graph import ingest
from ..methods.spectral.eigensolver import block_columns, most_served

RESULT_BYTES_A_NODE = 130  # The result and its checkpoints take this much disk for each node.
# A refusal assumes few communities, so as to refuse no job that could run. A peak allows for many.
FEWEST_NODES_A_COMMUNITY = 10


class JobPlan(TypedDict):
    """A plan has a job's needs, with sizes in bytes. Memory is that of one worker, or of the only process."""

    nodes: int
    edges: int
    workers: int
    threads: int
    memory: int  # This is the peak when no limit holds the job back.
    memory_limit: int  # With this limit, nothing streams from disk.
    least_memory_limit: int  # Below this limit, the job is refused.
    driver_memory: int | None
    disk: int  # The job needs this much where its output goes.
    temporary_disk: int  # This is what the least limit moves to local disks, all together.
    estimated_seconds: float
    useful_workers: int


def _process_bytes(budget: Budget, need: Need) -> float:
    return budget.worker_bytes(need) if budget.workers else budget.local_bytes(need)


def _sweep_in_tasks(model: MemoryModel, budget: Budget) -> Need:
    """Give a sweep's need when each thread has its own training edges and fit. All starts are kept."""
    alone = Budget(0, threads=1)
    task_bytes = max(map(alone.local_bytes, model.roomy_needs())) - PROCESS_BYTES + model.shape.nbytes
    return Need(task=task_bytes, rows=FEW_FOLDS * 12 * model.shape.nodes * model.candidates)


def plan_job(work: Workload, threads: int, workers: int) -> JobPlan:
    shape = work.shape
    options = work.options
    budget = Budget(0, threads, workers)
    model = memory_model_of(shape, options, _largest_k(options))
    if options.recipe is Recipe.SEARCH_K:
        model = replace(model, candidates=model.candidates * len(options.ks or AUTO_KS), searches=False)
    least = model.least_needs()
    if options.recipe is Recipe.FIND_K:
        model = replace(model, k=max(model.k, shape.nodes // FEWEST_NODES_A_COMMUNITY))
    roomy = model.roomy_needs()
    blocks = memory.BLOCK_MARGIN * shape.nbytes / min(max(workers, 1), shape.team)
    peaks = [_process_bytes(budget, need) + blocks for need in roomy]
    if work.ingests:
        least.append(ingest.least_need())
        peaks.append(_process_bytes(budget, ingest.roomy_need(shape.edges, work.has_text_ids)))
    if options.recipe is Recipe.SEARCH_K and not workers:
        peaks.append(_process_bytes(budget, _sweep_in_tasks(model, budget)))
    usable = USABLE if workers else 1
    on_disk = replace(budget, rows_on_disk=True)
    panels = 8 * shape.nodes * block_columns(model.k) * model.solves()
    # The multilevel start's contracted graphs can be as large as a store with weights.
    fitting_disk = RESULT_BYTES_A_NODE * shape.nodes + 16 * shape.edges + shape.nbytes * work.ingests
    ingesting_disk = ingest.disk_bytes(shape.edges, shape.is_weighted) * work.ingests
    least_limit = int(max(_process_bytes(on_disk, need) for need in least) / usable) + 1
    roomy_limit = int((max(peaks) + blocks * (1 / memory.CACHE_SHARE - 1)) / usable)
    return JobPlan(
        nodes=shape.nodes,
        edges=shape.edges,
        workers=workers,
        threads=threads,
        memory=int(max(peaks)),
        memory_limit=max(roomy_limit, least_limit),
        least_memory_limit=least_limit,
        driver_memory=int(PROCESS_BYTES + max(need.held for need in least)) if workers else None,
        disk=int(max(fitting_disk, ingesting_disk)),
        temporary_disk=int(panels + max(need.rows for need in least) * (not workers)),
        estimated_seconds=round(sum(work.seconds(threads, workers).values()), 1),
        useful_workers=work.useful_workers(threads),
    )


def _largest_k(options: FitOptions) -> int | None:
    """Give the largest K to plan for. A sweep may reach its cap, and its eigenvectors serve a few more K."""
    if options.recipe is Recipe.FIND_K:
        return None
    largest = options.ks[-1] if options.ks else options.max_k or 2
    return most_served(largest) if options.recipe is Recipe.SEARCH_K else largest
