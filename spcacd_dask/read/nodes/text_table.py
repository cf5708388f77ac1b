"""This module reads a table of nodes from delimited text, skipping its titles. Every cell stays text."""

import re
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...notices import notify
from .. import edges
from ..edges import Ids
from ..files import InputFile, Sample, read_sample
from ..options import BLANKS, ReadOptions
from ..tables.ends import NODE_ID
from ..tables.table import DELIMITERS, TextTable, is_number, read_table, split_fields, value_of
from .column_types import MISSING

MOST_TITLES = 10


def read_text_table(file: InputFile, ids: Ids, delimiter: str | None = None) -> Any:
    """Give an Arrow table of strings. `ids` are some of the graph's, and help to tell a header from a row."""
    sample = read_sample(file, None)
    for notice in sample.notices:
        notify(notice.partition(". If")[0] + ". If names look wrong, save it as UTF-8")
    table = _split_evenly(sample, [delimiter] if delimiter else DELIMITERS)
    if not table.rows:
        raise InputError(f"The table {file} is empty. Give one with a header, and a row for each node.")
    if table.width == 1 and _are_uneven_rows(table, ids):
        raise InputError(
            f"The rows of {file} have different numbers of cells. Write a row for each node and feature, or "
            "join a node's values with `|` in one cell."
        )
    titles = _count_titles(table)
    for line in table.lines[:titles]:
        notify(sample.title_notice(line))
    names = _header(table, titles, ids)
    lines = [line for number, line in sample.file.lines() if number > table.lines[titles] and line.strip()]
    width = len(names) if names else table.width
    columns = _parse(file, lines, table.delimiter, width, has_header=bool(names))
    is_filled = reduce(pc.or_, (pc.not_equal(column, "") for column in columns))
    names = names or [unnamed(number) for number in range(width)]
    return pa.table(columns, names).filter(is_filled)


def unnamed(column: int) -> str:
    """Give the name that a column gets in a table with no header."""
    return f"column_{column + 1}"


def _split_evenly(sample: Sample, delimiters: Sequence[str]) -> TextTable:
    """Split the sample at the separator that gives most rows the same width. A cell may hold any other."""

    def even_share(table: TextTable) -> float:
        even = sum(len(row) == table.width > 1 for row in table.rows)
        return even / max(len(table.rows), 1)

    tables = [read_table(sample, ReadOptions(delimiter=mark, comments="")) for mark in delimiters]
    best = max(tables, key=even_share)
    return best if even_share(best) > 0.5 else read_table(sample, ReadOptions(delimiter="\t", comments=""))


def _are_uneven_rows(table: TextTable, ids: Ids) -> bool:
    """Tell whether the lines of a table of one column start with nodes, although they are none themselves."""
    lines = [row[0] for row in table.rows]
    heads = [re.split(r"[\s,;|]", line)[0] for line in lines]
    whole, first = (
        np.sum(edges.positions(edges.ids_from_words(words), ids) >= 0) for words in (lines, heads)
    )
    return bool(first > 2 * whole)


def _count_titles(table: TextTable) -> int:
    """Count the titles: the first rows that have a single cell, or fewer cells than any header has."""
    for index, row in enumerate(table.rows[:MOST_TITLES] if table.width > 1 else ()):
        if row[0].startswith("# ") and _is_header_next(table, index):
            continue
        words = _without_comment_mark(row)
        filled = list(filter(None, words))
        is_bare_id = len(words) == table.width and len(filled) == 1 and not _is_header_next(table, index)
        fits = table.width - 1 <= len(words) <= table.width and len(filled) > 1
        if is_bare_id or (fits and not (len(words) < table.width and _is_header_next(table, index))):
            return index
        if table.width == 2 and not row[0]:  # pandas leaves its index unnamed.
            return index
    return 0


def _is_header_next(table: TextTable, index: int) -> bool:
    """Tell whether the next row with several cells is a header.

    It is if it has a word above a column of numbers, or if its first cell is empty or names the ids.
    """
    rows = [row for row in table.rows[index + 1 :] if sum(map(bool, row)) > 1 or not row[0]]
    if not rows or len(rows[0]) != table.width:
        return False
    top, *body = rows
    return _names_numbers(top, body) or NODE_ID.fullmatch(top[0]) is not None or not top[0]


def _without_comment_mark(row: list[str]) -> list[str]:
    """Remove the `# ` that NumPy writes before a header."""
    return row[1:] if row[0] == "#" and row[1:] else [row[0].removeprefix("# "), *row[1:]]


def _cells(body: list[list[str]], column: int) -> list[str]:
    return [row[column] for row in body if column < len(row) and row[column].casefold() not in MISSING]


def _names_numbers(top: list[str], body: list[list[str]]) -> bool:
    """Tell whether a word stands above a column of numbers."""
    words = [at for at, cell in enumerate(top) if cell.casefold() not in MISSING and not is_number(cell)]
    return any((cells := _cells(body, at)) and all(map(is_number, cells)) for at in words)


def _numbers_the_columns(top: list[str], body: list[list[str]]) -> bool:
    """Tell whether the top row's numbers rise by one, above rows whose numbers do not.

    Years rise so, and so do the numbers that pandas gives to columns.
    """

    def rises(row: list[str]) -> bool:
        numbers = [value_of(cell) for cell in row[1:] if is_number(cell)]
        return len(numbers) > 1 and numbers[0] % 1 == 0 and bool((np.diff(numbers) == 1).all())

    return rises(top) and not any(map(rises, body))


def _header(table: TextTable, titles: int, ids: Ids) -> list[str] | None:
    """Give the columns' names, or None if the first row is a node's."""
    top, *body = table.rows[titles:]
    if top[0] != "#" or table.delimiter == BLANKS:
        top = _without_comment_mark(top)
    if len(top) == table.width - 1:
        return ["", *top]  # R omits the name of its row labels.
    if not top[0] or _names_numbers(top, body) or NODE_ID.fullmatch(top[0]):
        return top
    is_node = edges.positions(edges.ids_from_words(top[:1]), ids)[0] >= 0
    if top == ["0", "1"] and not any(cell.isdecimal() for cell in _cells(body, 0)):  # pandas wrote no index.
        return top
    if _numbers_the_columns(top, body) and (not is_node or top[:3] == ["0", "1", "2"]):
        return top
    recurs = any(cell in _cells(body, at) for at, cell in enumerate(top))
    is_row = is_node or recurs or table.width == 1 or any(map(is_number, top))
    return None if is_row else top


def _parse(file: InputFile, lines: list[str], delimiter: str, width: int, *, has_header: bool) -> list[Any]:
    import pyarrow.csv

    lines = lines[1:] if has_header else lines
    if delimiter == BLANKS:
        lines = ["\t".join(split_fields(line, BLANKS)) for line in lines]
    keys = list(map(str, range(width)))
    if not lines:
        return [pa.array([], pa.large_string()) for _ in keys]

    def judge_uneven_row(row: Any) -> str:
        is_blank = not row.text.strip(f"{delimiter} \t")
        return "skip" if is_blank or row.text.startswith(("# ", "#\t")) else "error"

    try:
        found = pyarrow.csv.read_csv(
            pa.BufferReader("\n".join([*lines, ""]).encode()),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=1 << 26),
            pyarrow.csv.ParseOptions(
                delimiter="\t" if delimiter == BLANKS else delimiter,
                newlines_in_values=True,
                invalid_row_handler=judge_uneven_row,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string())),
        )
    except pa.ArrowException as error:
        raise InputError(
            f"{file} is not a whole table ({str(error)[:200]}). Give every row the same number of cells, "
            "and put quotes around a cell that holds the separator."
        ) from error
    return [pc.utf8_trim(column, " \t") for column in found.columns]
