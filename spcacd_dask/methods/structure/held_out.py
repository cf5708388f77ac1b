"""Held-out edges show whether a start finds real structure, or only cuts up a random graph.

The map equation and k-means cut up any graph. So the start is found again without a tenth of the edges, and
must put more of those inside its communities than chance would. Chance pairs their ends at random, but never
as a pair that is an edge already: in a dense graph, that leaves few pairs inside a community. The start's
gain is in nats an edge, and 0 if it is within noise.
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

FOLDS = 10
ENOUGH_EDGES = 1500  # Folds are held out in turn until they have held so many edges.
LEAST_LIFT = 0.05  # The share of the edges that is inside must be this far above chance.
LEAST_RATIO = 12.0  # Twice the log-likelihood ratio against chance must reach this.


class _HeldOutCounts(NamedTuple):
    """These counts sum up the weights of some held-out edges."""

    weight: float = 0.0
    inside: float = 0.0  # So much of the weight is inside communities.
    expected: float = 0.0  # So much would be inside by chance.
    squares: float = 0.0  # This is the sum of the squared weights.

    @property
    def gain(self) -> float:
        """Give the divergence of the share inside from the share expected, or 0 if it is within noise."""
        share = self.inside / (self.weight or 1)
        by_chance = self.expected / (self.weight or 1)
        gain = float(divergence(share, by_chance))
        edges = self.weight**2 / (self.squares or 1)  # Uneven weights count as fewer edges.
        return gain if share - by_chance >= LEAST_LIFT and 2 * edges * gain >= LEAST_RATIO else 0.0


class _TakenPairs(NamedTuple):
    """Taken pairs cannot be held-out edges. Each weighs the product of its nodes' held-out degrees."""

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
    """Sum up one fold's held-out edges. An edge lies inside by the product of its two nodes' rows of V."""
    edges = training.held_out()
    sums = inner_sums(edges, basis)
    ends = edges.degrees.total
    taken = training.reduce(_sum_taken_pairs, broadcast(edges.degrees.rows), basis.whole)
    free_pairs = (ends**2 - float(taken.weight)) or 1
    by_chance = (sums.squared_volumes - float(taken.inside)) / free_pairs
    squares = float(edges.reduce(sum_squares))
    return _HeldOutCounts(ends / 2, sums.product / 2, by_chance * ends / 2, squares / 2)


def held_out_gain(matrix: Adjacency, seed: int, find: Callable[[Adjacency], ShardedBasis]) -> float:
    """Give a start's gain over chance on held-out edges.

    `find` gives the communities of the training edges, in rows that sum to 1.
    """
    total = _HeldOutCounts()
    for index in range(min(math.ceil(FOLDS * ENOUGH_EDGES / matrix.graph.n_edges), FOLDS)):
        training = Adjacency(matrix.graph, matrix.engine, fold_of(seed, FOLDS, index))
        total = added(total, _count(training, find(training)))
    return total.gain
