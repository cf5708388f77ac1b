"""This module tells whether a Hive partition column, kept only in the folders' names, is an edge's end."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ...errors import InputError
from ...options import named
from ...storage.parquet import parquet_reader
from ..files import InputFile, read_sample
from ..options import ReadOptions
from ..tables.columns import named_ends
from ..tables.ends import Column
from ..tables.table import SAMPLE_ROWS, is_number, read_table
from .frames import damaged_parquet

SAMPLED_FILES = 24
MANY_PARTITIONS = 20  # Fewer are likelier to be regions or kinds than nodes.
_NOT_NODES = re.compile(
    r"(\w+_)?(dt|ds|date|day|week|month|year|hour|time|part|partition|batch|shard|bucket|fold|snapshot"
    r"|region|country|state|city|category|type|kind|lang|language)",
    re.I,
)
_WEIGHTS = re.compile(r"(\w+[ _])?(weight|amount|count|score|value|rating|price|quantity|qty|total)", re.I)


class _Head(NamedTuple):
    names: list[str]  # These are of the columns that the file itself holds.
    columns: list[list[str]]
    written_order: list[str]  # pandas notes the order of all the columns. Other writers leave this empty.


def with_partition_ends(files: Sequence[InputFile], options: ReadOptions) -> ReadOptions:
    """Name the ends if the partition column is one. All files must be read alike, so this looks at many."""
    parts = [file for file in files if file.partitions]
    keys = [key for key, _ in parts[0].partitions if not _NOT_NODES.fullmatch(key)] if parts else []
    if not keys or options.source is not None:
        return options
    heads = [_head(file) for file in parts[:: len(parts) // SAMPLED_FILES + 1]]
    names = heads[0].names
    written_order = heads[0].written_order
    values = {key: [dict(file.partitions).get(key, "") for file in parts] for key in keys}
    key = max(keys, key=lambda name: len(set(values[name])))
    if not names or key in names or named_ends([*names, *keys]):
        return options
    heads = [head for head in heads if head.names == names]
    stored = [
        Column(at, name, [cell for head in heads for cell in head.columns[at]])
        for at, name in enumerate(names)
    ]
    stored = [column for column in stored if not (column.fractional or _WEIGHTS.fullmatch(column.name))][:2]
    if not stored:
        return options
    partition = Column(-1, key, values[key])
    if not _is_an_end(partition, stored, written_order, parts[0]):
        return options
    ends = [key, stored[0].name]
    ends = sorted(ends, key=written_order.index) if set(ends) <= set(written_order) else ends
    return replace(options, source=ends[0], target=ends[1])


def _is_an_end(partition: Column, stored: list[Column], written_order: list[str], file: InputFile) -> bool:
    if len(stored) < 2:
        return True
    first, second = stored
    places = {name: at for at, name in enumerate(written_order)}
    if places.get(partition.name, -1) > places.get(second.name, 0):
        return False
    by_partition, by_second = (_jaccard(first, column) for column in (partition, second))
    if first.shares(partition) and by_partition > 2 * by_second:
        return True
    if first.shares(second) and by_second > 2 * by_partition:
        return False
    if written_order or len(partition.values) >= min(len(second.values), MANY_PARTITIONS):
        raise InputError(
            f"The folders of {file} hold the column {partition.name!r}, and it is unclear whether that is an "
            f"end of the edges. Name the ends, such as {named('source', partition.name)} "
            f"{named('target', first.name)}, or {named('source', first.name)} {named('target', second.name)}."
        )
    return False


def _jaccard(one: Column, other: Column) -> float:
    return len(one.values & other.values) / max(len(one.values | other.values), 1)


def _head(file: InputFile) -> _Head:
    if file.head(4) != b"PAR1":
        rows = read_table(read_sample(file, None), ReadOptions()).rows or [[]]
        names = [] if any(map(is_number, rows[0])) else rows[0]
        body = [row for row in rows[1:] if len(row) == len(names)]
        return _Head(names, [[row[at] for row in body] for at in range(len(names))], [])
    with parquet_reader(file.place, damaged_parquet) as parquet:
        names = [name for name in parquet.names if not name.startswith("__")]
        batch = next(parquet.batches(SAMPLE_ROWS, names), None)
        written_order = []
        with suppress(TypeError, KeyError, ValueError):  # It is not from pandas.
            written = json.loads(parquet.schema.metadata[b"pandas"])["columns"]
            written_order = [column["name"] for column in written]
    columns = [list(map(str, batch[name].to_pylist())) if batch else [] for name in names]
    return _Head(names, columns, written_order)
