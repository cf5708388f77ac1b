"""This module gives the user's features in chunks, whose rows are matched to a graph's nodes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...notices import notify
from ...options import named
from ...storage.location import Location
from .. import edges
from ..edges import Ids
from ..files import inspect_file
from ..nodes import opening
from ..nodes.column_types import typed
from ..nodes.id_column import IdChoice, IdColumn, IdSearch, Match, is_row_label, named_as_id, why_unmatched
from ..nodes.opening import GivenTable, is_anndata, require_files
from ..tables.columns import find_column
from ..tables.ends import NODE_ID
from . import cells, long_tables, matrices


class FeatureChunk(NamedTuple):
    nodes: np.ndarray  # Each row has its node in the graph, or -1.
    values: Any  # This is an Arrow table, or a SciPy CSR array.

    def where(self, kept: np.ndarray) -> "FeatureChunk":
        is_table = isinstance(self.values, pa.Table)
        return FeatureChunk(self.nodes[kept], self.values.filter(kept) if is_table else self.values[kept])


class GraphNodes(NamedTuple):
    """A `GraphNodes` has what is needed to match rows to the graph's nodes."""

    ids: Ids
    sides: list[str] | None = None
    order: np.ndarray | None = None  # Each row of a matrix has its node here, where ids do not say.


class Matched(NamedTuple):
    """A `Matched` holds features whose rows have been matched to the nodes."""

    chunks: Callable[[], Iterator[FeatureChunk]]
    description: str  # It says how they were matched.
    columns: list[str] | None = None  # The user chose these.
    id_column: str | None = None
    first_id: int | None = None  # This is the first row's node, if the rows have no ids.
    why_unmatched: Callable[[], str] = lambda: "Check that the two use the same ids"


@dataclass(frozen=True)
class FeatureSource:
    given: Any
    columns: Sequence[str] | None = None
    id_choice: IdChoice = field(default_factory=IdChoice)
    first_id: int | None = None  # An earlier fit took the first row of a matrix for this node.

    def __post_init__(self) -> None:
        require_files(self.given, "features")
        if self.columns and self.is_matrix:
            raise InputError(f"{named('feature_columns')} applies only to a table. Leave it out.")

    @property
    def file(self) -> Location | None:
        return Location.of(self.given) if Location.accepts(self.given) else None

    @property
    def suffix(self) -> str:
        return self.file.name.lower().removesuffix(".gz").rpartition(".")[2] if self.file else ""

    @property
    def is_matrix(self) -> bool:
        if self.file is not None:
            return self.suffix in matrices.SUFFIXES
        return not (hasattr(self.given, "columns") or hasattr(self.given, "iloc") or is_anndata(self.given))

    def read_like(self, earlier: Mapping[str, Any]) -> "FeatureSource":
        """Take over what an earlier fit's summary says of its features, unless the user says otherwise."""
        return replace(
            self,
            columns=self.columns or earlier["columns"],
            id_choice=self.id_choice._replace(usual=earlier.get("id_column")),
            first_id=earlier.get("first_id", 0),
        )

    def matched(self, nodes: GraphNodes) -> Matched:
        return self._matched(nodes)._replace(columns=list(self.columns) if self.columns else None)

    def _matched(self, nodes: GraphNodes) -> Matched:
        if self.is_matrix:
            return self._by_number(self._matrix_pieces, nodes, self._count_matrix_rows)
        table = GivenTable(self.given, "features", nodes.ids)
        if (column := self._id_column(table, nodes)) is not None:
            return _ByIds(table, column, self.columns, nodes.ids).matched()

        def pieces() -> Iterator[Any]:
            return (rows for piece in table.pieces() for rows in _slices(_values(piece, self.columns)))

        return self._by_number(pieces, nodes, lambda: sum(map(len, table.pieces())))

    def _matrix_pieces(self) -> Iterator[Any]:
        if self.file is not None:
            return matrices.of_file(inspect_file(self.file))
        return matrices.of_array(self.given if hasattr(self.given, "shape") else np.asarray(self.given))

    def _count_matrix_rows(self) -> int:
        return sum(piece.shape[0] for piece in self._matrix_pieces())

    def _id_column(self, table: GivenTable, nodes: GraphNodes) -> IdColumn | None:
        """Give the column of ids, or None if there is none and the rows are in the order of the nodes."""
        piece = table.first_piece
        search = IdSearch(piece, nodes.ids, nodes.sides, str(table))
        match = search.given(self.id_choice)
        if match is None:
            match = search.best([found for found in search.matches() if _is_convincing(found, piece, nodes)])
            if match is not None and search.is_off_by_one(match):
                return None
        if match is None and (name := self._column_meant_as_ids(piece)) is not None:
            match = search.match(name)  # The graph's nodes may come in a later piece.
        if match is None:
            return None
        search.require_side(match.column)
        if match.column.is_respelt:
            notify(f"In {table}, ids were read as numbers, so that 1.0 or 01 was taken for 1")
        return match.column

    def _column_meant_as_ids(self, piece: Any) -> str | None:
        """Give a column that looks like ids, whether or not it matches the graph's.

        A frame's index may count its rows. A file has no index, so any column of distinct names is its ids.
        """
        titled = named_as_id(piece.column_names)
        if titled is not None and _could_be_ids(piece[titled], are_distinct=False):
            return titled if self.file or "name" not in titled.lower() else None
        if piece.num_columns == 1:
            return None
        names = piece.column_names if self.file else filter(is_row_label, piece.column_names)
        return next((name for name in names if _could_be_ids(piece[name], are_distinct=True)), None)

    def _by_number(
        self, pieces: Callable[[], Iterator[Any]], nodes: GraphNodes, count_rows: Callable[[], int]
    ) -> Matched:
        if self.id_choice.asked is not None and self.is_matrix:
            notify(f"The features are a matrix, so {named('id_column')} does not apply to them")
        if nodes.order is not None:
            order = nodes.order
            return Matched(lambda: _in_order(pieces(), order), "in the order of the graph's nodes")
        if edges.is_text(nodes.ids) or nodes.ids[0] < 0:
            raise InputError(
                "No column of the features holds the graph's ids, so row i would be the node i. But this "
                "graph's ids are not whole numbers from 0 up. Give a table with a column of node ids."
            )
        first = self.first_id
        if first is None:
            # Matrix Market counts from 1. So does any table that has just a row for each id from 1.
            first = int(nodes.ids[0] > 0 and (self.suffix == "mtx" or count_rows() == nodes.ids[-1]))
            if first and self.suffix == "mtx" and count_rows() > nodes.ids[-1]:
                notify(
                    "Matrix Market counts from 1, so the features' first row was taken for the node 1. If "
                    "it is the node 0, save them with scipy.sparse.save_npz"
                )
        is_exact = not self.is_matrix and self.file is not None and self.first_id is None
        return Matched(
            lambda: _numbered(pieces(), nodes.ids, first, is_exact),
            f"in order, so that the first is the node {first}",
            first_id=first,
        )


def _is_convincing(match: Match, piece: Any, nodes: GraphNodes) -> bool:
    """Tell whether a matching column really holds ids.

    One that is not named as ids must match widely, since any small whole number may be a node's.
    """
    name = match.column.name
    if NODE_ID.fullmatch(name) and (match.size > 2 or not match.repeats):
        return True
    is_wide = 2 * match.size >= min(len(piece), len(nodes.ids)) or edges.is_text(nodes.ids)
    could_be_long = piece.num_columns <= 4 and (len(piece) != len(nodes.ids) or edges.is_text(nodes.ids))
    return is_wide and (could_be_long or not match.repeats)


def _could_be_ids(column: Any, *, are_distinct: bool) -> bool:
    values = typed(cells.plain(column))
    if pa.types.is_nested(values.type):
        return False
    if cells.is_numeric(values) and (np.nan_to_num(cells.as_numbers(values)) % 1).any():
        return False
    distinct = pc.count_distinct(values).as_py()
    return bool(distinct == len(values) if are_distinct else distinct > min(2, len(values) - 1))


def _values(table: Any, chosen: Sequence[str] | None) -> Any:
    """Give the chosen columns, each with the type of all its cells."""
    if chosen:
        names = table.column_names
        flag = named("feature_columns")
        table = table.select([find_column(name, names, len(names), flag, "The table") for name in chosen])
    if not table.num_columns:
        raise InputError(
            "The features have only a column of ids. Give a table that also describes the nodes."
        )
    return pa.table([typed(column.combine_chunks()) for column in table.columns], table.column_names)


def _slices(table: Any) -> Iterator[Any]:
    return (table.slice(start, opening.CHUNK_ROWS) for start in range(0, len(table), opening.CHUNK_ROWS))


@dataclass
class _ByIds:
    """A `_ByIds` matches a table's rows to the nodes by a column of ids."""

    table: GivenTable
    column: IdColumn
    chosen: Sequence[str] | None
    ids: Ids

    def matched(self) -> Matched:
        description = f"by the column {self.column.name!r}"
        long_rows = self._long_rows()
        if long_rows is not None:
            description += ", with a row for each node and feature"
        return Matched(
            lambda: _in_chunks(self._pieces() if long_rows is None else iter([long_rows])),
            description,
            id_column=self.column.name,
            why_unmatched=lambda: why_unmatched(self.table.first_piece, self.column, self.ids),
        )

    def _pieces(self) -> Iterator[FeatureChunk]:
        for piece in self.table.pieces():
            others = piece.drop_columns(self.column.used_names)
            yield FeatureChunk(self.column.nodes(piece, self.ids), _values(others, self.chosen))

    def _long_rows(self) -> FeatureChunk | None:
        """Give a row for each node, if the table has one for each node and feature."""
        first = self.table.first_piece
        width = len(self.chosen or first.column_names[1:])
        if width > 3 or not long_tables.could_be_long(_without_row_labels(next(self._pieces()).values)):
            return None
        nodes = np.concatenate([self.column.nodes(piece, self.ids) for piece in self.table.pieces()])
        if np.bincount(nodes[nodes >= 0]).max(initial=0) < 2:
            return None
        values = _without_row_labels(opening.stacked([chunk.values for chunk in self._pieces()]))
        known = FeatureChunk(nodes, values).where(nodes >= 0)
        if not long_tables.is_long(known.nodes, known.values):
            return None
        if strangers := len(nodes) - len(known.nodes):
            notify(f"{strangers:,} rows of the features are of no node of the graph, and were left out")
        return FeatureChunk(*long_tables.one_row_a_node(known.nodes, known.values))


def _without_row_labels(table: Any) -> Any:
    return table.drop_columns(list(filter(is_row_label, table.column_names)))


def _in_chunks(pieces: Iterator[FeatureChunk]) -> Iterator[FeatureChunk]:
    for nodes, table in pieces:
        for start in range(0, len(nodes), opening.CHUNK_ROWS):
            yield FeatureChunk(
                nodes[start : start + opening.CHUNK_ROWS], table.slice(start, opening.CHUNK_ROWS)
            )


def _in_order(pieces: Iterator[Any], order: np.ndarray) -> Iterator[FeatureChunk]:
    count = width = 0
    for piece in pieces:
        count = count + piece.shape[0]
        width = piece.shape[1]
        if count <= len(order):
            yield FeatureChunk(order[count - piece.shape[0] : count], piece)
    if count != len(order):
        raise _wrong_shape(count, width, len(order), f"{len(order):,} nodes")


def _numbered(pieces: Iterator[Any], ids: Ids, first: int, is_exact: bool) -> Iterator[FeatureChunk]:
    """Match row i to the node with the id `first` + i. Unless `is_exact`, rows may follow the last node's."""
    count = width = 0
    for piece in pieces:
        yield FeatureChunk(edges.positions(first + count + np.arange(piece.shape[0]), ids), piece)
        count = count + piece.shape[0]
        width = piece.shape[1]
    needed = int(ids[-1]) + 1 - first
    if count < needed or (count > needed and (is_exact or width == needed)):
        raise _wrong_shape(count, width, needed, f"ids up to {ids[-1]:,}")


def _wrong_shape(rows: int, columns: int, needed: int, graph: str) -> InputError:
    remedy = "Give a row for each id, or a table with a column of node ids"
    if columns == needed:
        remedy = f"Their {columns:,} columns fit the nodes, so transpose the matrix"
    return InputError(
        f"The features have {rows:,} rows, and the graph has {graph}, so they cannot be matched. {remedy}."
    )
