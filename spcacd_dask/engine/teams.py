"""A team is the workers that share a pass. This module decides its size, and each worker's blocks."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .shards import Portion, Step

# A task and its transfers cost about as long as a worker takes over this many non-zeros.
TASK_COST = 1 << 19
SMALLEST_TEAM = 16  # So few tasks cost the scheduler no more than the round trips that any step needs.
SLACK = 0.03  # A run may be this much off its share, to end where a block does.


def workers_worth_a_pass(nonzeros: float) -> int:
    """Give the number of workers W that minimises a pass's time, `nonzeros / W + TASK_COST * W`."""
    return round(math.sqrt(nonzeros / TASK_COST))


def team_size(nonzeros: float, blocks: int) -> int:
    """Give the most workers that share a pass over so many blocks."""
    return min(blocks, max(workers_worth_a_pass(nonzeros), SMALLEST_TEAM))


def runs_of(blocks: Sequence[Any], workers: int) -> list[Sequence[Any]]:
    """Cut the blocks into runs, as few as give the longest run that so many workers would have."""
    longest = math.ceil(len(blocks) / workers)
    count = math.ceil(len(blocks) / longest)
    return [blocks[i * len(blocks) // count : (i + 1) * len(blocks) // count] for i in range(count)]


def even_runs(blocks: Sequence[Any], costs: Sequence[float], workers: int) -> list[Sequence[Any]]:
    """Cut the rows into runs of equal cost. Two workers each take a portion of a block that a cut divides."""
    bounds = np.array([blocks[0].start, *(block.stop for block in blocks)])
    cost_before = np.append(0, np.cumsum(costs))
    share = cost_before[-1] / workers
    wanted = share * np.arange(1, workers)
    nearest_bounds = np.rint(np.interp(wanted, cost_before, np.arange(len(cost_before)))).astype(int)
    nearest = cost_before[nearest_bounds]
    settled = np.where(np.abs(nearest - wanted) <= SLACK * share, nearest, wanted)
    cuts = np.unique([bounds[0], *np.rint(np.interp(settled, cost_before, bounds)).astype(int), bounds[-1]])
    return [_run_between(blocks, bounds, start, stop) for start, stop in pairwise(cuts.tolist())]


def for_threads(step: Step, threads: int) -> Step:
    """Divide the last blocks of a pass if they are too few for the threads.

    The threads take the blocks in waves, and the last wave may be short. Each portion must be worth a task.
    """
    if step.blocks is None or step.costs is None or not step.is_divisible:
        return step
    first = (len(step.blocks) - 1) // threads * threads
    blocks = step.blocks[first:]
    costs = step.costs[first:]
    count = min(threads, int(sum(costs) // TASK_COST))
    if count <= len(blocks):
        return step
    portions = [span for run in even_runs(blocks, costs, count) for span in run]
    return step._replace(blocks=[*step.blocks[:first], *portions], costs=None)


def _run_between(blocks: Sequence[Any], bounds: np.ndarray, start: int, stop: int) -> list[Any]:
    first = int(np.searchsorted(bounds, start, side="right")) - 1
    end = int(np.searchsorted(bounds, stop))
    return [
        block
        if start <= block.start and block.stop <= stop
        else Portion(block, max(start, block.start), min(stop, block.stop))
        for block in blocks[first:end]
    ]
