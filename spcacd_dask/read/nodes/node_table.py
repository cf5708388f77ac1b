"""This module reads tables of nodes: their ids, and the columns that go with them into a result."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...notices import collecting, notify
from ...options import named
from .. import edges
from ..edges import Edges, Ids, Source
from ..files import InputFile
from ..ids import integers_if_all, rewritten
from ..options import ReadOptions
from .column_types import typed
from .id_column import IdChoice, IdColumn, IdSearch, filled_rows, named_as_id
from .opening import GivenTable, stacked

log = logging.getLogger(__name__)

SAMPLED_PARTS = 16  # The sample of ids is taken from at most so many parts.
SAMPLED_EDGES = 20_000  # Each of those parts gives at most so many edges.


def sample_ids(sources: Sequence[Source], options: ReadOptions) -> Ids:
    """Give some of the edges' ids, in sorted order. The graph itself is not read yet."""
    parts = [(part, source.sides) for source in sources for part in source.parts]
    found = [edges.as_text(edges.no_ids())]
    for part, sides in parts[:: len(parts) // SAMPLED_PARTS + 1]:
        read = dask.compute(part)[0] if dask.is_dask_collection(part) else part
        with edges.keeping_above(options.min_weight):
            chunk = next((chunk for chunk in read(SAMPLED_EDGES) if len(chunk.sources)), Edges())
        chunk = rewritten(chunk, options.numeric_ids, sides)
        found += [edges.as_text(chunk.sources), edges.as_text(chunk.targets)]
    ids = pc.unique(edges.joined(found))
    numbers = integers_if_all(ids)
    return ids.sort() if edges.is_text(numbers) else np.sort(numbers)


def _declare(ids: Ids, size: int) -> Iterator[Edges]:
    for start in range(0, len(ids), size):
        yield Edges(nodes=ids[start : start + size])


@dataclass
class NodeTable:
    ids: Ids
    columns: dict[str, Any]
    files: list[InputFile] | None  # It is None if any of the rows came from an object.
    id_name: str  # This is the column that held the ids.

    def source(self) -> Source:
        return Source("node table", [partial(_declare, self.ids)], 0, None, len(self.ids), is_loaded=True)

    def in_order(self, ids: Ids) -> tuple[dict[str, Any], np.ndarray]:
        """Give the columns with a row for each of a graph's nodes, and which of those the table has."""
        rows = np.full(len(ids), -1)
        found = edges.positions(self.ids, ids)
        rows[found[found >= 0]] = np.flatnonzero(found >= 0)
        which = pa.array(rows, mask=rows < 0)
        return {name: column.take(which) for name, column in self.columns.items()}, rows >= 0


@dataclass
class NodeTables:
    """A `NodeTables` reads the tables of one graph's nodes."""

    ids: Ids  # These are some of the edges' ids.
    sides: tuple[str, str] | None
    numeric_ids: bool
    choice: IdChoice

    def given(self, tables: Sequence[Any]) -> NodeTable:
        return _joined([self._read(table, must_match=False) for table in tables])

    def beside_the_edges(self, files: Sequence[InputFile]) -> tuple[NodeTable | None, list[str]]:
        """Read the node tables that lay beside the edges, with a notice for each.

        Nobody asked for them, so one that cannot be read is passed over.
        """
        tables = []
        notices = []
        for file in files:
            try:
                with collecting(quiet=True):
                    tables.append(self._read(file, must_match=True))
                notices.append(f"{file} was taken for the table of nodes")
            except InputError as error:
                reason = str(error).partition(". ")[0].removesuffix(".")
                notices.append(f"Passed over {file}, which lists no edges. {reason}")
        return _joined(tables) if tables else None, notices

    def _read(self, given: Any, *, must_match: bool) -> NodeTable:
        opened = GivenTable(given, "nodes", self.ids)
        table = opened.whole()
        where = str(opened)
        column = self._id_column(table, where, must_match)
        if len(filled_rows(table[column.name])) < len(table):
            raise InputError(f"A row of {where} has no id in the column {column.name!r}. Drop or correct it.")
        ids = column.ids(table, where)
        if len(pc.unique(edges.to_arrow(ids))) < len(ids):
            raise InputError(
                f"{where} lists a node twice in its column {column.name!r}. Give each node one row."
            )
        log.info("Matched the rows of %s to the nodes by its column %r", where, column.name)
        if column.is_respelt and not self.numeric_ids:
            notify(f"In {where}, ids were read as numbers, so that 1.0 or 01 was taken for 1")
        columns: dict[str, Any] = {}
        for name in table.drop_columns(column.used_names).column_names:
            free_name = name
            while free_name in ("node", "") or free_name in columns:
                free_name += "_"
            columns[free_name] = typed(table[name].combine_chunks())
        return NodeTable(ids, columns, opened.files or None, column.name)

    def _id_column(self, table: Any, where: str, must_match: bool) -> IdColumn:
        search = IdSearch(table, self.ids, self.sides, where)
        match = search.given(self.choice)
        if match is None:
            names = table.column_names
            conventional = named_as_id(names) or names[0]
            matches = [
                found
                for found in search.matches()
                if found.column.name == conventional or found.size == np.count_nonzero(found.nodes >= 0)
            ]
            match = search.best(matches) or search.match(conventional)
            if search.is_off_by_one(match):
                raise InputError(
                    f"The first column of {where} counts its rows, and the graph's ids begin at "
                    f"{self.ids[0]}. Add a column of those ids or, if that is one, give "
                    f"{named('id_column', 1)}."
                )
        if must_match and not match.size:
            raise InputError("None of its columns holds the edges' ids.")
        column = replace(match.column, is_respelt=True) if self.numeric_ids else match.column
        search.require_side(column)
        if self.sides and not (column.side or column.has_side_column or match.size):
            self._require_prefixes(column.ids(table, where), where)
        return column

    def _require_prefixes(self, ids: Ids, where: str) -> None:
        assert self.sides is not None
        text = edges.as_text(ids)
        if not pc.all(pc.or_(*(pc.starts_with(text, f"{side}:") for side in self.sides))).as_py():
            raise InputError(
                f"{where} does not say each node's side. Add a column `side`, with {self.sides[0]!r} or "
                f"{self.sides[1]!r}."
            )


def _joined(tables: list[NodeTable]) -> NodeTable:
    """Join tables into one. They may list other nodes, or have other columns for the same ones."""
    if len(tables) == 1:
        return tables[0]
    are_text = any(edges.is_text(table.ids) for table in tables)
    listed = edges.joined([edges.as_text(table.ids) if are_text else table.ids for table in tables])
    encoded = edges.to_arrow(listed).dictionary_encode()
    ids = encoded.dictionary if are_text else edges.to_numpy(encoded.dictionary)
    rows = stacked([pa.table({"node": np.zeros(len(table.ids))} | table.columns) for table in tables])
    nodes = edges.to_numpy(encoded.indices)
    columns = {name: _one_value_each(rows[name], nodes, ids, name) for name in rows.column_names[1:]}
    files = [file for table in tables for file in table.files or ()]
    return NodeTable(ids, columns, files if all(table.files for table in tables) else None, tables[0].id_name)


def _one_value_each(column: Any, nodes: np.ndarray, ids: Ids, name: str) -> Any:
    """Give each node's value in a column, and refuse two that differ. `nodes` places each row in `ids`."""
    column = column.combine_chunks()
    filled = filled_rows(column)
    chosen = np.full(len(ids), -1)
    chosen[nodes[filled]] = filled
    others = filled[chosen[nodes[filled]] != filled]
    pairs = zip(
        others, column.take(others).to_pylist(), column.take(chosen[nodes[others]]).to_pylist(), strict=True
    )
    for row, one, other in pairs:
        if one != other:
            node = edges.to_arrow(ids)[nodes[row]].as_py()
            raise InputError(
                f"The tables of nodes give {node!r} two values of {name!r}: {one!r} and {other!r}. Correct "
                "one, or rename its column."
            )
    return column.take(pa.array(chosen, mask=chosen < 0))
