"""A process's copy of V is brought up to date in time that grows with the changed rows alone."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ...kernels import halves, packed
from .basis import Basis


class ChangedRows(NamedTuple):
    """The changed rows are those of one block to which a step gave new values."""

    nodes: np.ndarray
    rows: Basis

    @classmethod
    def between(cls, first: int, chosen: np.ndarray, old: Basis, new: Basis) -> "ChangedRows":
        """List the rows that differ in the block that begins at node `first`. Only `chosen` ones can."""
        rows = np.empty(len(new), np.uint32)
        words = np.empty(len(new), np.uint64)
        side = np.empty(len(new.side) + 1, np.uint64)
        count, used = halves.list_changes(chosen, old.words, old.side, new.words, new.side, rows, words, side)
        return cls(rows[:count] + np.uint32(first), Basis(words[:count].copy(), side[:used].copy(), new.k))


def _with_own_values(follower: Any) -> Any:
    """Copy some `ColumnSums`, `Sizes` or `Codes`, if there are any. The copy shares the weights."""
    duplicate = copy(follower)
    if duplicate is not None:
        duplicate.values = duplicate.values.copy()
    return duplicate


class ChangingBasis(Basis):
    """This V's rows can be replaced. Entries that outgrow their place go to the end of the side table.

    Its column sums, volumes, sizes and codes follow each change, and have the bits that a fresh V's would.
    """

    def __init__(self, basis: Basis) -> None:
        words = np.empty(len(basis), np.uint64)
        super().__init__(words, basis.side, basis.k)
        self._in_use = basis.side_entries  # Rows link to at most so many entries of the side table.
        self._lay_out(basis, wanted=0)
        self._sums = _with_own_values(basis._sums)
        self._volumes = _with_own_values(basis._volumes)
        self._codes = _with_own_values(basis._codes)
        self._sizes = _with_own_values(basis._sizes)

    def __deepcopy__(self, _memo: Any) -> Basis:
        return ChangingBasis(self)

    @property
    def side_entries(self) -> int:
        return self._in_use

    def replace(self, nodes: np.ndarray, rows: Basis) -> None:
        """Give the nodes these new rows. No node may be listed twice."""
        for follower in (self._sums, self._volumes, self._sizes, self._codes):
            if follower is not None:
                follower.replace(self, nodes, rows)
        vars(self).pop("moments", None)
        self.reserve(len(rows.side))
        used, growth = halves.replace_rows(
            nodes, rows.words, rows.side, self.words, self._room, len(self.side)
        )
        self.side = self._room[:used]
        self._in_use += growth

    def reserve(self, entries: int) -> None:
        """Make room for so many more entries at the end of the side table."""
        if len(self.side) + entries > len(self._room):
            self._lay_out(self, entries)

    def _lay_out(self, source: Basis, wanted: int) -> None:
        """Copy the source's rows without its unused entries, and leave room so that this is seldom done."""
        room = np.empty(self._in_use + wanted + self._in_use // 2 + len(self) // 64, np.uint64)
        self._in_use = packed.copy_rows(source.words, source.side, self.words, room, 0)
        self._room = room  # The side table is the first part of this.
        self.side = room[: self._in_use]


def with_changes(basis: Basis, changes: list[ChangedRows]) -> Basis:
    """Apply the changes, which have an item for each block. Only a `ChangingBasis` is changed in place."""
    changing = basis if isinstance(basis, ChangingBasis) else ChangingBasis(basis)
    changing.reserve(sum(len(block.rows.side) for block in changes))
    for nodes, rows in changes:
        if len(nodes):
            changing.replace(nodes, rows)
    return changing
