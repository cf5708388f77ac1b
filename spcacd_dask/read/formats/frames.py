"""This module reads typed tables of edges: Parquet files, Arrow tables, and pandas and Dask DataFrames."""

import decimal
import json
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options import named
from ...storage.location import Location
from ...storage.parquet import parquet_reader
from .. import edges
from ..edges import Edges, Ids, Source
from ..files import InputFile
from ..options import ReadOptions
from ..tables import columns
from ..tables.ends import refuse_node_table

ROWS_PER_PART = 2_000_000
_OPTIONS = {"format", "source", "target", "weight", "bipartite"}
_EXACT = decimal.Context(prec=80)
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Selection:
    """A selection holds the chosen columns: the source, the target and perhaps the weight."""

    positions: list[int]
    description: str
    notices: list[str]
    sides: tuple[str, str] | None
    other_ends: str | None
    shape: edges.TableShape

    def source(
        self, kind: str, parts: Sequence[edges.Reader], records: int, file: Location | None = None
    ) -> Source:
        description = f"{kind}, {self.description}"
        return Source(
            description,
            parts,
            records,
            file,
            notices=self.notices,
            sides=self.sides,
            other_ends=self.other_ends,
            shape=self.shape,
        )


def select_columns(
    names: Sequence[str], head: Sequence[Sequence[Any]], options: ReadOptions, where: object
) -> Selection:
    values = [["" if value is None else str(value) for value in column] for column in head]
    if options.source is None and not columns.named_ends(names):
        refuse_node_table([list(names), *zip(*values, strict=True)], where)
    ends, weight = columns.choose_columns(names, values, options, where)
    sides = columns.declared_sides(names, ends, options)
    return Selection(
        [*ends] if weight is None else [*ends, weight],
        columns.describe(names, len(names), ends, weight),
        columns.unused_weights(names, values, ends, weight)
        + ([] if sides else columns.two_kinds(names, ends)),
        sides,
        columns.other_ends(names, values, options),
        columns.shape_of(names, values, ends, options),
    )


def column_ids(column: Any, where: str, first_row: int = 0) -> Ids:
    """Give node ids from an Arrow array of any fitting type."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    missing = pc.is_null(column, nan_is_null=True)
    if pc.any(missing).as_py():
        row = first_row + pc.index(missing, True).as_py() + 1
        raise InputError(f"{where}, row {row}: a node is missing. Drop or correct such rows.")
    if column.type == pa.uuid() or column.type == pa.binary(16):
        stored = getattr(column, "storage", column).to_pylist()
        return pa.array([str(uuid.UUID(bytes=raw)) for raw in stored], pa.large_string())
    try:
        if (
            pa.types.is_integer(column.type)
            or pa.types.is_floating(column.type)
            or pa.types.is_decimal(column.type)
        ):
            return edges.to_numpy(pc.cast(column, pa.int64()))
    except pa.ArrowInvalid:
        pass  # Fractions, and integers past 63 bits, are kept exactly, as text.
    if pa.types.is_decimal(column.type):  # The zeros of the scale are dropped, as for whole numbers.
        return pa.array(
            [format(number.normalize(_EXACT), "f") for number in column.to_pylist()], pa.large_string()
        )
    try:
        return pc.cast(column, pa.large_string())
    except pa.ArrowException as error:
        raise InputError(
            f"{where}: {column.type} values cannot be node ids. Use integers or text."
        ) from error


def _chunk(arrays: Sequence[Any], where: str, first_row: int) -> Edges:
    weights = None
    if len(arrays) > 2:
        try:
            values = pc.cast(arrays[2], pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        except pa.ArrowException as error:
            raise InputError(
                f"{where}: the weights are not numbers ({error}). Choose another column."
            ) from error
        weights = edges.checked_weights(values, lambda i: f"{where}, row {first_row + i + 1}")
    return Edges(column_ids(arrays[0], where, first_row), column_ids(arrays[1], where, first_row), weights)


def damaged_parquet(place: Location, error: Exception) -> InputError:
    return InputError(f"{place} is not a whole Parquet file ({error}). Write or copy it again.")


def _index_first(names: list[str], head: Any) -> list[str]:
    """Put pandas' index, which is stored last, before the other columns if it holds ends.

    It does if it has several columns or values that repeat, or if the table has only two columns.
    """
    try:
        index = [
            name for name in json.loads(head.schema.metadata[b"pandas"])["index_columns"] if name in names
        ]
    except (TypeError, KeyError, ValueError):  # It is not from pandas.
        return names
    if len(index) == 1 and len(names) > 2 and len(pc.unique(head[index[0]])) == len(head):
        return names
    return index + [name for name in names if name not in index]


def column_of_part(file: InputFile, batch: Any, name: str) -> Any:
    if name in batch.schema.names:
        return batch[name]
    value = dict(file.partitions)[name]
    cell = pa.nulls(1, pa.string()) if value == _HIVE_NULL else edges.to_arrow(edges.ids_from_words([value]))
    return pa.repeat(cell[0], len(batch))


def open_parquet(file: InputFile, options: ReadOptions) -> Source:
    options.allow_only(_OPTIONS, "a Parquet file")
    with parquet_reader(file.place, damaged_parquet) as parquet:
        names = [name for name in parquet.names if not name.startswith("__")]
        head = next(parquet.batches(400, names), None)
        groups = parquet.group_sizes()
        if head is None:
            return Source("Parquet", [], 0, file.place)
        names = _index_first(names, head.replace_schema_metadata(parquet.schema.metadata))
    partition_keys = [key for key, _ in file.partitions if key not in names]
    if columns.is_guessed(names + partition_keys, options):
        if partition_keys and len(names) < 2:
            names = partition_keys + names
    else:
        names = names + partition_keys
    chosen = select_columns(
        names, [column_of_part(file, head, name).to_pylist() for name in names], options, file
    )
    if unused := [key for key in partition_keys if key not in names]:
        chosen.notices.append(
            f"The folders' names hold the column {unused[0]!r}. "
            f"If it is an end, give {named('source')} and {named('target')}"
        )
    wanted = [names[position] for position in chosen.positions]
    starts = np.cumsum([0, *groups[:-1]])
    batches = np.split(np.arange(len(groups)), np.flatnonzero(np.diff(starts // ROWS_PER_PART)) + 1)
    parts = [partial(_read_parquet, file, wanted, batch.tolist(), int(starts[batch[0]])) for batch in batches]
    return chosen.source("Parquet", parts, sum(groups), file.place)


def _read_parquet(
    file: InputFile, names: list[str], groups: list[int], row: int, size: int
) -> Iterator[Edges]:
    with parquet_reader(file.place, damaged_parquet) as parquet:
        stored = [name for name in names if name in parquet.names] or parquet.names[:1]
        for batch in parquet.batches(size, stored, groups):
            yield _chunk([column_of_part(file, batch, name) for name in names], str(file), row)
            row += len(batch)


def read_parquet(file: InputFile) -> Any:
    with (
        file.local_path() as path,
        parquet_reader(Location(path), lambda _, error: damaged_parquet(file.place, error)) as parquet,
    ):
        return parquet.table()


def open_table(table: Any, options: ReadOptions, what: str) -> Source:
    """Open an Arrow table with one edge a row."""
    options.allow_only(_OPTIONS - {"format"}, what)
    table = (
        table.select(_index_first(table.column_names, table.slice(0, 400)))
        if table.schema.metadata
        else table
    )
    chosen = select_columns(
        table.column_names, [column[:400].to_pylist() for column in table.columns], options, what
    )
    table = table.select(chosen.positions)
    starts = range(0, len(table), ROWS_PER_PART)
    # Taking copies the rows, so that a part does not carry the whole table to its worker.
    pieces = (
        table.take(np.arange(at, min(at + ROWS_PER_PART, len(table)))) if at or len(starts) > 1 else table
        for at in starts
    )
    parts = [partial(_read_table, piece, what, at) for piece, at in zip(pieces, starts, strict=True)]
    return chosen.source("table", parts, len(table))


def _read_table(table: Any, where: str, first_row: int, size: int) -> Iterator[Edges]:
    for start in range(0, len(table), size):
        yield _chunk(
            [column.combine_chunks() for column in table.slice(start, size).columns], where, first_row + start
        )


def _index_holds_ends(frame: Any) -> bool:
    """Tell whether a frame's index holds ends of the edges, as it does after a `groupby`."""
    index = frame.index
    is_named = None not in index.names and not set(index.names) & set(frame.columns)
    return is_named and (index.nlevels > 1 or len(frame.columns) < 2 or not index.is_unique)


def open_frame(frame: Any, options: ReadOptions) -> Source:
    """Open a pandas or Dask DataFrame with one edge a row."""
    options.allow_only(_OPTIONS - {"format"}, "a DataFrame")
    lazy = hasattr(frame, "to_delayed")
    if not lazy and _index_holds_ends(frame):
        frame = frame.reset_index()
    names = [str(name) for name in frame.columns]
    if lazy:  # Nothing is computed to look at it, so only the types are known.
        values = [[0 if dtype.kind in "iuf" else "text"] for dtype in frame.dtypes]
    else:
        values = [frame.iloc[:400, i].tolist() for i in range(len(names))]
    chosen = select_columns(names, values, options, "The DataFrame")
    frame = frame.iloc[:, chosen.positions]
    if lazy:
        import dask

        bind = dask.delayed(_frame_part)
        parts = [
            bind(piece, f"The DataFrame's partition {i}", 0) for i, piece in enumerate(frame.to_delayed())
        ]
        return chosen.source("Dask DataFrame", parts, 0)
    starts = range(0, len(frame), ROWS_PER_PART)
    parts = [_frame_part(frame.iloc[at : at + ROWS_PER_PART], "The DataFrame", at) for at in starts]
    return chosen.source("DataFrame", parts, len(frame))


def _frame_part(frame: Any, where: str, first_row: int) -> edges.Reader:
    return partial(_read_frame, frame, where, first_row)


def _read_frame(frame: Any, where: str, first_row: int, size: int) -> Iterator[Edges]:
    for start in range(0, len(frame), size):
        rows = frame.iloc[start : start + size]
        yield _chunk([arrow_column(rows.iloc[:, i]) for i in range(rows.shape[1])], where, first_row + start)


def arrow_column(series: Any) -> Any:
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # The types are mixed, or an integer is past 64 bits.
        return pa.array(series.map(str, na_action="ignore"), from_pandas=True)
