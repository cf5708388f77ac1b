"""Bringing a process's copy of V up to date, in time that grows with the changed rows alone."""

from typing import Any, NamedTuple

import numpy as np

from ...kernels import halves, packed
from .basis import Basis, ColumnSums


class ChangedRows(NamedTuple):
    """The rows of one block that a step changed."""

    nodes: np.ndarray
    rows: Basis

    @classmethod
    def between(cls, first: int, chosen: np.ndarray, old: Basis, new: Basis) -> "ChangedRows":
        """The block begins at node `first`, and only its `chosen` rows can differ."""
        rows = np.empty(len(new), np.uint32)
        words = np.empty(len(new), np.uint64)
        side = np.empty(len(new.side) + 1, np.uint64)
        count, used = halves.list_changes(chosen, old.words, old.side, new.words, new.side, rows, words, side)
        return cls(rows[:count] + np.uint32(first), Basis(words[:count].copy(), side[:used].copy(), new.k))


class ChangingBasis(Basis):
    """A V whose rows can be replaced. Entries that outgrow their place go to the end of the side table.

    Its column sums, volumes and codes follow each change, and have the bits that a fresh V's would.
    """

    def __init__(self, basis: Basis) -> None:
        own = basis.compact()
        super().__init__(own.words, own.side, own.k)
        self._room = own.side  # The side table is the first part of this.
        self._in_use = len(own.side)  # Rows link to so many of its entries.
        self._sums: ColumnSums | None = None
        self._volumes: ColumnSums | None = None
        self._codes: np.ndarray | None = None

    def __deepcopy__(self, _memo: Any) -> Basis:
        return ChangingBasis(self)

    @property
    def side_entries(self) -> int:
        return self._in_use

    def column_sums(self) -> np.ndarray:
        self._sums = self._sums or ColumnSums(self)
        return self._sums.values.copy()

    def volumes(self, degrees: np.ndarray) -> np.ndarray:
        if self._volumes is None or self._volumes.weights is not degrees:
            self._volumes = ColumnSums(self, degrees)
        return self._volumes.values.copy()

    def codes(self) -> np.ndarray:
        if self._codes is None:
            self._codes = super().codes()
        return self._codes

    def replace(self, nodes: np.ndarray, rows: Basis) -> None:
        """No node may stand twice."""
        old = self[nodes]
        for sums in (self._sums, self._volumes):
            if sums is not None:
                sums.replace(nodes, old, rows)
        if self._codes is not None:
            self._codes[nodes] = rows.codes()
        vars(self).pop("moments", None)
        if len(self.side) + len(rows.side) > len(self._room):
            self._make_room(len(rows.side))
        used, growth = halves.replace_rows(
            nodes, rows.words, rows.side, self.words, self._room, len(self.side)
        )
        self.side = self._room[:used]
        self._in_use += growth

    def _make_room(self, wanted: int) -> None:
        """Drop the unused entries, and leave room enough that a pass over all the words is seldom needed."""
        room = np.empty(self._in_use + wanted + self._in_use // 2 + len(self) // 64, np.uint64)
        used = packed.copy_rows(self.words, self.side, self.words, room, 0)
        self._room = room
        self.side = room[:used]


def with_changes(basis: Basis, changes: list[ChangedRows]) -> Basis:
    """`changes` has an item for each block. Only a `ChangingBasis` is changed in place."""
    own = basis if isinstance(basis, ChangingBasis) else ChangingBasis(basis)
    for nodes, rows in changes:
        if len(nodes):
            own.replace(nodes.astype(np.int64), rows)
    return own
