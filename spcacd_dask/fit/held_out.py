"""Does a start find real structure? The map equation and k-means also cut up random graphs.

So the start is found again without a tenth of the edges, and must put more of those inside its communities
than chance would. Its gain is in nats an edge, and 0 if it is within noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..methods.matrix.adjacency import Adjacency, sum_squares
from ..methods.matrix.inner import inner_sums
from ..methods.matrix.sharded import ShardedBasis
from .selection.cells import fold_of

FOLDS, ENOUGH_EDGES = 10, 1500  # folds are held out until they hold this many edges
LEAST_LIFT, LEAST_RATIO = 0.05, 12.0  # above chance: in the share of edges, and in twice the log-likelihood


class _Counts(NamedTuple):
    """Of some edges: their weight, how much is inside communities and would be by chance; its squares."""

    weight: float = 0.0
    inside: float = 0.0
    expected: float = 0.0
    squares: float = 0.0

    def plus(self, other: "_Counts") -> "_Counts":
        return _Counts(*np.add(self, other).tolist())

    @property
    def gain(self) -> float:
        """The divergence of the share that is inside from the share expected, if it is beyond noise."""
        p, q = (float(np.clip(x / (self.weight or 1), 1e-9, 1 - 1e-9)) for x in (self.inside, self.expected))
        gain, edges = (
            p * math.log(p / q) + (1 - p) * math.log((1 - p) / (1 - q)),
            self.weight**2 / (self.squares or 1),
        )
        return gain if p - q >= LEAST_LIFT and 2 * edges * gain >= LEAST_RATIO else 0.0


def _count(edges: Adjacency, basis: ShardedBasis) -> _Counts:
    """Chance pairs the ends of the edges at random."""
    sums = inner_sums(edges, basis)
    ends = edges.degrees.total
    squares = float(edges.reduce(sum_squares))
    share = (sums.squared_volumes - squares) / ((ends**2 - squares) or 1)
    return _Counts(ends / 2, sums.weight / 2, share * ends / 2, squares / 2)


def held_out_gain(matrix: Adjacency, seed: int, find: Callable[[Adjacency], ShardedBasis]) -> float:
    """`find` gives a partition of the training edges."""
    total = _Counts()
    for index in range(min(math.ceil(FOLDS * ENOUGH_EDGES / matrix.graph.n_edges), FOLDS)):
        training = Adjacency(matrix.graph, matrix.engine, fold_of(seed, FOLDS, index))
        total = total.plus(_count(training.held_out(), find(training)))
    return total.gain
