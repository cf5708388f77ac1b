"""The K communities are shared out among a graph's connected components, as seats are among parties."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...engine.pieces import slices_of
from ...engine.shards import Sharded, Unjoined
from ..matrix.adjacency import Adjacency


@dataclass(frozen=True)
class Seats:
    """The seats list each component that gets communities: its lowest node, its size and how many it gets."""

    roots: np.ndarray
    sizes: np.ndarray
    counts: np.ndarray
    k: int
    left_out: tuple[int, int]  # This counts the components that have edges but no seat, and their nodes.

    @property
    def firsts(self) -> np.ndarray:
        """Give the first of each component's columns."""
        return np.cumsum(self.counts) - self.counts

    def locate(self, components: np.ndarray) -> np.ndarray:
        """Give the place of each node's component in these arrays, or -1."""
        return _locate(self.roots, components)


def _locate(roots: np.ndarray, components: np.ndarray) -> np.ndarray:
    at = np.minimum(np.searchsorted(roots, components), len(roots) - 1)
    return np.where(roots[at] == components, at, -1)


def _sainte_lague(votes: np.ndarray, volumes: np.ndarray, sizes: np.ndarray, k: int) -> np.ndarray:
    """Share k seats by Sainte-Laguë's method, with at most one for each node of a component.

    A component with half of a fair share of the edges gets its first seat whatever its votes.
    """
    assured = volumes >= volumes.sum() / (2 * k)
    first_priorities = np.where(assured, 1e30 * (1 + volumes / volumes.max()), 2 * votes)
    counts = np.zeros(len(votes), np.int64)
    queue = [(-first_priorities[i], i) for i in np.argsort(-first_priorities, kind="stable")[:k]]
    while queue and counts.sum() < k:
        i = heapq.heappop(queue)[1]
        counts[i] += 1
        if counts[i] < sizes[i]:
            heapq.heappush(queue, (-votes[i] / (counts[i] + 0.5), i))
    return counts


def _list_components(components: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the roots and the sizes of the components that have edges."""
    sizes = np.zeros(len(components), np.int32)
    for rows in slices_of(len(components)):
        np.add.at(sizes, components[rows], np.int32(1))
    roots = np.flatnonzero(sizes > 1) if sizes.max() > 1 else np.arange(1)
    return roots, sizes[roots].astype(np.int64)


def _sum_by_component(components: Any, roots: np.ndarray, values: Any) -> np.ndarray:
    totals = np.zeros(len(roots) + 1)
    for rows in slices_of(len(components)):
        np.add.at(totals, _locate(roots, components[rows]), values[rows].astype(np.float64))
    return totals[:-1]


def _allot(components: Any, degrees: Any, votes: Any, k: int) -> Seats | None:
    """Allot the seats, reading the arrays in slices. Give None if votes are needed and there are none."""
    roots, sizes = _list_components(components)
    if len(roots) == 1:
        return Seats(roots, sizes, np.array([k]), k, (0, 0))
    if votes is None:
        return None
    totals = _sum_by_component(components, roots, votes)
    volumes = _sum_by_component(components, roots, degrees)
    counts = _sainte_lague(totals, volumes, sizes, k)
    seated = counts > 0
    left_out = (int(np.count_nonzero(~seated)), int(sizes[~seated].sum()))
    return Seats(roots[seated], sizes[seated], counts[seated], k, left_out)


def allot_seats(matrix: Adjacency, k: int, votes: Callable[[], Sharded]) -> Seats:
    """Share K communities among the components.

    `votes` gives a number for each node. It is called only if there are several components.
    """
    gather = partial(matrix.engine.gather, _allot, Unjoined(matrix.components))
    seats = gather(None, None, k) or gather(Unjoined(matrix.degrees.rows), Unjoined(votes()), k)
    assert seats is not None
    return seats
