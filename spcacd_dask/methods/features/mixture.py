"""The iteration with features has SPCA-CD's shape: multiply, normalise the rows, reduce the columns.

    E = exp(log_odds (A V - d s') / sqrt(d))     the edges, against each community's share s of the volume
    F = softmax(Y (M / variance)' - |M|^2 / (2 variance) + log(prior))     the features, against its means M
    U = E ((1 - doubt) F + doubt prior), in rows that sum to 1
    V = (V + U) / 2

`doubt` is the share of the nodes whose features say nothing of their community. It is estimated with the
rest. The root keeps a hub's edges, which are not independent, from drowning its features.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...engine.shards import Part
from ...graph.blocks import Handles
from ...graph.store import Block
from ...kernels import features as kernel
from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..matrix.product import PANEL
from ..matrix.sharded import ShardedBasis
from ..matrix.sums import RowSum
from ..spectral.panels import Panels, side_by_side, slice_rows, split

INERTIA = 0.5  # A step keeps this share of the old row.
FIRST_DOUBT = 0.5
LEAST_ODDS = 3  # Without this floor, soft rows lower the odds, which softens the rows, until all are alike.
SETTLED = 0.001  # A fit has settled once a smaller share of the nodes change their strongest community.


class MixtureParameters(NamedTuple):
    """The parameters are what one step of the mixture needs."""

    slopes: np.ndarray  # This is M / variance, with a row for each feature.
    intercepts: np.ndarray
    log_priors: np.ndarray
    shares: np.ndarray
    log_odds: float
    doubt: float  # This is the chance that a node's features have nothing to do with its community.
    unit: float  # This is the mean weight of an edge.

    @classmethod
    def blank(cls, k: int, features: int, unit: float) -> "MixtureParameters":
        return cls(
            np.zeros((features, k)), np.zeros(k), np.full(k, -np.log(k)), np.zeros(k), 0.0, FIRST_DOUBT, unit
        )


@dataclass(frozen=True)
class MixtureMoments:
    """The moments of a V come from the sums of the pass that made it."""

    sums: np.ndarray
    spread: np.ndarray  # Each feature has its mean square, over the nodes that have features.

    def column(self, which: int) -> np.ndarray:
        return self.sums[:, which] / kernel.UNIT

    @cached_property
    def means(self) -> np.ndarray:
        return self.sums[:, kernel.FEATURES :] / kernel.UNIT / (self.column(kernel.KNOWN)[:, None] + 1e-9)

    @cached_property
    def variance(self) -> np.ndarray:
        known = self.column(kernel.KNOWN)
        return np.maximum(self.spread - known @ self.means**2 / known.sum(), 0.01 * self.spread)

    @property
    def doubt(self) -> float:
        doubted = self.column(kernel.DOUBTED).sum()
        return float(np.clip(doubted / (doubted + self.column(kernel.KNOWN).sum()), 1e-6, 0.95))

    def model(self, unit: float) -> MixtureParameters:
        sizes = self.column(kernel.SIZE)
        volumes = self.column(kernel.VOLUME)
        shares = volumes / volumes.sum()
        inside = self.column(kernel.INSIDE).sum() / volumes.sum()
        chance = min(shares @ shares, 0.99)
        odds = inside / chance * (1 - chance) / max(1 - inside, 0.01)
        return MixtureParameters(
            slopes=np.ascontiguousarray((self.means / self.variance).T),
            intercepts=-(self.means**2 / self.variance).sum(axis=1) / 2,
            log_priors=np.log(sizes / sizes.sum() + 1e-300),
            shares=shares,
            log_odds=float(np.log(max(odds, LEAST_ODDS))),
            doubt=self.doubt,
            unit=unit,
        )


def step_block(
    block: Block,
    basis: Basis,
    features: np.ndarray,
    known: np.ndarray,
    model: MixtureParameters,
    inertia: float,
) -> Part[Basis, np.ndarray]:
    """Give the block's new rows, and their sums. With an inertia of 1 the rows stay, and are only summed."""
    k = basis.k
    pieces = []
    sums = np.zeros((k, kernel.FEATURES + features.shape[1]), np.int64)
    step = max((1 << 22) // k, 1)  # The entries of so many rows surely fit the side table.
    side = np.empty(min(step, block.rows) * k, np.uint64)
    for first in range(0, block.rows, step):
        rows = slice(first, min(first + step, block.rows))
        words = np.empty(rows.stop - first, np.uint64)
        used = kernel.step_rows(
            offset=block.offset + first,
            indptr=block.indptr[first : rows.stop + 1],
            indices=block.indices,
            weights=block.weights,
            words=basis.words,
            side=basis.side,
            features=features[rows],
            known=known[rows],
            inertia=inertia,
            out_words=words,
            out_side=side,
            sums=sums,
            scores=np.empty(k),
            priors=np.exp(model.log_priors),
            product=np.empty(k),
            **model._asdict(),
        )
        pieces.append(Basis(words, side[:used].copy(), k))
    return Part(Basis.stack(pieces), sums)


def _step(
    block: Block,
    basis: Basis,
    panels: Sequence[np.ndarray],
    count: int,
    model: MixtureParameters,
    inertia: float,
) -> Part[Basis, np.ndarray]:
    values = side_by_side(panels, np.float32)
    return step_block(
        block, basis, np.ascontiguousarray(values[:, :count]), values[:, -1] > 0, model, inertia
    )


class Solution(NamedTuple):
    basis: ShardedBasis
    moments: MixtureMoments
    moving: list[float]  # Each iteration has the share of the nodes that changed their strongest community.

    @property
    def is_settled(self) -> bool:
        return len(self.moving) > 2 and self.moving[-1] < SETTLED


@dataclass(frozen=True)
class Mixture:
    matrix: Adjacency
    panels: Handles  # They hold the shared directions. The last column says which nodes have features.
    spread: np.ndarray

    def _pass(
        self, basis: ShardedBasis, model: MixtureParameters, inertia: float
    ) -> tuple[ShardedBasis, MixtureMoments]:
        rows, sums = self.matrix.map_reduce(_step, basis.whole, self.panels, len(self.spread), model, inertia)
        return ShardedBasis(basis.engine, rows, basis.k), MixtureMoments(sums, self.spread)

    def begin(self, start: ShardedBasis) -> Solution:
        blank = MixtureParameters.blank(start.k, len(self.spread), self.matrix.mean_weight)
        return Solution(start, self._pass(start, blank, inertia=1.0)[1], [])

    def advance(self, solution: Solution, until: int) -> Solution:
        """Iterate until the solution has had `until` iterations, or has settled."""
        while len(solution.moving) < until and not solution.is_settled:
            parameters = solution.moments.model(self.matrix.mean_weight)
            basis, moments = self._pass(solution.basis, parameters, INERTIA)
            moving = int(moments.sums[:, kernel.MOVED].sum()) / self.matrix.n
            solution = Solution(basis, moments, [*solution.moving, moving])
        return solution


def _rotate(
    _rows: slice, panels: Sequence[np.ndarray], rotation: np.ndarray, width: int
) -> tuple[np.ndarray, ...]:
    values = side_by_side(panels)
    rotated = np.zeros((len(values), width))
    rotated[:, : rotation.shape[1]] = values @ rotation
    rotated[:, -1] = values[:, -1]
    return split(rotated, PANEL)


def _column_squares(values: np.ndarray) -> np.ndarray:
    return np.square(values, dtype=np.float64).sum(axis=0)


def _squares(rows: slice, panels: Sequence[np.ndarray]) -> RowSum:
    return RowSum(_column_squares, rows.start, side_by_side(panels, np.float32))


def mixture_of(matrix: Adjacency, compressed: Handles, rotation: np.ndarray, panels: Panels) -> Mixture:
    count = rotation.shape[1]
    width = PANEL * (count // PANEL + 1)
    slices = matrix.slices(slice_rows(len(rotation)))
    shared = slices.map_several(_rotate, compressed, rotation, width, into=panels.rooms(width))
    squares = np.asarray(slices.reduce(_squares, shared))
    return Mixture(matrix, shared, squares[:count] / squares[-1])
