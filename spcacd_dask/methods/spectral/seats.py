"""Sharing K communities out among a graph's connected components, as seats are among parties."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...engine.shards import Sharded
from ..matrix.adjacency import Adjacency


@dataclass(frozen=True)
class Seats:
    """For each component that has any: its lowest node, its number of nodes, and its communities."""

    roots: np.ndarray
    sizes: np.ndarray
    counts: np.ndarray
    k: int
    left_out: tuple[int, int]  # the components that have edges but no seat, and their nodes

    @property
    def firsts(self) -> np.ndarray:
        """The first of each one's columns."""
        return np.cumsum(self.counts) - self.counts

    def locate(self, components: np.ndarray) -> np.ndarray:
        """Where each node's component stands in these arrays, or -1."""
        at = np.minimum(np.searchsorted(self.roots, components), len(self.roots) - 1)
        return np.where(self.roots[at] == components, at, -1)


def _sainte_lague(votes: np.ndarray, volumes: np.ndarray, sizes: np.ndarray, k: int) -> np.ndarray:
    """A component with half of a fair share of the edges gets its first seat whatever its votes."""
    assured = volumes >= volumes.sum() / (2 * k)
    first = np.where(assured, 1e30 * (1 + volumes / volumes.max()), 2 * votes)
    counts, queue = (
        np.zeros(len(votes), np.int64),
        [(-first[i], i) for i in np.argsort(-first, kind="stable")[:k]],
    )
    while queue and counts.sum() < k:
        i = heapq.heappop(queue)[1]
        counts[i] += 1
        if counts[i] < sizes[i]:
            heapq.heappush(queue, (-votes[i] / (counts[i] + 0.5), i))
    return counts


def _allot(components: np.ndarray, degrees: np.ndarray, votes: np.ndarray | None, k: int) -> Seats | None:
    sizes = np.bincount(components)
    roots = np.flatnonzero(sizes > 1) if sizes.max() > 1 else np.arange(1)
    if len(roots) == 1:
        return Seats(roots, sizes[roots], np.array([k]), k, (0, 0))
    if votes is None:
        return None
    totals, volumes = (np.bincount(components, values)[roots] for values in (votes, degrees))
    counts = _sainte_lague(totals, volumes, sizes[roots], k)
    seated, others = roots[counts > 0], roots[counts == 0]
    return Seats(seated, sizes[seated], counts[counts > 0], k, (len(others), int(sizes[others].sum())))


def allot_seats(matrix: Adjacency, k: int, votes: Callable[[], Sharded]) -> Seats:
    """`votes` gives a number for each node. It is called only if there are several components."""
    gather = partial(matrix.engine.gather, _allot, matrix.components, matrix.degrees.rows)
    seats = gather(None, k) or gather(votes(), k)
    assert seats is not None
    return seats
