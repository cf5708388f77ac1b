"""This module decides where the adjacency matrix is cut into row blocks."""

import math

import numpy as np

from ..engine.budget import Budget, Need

# A row costs a pass about as much memory and time as this many non-zeros.
ROW_COST = 4
# A task needs so many bytes for each non-zero of the block that it builds.
BUILD_BYTES = 40
SMALLEST = 1 << 18
USUAL = 1 << 22
LARGEST = 1 << 25


def usual_block_size(cost: float) -> int:
    """Give a size that makes enough blocks to share out in a small graph, and not too many in a huge one."""
    return int(np.clip(cost / 16, SMALLEST, np.clip(cost / 2048, USUAL, LARGEST)))


def fit_block_size(cost: float, budget: Budget, weighted: bool) -> int:
    room = budget.spare(Need()) / budget.threads / (BUILD_BYTES * (1 + weighted))
    return int(max(min(usual_block_size(cost), room), SMALLEST))


def running_cost(counts: np.ndarray) -> np.ndarray:
    """Give the cost of the rows up to and including each, from their numbers of non-zeros."""
    reach = np.add(counts, ROW_COST, dtype=np.float64 if counts.dtype.kind == "f" else np.int64)
    return np.cumsum(reach, out=reach)


def cut_targets(cost: float, size: int) -> np.ndarray:
    """Give the running costs at which each block but the last should end."""
    blocks = math.ceil(cost / size - 1e-3)
    return cost * np.arange(1, blocks) / blocks


def cut_rows(counts: np.ndarray, size: int) -> np.ndarray:
    """Give the row bounds of blocks that cost about `size` each. A row is never split."""
    reach = running_cost(counts)
    targets = cut_targets(reach[-1], size)
    if reach.dtype == np.int64:  # Otherwise the search would make a copy in floats.
        targets = np.ceil(targets).astype(np.int64)
    return np.unique([0, *(np.searchsorted(reach, targets) + 1), len(counts)])
