"""V as the methods hold it: a handle on rows that stay where they are computed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...engine.shards import Broadcast, Sharded, broadcast
from ...engine.threads import Engine
from .basis import Basis, Moments


def _moments(basis: Basis) -> Moments:
    return basis.moments


def _changed(basis: Basis, change: Callable[[Basis], Basis]) -> Basis:
    return change(basis)


@dataclass(eq=False)
class ShardedBasis:
    """With `unit_columns`, V is the stored rows with each column scaled to length 1.

    The scaling is left to whoever reads V, so that rows from different steps can stand side by side.
    """

    engine: Engine
    rows: Sharded
    k: int
    unit_columns: bool = False
    # V'AV and V'V, once an operator has measured them.
    products: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, engine: Engine, basis: Basis) -> "ShardedBasis":
        return cls(engine, engine.shard(basis), basis.k)

    @cached_property
    def whole(self) -> Broadcast:
        """As an argument for tasks."""
        return Broadcast(Basis.with_unit_columns, self.rows) if self.unit_columns else broadcast(self.rows)

    @cached_property
    def moments(self) -> Moments:
        return self.engine.gather(_moments, self.whole)

    def changed(self, change: Callable[[Basis], Basis]) -> "ShardedBasis":
        return ShardedBasis(self.engine, self.engine.gather_rows(_changed, self.whole, change), self.k)

    def fetch(self) -> Basis:
        basis = self.engine.fetch(self.rows)
        return basis.with_unit_columns() if self.unit_columns else basis
