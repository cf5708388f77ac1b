"""These functions make the last changes to V's columns, and say which old column each new one is from."""

from typing import NamedTuple

import numpy as np

from ..engine.shards import Broadcast, Part, Sharded, broadcast
from ..graph.components import entry_numbers, find_pieces
from .matrix.adjacency import Adjacency
from .matrix.basis import Basis
from .matrix.by_label import LabelSums, Touched
from .matrix.sharded import ShardedBasis
from .matrix.sums import Grid
from .method import Method
from .spectral.panels import noise

SIGNATURES = 4  # Each node gets so many random numbers of 24 bits.


def rebuilt(basis: Basis, columns: np.ndarray, k: int) -> Basis:
    """Give V with a new column for each entry. Those of -1 are dropped, and those that meet are added."""
    indptr, _, values = basis.csr()
    keys = (np.repeat(np.arange(len(basis)), np.diff(indptr)) * k + columns)[columns >= 0]
    values = values[columns >= 0]
    order = np.argsort(keys, kind="stable")  # The keys are nearly sorted, so this is quick.
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    owners, columns = np.divmod(keys[order[firsts]], k)
    indptr = np.append(0, np.cumsum(np.bincount(owners, minlength=len(basis))))
    sums = np.add.reduceat(values[order], firsts) if len(keys) else values
    return Basis.from_csr(indptr, columns, sums, k)


def _sum_signatures(rows: slice, basis: Basis, grid: Grid) -> np.ndarray:
    """Sum random numbers over each column's members. Only columns with the same members get the same sums."""
    columns = basis.csr()[1]
    signatures = np.repeat(noise(rows, SIGNATURES, salt=0), basis.row_lengths(), axis=0)
    return np.column_stack([grid.sum_by(columns, signature, basis.k) for signature in signatures.T])


def _with_columns(_rows: slice, basis: Basis, numbers: np.ndarray, k: int) -> Basis:
    return rebuilt(basis, numbers[basis.csr()[1]], k)


def with_merged_columns(
    matrix: Adjacency, basis: ShardedBasis, numbers: np.ndarray | Broadcast[np.ndarray], k: int
) -> ShardedBasis:
    """Merge V's columns. `numbers` has each column's new one, or -1 to drop it."""
    return ShardedBasis(
        matrix.engine, matrix.slices().map(_with_columns, basis.scaled(matrix).rows, numbers, k), k
    )


def distinct(
    matrix: Adjacency, basis: ShardedBasis, method: Method
) -> tuple[ShardedBasis, Broadcast[np.ndarray]]:
    """Drop the dead columns, and merge those with the same members."""
    if basis.moments.is_valid:
        return basis, Broadcast(np.arange, basis.k)
    signatures = matrix.slices().reduce(_sum_signatures, basis.rows, Grid.up_to(matrix.n))
    alive = np.flatnonzero(basis.moments.sizes)
    _, first, twin = np.unique(signatures[alive], axis=0, return_index=True, return_inverse=True)
    kept = np.sort(alive[first]) if len(alive) else np.arange(1)
    numbers = np.full(basis.k, -1)
    numbers[alive] = np.searchsorted(kept, alive[first][twin.ravel()])
    merged = with_merged_columns(matrix, basis, numbers, len(kept))
    return method.normalised(matrix, merged), Broadcast(np.array, kept)


def _count_led(_rows: slice, basis: Basis, ranks: np.ndarray) -> LabelSums:
    labels = basis.labels(ranks)
    touched = Touched.by(labels[labels >= 0])
    return LabelSums(basis.k, touched.labels, {"nodes": np.bincount(touched.places).astype(np.int32)})


def _number_leading(led: LabelSums, spared: int) -> Part[tuple[np.ndarray, np.ndarray], int]:
    leads = (led["nodes"] > 0) | (np.arange(led.k) < spared)
    return Part((np.where(leads, np.cumsum(leads) - 1, -1), np.flatnonzero(leads)), int(leads.sum()))


def leading(
    matrix: Adjacency, basis: ShardedBasis, method: Method, spared: int = 0
) -> tuple[ShardedBasis, Broadcast[np.ndarray]] | None:
    """Drop the communities that are no node's strongest, with ties going as in a result.

    The first `spared` columns stay in any case. Give None if that would drop no column, or all of them.
    """
    ranks = broadcast(basis.ranks_by_size(matrix))
    led = matrix.slices().total(_count_led, basis.scaled(matrix).rows, ranks)
    (numbers, kept), k = matrix.engine.gather_part(_number_leading, led, spared)
    if k in (0, basis.k):
        return None
    merged = with_merged_columns(matrix, basis, broadcast(numbers), k)
    return method.normalised(matrix, merged), broadcast(kept)


class _ConnectedPieces(NamedTuple):
    """This table lists some connected pieces of communities."""

    roots: np.ndarray
    sizes: np.ndarray
    columns: np.ndarray  # Each has its community, or -1 if it is no node's strongest.

    @classmethod
    def summed(cls, roots: np.ndarray, sizes: np.ndarray | None, columns: np.ndarray) -> "_ConnectedPieces":
        """List each root once, in rising order. With no `sizes`, each entry counts for one."""
        touched = Touched.by(roots)
        strongest = np.full(touched.count, -1, np.int32)
        is_known = columns >= 0
        strongest[touched.places[is_known]] = columns[is_known]
        totals = np.bincount(touched.places, sizes, touched.count)
        return cls(touched.labels, totals.astype(np.int32), strongest)


def _count_pieces(rows: slice, basis: Basis, roots: np.ndarray) -> list[_ConnectedPieces]:
    slice_basis = basis[rows]
    indptr, columns, _ = slice_basis.csr()
    is_strongest = columns == np.repeat(slice_basis.labels(), np.diff(indptr))
    entry_roots = roots[entry_numbers(basis, rows)]
    return [_ConnectedPieces.summed(entry_roots, None, np.where(is_strongest, columns, -1))]


def _merged(counted: list[_ConnectedPieces]) -> _ConnectedPieces:
    return _ConnectedPieces.summed(*map(np.concatenate, zip(*counted, strict=True)))


def _add_counts(some: list[_ConnectedPieces], more: list[_ConnectedPieces]) -> list[_ConnectedPieces]:
    """Join two lists of counted pieces, and merge them once the later tables outgrow the first.

    Many slices list the same pieces, and merging only then keeps that cheap.
    """
    first, *later = both = some + more
    is_due = sum(len(pieces.roots) for pieces in later) >= len(first.roots)
    return [_merged(both)] if is_due else both


class _NewColumns(NamedTuple):
    roots: np.ndarray  # These are of all the pieces, in rising order.
    columns: np.ndarray  # Each has its new column, or -1.


def _choose_pieces(counted: list[_ConnectedPieces]) -> Part[tuple[_NewColumns, np.ndarray], int]:
    """Number the pieces that are some node's strongest. Its rows have the new columns' parents too."""
    pieces = _merged(counted)
    kept = np.flatnonzero(pieces.columns >= 0)
    kept = kept[np.lexsort((-pieces.sizes[kept], pieces.columns[kept]))]
    numbers = np.full(len(pieces.roots), -1, np.int32)
    numbers[kept] = np.arange(len(kept))
    return Part((_NewColumns(pieces.roots, numbers), pieces.columns[kept]), max(len(kept), 1))


def _separate_pieces(rows: slice, basis: Basis, roots: np.ndarray, new: _NewColumns, k: int) -> Basis:
    touched = Touched.by(roots[entry_numbers(basis, rows)])
    columns = new.columns[np.searchsorted(new.roots, touched.labels)]
    return rebuilt(basis[rows], columns[touched.places], k)


class Separated(NamedTuple):
    basis: ShardedBasis
    parents: Sharded[np.ndarray]  # Each new column has the old one that it is a piece of.

    @property
    def origin(self) -> Broadcast[np.ndarray]:
        """Give each new column's old one if it is that one's largest piece, and -1 otherwise."""
        return Broadcast(_of_first_pieces, self.parents)


def _of_first_pieces(parents: np.ndarray) -> np.ndarray:
    return np.where(np.diff(parents, prepend=-1) > 0, parents, -1)


def connected(matrix: Adjacency, basis: ShardedBasis, method: Method) -> Separated:
    """Make each connected piece of a community one of its own.

    A piece that is no node's strongest is dropped, which also removes copies.
    """
    # Entries are numbered by their places in the side table, so each process must lay V out anew.
    basis = ShardedBasis(matrix.engine, basis.rows, basis.k, basis.unit_columns)
    roots = find_pieces(matrix, basis.whole)
    counted = matrix.slices().total(_count_pieces, basis.whole, roots, combine=_add_counts)
    (new, parents), k = matrix.engine.gather_part(_choose_pieces, counted)
    rows = matrix.slices().map(_separate_pieces, basis.whole, roots, broadcast(new), k)
    return Separated(method.normalised(matrix, ShardedBasis(matrix.engine, rows, k)), parents)
