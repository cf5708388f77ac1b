"""This module reads adjacency matrices from delimited text, with or without the nodes' names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Edges, Source
from ..files import InputFile, Sample
from ..options import ReadOptions
from ..tables.columns import named_ends
from ..tables.table import SAMPLE_ROWS, TextTable, counts_up, is_number, split_fields, value_of
from .matrices import matrix_edges, require_square

# Spreadsheets and R write these entries. A missing value is no edge on the diagonal, and an error off it.
_WORDS = {"": "0", "false": "0", "true": "1"}
_MISSING = ("na", "nan", "-", "x")
MAX_TITLES = 3


@dataclass(frozen=True)
class _MatrixLayout:
    header: bool = False  # Is there a first row of names?
    labels: bool = False  # Is there a first column of names?
    titles: int = 0  # So many rows stand above the header and the entries.


def _trimmed(row: list[str]) -> list[str]:
    return row[:-1] if len(row) > 1 and not row[-1] else row


def _renamed_by_r(rows: list[str], columns: list[str]) -> bool:
    """Tell whether the columns' names are the rows' as R respells them.

    R turns `7` into `X7` and `a b` into `a.b`, and calls unnamed columns `V1`, `V2` and so on.
    """
    legal = (re.sub(r"^(?=[\W\d_])", "X", re.sub(r"\W", ".", name)) for name in rows)
    return all(
        column in (name, f"V{i}") for i, (name, column) in enumerate(zip(legal, columns, strict=False), 1)
    )


def _is_named_square(top: list[str], body: list[list[str]], count: int | None) -> bool:
    """Tell whether `top` names the nodes that begin the rows. `count` counts the rows, if all were seen."""
    rows = [row[0] for row in body]
    entries = (word.lower() for row in body[:20] for word in row[1:200])
    if len(set(rows)) < len(rows) or not all(is_number(w) or w in _WORDS or w in _MISSING for w in entries):
        return False
    # This may be an edge list, such as the weighted triangle 1 2 3, 2 3 5, 3 1 2.
    if len(top) == len(body[0]) < 5 and is_number(top[0]):
        return False
    for columns in (top[1:], top):  # The header may have a corner cell or not.
        size = len(columns)
        square = max(len(rows), 2) <= size and count in (None, size)
        if square and all(size + 1 in (len(row), len(_trimmed(row))) for row in body):
            shuffled = set(rows) <= set(columns) and not all(map(is_number, rows))
            if rows == columns[: len(rows)] or shuffled or _renamed_by_r(rows, columns):
                return True
    return False


def _layout(sample: Sample, table: TextTable) -> _MatrixLayout | None:
    """Give the layout of a square matrix, or None if the table is not one."""
    for titles in range(min(MAX_TITLES + 1, len(table.rows) - 1)):
        top, *body = table.rows[titles:]
        count = table.row_count - titles - 1 if sample.complete else None
        if _is_named_square(_trimmed(top), body, count):
            return _MatrixLayout(True, True, titles)
        if sum(map(bool, top)) > 1 and 2 * len(top) > table.width:
            break
    rows = [_trimmed(row) for row in table.rows]
    if len(rows) < 2 or len({len(row) for row in rows[1:]}) > 1:
        return None
    if not all(is_number(word) for row in rows[1:20] for word in row[1:200]):
        return None
    width = len(rows[1])
    firsts = [row[0] for row in rows]
    numbered = counts_up(firsts) and (table.row_count == width - 1 or not sample.complete)
    labels = numbered or not all(map(is_number, firsts[1:]))
    size = width - labels
    counted = (
        len(rows[0]) == size and counts_up(rows[0]) and (table.row_count == size + 1 or not sample.complete)
    )
    header = counted or not all(map(is_number, rows[0][labels:]))
    if (table.row_count - header != size) if sample.complete else size < SAMPLE_ROWS:
        return None
    return _MatrixLayout(header, labels)


def is_zero_or_one(table: TextTable) -> bool:
    """Tell whether every entry is 0, 1 or blank, apart from the first row and column, which may be names."""
    return {word for row in table.rows[1:] for word in row[1:]} <= {"0", "1", "0.0", "1.0", ""}


def looks_like_matrix(sample: Sample, table: TextTable) -> bool:
    if not table.rows or (table.width < 20 and named_ends(table.rows[0])):
        return False
    layout = _layout(sample, table)
    if layout is None:
        has_names = not any(is_number(row[0]) for row in table.rows)
        if len(table.rows) > 4 and table.width > (2 if has_names else 4) and is_zero_or_one(table):
            raise InputError(
                f"{sample.file} looks like a 0/1 matrix, but its {table.row_count} lines of up to "
                f"{max(map(len, table.rows))} fields are not a full square with matching names. If its rows "
                f"and columns are different kinds of node, use {named('bipartite')}. Else make it so "
                f"or, for an edge list, use {named('format', 'edges')}."
            )
        return False
    if layout.header and layout.labels:
        return True
    rows = [_trimmed(row)[layout.labels :] for row in table.rows[layout.header :]]
    if len(rows) > 20 or len(rows[0]) < 3:
        return len(rows) > 20
    if len(set(map(len, rows))) > 1 or not all(is_number(word) for row in rows for word in row):
        return False
    values = np.array([list(map(value_of, row)) for row in rows])
    if np.isin(values, (0, 1)).all() or (values == values.T).all() or not values.diagonal().any():
        return True
    if len(rows) > 4:
        raise InputError(
            f"{sample.file} is a square table of numbers: an adjacency matrix, or a short edge list. Say "
            f"which, with {named('format', 'matrix')} or {named('format', 'edges')}."
        )
    return False


def open_text_matrix(sample: Sample, table: TextTable, options: ReadOptions) -> Source:
    options.allow_only({"format", "weight", "delimiter", "header", "encoding", "comments"}, "a matrix")
    file = sample.file
    file.require_smaller(file.size)
    layout = _layout(sample, table) or _MatrixLayout()
    layout = layout if options.header is None else replace(layout, header=options.header)
    part = partial(_read, file, table, layout, options.weight is not None)
    notices = [sample.title_notice(line) for line in table.lines[: layout.titles]]
    size = file.unpacked_size
    return Source("adjacency matrix", [part], size // 8, file.place, table.width, 2 * size, notices=notices)


def entries_of(words: list[str], diagonal: int, decimal_comma: bool) -> np.ndarray:
    if decimal_comma:
        words = [word.replace(",", ".") for word in words]
    if 0 <= diagonal < len(words) and words[diagonal].lower() in _MISSING:
        words[diagonal] = "0"
    try:
        return np.array(words, float)
    except ValueError:
        return np.array([_WORDS.get(word.lower(), word) for word in words], float)


def rows_of(file: InputFile, table: TextTable, titles: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in file.lines():
        fields = split_fields(line, table.delimiter, table.quote)
        if (
            number > table.lines[titles]
            and any(fields)
            and not line.lstrip().startswith(tuple(table.comments))
        ):
            yield number, fields


def _read(
    file: InputFile, table: TextTable, layout: _MatrixLayout, weighted: bool, size: int
) -> Iterator[Edges]:
    import scipy.sparse

    lines = rows_of(file, table, layout.titles)
    labels = layout.labels
    top = _trimmed(next(lines, (0, []))[1]) if layout.header else []
    # The last column of a named matrix may be blank, so only its names tell it from a trailing separator.
    width = max(len(_trimmed(row)) for row in table.rows[layout.titles + layout.header :] or [[]]) - labels
    columns = top[-max(width, len(top) - labels) :]
    place = {name: i for i, name in enumerate(columns if labels else [])}
    width = max(width, len(columns))
    names = list[str]()
    rows = list[Any]()
    for number, fields in lines:
        words = fields[labels:]
        words = _trimmed(words) if len(words) > width else words
        try:
            if len(words) != width:
                raise ValueError(f"it has {len(words)} entries, and the matrix has {width} columns")
            entries = entries_of(words, place.get(fields[0], len(rows)), table.delimiter == ";")
        except ValueError as error:
            raise InputError(f"{file}, line {number}: {error}. Correct it.") from error
        names.append(fields[0])
        rows.append(scipy.sparse.csr_array(entries[None, :]))
    nodes = require_square((len(rows), width if rows else 1), file)
    matrix = scipy.sparse.vstack(rows, format="csr")
    names = names if labels else columns or list(map(str, range(nodes)))
    shuffled = place.keys() == set(names)
    if len(set(names)) != nodes or (place and not shuffled and not _renamed_by_r(names, columns)):
        raise InputError(f"{file}: the rows and the columns must name the same nodes, each once. Correct it.")
    if shuffled:
        matrix = matrix[:, [place[name] for name in names]]
    return matrix_edges(matrix, edges.ids_from_words(names), weighted, str(file), size)
