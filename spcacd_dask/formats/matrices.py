"""Adjacency matrices: SciPy and NumPy objects, and .npz files."""

import zipfile
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs import edges
from ..inputs.edges import Edges, Ids, Source
from ..inputs.files import InputFile
from ..inputs.options import ReadOptions


def require_square(shape: tuple[int, ...], where: object) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"{where} has shape {shape}, and an adjacency matrix is square. Give a list of edges, or "
            "a bipartite graph, as a DataFrame or an edge list with distinct ids on the two sides."
        )
    edges.check_node_count(shape[0], where)
    return shape[0]


def block_edges(
    block: Any, first_row: int, first_column: int, weighted: bool, where: str, size: int
) -> Iterator[Edges]:
    """The non-zeros of a piece of a matrix. Each counts half, so an edge gets the mean of its two."""
    import scipy.sparse

    if hasattr(block, "to_scipy_sparse"):
        block = block.to_scipy_sparse()
    if block.dtype.kind not in "biuf":
        raise InputError(f"{where} holds {block.dtype} values. An adjacency matrix holds real numbers.")
    entries = scipy.sparse.coo_array(block if block.dtype != np.float16 else block.astype(np.float32))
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
        counts = Counter({edges.WEIGHTS: int(not weighted and (values != 1).any())})
        yield Edges(rows, columns, weights / 2 if weighted else None, counts=counts)


def matrix_edges(matrix: Any, names: Ids, weighted: bool, where: str, size: int) -> Iterator[Edges]:
    yield Edges(nodes=names, counts=Counter({edges.DIRECTED: int(is_asymmetric(matrix))}))
    for chunk in block_edges(matrix, 0, 0, weighted, where, size):
        chunk.sources, chunk.targets = edges.take(names, chunk.sources), edges.take(names, chunk.targets)
        yield chunk


def is_asymmetric(matrix: Any) -> bool:
    """Compares A x with A'x for one random x, which needs no copy of the matrix."""
    probe = np.random.default_rng(0).random(matrix.shape[0])
    return matrix.dtype.kind in "biuf" and not np.allclose(matrix @ probe, matrix.T @ probe, 1e-6, 0)


def open_npz(file: InputFile, options: ReadOptions) -> Source:
    options.allow_only({"format", "weight"}, "a .npz file")
    try:
        with file.place.open() as stream, zipfile.ZipFile(stream) as archive:
            size = sum(member.file_size for member in archive.infolist())
            file.require_smaller(size)
            with archive.open("shape.npy") as member:
                nodes = require_square(tuple(np.lib.format.read_array(member).tolist()), file)
    except (zipfile.BadZipFile, KeyError) as error:
        raise InputError(
            f"{file} is not a whole SciPy sparse matrix ({error}). Write it with scipy.sparse.save_npz."
        ) from error
    part = partial(_read_npz, file, options.weight is not None)
    return Source("SciPy .npz", [part], size // 8, file.place, nodes, 3 * size)


def _read_npz(file: InputFile, weighted: bool, size: int) -> Iterator[Edges]:
    import scipy.sparse

    try:
        with file.place.open() as stream:
            matrix = scipy.sparse.load_npz(stream)
        if hasattr(matrix, "check_format"):
            matrix.check_format()
    except (ValueError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} is damaged ({error}). Write or copy it again.") from error
    return matrix_edges(matrix, np.arange(matrix.shape[0]), weighted, str(file), size)
