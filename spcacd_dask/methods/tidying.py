"""Last changes to V's columns. Each function also gives, for each new column, the old one."""

import numpy as np

from ..engine.pieces import slices_of
from ..engine.shards import Broadcast
from ..graph.components import Cover, entry_numbers, find_pieces
from .matrix.adjacency import Adjacency
from .matrix.basis import Basis
from .matrix.sharded import ShardedBasis
from .matrix.sums import Grid
from .method import Method
from .spectral.panels import noise

MARKS = 4  # random numbers of 24 bits for each node


def _rebuilt(basis: Basis, columns: np.ndarray, k: int) -> Basis:
    """With a new column for each entry. Those of -1 are dropped, and those that meet are added."""
    indptr, _, values = basis.csr()
    keys = (np.repeat(np.arange(len(basis)), np.diff(indptr)) * k + columns)[columns >= 0]
    values, order = values[columns >= 0], np.argsort(keys, kind="stable")  # nearly sorted, and so quick
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    owners, columns = np.divmod(keys[order[firsts]], k)
    indptr = np.append(0, np.cumsum(np.bincount(owners, minlength=len(basis))))
    return Basis.from_csr(indptr, columns, np.add.reduceat(values[order], firsts) if len(keys) else values, k)


def _sum_marks(rows: slice, basis: Basis, grid: Grid) -> np.ndarray:
    """Columns with the same members get the same sums of random numbers, and others do not."""
    columns = basis.csr()[1]
    marks = np.repeat(noise(rows, MARKS, salt=0), basis.row_lengths(), axis=0)
    return np.column_stack([grid.sum_by(columns, own, basis.k) for own in marks.T])


def _with_columns(_rows: slice, basis: Basis, numbers: np.ndarray, k: int) -> Basis:
    return _rebuilt(basis, numbers[basis.csr()[1]], k)


def distinct(matrix: Adjacency, basis: ShardedBasis, method: Method) -> tuple[ShardedBasis, np.ndarray]:
    """Drop the dead columns, and merge those with the same members."""
    if basis.moments.is_valid:
        return basis, np.arange(basis.k)
    marks = matrix.slices().reduce(_sum_marks, basis.rows, Grid.up_to(matrix.n))
    alive = np.flatnonzero(basis.moments.sizes)
    _, first, twin = np.unique(marks[alive], axis=0, return_index=True, return_inverse=True)
    kept = np.sort(alive[first]) if len(alive) else np.arange(1)
    numbers = np.full(basis.k, -1)
    numbers[alive] = np.searchsorted(kept, alive[first][twin.ravel()])
    rows = matrix.slices().map(_with_columns, basis.scaled(matrix).rows, numbers, len(kept))
    return method.normalised(matrix, ShardedBasis(matrix.engine, rows, len(kept))), kept


def _choose_pieces(basis: Basis, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The roots of the pieces that are some node's strongest, in their new order; and their columns."""
    sizes = np.zeros(len(roots), np.int32)
    column_of = np.full(len(roots), -1, np.int32)
    for rows in slices_of(len(basis)):
        own = basis[rows]
        indptr, columns, _ = own.csr()
        pieces = roots[entry_numbers(_as_cover(basis), rows)]
        np.add.at(sizes, pieces, np.int32(1))
        strongest = columns == np.repeat(own.labels(), np.diff(indptr))
        column_of[pieces[strongest]] = columns[strongest]
    kept = np.flatnonzero(column_of >= 0)
    kept = kept[np.lexsort((-sizes[kept], column_of[kept]))]
    return kept, column_of[kept]


def _as_cover(basis: Basis) -> Cover:
    return Cover(basis.words, basis.side, basis.k)


def _number_pieces(roots: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """By root, each piece's new column, or -1."""
    numbers = np.full(len(roots), -1, np.int32)
    numbers[kept] = np.arange(len(kept))
    return numbers


def _split(rows: slice, basis: Basis, roots: np.ndarray, numbers: np.ndarray, k: int) -> Basis:
    return _rebuilt(basis[rows], numbers[roots[entry_numbers(_as_cover(basis), rows)]], k)


def connected(matrix: Adjacency, basis: ShardedBasis, method: Method) -> tuple[ShardedBasis, np.ndarray]:
    """Make each connected piece of a community one of its own; the largest stands for the old column.

    A piece that is no node's strongest is dropped, which also removes copies.
    """
    # Entries are numbered by their places in the side table, so each process must lay V out anew.
    basis = ShardedBasis(matrix.engine, basis.rows, basis.k, basis.unit_columns)
    roots = find_pieces(matrix, basis.whole)
    kept, columns = matrix.engine.gather(_choose_pieces, basis.whole, roots)
    k = max(len(kept), 1)
    rows = matrix.slices().map(_split, basis.whole, roots, Broadcast(_number_pieces, roots, kept), k)
    origin = np.where(np.diff(columns, prepend=-1) > 0, columns, -1)
    return method.normalised(matrix, ShardedBasis(matrix.engine, rows, k)), origin
