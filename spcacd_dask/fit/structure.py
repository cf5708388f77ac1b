"""Is there anything to find, and which start finds it? The map equation also cuts up random graphs.

So a doubtful partition is found again without a tenth of the edges, and must put more of those inside its
communities than chance would.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypedDict

import numpy as np

from ..graph.store import Block
from ..methods.matrix.adjacency import Adjacency, block_degrees
from ..methods.matrix.basis import Basis
from ..methods.matrix.inner import WEIGHT, inner_sums
from ..methods.matrix.sharded import ShardedBasis
from ..methods.multilevel import Multilevel
from ..methods.partition.levels import bits_saved
from ..methods.partition.moves import Level
from ..methods.start import Settings
from ..methods.starts import Spectral
from .selection.cells import fold_of

MULTILEVEL, SPECTRAL, NOTHING = "multilevel", "spectral", "none"
FOLDS, ENOUGH_EDGES = 10, 1500  # folds are held out until they hold this many edges
LITTLE_BITS = 0.5
FEW_CYCLES = 0.1  # of the edges: inner ones beyond a spanning tree and beyond chance
TESTED_EDGES = 3000  # a graph this small can pass both of those by luck
PROBED_KS = (2, 4, 8, 12)
LEAST_LIFT, LEAST_RATIO = 0.05, 12.0  # above chance: in the share of edges, and in twice the log-likelihood
MARGIN = 1.25  # by which the spectral start must beat the multilevel one, since it serves only a small K


class Structure(TypedDict):
    found_by: str
    bits_saved: float
    held_out_gain: dict[str, float]  # in nats an edge, of each start that was tested; 0 if it is noise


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


def _squares(block: Block) -> np.ndarray:
    if block.weights is None:
        return block_degrees(block)
    return np.bincount(
        block.row_numbers() - block.offset, np.square(block.weights, dtype=np.float64), block.rows
    )


def _totals(basis: Basis, inner: np.ndarray, degrees: np.ndarray, by_node: np.ndarray) -> _Counts:
    """Chance pairs the ends of the edges at random."""
    ends, squares, volumes = degrees.sum(), by_node.sum(), basis.volumes(degrees)
    share = (volumes @ volumes - squares) / ((ends**2 - squares) or 1)
    return _Counts(ends / 2, inner[:, WEIGHT].sum(dtype=np.float64) / 2, share * ends / 2, squares / 2)


def _count(matrix: Adjacency, basis: ShardedBasis) -> _Counts:
    """For a partition."""
    rows = inner_sums(matrix, basis).entries, matrix.degrees.rows, matrix.map(_squares)
    return matrix.engine.gather(_totals, basis.whole, *rows)


@dataclass
class Judge:
    matrix: Adjacency
    settings: Settings
    plan_solve: Callable[[], Settings]  # makes room for the eigensolver

    def _training(self) -> list[Adjacency]:
        graph, count = self.matrix.graph, math.ceil(FOLDS * ENOUGH_EDGES / self.matrix.graph.n_edges)
        folds = (fold_of(self.settings.seed, FOLDS, index) for index in range(min(count, FOLDS)))
        return [Adjacency(graph, self.matrix.engine, fold) for fold in folds]

    def _multilevel_gain(self) -> float:
        total = _Counts()
        for matrix in self._training():
            total = total.plus(_count(matrix.held_out(), Multilevel(matrix, self.settings).found()))
        return total.gain

    def _spectral_gain(self) -> float:
        totals = {k: _Counts() for k in PROBED_KS if 4 * k <= self.matrix.n}
        for matrix in self._training() if totals else ():
            start = Spectral(matrix, replace(self.plan_solve(), largest_k=max(totals)))
            totals = {k: total.plus(_count(matrix.held_out(), start.of(k)[0])) for k, total in totals.items()}
        return max((total.gain for total in totals.values()), default=0.0)

    def judge(self, start: Multilevel, basis: ShardedBasis) -> Structure:
        bits, counts = bits_saved(Level(self.matrix), start.partition.labels), _count(self.matrix, basis)
        edges, in_trees = self.matrix.graph.n_edges, int(basis.moments.sizes.sum()) - basis.k
        cycles = (counts.inside - counts.expected) / counts.weight - in_trees / edges
        weak = bits < LITTLE_BITS or cycles < FEW_CYCLES
        gains: dict[str, float] = {}
        if weak or edges < TESTED_EDGES:
            gains[MULTILEVEL] = self._multilevel_gain() if counts.expected < 0.9 * counts.weight else 0.0
            if weak or not gains[MULTILEVEL]:
                gains[SPECTRAL] = self._spectral_gain()
        wins = gains.get(SPECTRAL, 0) > MARGIN * gains.get(MULTILEVEL, 0)
        found_by = SPECTRAL if wins else MULTILEVEL if gains.get(MULTILEVEL, 1) else NOTHING
        return {"found_by": found_by, "bits_saved": round(bits, 6) + 0.0, "held_out_gain": gains}
