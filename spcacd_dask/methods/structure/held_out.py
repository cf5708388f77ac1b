"""Does a start find real structure? The map equation and k-means also cut up random graphs.

So the start is found again without a tenth of the edges, and must put more of those inside its communities
than chance would. Chance pairs their ends at random, but never as a pair that is an edge already: in a dense
graph, that leaves few pairs inside a community. Its gain is in nats an edge, and 0 if it is within noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...engine.shards import added, broadcast
from ...graph.store import Block
from ...kernels import inner
from ..matrix.adjacency import Adjacency, sum_squares
from ..matrix.basis import Basis
from ..matrix.folds import fold_of
from ..matrix.inner import inner_sums
from ..matrix.sharded import ShardedBasis
from ..matrix.sums import RowSum
from ..statistics import divergence

FOLDS = 10  # folds are held out until they hold this many edges
ENOUGH_EDGES = 1500
LEAST_LIFT = 0.05  # above chance: in the share of edges, and in twice the log-likelihood
LEAST_RATIO = 12.0


class _HeldOutCounts(NamedTuple):
    """Of some edges: their weight, how much is inside communities and would be by chance; its squares."""

    weight: float = 0.0
    inside: float = 0.0
    expected: float = 0.0
    squares: float = 0.0

    @property
    def gain(self) -> float:
        """The divergence of the share that is inside from the share expected, if it is beyond noise."""
        share = self.inside / (self.weight or 1)
        by_chance = self.expected / (self.weight or 1)
        gain = float(divergence(share, by_chance))
        edges = self.weight**2 / (self.squares or 1)  # Uneven weights count as fewer edges.
        return gain if share - by_chance >= LEAST_LIFT and 2 * edges * gain >= LEAST_RATIO else 0.0


class _TakenPairs(NamedTuple):
    """The pairs that cannot be held-out edges. Each weighs the product of its nodes' held-out degrees."""

    weight: RowSum
    inside: RowSum


def _sum_taken_pairs(block: Block, ends: np.ndarray, basis: Basis) -> _TakenPairs:
    weight = np.empty(block.rows)
    inside = np.empty(block.rows)
    inner.sum_taken_pairs(
        block.offset, block.indptr, block.indices, ends, basis.words, basis.side, weight, inside
    )
    return _TakenPairs(RowSum.of(block.offset, weight), RowSum.of(block.offset, inside))


def _count(training: Adjacency, basis: ShardedBasis) -> _HeldOutCounts:
    """An edge lies inside by the product of its two nodes' rows of V."""
    edges = training.held_out()
    sums = inner_sums(edges, basis)
    ends = edges.degrees.total
    taken = training.reduce(_sum_taken_pairs, broadcast(edges.degrees.rows), basis.whole)
    share = (sums.squared_volumes - float(taken.inside)) / ((ends**2 - float(taken.weight)) or 1)
    return _HeldOutCounts(ends / 2, sums.product / 2, share * ends / 2, float(edges.reduce(sum_squares)) / 2)


def held_out_gain(matrix: Adjacency, seed: int, find: Callable[[Adjacency], ShardedBasis]) -> float:
    """`find` gives the communities of the training edges, in rows that sum to 1."""
    total = _HeldOutCounts()
    for index in range(min(math.ceil(FOLDS * ENOUGH_EDGES / matrix.graph.n_edges), FOLDS)):
        training = Adjacency(matrix.graph, matrix.engine, fold_of(seed, FOLDS, index))
        total = added(total, _count(training, find(training)))
    return total.gain
