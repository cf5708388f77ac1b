"""Last changes to V's columns. Each function also gives, for each new column, the old one."""

import numpy as np

from ..engine.shards import Part
from ..graph.components import find_pieces
from .matrix.adjacency import Adjacency
from .matrix.basis import Basis
from .matrix.sharded import ShardedBasis
from .method import Method


def _rebuilt(basis: Basis, columns: np.ndarray, k: int) -> Basis:
    """With a new column for each entry. Those of -1 are dropped, and those that meet are added."""
    indptr, _, values = basis.csr()
    keys = (np.repeat(np.arange(len(basis)), np.diff(indptr)) * k + columns)[columns >= 0]
    values, order = values[columns >= 0], np.argsort(keys, kind="stable")  # nearly sorted, and so quick
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    owners, columns = np.divmod(keys[order[firsts]], k)
    indptr = np.append(0, np.cumsum(np.bincount(owners, minlength=len(basis))))
    return Basis.from_csr(indptr, columns, np.add.reduceat(values[order], firsts) if len(keys) else values, k)


def _distinct(basis: Basis, method: Method) -> Part[Basis | None, np.ndarray | None]:
    sizes, random = basis.moments.sizes, np.random.default_rng(0)
    if basis.moments.is_valid:
        return Part(None, None)
    # Columns with the same members get the same sum of random numbers, and others do not.
    marks, alive = basis.pattern().volumes(random.random(len(basis))), np.flatnonzero(sizes)
    _, first, twin = np.unique(marks[alive], return_index=True, return_inverse=True)
    kept = np.sort(alive[first])
    numbers = np.full(basis.k, -1)
    numbers[alive] = np.searchsorted(kept, alive[first][twin])
    merged = _rebuilt(basis, numbers[basis.csr()[1]], max(len(kept), 1))
    return Part(method.normalise(merged), kept if len(kept) else np.arange(1))


def distinct(basis: ShardedBasis, method: Method) -> tuple[ShardedBasis, np.ndarray]:
    """Drop the dead columns, and merge those with the same members."""
    rows, origin = basis.engine.gather_part(_distinct, basis.whole, method)
    if origin is None:
        return basis, np.arange(basis.k)
    return ShardedBasis(basis.engine, rows, len(origin)), origin


def _split(basis: Basis, roots: np.ndarray, method: Method) -> Part[Basis, np.ndarray]:
    indptr, columns, _ = basis.csr()
    strongest = columns == np.repeat(basis.labels(), np.diff(indptr))
    sizes = np.bincount(roots)
    column_of = np.full(len(sizes), -1)
    column_of[roots[strongest]] = columns[strongest]
    kept = np.flatnonzero(column_of >= 0)
    kept = kept[np.lexsort((-sizes[kept], column_of[kept]))]
    numbers = np.full(len(sizes), -1)
    numbers[kept] = np.arange(len(kept))
    origin = np.where(np.diff(column_of[kept], prepend=-1) > 0, column_of[kept], -1)
    return Part(method.normalise(_rebuilt(basis, numbers[roots], max(len(kept), 1))), origin)


def connected(matrix: Adjacency, basis: ShardedBasis, method: Method) -> tuple[ShardedBasis, np.ndarray]:
    """Make each connected piece of a community one of its own; the largest stands for the old column.

    A piece that is no node's strongest is dropped, which also removes copies.
    """
    rows, origin = matrix.engine.gather_part(_split, basis.whole, find_pieces(matrix, basis.whole), method)
    return ShardedBasis(matrix.engine, rows, len(origin)), origin
