"""A membership model says how a node's neighbours decide its communities.

A model never changes. It describes one update of V's rows, whose sums then give the next model. A fit, its
refits, an update and the placing of new nodes all run the same one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..engine.shards import Broadcast
from ..kernels import halves
from ..storage.location import Location
from . import sizes
from .matrix.adjacency import Adjacency
from .matrix.basis import Basis
from .matrix.passes import Operator, RowUpdate
from .matrix.product import Multiplier, Product, Threshold
from .matrix.sharded import ShardedBasis
from .method import Method
from .registry import METHODS, THRESHOLDS
from .settling import PATIENCE, RESTLESS

# A fit that is nearly settled freezes its divisors if moving[t] > STEADY * moving[t - RECENT].
RECENT = 3
STEADY = 0.8


class IterationOutcome(NamedTuple):
    """An outcome holds what a fit has come to at the end of an iteration."""

    matrix: Operator
    basis: ShardedBasis
    sums: np.ndarray  # The model's rule gave these, over the whole iteration.
    moving: list[float]  # Each iteration has the share of the nodes that changed communities.


@dataclass(frozen=True)
class MembershipModel:
    method: Method
    lam: float = 0.0

    lambdas: ClassVar[tuple[float, ...] | None] = None  # `auto` stands for these, if not for a search.
    reads_edges: ClassVar[bool] = False  # Does it need the edges themselves, and not only A V?

    def at(self, lam: float) -> Self:
        return replace(self, lam=lam)

    def measured(self, matrix: Adjacency, start: ShardedBasis, scratch: Location | None) -> Self:
        """Give the model with what it needs to know of this graph and these communities."""
        return self

    def for_columns(self, origin: Broadcast[np.ndarray]) -> Self:
        """Give the model of a V with other columns. `origin` has each one's old column, or -1."""
        return self

    def row_update(self, matrix: Operator, basis: ShardedBasis, side_limit: float = np.inf) -> RowUpdate:
        raise NotImplementedError

    def after(self, progress: IterationOutcome) -> Self:
        """Give the model of the next iteration."""
        return self

    def count_moved(self, tally: np.ndarray) -> int:
        """Count the nodes that changed communities, from an iteration's tally."""
        return int(tally[halves.MOVED])

    @property
    def lets_rows_sleep(self) -> bool:
        """Say whether a row may be skipped until one of its neighbours changes."""
        return False

    def state(self) -> dict[str, Any]:
        """Give what `after` may have changed, as JSON can hold it."""
        return {}

    def with_state(self, state: dict[str, Any]) -> Self:
        """Give the model with this state restored. The state may have extra keys, or lack some."""
        return replace(self, **{name: state[name] for name in self.state() if name in state})


def _divisors(basis: Basis, divide_by: Callable[[Basis], np.ndarray]) -> list[float]:
    return divide_by(basis).tolist()


@dataclass(frozen=True, kw_only=True)
class PaperModel(MembershipModel):
    """The paper's model is one of its two methods, with a threshold on the rows of A V."""

    threshold: Threshold
    frozen_divisors: list[float] | None = None
    # A small graph's fit never freezes the divisors, and so ends at the paper's fixed point.
    may_freeze: bool = False

    def measured(self, matrix: Adjacency, start: ShardedBasis, scratch: Location | None) -> Self:
        is_large = not sizes.is_small(matrix.graph.n_edges)
        return replace(self, may_freeze=is_large and not self.method.has_degree_parameters)

    def _product(self, matrix: Operator, basis: ShardedBasis) -> Product:
        thresholded = partial(Product.thresholded, threshold=self.threshold, lam=self.lam)
        return self.method.step(Multiplier(matrix), basis, thresholded)

    def row_update(self, matrix: Operator, basis: ShardedBasis, side_limit: float = np.inf) -> RowUpdate:
        product = self._product(matrix, basis)
        rule = replace(product.rule, side_limit=side_limit, frozen_divisors=self.frozen_divisors)
        return RowUpdate(basis, rule, unit_columns=product.unit_columns)

    def after(self, progress: IterationOutcome) -> Self:
        """Take the communities' sizes afresh only every few iterations, if a large fit will not settle.

        In a sparse graph, many nodes have edges in just the ratio lambda. Between communities of
        nearly one size they all join the smaller, which makes it the larger, and so on for ever.
        """
        basis = progress.basis
        moving = progress.moving
        is_nearly_settled = len(moving) > PATIENCE and moving[-1] <= RESTLESS
        if not self.may_freeze or not is_nearly_settled:
            return replace(self, frozen_divisors=None)
        if self.frozen_divisors:
            is_due = len(moving) % PATIENCE == 0
        else:
            is_due = moving[-1] > STEADY * moving[-1 - RECENT]
        divide_by = self._product(progress.matrix, basis).rule.divide_by
        if not is_due or divide_by is None:
            return self
        return replace(self, frozen_divisors=basis.engine.gather(_divisors, basis.whole, divide_by))

    def state(self) -> dict[str, Any]:
        return {"frozen_divisors": self.frozen_divisors}


def model_of(method: str = "cd", threshold: str = "hard", lam: float = 0.0) -> MembershipModel:
    """Give the model that these names stand for. It has not yet measured any graph."""
    kind = THRESHOLDS.load(threshold)
    if issubclass(kind, Threshold):
        return PaperModel(METHODS.load(method)(), lam, threshold=kind())
    return kind(METHODS.load(method)(), lam)
