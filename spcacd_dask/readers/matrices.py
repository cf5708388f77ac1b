"""Adjacency matrices: SciPy and NumPy objects, .npz files and delimited text."""

import zipfile
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from . import edges
from .columns import is_number, named_ends, value_of
from .edges import Edges, Ids, Source
from .files import InputFile, Sample
from .options import ReadOptions
from .table import SAMPLE_ROWS, Table, split_fields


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


def _trimmed(row: list[str]) -> list[str]:
    return row[:-1] if len(row) > 1 and not row[-1] else row


def _labelling(sample: Sample, table: Table) -> tuple[bool, bool] | None:
    """Whether a square matrix has a header row and a column of labels; None if it is not one."""
    rows = [_trimmed(row) for row in table.rows]
    if len(rows) < 2 or len({len(row) for row in rows[1:]}) > 1:
        return None
    width, firsts = len(rows[1]), [row[0] for row in rows[1:]]
    if not all(is_number(word) for row in rows[1:20] for word in row[1:200]):
        return None
    mirrored = firsts == rows[0][1 - width :][: len(firsts)] and len(set(firsts)) == len(firsts)
    if width > 2 and mirrored and (not sample.complete or table.row_count == width):
        return True, True
    labels = not all(map(is_number, firsts))
    size = width - labels
    counted = rows[0] in ([str(i) for i in range(first, first + size)] for first in (0, 1))
    header = not all(map(is_number, rows[0][labels:]))
    header = header or (counted and (table.row_count == size + 1 or not sample.complete))
    if labels and header and sample.complete and sorted(firsts) == sorted(rows[0][-size:]):
        return True, True
    if (table.row_count - header != size) if sample.complete else size < SAMPLE_ROWS:
        return None
    return header, labels


def looks_like_matrix(sample: Sample, table: Table) -> bool:
    if not table.rows or (table.width < 20 and named_ends(table.rows[0])):
        return False
    labelling = _labelling(sample, table)
    if labelling == (True, True):
        return True
    if labelling is None:
        if table.width > 4 < len(table.rows) and {w for r in table.rows[1:] for w in r[1:]} <= {"0", "1", ""}:
            raise InputError(
                f"{sample.file} looks like a 0/1 matrix, but has {table.row_count} rows and "
                f"{table.width} columns. Make it square or, for an edge list, use --format edges."
            )
        return False
    header, labels = labelling
    rows = [_trimmed(row)[labels:] for row in table.rows[header:]]
    if len(rows) > 20 or len(rows[0]) < 3:
        return len(rows) > 20
    values = np.array([list(map(value_of, row)) for row in rows])
    if np.isin(values, (0, 1)).all() or (values == values.T).all() or not values.diagonal().any():
        return True
    if len(rows) > 4:
        raise InputError(
            f"{sample.file} is a square table of numbers: an adjacency matrix, or a short edge list. "
            "Say which, with --format matrix or --format edges."
        )
    return False


def open_text_matrix(sample: Sample, table: Table, options: ReadOptions) -> Source:
    options.allow_only({"format", "weight", "delimiter", "header", "encoding", "comments"}, "a matrix")
    sample.file.require_smaller(sample.file.size)
    header, labels = _labelling(sample, table) or (False, False)
    header = header if options.header is None else options.header
    part = partial(_read_text_matrix, sample.file, table, header, labels, options.weight is not None)
    size = sample.file.unpacked_size
    return Source("adjacency matrix", [part], size // 8, sample.file.place, table.width, 2 * size)


def _read_text_matrix(
    file: InputFile, table: Table, header: bool, labels: bool, weighted: bool, size: int
) -> Iterator[Edges]:
    import scipy.sparse

    column_names: list[str] | None = None
    row_names: list[str] = []
    rows: list[Any] = []
    for number, line in file.lines():
        fields = _trimmed(split_fields(line, table.delimiter, table.quote))
        if number <= table.lines[0] or not any(fields) or line.lstrip().startswith(tuple(table.comments)):
            continue
        if header and column_names is None:
            column_names = fields
            continue
        row_names.append(fields[0])
        try:
            words = (
                [w.replace(",", ".") for w in fields[labels:]] if table.delimiter == ";" else fields[labels:]
            )
            rows.append(scipy.sparse.csr_array(np.array(words, float)[None, :]))
            if rows[-1].shape != rows[0].shape:
                raise ValueError(f"it has {len(words)} entries, and the first row has {rows[0].shape[1]}")
        except ValueError as error:
            raise InputError(f"{file}, line {number}: {error}. Correct it.") from error
    nodes = require_square((len(rows), rows[0].shape[1] if rows else 1), file)
    matrix = scipy.sparse.vstack(rows, format="csr")
    names = row_names if labels else (column_names or [str(i) for i in range(nodes)])[-nodes:]
    if len(set(names)) != nodes or (labels and column_names and set(column_names[-nodes:]) != set(names)):
        raise InputError(f"{file}: the rows and the columns must name the same nodes, each once. Correct it.")
    if labels and column_names:
        position = {name: i for i, name in enumerate(column_names[-nodes:])}
        matrix = matrix[:, [position[name] for name in names]]
    return matrix_edges(matrix, edges.ids_from_words(names), weighted, str(file), size)
