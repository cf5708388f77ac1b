"""This module opens any table of nodes that the user gave, as Arrow tables with distinct column names."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...notices import notify
from ...options import named
from ...storage.location import Location
from ...storage.parquet import parquet_reader
from ..edges import Ids
from ..files import InputFile
from ..finding import find_files
from ..formats.binary import sheet_as_text
from ..formats.detect import binary_format
from ..formats.frames import column_of_part, damaged_parquet, read_parquet
from ..formats.objects import as_arrow
from ..options import ReadOptions
from . import frames
from .json_table import is_json, read_json_table
from .text_table import read_text_table

CHUNK_ROWS = 50_000


def require_files(given: Any, option: str) -> list[InputFile]:
    """Give the file that a path names, or the parts in its folder or pattern. An object has none."""
    if isinstance(given, InputFile):
        return [given]
    if not Location.accepts(given):
        return []
    place = Location.of(given)
    if not place.exists() and not set("*?[") & set(place.url):
        raise InputError(f"There is no file {place}, for {named(option)}. Check the path.")
    files = find_files([place]).files
    return [file for file in files if file.size] or files[:1]


def is_anndata(given: Any) -> bool:
    return hasattr(given, "obs_names") and hasattr(given, "X")


@dataclass
class GivenTable:
    """A `GivenTable` reads an option's table. Text is read whole and only once, and Parquet in pieces."""

    given: Any
    option: str  # This is "nodes" or "features".
    ids: Ids  # These are some of the graph's ids.

    def __post_init__(self) -> None:
        self.files = require_files(self.given, self.option)
        self._read_whole: dict[InputFile, Any] = {}

    def __str__(self) -> str:
        if isinstance(self.given, InputFile):
            return str(self.given)
        return str(Location.of(self.given)) if self.files else f"the table of {self.option}"

    @cached_property
    def first_piece(self) -> Any:
        piece = next(self.pieces(), None)
        if piece is None:
            raise InputError(f"There are no rows in {self}. Give a table with a row for each node.")
        return piece

    def pieces(self) -> Iterator[Any]:
        """Yield the table in pieces. All have the same columns, though their types may differ."""
        names = None
        for table in map(_with_plain_columns, self._tables()):
            names = names or table.column_names
            if set(table.column_names) != set(names):
                odd = min(set(table.column_names) ^ set(names))
                raise InputError(
                    f"The files in {self} are not parts of one table: only some have the column {odd!r}. "
                    f"Give {named(self.option)} the one file that is meant."
                )
            if len(table):
                yield table.select(names)

    def whole(self) -> Any:
        pieces = list(self.pieces()) or [self.first_piece]
        return stacked(pieces).combine_chunks()

    def _tables(self) -> Iterator[Any]:
        given = self.given
        packs_sparse = self.option == "features"
        if self.files:
            for file in self.files:
                yield from (_with_partitions(table, file) for table in self._of_file(file))
        elif is_anndata(given) and self.option == "features":
            yield from frames.of_anndata(given)
        elif hasattr(given, "to_delayed"):
            keeps_index = None
            for part in given.to_delayed():
                frame = _as_frame(part.compute())
                keeps_index = not _counts_rows(frame) if keeps_index is None else keeps_index
                yield frames.of_frame(frame, keeps_index=keeps_index, packs_sparse=packs_sparse)
        elif hasattr(given, "iloc") or is_anndata(given):
            frame = given.obs if is_anndata(given) else _as_frame(given)
            yield frames.of_frame(frame, keeps_index=not _counts_rows(frame), packs_sparse=packs_sparse)
        elif (table := as_arrow(given)) is not None:
            yield table
        else:
            raise InputError(
                f"{named(self.option)} takes a file or a table, and not a {type(given).__name__}."
            )

    def _of_file(self, file: InputFile) -> Iterator[Any]:
        kind = binary_format(file)
        if kind == "parquet" and file.is_plain:
            with parquet_reader(file.place, damaged_parquet) as parquet:
                yield from map(pa.table, parquet.batches(CHUNK_ROWS, parquet.names))
            return
        if file not in self._read_whole:
            self._read_whole[file] = self._whole_file(file, kind)
        yield self._read_whole[file]

    def _whole_file(self, file: InputFile, kind: str | None) -> Any:
        if kind == "parquet":
            return read_parquet(file)
        if kind == "excel":
            sheet = sheet_as_text(file, ReadOptions())
            for notice in sheet.notices:
                notify(notice)
            return read_text_table(sheet.file, self.ids, "\t")
        if kind is not None:
            raise InputError(
                f"{file} is in the {kind} format, which {named(self.option)} does not read as a table. Save "
                "it as CSV or Parquet or, in Python, give the object."
            )
        return read_json_table(file) if is_json(file) else read_text_table(file, self.ids)


def _as_frame(given: Any) -> Any:
    return given.to_frame() if given.ndim == 1 else given


def _counts_rows(frame: Any) -> bool:
    """Tell whether a frame's index is the one that pandas makes by itself."""
    return frame.index.name is None and np.array_equal(frame.index, np.arange(len(frame)))


def _with_partitions(table: Any, file: InputFile) -> Any:
    for name, _ in file.partitions:
        if name not in table.column_names:
            table = table.append_column(name, column_of_part(file, table, name))
    return table


def _with_plain_columns(table: Any) -> Any:
    """Turn the fields of records into columns, and add an underscore to a name that is taken."""
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    names: dict[str, None] = {}
    for name in table.column_names:
        while name in names:
            name += "_"
        names[name] = None
    return table.rename_columns(list(names)).replace_schema_metadata()


def stacked(tables: list[Any]) -> Any:
    """Give the tables' rows as one table. A column whose types cannot be joined becomes text."""
    try:
        return pa.concat_tables(tables, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        kinds: dict[str, set[Any]] = {}
        for field in (field for table in tables for field in table.schema):
            kinds.setdefault(field.name, set()).add(field.type)
    mixed = {name for name, types in kinds.items() if len(types) > 1}

    def with_text(table: Any) -> Any:
        fields = [
            field.with_type(pa.large_string()) if field.name in mixed else field for field in table.schema
        ]
        return table.cast(pa.schema(fields))

    try:
        return pa.concat_tables(list(map(with_text, tables)), promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"The tables' columns cannot be joined ({error}). Give them one type.") from error
