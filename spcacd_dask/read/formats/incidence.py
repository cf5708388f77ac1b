"""This module reads a two-mode graph from a text matrix, whose rows are one side and columns the other."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...errors import InputError
from .. import edges
from ..edges import Edges, Source
from ..files import InputFile, Sample
from ..options import ReadOptions
from ..tables.columns import named_ends
from ..tables.table import TextTable, counts_up, is_number
from .text_matrix import entries_of, is_zero_or_one, rows_of

ROWS_AT_ONCE = 10_000


def is_incidence(table: TextTable) -> bool:
    """Tell whether a table's entries are all 0 or 1, or are numbers with names above and beside them."""
    if len(table.rows) < 3 or table.width < 3 or named_ends(table.rows[0]):
        return False
    top, *body = table.rows
    has_names = not top[0] and not any(is_number(word) for word in [*top[1:], *(row[0] for row in body)])
    is_numeric = all(is_number(word) or not word for row in body[:20] for word in row[1:200])
    has_zeros = any(word in ("", "0", "0.0") for row in body for word in row[1:3])
    return is_zero_or_one(table) or (has_names and is_numeric and has_zeros)


def _read(file: InputFile, table: TextTable, weighted: bool, size: int) -> Iterator[Edges]:
    rows = rows_of(file, table, 0)
    top = table.rows[0]
    has_header = not all(map(is_number, top)) or (len(top) > 2 and counts_up(top))
    firsts = [row[0] for row in table.rows[has_header:]]
    has_labels = not top[0] or not set(firsts) <= {"0", "1"} and len(set(firsts)) == len(firsts)
    width = table.width - has_labels
    names = next(rows)[1][-width:] if has_header else list(map(str, range(width)))
    if len(set(names)) < width:
        raise InputError(f"{file} must name each of its {width} columns once. Correct its first line.")
    column_ids = edges.ids_from_words(names)
    seen = set[str]()
    yield Edges(far_nodes=column_ids)
    labels: list[str] = []
    columns: list[np.ndarray] = []
    values: list[np.ndarray] = []

    def chunk() -> Edges:
        row_ids = edges.ids_from_words(labels)
        found = np.concatenate(values)
        row_of = np.repeat(np.arange(len(labels)), list(map(len, columns)))
        weights = (
            edges.checked_weights(found, lambda i: f"{file}, row {labels[row_of[i]]!r}") if weighted else None
        )
        counts = Counter({edges.WEIGHTS: int(not weighted and (found != 1).any())})
        sources = edges.take(row_ids, row_of)
        targets = edges.take(column_ids, np.concatenate(columns))
        return Edges(sources, targets, weights, row_ids, counts)

    pending = 0
    for number, fields in rows:
        label = fields[0] if has_labels else str(len(seen))
        try:
            if len(fields) - has_labels != width or label in seen:
                raise ValueError(f"it must have {width} entries, and a name of its own")
            entries = entries_of(fields[has_labels:], -1, table.delimiter == ";")
            if np.isnan(entries).any():
                raise ValueError("an entry is missing")
        except ValueError as error:
            raise InputError(f"{file}, line {number}: {error}. Correct it.") from error
        seen.add(label)
        labels.append(label)
        columns.append(np.flatnonzero(entries))
        values.append(entries[columns[-1]])
        pending += len(columns[-1])
        if pending >= size or len(labels) >= ROWS_AT_ONCE:
            yield chunk()
            labels = []
            columns = []
            values = []
            pending = 0
    if labels:
        yield chunk()


def open_incidence(sample: Sample, table: TextTable, options: ReadOptions) -> Source:
    options.allow_only({"format", "weight", "delimiter", "encoding", "comments", "bipartite"}, "a matrix")
    file = sample.file
    parts = [partial(_read, file, table, options.weight is not None)] if table.rows else []
    return Source("incidence matrix", parts, file.unpacked_size // 8, file.place, sides=("row", "column"))
