"""This module reads adjacency matrices and arrays of pairs, from SciPy and NumPy."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Edges, Ids, Reader, Source
from ..options import ReadOptions
from .frames import ROWS_PER_PART, open_table


def require_square(shape: tuple[int, ...], where: object) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"{where} has shape {shape}, and an adjacency matrix is square. If its rows and its columns "
            f"are different kinds of node, use {named('bipartite')}."
        )
    edges.check_node_count(shape[0], where)
    return shape[0]


def block_edges(
    block: Any, first_row: int, first_column: int, weighted: bool, where: str, size: int
) -> Iterator[Edges]:
    """Yield the non-zeros of a piece of a matrix. Each counts half, so an edge gets the mean of its two."""
    import scipy.sparse

    if hasattr(block, "to_scipy_sparse"):
        block = block.to_scipy_sparse()
    if block.dtype.kind not in "biuf":
        raise InputError(f"{where} holds {block.dtype} values. An adjacency matrix holds real numbers.")
    unusual = block.dtype == np.float16 or not block.dtype.isnative
    entries = scipy.sparse.coo_array(block.astype(np.float64) if unusual else block)
    for start in range(0, entries.nnz, size):
        values = entries.data[start : start + size]
        kept = np.flatnonzero(values) + start
        rows = entries.row[kept].astype(np.int64) + first_row
        columns = entries.col[kept].astype(np.int64) + first_column
        values = entries.data[kept]
        # Even unused values are checked for NaN, which says neither "edge" nor "no edge".
        weights = edges.checked_weights(
            values if weighted else np.where(values != values, np.nan, 1),
            lambda i, r=rows, c=columns: f"{where}, entry ({r[i]}, {c[i]})",  # type: ignore[misc]
        )
        counts = Counter({edges.WEIGHTS: int(not weighted and (values != 1).any()), edges.MIRRORED: 1})
        yield Edges(rows, columns, weights / 2 if weighted else None, counts=counts)


def matrix_edges(matrix: Any, names: Ids, weighted: bool, where: str, size: int) -> Iterator[Edges]:
    yield Edges(nodes=names, counts=Counter({edges.DIRECTED: int(is_asymmetric(matrix))}))
    for chunk in block_edges(matrix, 0, 0, weighted, where, size):
        chunk.sources = edges.take(names, chunk.sources)
        chunk.targets = edges.take(names, chunk.targets)
        yield chunk


def is_asymmetric(matrix: Any) -> bool:
    """Tell whether A differs from A'. Comparing A x with A'x for one random x needs no copy of the matrix."""
    probe = np.random.default_rng(0).random(matrix.shape[0])
    with np.errstate(all="ignore"):
        return matrix.dtype.kind in "biuf" and not np.allclose(matrix @ probe, matrix.T @ probe, 1e-6, 0)


class _Rows:
    """A `_Rows` stands for some rows of a matrix, which are copied only when read or sent to a worker."""

    def __init__(self, matrix: Any, start: int, stop: int, offset: int = 0) -> None:
        self.matrix = matrix
        self.start = start
        self.stop = stop
        self.offset = offset

    def __reduce__(self) -> Any:
        rows = self.matrix[self.start : self.stop]
        return _Rows, (rows, 0, self.stop - self.start, self.offset + self.start)


def _read_rows(rows: _Rows, options: ReadOptions, where: str, size: int) -> Iterator[Edges]:
    block = rows.matrix[rows.start : rows.stop]
    for chunk in block_edges(block, rows.offset + rows.start, 0, options.weight is not None, where, size):
        if options.bipartite and chunk.weights is not None:  # An edge has one entry, and not two.
            chunk.weights *= 2
        yield chunk


def _open_matrix(matrix: Any, options: ReadOptions, where: str) -> Source:
    nodes = sum(matrix.shape) if options.bipartite else require_square(matrix.shape, where)
    edges.check_node_count(nodes, where)
    dense = isinstance(matrix, np.ndarray)
    (height, width) = matrix.shape
    matrix = np.asarray(matrix) if dense else matrix.tocsr()
    entries_before = np.arange(height + 1) * width if dense else matrix.indptr
    first_rows = np.searchsorted(entries_before, np.arange(0, entries_before[-1], ROWS_PER_PART))
    cuts = np.unique([0, *first_rows, height])
    parts: list[Reader] = [
        partial(_read_rows, _Rows(matrix, start, stop), options, where)
        for start, stop in pairwise(cuts.tolist())
    ]
    parts.append(partial(edges.declared_sides, 0, height, width * options.bipartite))
    source = Source("adjacency matrix", parts, int(entries_before[-1]), declared_nodes=nodes)
    if options.bipartite:
        source.sides = ("row", "column")
    elif is_asymmetric(matrix):
        source.notices.append("The matrix is not symmetric; direction is dropped")
    return source


def lists_pairs(array: Any) -> bool:
    """Tell whether an array lists edges: (m, 2), (2, m), or (m, 3) with weights.

    A square array is a matrix, as is one of 0s and 1s.
    """
    if not isinstance(array, np.ndarray) or array.ndim != 2 or array.shape[0] == array.shape[1]:
        return False
    ends = array if array.shape[0] == 2 else array[:, :2]
    whole = array.dtype.kind in "iuUSO" or (array.dtype.kind == "f" and bool(np.all(ends == np.floor(ends))))
    is_incidence = (
        whole and array.dtype.kind in "iuf" and max(array.shape) > 3 and np.isin(ends, (0, 1)).all()
    )
    return (2 in array.shape or array.shape[1] == 3) and whole and not is_incidence


def open_array(array: Any, options: ReadOptions, where: str, names: list[str] | None = None) -> Source:
    """Open a SciPy or NumPy adjacency matrix, or an array of pairs. `names` are those of a matrix's rows."""
    options.allow_only({"weight", "bipartite"}, where)
    if lists_pairs(array):
        columns = np.asarray(array if array.shape[0] == 2 else array.T)
        titles = ["source", "target", "weight"][: len(columns)]
        try:
            table = pa.table([np.array(column, column.dtype.newbyteorder("=")) for column in columns], titles)
        except (pa.ArrowException, UnicodeError) as error:
            raise InputError(
                f"{where} holds values that cannot be node ids ({error}). Use integers or text."
            ) from error
        return open_table(table, options, where)
    if len(array.shape) != 2:
        require_square(array.shape, where)
    if names is None:
        return _open_matrix(array, options, where)
    options.allow_only({"weight"}, where)
    if len(set(names)) != (nodes := require_square(array.shape, where)):
        raise InputError(
            f"{where} has {nodes:,} rows, and {len(set(names)):,} distinct names for them. Make the "
            "names unique."
        )
    part = partial(matrix_edges, array, edges.ids_from_words(names), options.weight is not None, where)
    return Source(
        "neighbour graph", [part], getattr(array, "nnz", nodes**2), declared_nodes=nodes, lists_nodes=True
    )
