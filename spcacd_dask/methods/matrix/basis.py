"""A `Basis` is the sparse, non-negative n x K matrix V, packed as `kernels.packed` describes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.lazy import lazy_property
from ...engine.pieces import aligned
from ...kernels import counting, packed
from .sums import Grid

UNWEIGHTED = np.empty(0)


@dataclass(frozen=True)
class Moments:
    """The moments are sums and counts for each column of V."""

    sums: np.ndarray
    squares: np.ndarray
    sizes: np.ndarray  # These count each column's non-zeros.
    pure: np.ndarray  # These count the nodes that are in one community only.
    unassigned: int  # This counts the rows with no entry.

    @property
    def is_valid(self) -> bool:
        """Tell whether every community has a pure node, which makes the basis identifiable."""
        return bool(self.pure.all())


class Basis:
    def __init__(self, words: np.ndarray, side: np.ndarray, k: int) -> None:
        self.words = words
        self.side = side
        self.k = k
        # These are worked out when they are first asked for.
        self._sums: ColumnSums | None = None
        self._volumes: ColumnSums | None = None
        self._codes: Codes | None = None
        self._sizes: Sizes | None = None

    def __reduce__(self) -> Any:
        return Basis, (self.words, self.side, self.k)  # The cached sums are not sent.

    def __deepcopy__(self, _memo: Any) -> "Basis":
        """Give the basis itself, since only a `ChangingBasis` is ever changed in place."""
        return self

    def __len__(self) -> int:
        return len(self.words)

    @classmethod
    def from_labels(cls, labels: np.ndarray, k: int) -> "Basis":
        """Make a V with one community for each node. A negative label means none."""
        words = labels.astype(np.uint64)
        words |= packed.ONE_BITS
        words[labels < 0] = packed.LINK
        return cls.from_words(words, k)

    @classmethod
    def from_words(cls, words: np.ndarray, k: int) -> "Basis":
        """Make a V from packed words, of which none may stand for several entries."""
        return cls(words, np.empty(0, np.uint64), k)

    @classmethod
    def from_csr(cls, indptr: np.ndarray, columns: np.ndarray, values: np.ndarray, k: int) -> "Basis":
        words = np.empty(len(indptr) - 1, np.uint64)
        side = np.empty(len(values), np.uint64)
        arrays = indptr.astype(np.int64), columns.astype(np.int32), values.astype(np.float64)
        used = packed.pack(*arrays, words, side)
        return cls(words, side[:used].copy(), k)

    @classmethod
    def from_dense(cls, values: np.ndarray) -> "Basis":
        indptr = np.append(0, np.cumsum(np.count_nonzero(values, axis=1)))
        return cls.from_csr(indptr, np.nonzero(values)[1], values[values != 0], values.shape[1])

    @classmethod
    def from_matrix(cls, matrix: Any) -> "Basis":
        import scipy.sparse

        rows = scipy.sparse.csr_array(matrix, copy=True)
        rows.sum_duplicates()
        return cls.from_csr(rows.indptr, rows.indices, rows.data, rows.shape[1])

    @classmethod
    def stack(cls, pieces: Sequence["Basis"]) -> "Basis":
        """Join the pieces' rows into one V, whose side table has only their entries, in row order."""
        rows = room = 0
        for piece in pieces:
            rows += len(piece)
            room += packed.count_entries(piece.words) if len(piece.side) else 0
        words = np.empty(rows, np.uint64)
        side = np.empty(room, np.uint64)  # The part that is never written takes no memory.
        start = used = 0
        for piece in pieces:
            used = packed.copy_rows(piece.words, piece.side, words[start : start + len(piece)], side, used)
            start += len(piece)
        return cls(words, side[:used], piece.k)

    def compact(self) -> "Basis":
        """Copy these rows, without the side table's entries for other rows."""
        return Basis.stack([self])

    @property
    def nbytes(self) -> int:
        return self.words.nbytes + self.side.nbytes

    @property
    def side_entries(self) -> int:
        """Count the entries of the nodes that are in several communities."""
        return len(self.side)

    @lazy_property
    def moments(self) -> Moments:
        table = np.zeros((self.k, 4))
        unassigned = packed.moments(self.words, self.side, table)
        sums, squares, sizes, pure = np.ascontiguousarray(table.T)
        return Moments(sums, squares, sizes.astype(np.int64), pure.astype(np.int64), unassigned)

    def gram(self) -> np.ndarray:
        """Give V'V as a dense array."""
        out = np.zeros((self.k, self.k))
        packed.gram(self.words, self.side, out)
        return out

    @property
    def overlapping(self) -> int:
        return len(self) - int(self.moments.pure.sum()) - self.moments.unassigned

    def labels(self, ranks: np.ndarray | None = None) -> np.ndarray:
        """Give each node's strongest community, or -1. A tie goes to the column of the lowest rank."""
        out = np.empty(len(self), np.int32)
        packed.strongest(self.words, self.side, np.arange(self.k) if ranks is None else ranks, out)
        return out

    def strongest_only(self) -> "Basis":
        return Basis.from_labels(self.labels(), self.k)

    def column_sums(self) -> np.ndarray:
        """Give V'1, for a V with no entry above 1."""
        self._sums = self._sums or ColumnSums(self)
        return self._sums.values.copy()

    def sizes(self) -> np.ndarray:
        """Count each column's non-zeros."""
        self._sizes = self._sizes or Sizes(self)
        return self._sizes.values.copy()

    def volumes(self, degrees: np.ndarray) -> np.ndarray:
        """Give V'd, for a V with no entry above 1."""
        if self._volumes is None or self._volumes.weights is not degrees:
            self._volumes = ColumnSums(self, degrees)
        return self._volumes.values.copy()

    def __getitem__(self, which: slice | np.ndarray) -> "Basis":
        """Give some rows, for reading their entries. They keep the whole side table."""
        return Basis(self.words[which], self.side, self.k)

    def csr(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Unpack V into its CSR arrays: indptr, columns and values."""
        size = packed.count_entries(self.words)
        arrays = np.empty(len(self) + 1, np.int64), np.empty(size, np.int32), np.empty(size)
        packed.unpack(self.words, self.side, *arrays)
        return arrays

    def row_lengths(self) -> np.ndarray:
        """Count each row's entries."""
        return packed.row_lengths(self.words)

    def matrix(self) -> Any:
        import scipy.sparse

        indptr, columns, values = self.csr()
        return scipy.sparse.csr_array((values, columns, indptr), shape=(len(self), self.k))

    def dense(self, first: int = 0, width: int | None = None) -> np.ndarray:
        """Give the columns from `first` on as float32, padded with zeros to `width`."""
        out = aligned((len(self), width or self.k), np.float32)
        packed.densify(self.words, self.side, first, out)
        return out

    def codes(self) -> "Codes":
        self._codes = self._codes or Codes(self)
        return self._codes

    def above(self, lam: float) -> "Basis":
        """Keep the entries above lambda times their row's largest, and scale the rows to sum 1."""
        indptr, columns, values = self.csr()
        row_maxima = np.maximum.reduceat(np.append(values, 0), indptr[:-1])
        top = np.repeat(row_maxima, np.diff(indptr))
        return Basis.from_csr(indptr, columns, values * (values > lam * top), self.k).with_unit_rows()

    def with_unit_rows(self) -> "Basis":
        scaled = self.compact()
        packed.normalise_rows(scaled.words, scaled.side)
        return scaled

    def with_unit_columns(self) -> "Basis":
        lengths = np.sqrt(self.moments.squares)
        scaled = self.compact()
        for entries in (scaled.words, scaled.side):
            packed.scale_columns(entries, 1 / np.where(lengths > 0, lengths, 1))
        return scaled


class Codes:
    """A node's code is one byte: its column if its row is a single 1, and else `counting.OTHER`."""

    def __init__(self, basis: Basis) -> None:
        self.values = np.empty(len(basis), np.uint8)
        self.others = counting.encode(basis.words, self.values)

    def replace(self, _basis: Basis, nodes: np.ndarray, rows: Basis) -> None:
        self.others += counting.recode(nodes, rows.words, self.values)


class Sizes:
    """The sizes count each column's non-zeros."""

    def __init__(self, basis: Basis) -> None:
        self.values = np.zeros(basis.k, np.int64)
        packed.count_members(basis.words, basis.side, 1, self.values)

    def replace(self, basis: Basis, nodes: np.ndarray, rows: Basis) -> None:
        """Follow a change of some rows. Call this before the nodes get their new rows in the basis."""
        packed.count_members(basis.words[nodes], basis.side, -1, self.values)
        packed.count_members(rows.words, rows.side, 1, self.values)


class ColumnSums:
    """The column sums are V'w for node weights w. They lie on a `Grid`, so rows can be taken out exactly."""

    def __init__(self, basis: Basis, weights: np.ndarray = UNWEIGHTED) -> None:
        self.weights = weights
        self.values = np.zeros(basis.k)
        self._grid = Grid.up_to(float(weights.sum()) if len(weights) else len(basis))
        packed.weigh_columns(basis.words, basis.side, weights, self._grid.offset, self.values)

    def replace(self, basis: Basis, nodes: np.ndarray, rows: Basis) -> None:
        """Follow a change of some rows. Call this before the nodes get their new rows in the basis."""
        change = (basis.words, basis.side, nodes, rows.words, rows.side)
        packed.reweigh_columns(*change, self.weights, self._grid.offset, self.values)
