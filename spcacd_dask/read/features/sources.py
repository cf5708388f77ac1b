"""Features as the user gave them, in chunks whose rows are matched to a graph's nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options import named
from ...storage.location import Location
from ...storage.parquet import parquet_reader
from .. import edges
from ..edges import Ids
from ..files import inspect_file
from ..formats.detect import binary_format
from ..formats.frames import column_ids, damaged_parquet
from ..formats.node_table import NodeTable, load_table, typed
from ..ids import trimmed
from ..tables.ends import NODE_ID
from . import matrices

CHUNK_ROWS = 50_000


class Chunk(NamedTuple):
    nodes: np.ndarray  # the graph's node for each row, or -1
    values: Any  # an Arrow table, or a SciPy CSR array

    def where(self, kept: np.ndarray) -> "Chunk":
        is_table = isinstance(self.values, pa.Table)
        return Chunk(self.nodes[kept], self.values.filter(kept) if is_table else self.values[kept])


class Nodes(NamedTuple):
    """Of the graph."""

    ids: Ids
    sides: list[str] | None = None
    order: np.ndarray | None = None  # the node of each row of a matrix, where ids do not say


@dataclass(frozen=True)
class FeatureSource:
    given: Any
    columns: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.file is not None and (not self.file.exists() or self.file.is_folder()):
            raise InputError(f"There is no file {self.file}, for {named('features')}. Check the path.")
        if self.columns and self.is_matrix:
            raise InputError(f"{named('feature_columns')} applies only to a table. Leave it out.")

    @property
    def file(self) -> Location | None:
        return Location.of(self.given) if Location.accepts(self.given) else None

    @property
    def is_matrix(self) -> bool:
        if self.file is not None:
            return self.file.name.lower().removesuffix(".gz").rpartition(".")[2] in matrices.SUFFIXES
        return not hasattr(self.given, "columns") and not hasattr(self.given, "iloc")

    def chunks(self, nodes: Nodes) -> Iterator[Chunk]:
        return self._of_matrix(nodes) if self.is_matrix else self._of_table(nodes)

    def _of_matrix(self, nodes: Nodes) -> Iterator[Chunk]:
        if self.file is not None:
            pieces = matrices.of_file(inspect_file(self.file))
        else:
            pieces = matrices.of_array(self.given if hasattr(self.given, "shape") else np.asarray(self.given))
        return _by_number(pieces, nodes)

    def _tables(self) -> Iterator[Any]:
        if (
            self.file is not None
            and binary_format(file := inspect_file(self.file)) == "parquet"
            and file.is_plain
        ):
            with parquet_reader(self.file, damaged_parquet) as parquet:
                yield from map(pa.table, parquet.batches(CHUNK_ROWS, parquet.names))
        elif hasattr(self.given, "to_delayed"):
            for piece in self.given.to_delayed():
                frame = piece.compute()
                yield pa.Table.from_pandas(
                    frame.reset_index() if frame.index.name else frame, preserve_index=False
                )
        else:
            table, _ = load_table(
                self.given.to_frame() if getattr(self.given, "ndim", 2) == 1 else self.given
            )
            yield from (table.slice(at, CHUNK_ROWS) for at in range(0, len(table), CHUNK_ROWS))

    def _of_table(self, nodes: Nodes) -> Iterator[Chunk]:
        if nodes.sides:
            table = NodeTable.of(self.given, False, (nodes.sides[0], nodes.sides[1]))
            yield Chunk(edges.positions(table.ids, nodes.ids), self._chosen(pa.table(table.columns)))
            return
        first = next(self._tables(), None)
        if first is None:
            raise InputError("The table of features has no rows. Give one with a row for each node.")
        at = _id_column(first, nodes.ids)
        if at is None and self.file is None:  # a frame whose index counts its rows
            yield from _by_number(map(self._chosen, self._tables()), nodes)
        elif at is None:
            raise InputError(f"No column of {self.file} holds the graph's node ids. Add one, named `id`.")
        else:
            for table in self._tables():
                yield Chunk(_located(table.column(at), nodes.ids), self._chosen(table.remove_column(at)))

    def _chosen(self, table: Any) -> Any:
        for name in self.columns or ():
            if name not in table.column_names:
                known = ", ".join(map(repr, table.column_names[:30]))
                raise InputError(
                    f"The features have no column {name!r}. Give {named('feature_columns')} some of {known}."
                )
        table = table.select(list(self.columns)) if self.columns else table
        if self.file is None:
            return table
        return pa.table([typed(column.combine_chunks()) for column in table.columns], table.column_names)


def _located(column: Any, ids: Ids) -> np.ndarray:
    names = column_ids(column, "The table of features")
    return edges.positions(trimmed(names) if edges.is_text(names) else names, ids)


def _id_column(table: Any, ids: Ids) -> int | None:
    """Of those that are named as ids, and the first, the one that holds most of the graph's."""
    names = table.column_names
    titled = [i for i, name in enumerate(names) if NODE_ID.fullmatch(name) or name == "__index_level_0__"]
    matches = {}
    for at in (*titled, 0):
        column = table.column(at)
        if (
            pa.types.is_nested(column.type)
            or pa.types.is_floating(column.type)
            and at not in titled
            or column.null_count
        ):
            continue
        if at in titled or len(pc.unique(column)) == len(column):
            found = np.count_nonzero(_located(column, ids) >= 0)
            matches[at] = found * (at in titled or 2 * found >= min(len(column), len(ids)))
    best = max(matches, key=matches.__getitem__, default=None)
    if best is not None and matches[best]:
        return best
    return next((at for at in titled if "name" not in names[at].lower()), None)  # its ids may come later


def _by_number(pieces: Iterator[Any], nodes: Nodes) -> Iterator[Chunk]:
    """Row i is the node with the integer id i, unless an order is given."""
    ids, order, count = nodes.ids, nodes.order, 0
    if order is None and (edges.is_text(ids) or ids[0] < 0):
        raise InputError(
            "Row i of the features is the node with the id i, and this graph's ids are not whole numbers "
            "from 0 up. Give a table with a column of node ids."
        )
    for piece in pieces:
        numbers = np.arange(count, count + piece.shape[0])
        count += piece.shape[0]
        if order is None:
            yield Chunk(edges.positions(numbers, ids), piece)
        elif count <= len(order):
            yield Chunk(order[numbers], piece)
    if count != len(order) if order is not None else count <= ids[-1]:
        needed = f"ids up to {ids[-1]:,}" if order is None else f"{len(order):,} nodes"
        raise InputError(
            f"The features have {count:,} rows, and the graph has {needed}, so they cannot be matched. Give "
            "a row for each id from 0, or a table with a column of node ids."
        )
