"""The methods hold V as a handle on rows that stay where they are computed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...engine.lazy import lazy_property
from ...engine.shards import Broadcast, Part, Replica, Sharded, replica
from ...engine.threads import Engine
from ...graph.blocks import RowBlocks
from .basis import Basis, Moments
from .by_label import LabelSums, Touched
from .changes import with_changes

Change = Callable[[Basis], Basis]


def _moments(basis: Basis) -> Moments:
    return basis.moments


def _own_rows(rows: slice, whole: Basis) -> Basis:
    return whole[rows].compact()


def _changed(_rows: slice, basis: Basis, change: Change) -> Part[Basis, bool]:
    old = basis.compact()
    new = change(old)
    return Part(new, not (np.array_equal(old.words, new.words) and np.array_equal(old.side, new.side)))


def _count_members(rows: slice, basis: Basis) -> LabelSums:
    indptr, columns, _ = basis.csr()
    touched = Touched.by(columns)
    nodes = np.repeat(np.arange(rows.start, rows.stop, dtype=np.int32), np.diff(indptr))
    earliness = np.zeros(touched.count, np.int32)  # It is the higher, the lower the first member.
    np.maximum.at(earliness, touched.places, np.iinfo(np.int32).max - nodes)
    sums = {"size": np.bincount(touched.places).astype(np.int32), "earliness": earliness}
    return LabelSums(basis.k, touched.labels, sums, maxima=("earliness",))


def _rank_by_size(members: LabelSums) -> np.ndarray:
    order = np.lexsort((-members["earliness"], -members["size"]))
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    return ranks


@dataclass(eq=False)
class ShardedBasis:
    """A sharded basis is a handle on V's stored rows.

    With `unit_columns`, V is those rows with each column scaled to length 1. The scaling is left to whoever
    reads V, so that rows from different steps can stand side by side.
    """

    engine: Engine
    rows: Sharded
    k: int
    unit_columns: bool = False
    # These are V'AV and V'V, once an operator has measured them.
    products: tuple[np.ndarray, np.ndarray] | None = None
    _ranks: Sharded[np.ndarray] | None = None

    @classmethod
    def of(cls, engine: Engine, basis: Basis) -> "ShardedBasis":
        return cls(engine, engine.shard(basis), basis.k)

    @lazy_property
    def all_rows(self) -> Replica[Basis]:
        """Give all the rows as they are stored, without the scaling of `unit_columns`."""
        return replica(self.rows)

    def followed_by(self, rows: Sharded, changes: Sharded | None, unit_columns: bool) -> "ShardedBasis":
        """Give the V of the next step. A process that has this one is sent only the changes."""
        successor = ShardedBasis(self.engine, rows, self.k, unit_columns)
        if changes is not None:
            successor.all_rows.following(self.all_rows, with_changes, changes)
        return successor

    @lazy_property
    def whole(self) -> Broadcast[Basis]:
        """Give V as an argument for tasks."""
        return Broadcast(Basis.with_unit_columns, self.all_rows) if self.unit_columns else self.all_rows

    @lazy_property
    def moments(self) -> Moments:
        return self.engine.gather(_moments, self.whole)

    def scaled(self, blocks: RowBlocks) -> "ShardedBasis":
        """Give the same V with its scaling applied, so that a task can read some rows by themselves."""
        if not self.unit_columns:
            return self
        return ShardedBasis(self.engine, blocks.slices().map(_own_rows, self.whole), self.k)

    def changed(self, blocks: RowBlocks, change: Change) -> "ShardedBasis":
        """Apply a change that treats each row by itself."""
        scaled = self.scaled(blocks)
        rows, differs = blocks.slices().map_reduce(_changed, scaled.rows, change)
        return ShardedBasis(self.engine, rows, self.k) if differs else scaled

    def with_unit_rows(self, blocks: RowBlocks) -> "ShardedBasis":
        return self.changed(blocks, Basis.with_unit_rows)

    def changed_whole(self, blocks: RowBlocks, change: Change) -> "ShardedBasis":
        """Apply a change that needs all the rows."""
        rows = blocks.slices().map(_own_rows, Broadcast(change, self.whole))
        return ShardedBasis(self.engine, rows, self.k)

    def ranks_by_size(self, blocks: RowBlocks) -> Sharded[np.ndarray]:
        """Rank the columns from the largest down, and then by their first members."""
        if self._ranks is None:
            self._ranks = self.engine.gather_rows(
                _rank_by_size, blocks.slices().total(_count_members, self.rows)
            )
        return self._ranks

    def fetch(self) -> Basis:
        basis = self.engine.fetch(self.rows)
        return basis.with_unit_columns() if self.unit_columns else basis
