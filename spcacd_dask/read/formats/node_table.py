"""A table of nodes: their ids, and the columns that go with them into a result."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...notices import notify
from ...options import named
from ...storage.location import Location
from .. import edges
from ..edges import Edges, Ids, Source
from ..files import InputFile, inspect_file, read_sample
from ..ids import SIDE, as_numbers, integers_if_all, on_side, trimmed
from ..options import BLANKS, ReadOptions
from ..tables.ends import NODE_ID
from ..tables.table import Table, is_number, read_table, split_fields
from .binary import sheet_as_text
from .detect import binary_format
from .frames import column_ids, read_parquet
from .objects import as_arrow

MOST_TITLES = 10


def _count_titles(table: Table) -> int:
    """Rows of one cell above a header that names a column of ids, or that fills the table's width."""
    for index, row in enumerate(table.rows[:MOST_TITLES]):
        if sum(map(bool, row)) > 1:
            is_header = any(map(NODE_ID.fullmatch, row)) or (all(row) and not any(map(is_number, row)))
            return index if is_header else 0
    return 0


def _from_text(file: InputFile, delimiter: str | None = None) -> Any:
    import pyarrow.csv

    sample = read_sample(file, None)
    table = read_table(sample, ReadOptions(delimiter=delimiter, comments=""))
    if not table.rows:
        raise InputError(f"The node table {file} is empty. Give one with a header, and a row for each node.")
    titles = _count_titles(table)
    for line in table.lines[:titles]:
        notify(sample.title_notice(line))
    lines = [line for number, line in sample.file.lines() if number > table.lines[titles]]
    if table.delimiter == BLANKS:
        lines = [
            "\t".join(split_fields(line, BLANKS) if table.width > 1 else [line.strip()]) for line in lines
        ]
    names = table.rows[titles] if table.width > 1 else lines[:1]
    has_header = not is_number(names[0]) and (table.width > 1 or NODE_ID.fullmatch(names[0]) is not None)
    keys = list(map(str, range(len(names))))
    try:
        found = pyarrow.csv.read_csv(
            pa.BufferReader("\n".join([*lines[has_header:], ""]).encode()),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=1 << 26),
            pyarrow.csv.ParseOptions(
                delimiter="\t" if table.delimiter == BLANKS else table.delimiter, newlines_in_values=True
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string())),
        )
    except pa.ArrowException as error:
        raise InputError(
            f"The node table {file} is not a whole table ({str(error)[:200]}). Correct it."
        ) from error
    heads = names if has_header else ["id", *(f"column_{i}" for i in range(2, len(names) + 1))]
    columns = [pc.utf8_trim(column, " \t") for column in found.columns]
    is_filled = reduce(pc.or_, (pc.not_equal(column, "") for column in columns))
    return pa.table(columns, heads).filter(is_filled)


def typed(column: Any) -> Any:
    """Text that is all numbers becomes numbers, unless that would change it, as it would `007`."""
    if not pa.types.is_large_string(column.type):
        return column
    filled = pc.if_else(pc.equal(column, ""), None, column)
    for kind, pattern in (
        (pa.int64(), r"^(0|-?[1-9]\d{0,17})$"),
        (pa.float64(), r"^-?(0|[1-9]\d{0,14})(\.\d+)?$"),
    ):
        with suppress(pa.ArrowInvalid):
            if pc.all(pc.match_substring_regex(filled, pattern)).as_py():
                return filled.cast(kind)
    return filled


def load_table(given: Any) -> tuple[Any, InputFile | None]:
    if Location.accepts(given):
        if not (place := Location.of(given)).exists() or place.is_folder():
            raise InputError(f"There is no file {place}, for {named('nodes')}. Check the path.")
        given = inspect_file(place)
    if isinstance(given, InputFile):
        if (kind := binary_format(given)) == "excel":
            sheet = sheet_as_text(given, ReadOptions())
            for notice in sheet.notices:
                notify(notice)
            return _from_text(sheet.file, "\t"), given
        return read_parquet(given) if kind == "parquet" else _from_text(given), given
    if hasattr(given, "iloc"):
        counts_rows = given.index.name is None and np.array_equal(given.index, np.arange(len(given)))
        return pa.Table.from_pandas(given if counts_rows else given.reset_index(), preserve_index=False), None
    if (table := as_arrow(given)) is None:
        raise InputError(f"{named('nodes')} takes a file or a table, and not a {type(given).__name__}.")
    return table, None


def _declare(ids: Ids, size: int) -> Iterator[Edges]:
    for start in range(0, len(ids), size):
        yield Edges(nodes=ids[start : start + size])


@dataclass
class NodeTable:
    ids: Ids
    columns: dict[str, Any]
    file: InputFile | None

    @classmethod
    def of(cls, given: Any, numeric: bool, sides: tuple[str, str] | None) -> "NodeTable":
        """The ids are in the column that is named so, or else in the first."""
        table, file = load_table(given)
        where, names = f"The node table {file or ''}".strip(), table.column_names
        at = min(
            (i for i, name in enumerate(names) if NODE_ID.fullmatch(name)),
            key=lambda i: "name" in names[i].lower(),
            default=0,
        )
        ids = column_ids(table.column(at), where)
        if edges.is_text(ids):
            if pc.any(pc.equal(ids, "")).as_py():
                raise InputError(f"{where} has a row with no id. Drop or correct it.")
            ids = integers_if_all(as_numbers(trimmed(ids)) if numeric else trimmed(ids))
        columns: dict[str, Any] = {}
        for i, name in enumerate(names):
            while name in ("node", "") or name in columns:
                name += "_"
            columns |= {} if i == at else {name: typed(table.column(i).combine_chunks())}
        if sides:
            ids = _with_sides(ids, names[at], columns.pop(SIDE, None), sides, where)
        if len(pc.unique(edges.to_arrow(ids))) < len(ids):
            raise InputError(
                f"{where} lists a node twice in its column {names[at]!r}. Give each node one row."
            )
        return cls(ids, columns, file)

    def source(self) -> Source:
        return Source("node table", [partial(_declare, self.ids)], 0, None, len(self.ids), is_loaded=True)

    def in_order(self, ids: Ids) -> tuple[dict[str, Any], np.ndarray]:
        """The columns with a row for each of a graph's nodes, and which of those the table has."""
        rows, found = np.full(len(ids), -1), edges.positions(self.ids, ids)
        rows[found[found >= 0]] = np.flatnonzero(found >= 0)
        which = pa.array(rows, mask=rows < 0)
        return {name: column.take(which) for name, column in self.columns.items()}, rows >= 0


def _with_sides(ids: Ids, title: str, column: Any, sides: tuple[str, str], where: str) -> Ids:
    text = edges.as_text(ids)
    if (space := re.search(r":ID\((\w+)\)", title)) and space[1] in sides:
        return on_side(text, space[1])
    if column is not None and set(pc.unique(column).to_pylist()) <= set(sides):
        return pc.if_else(pc.equal(column, sides[0]), on_side(text, sides[0]), on_side(text, sides[1]))
    if pc.all(pc.or_(*(pc.starts_with(text, f"{side}:") for side in sides))).as_py():
        return text
    raise InputError(
        f"{where} does not say each node's side. Add a column `side`, with {sides[0]!r} or {sides[1]!r}."
    )
