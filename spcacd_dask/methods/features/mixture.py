"""The iteration with features has SPCA-CD's shape: multiply, normalise the rows, reduce the columns.

    E = exp(log_odds (A V - d s') / sqrt(d))     the edges, against each community's share s of the volume
    F = softmax(Y (M / variance)' - |M|^2 / (2 variance) + log(prior))     the features, against its means M
    V = E ((1 - doubt) F + doubt prior), in rows that sum to 1

`doubt` is the share of the nodes whose features say nothing of their community. It is estimated with the
rest. The root keeps a hub's edges, which are not independent, from drowning its features.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ...engine.shards import Part
from ...graph.blocks import Handles
from ...graph.store import Block
from ...kernels import features as kernel
from ...kernels import halves
from ...storage.location import Location
from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..matrix.passes import NO_SUMS, NewRows, Operator, RowUpdate, take_rows
from ..matrix.product import PANEL
from ..matrix.sharded import ShardedBasis
from ..matrix.sums import RowSum
from ..model import IterationOutcome, MembershipModel
from ..registry import METHODS
from ..spectral.panels import Panels, side_by_side, slice_rows, split

FIRST_DOUBT = 0.5
LEAST_ODDS = 3  # Without this floor, soft rows lower the odds, which softens the rows, until all are alike.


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
    nodes: np.ndarray | None = None,
    *,
    keeps_rows: bool = False,
) -> Part[Basis, np.ndarray]:
    """Give the block's new rows, and their sums. With `keeps_rows`, the old rows are only summed.

    `nodes` has the node of each row, if the block holds only some rows of a larger one.
    """
    if nodes is None:
        nodes = block.offset + np.arange(block.rows)
    k = basis.k
    pieces = [Basis.from_labels(np.empty(0, np.int32), k)]
    sums = np.zeros((k, kernel.FEATURES + features.shape[1]), np.int64)
    step = max((1 << 22) // k, 1)  # The entries of so many rows surely fit the side table.
    side = np.empty(min(step, block.rows) * k, np.uint64)
    for first in range(0, block.rows, step):
        rows = slice(first, min(first + step, block.rows))
        words = np.empty(rows.stop - first, np.uint64)
        used = kernel.step_rows(
            nodes=nodes[rows],
            indptr=block.indptr[first : rows.stop + 1],
            indices=block.indices,
            weights=block.weights,
            words=basis.words,
            side=basis.side,
            features=features[rows],
            known=known[rows],
            keeps_rows=keeps_rows,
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


@dataclass(frozen=True)
class MixtureRule:
    """The rule is one step of the mixture. Its only row input is the block's panels of features."""

    parameters: MixtureParameters
    keeps_rows: bool = False

    def operand(self, basis: Basis) -> Basis:
        return basis

    def columns(self, basis: Basis, *tables: Any) -> None:
        return None

    def update_rows(
        self, block: Block, chosen: np.ndarray, old: Basis, operand: Basis, columns: None, *row_inputs: Any
    ) -> NewRows:
        (panels,) = row_inputs
        values = side_by_side([panel[chosen] for panel in panels], np.float32)
        features = np.ascontiguousarray(values[:, : len(self.parameters.slopes)])
        has_features = values[:, -1] > 0
        nodes = block.offset + np.flatnonzero(chosen)
        edges = take_rows(block, chosen)
        rows, sums = step_block(
            edges, operand, features, has_features, self.parameters, nodes, keeps_rows=self.keeps_rows
        )
        return NewRows(rows, sums.ravel())


def _sum_rows(block: Block, basis: Basis, rule: MixtureRule, panels: Sequence[np.ndarray]) -> np.ndarray:
    return rule.update_rows(block, np.ones(block.rows, bool), basis, basis, None, panels).sums


@dataclass(frozen=True, kw_only=True)
class Mixture(MembershipModel):
    """The mixture is the model of a fit with features. Each iteration's sums give its next parameters."""

    panels: Handles  # They hold the shared directions. The last column says which nodes have features.
    moments: MixtureMoments
    unit: float  # This is the mean weight of an edge.

    @property
    def parameters(self) -> MixtureParameters:
        return self.moments.model(self.unit)

    def with_sums(self, sums: np.ndarray) -> Self:
        spread = self.moments.spread
        return replace(self, moments=MixtureMoments(sums.reshape(-1, kernel.FEATURES + len(spread)), spread))

    def measured(self, matrix: Adjacency, start: ShardedBasis, scratch: Location | None = None) -> Self:
        blank = MixtureParameters.blank(start.k, len(self.moments.spread), self.unit)
        rule = MixtureRule(blank, keeps_rows=True)
        return self.with_sums(matrix.reduce(_sum_rows, start.whole, rule, self.panels))

    def row_update(self, matrix: Operator, basis: ShardedBasis, side_limit: float = np.inf) -> RowUpdate:
        return RowUpdate(basis, MixtureRule(self.parameters), row_inputs=(self.panels,))

    def after(self, progress: IterationOutcome) -> Self:
        return self.with_sums(progress.sums)

    def count_moved(self, tally: np.ndarray) -> int:
        """Count only the nodes whose strongest community changed, since faint weights come and go."""
        sums = self.with_sums(tally[halves.SLOTS :]).moments.sums
        return int(sums[:, kernel.MOVED].sum())

    def state(self) -> dict[str, Any]:
        return {"sums": self.moments.sums.tolist()}

    def with_state(self, state: dict[str, Any]) -> Self:
        return self.with_sums(np.array(state["sums"]))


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
    moments = MixtureMoments(NO_SUMS, spread=squares[:count] / squares[-1])
    return Mixture(METHODS.load("cd")(), panels=shared, moments=moments, unit=matrix.mean_weight)
