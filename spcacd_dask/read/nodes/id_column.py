"""This module finds the column of a table that holds the nodes' ids, by matching them to the graph's."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...notices import first_few
from ...options import named
from .. import edges
from ..edges import Ids
from ..formats.frames import column_ids
from ..ids import SIDE, as_numbers, integers_if_all, on_side, trimmed
from ..tables.columns import find_column
from ..tables.ends import NODE_ID, ROW_LABELS
from ..tables.table import is_number, value_of
from .column_types import is_text

# In a graph of numbered nodes, the values of such a column are ids by accident.
_MEASURE = re.compile(
    r"(.*[\W_])?(rank|order|position|count|degree|score|size|age|year|weight|value|feature|term|word)"
    r"([\W_].*)?",
    re.I,
)
_ABOUT_ROWS = re.compile(r"#|row([\W_]?(id|no|num|number))?", re.I)
GLANCE = 50  # So many cells are enough to see that a column holds fractions.


class IdChoice(NamedTuple):
    """An `IdChoice` is what is known of the id column before a table is read."""

    asked: str | int | None = None  # The user named this one.
    usual: str | None = None  # An earlier fit found this one.
    is_shared: bool = False  # Are there several tables, of which only some may have the asked column?


def is_row_label(name: str) -> bool:
    """Tell whether a name is that of the row labels, which pandas, R and spreadsheets put first."""
    return bool(ROW_LABELS.fullmatch(name) or _ABOUT_ROWS.fullmatch(name)) or name.startswith(
        "__index_level_"
    )


def named_as_id(names: list[str]) -> str | None:
    titled = [name for name in names if NODE_ID.fullmatch(name)]
    return min(titled, key=lambda name: "name" in name.lower(), default=None)


def filled_rows(column: Any) -> np.ndarray:
    is_filled = pc.invert(pc.is_null(column, nan_is_null=True))
    if is_text(column):
        is_filled = pc.and_kleene(is_filled, pc.not_equal(column, ""))
    return np.flatnonzero(is_filled.to_numpy(zero_copy_only=False))


@dataclass(frozen=True)
class IdColumn:
    """An `IdColumn` is one way to read a table's rows as the graph's nodes."""

    name: str
    is_respelt: bool = False  # Is 1.0 or 01 read as 1?
    side: str | None = None  # All the rows are on this side of a two-mode graph.
    has_side_column: bool = False

    @property
    def used_names(self) -> list[str]:
        return [self.name, SIDE] if self.has_side_column else [self.name]

    def ids(self, table: Any, where: str) -> Ids:
        """Give each row's id, spelt as the graph's are. Every row must have one."""
        ids = column_ids(table[self.name], where)
        if edges.is_text(ids):
            ids = trimmed(ids)
            ids = integers_if_all(as_numbers(ids) if self.is_respelt else ids)
        if self.has_side_column:
            sides = table[SIDE].combine_chunks().cast(pa.large_string())
            return pc.binary_join_element_wise(sides, edges.as_text(ids), pa.scalar(":", pa.large_string()))
        return on_side(ids, self.side) if self.side else ids

    def nodes(self, table: Any, graph_ids: Ids) -> np.ndarray:
        """Give each row's node, or -1."""
        rows = filled_rows(table[self.name])
        nodes = np.full(len(table), -1)
        if len(rows):
            filled = table.select(self.used_names).take(rows)
            nodes[rows] = edges.positions(self.ids(filled, f"The column {self.name!r}"), graph_ids)
        return nodes


class Match(NamedTuple):
    column: IdColumn
    nodes: np.ndarray  # Each row has its node, or -1.
    size: int  # This is the number of distinct nodes among them.

    @property
    def repeats(self) -> bool:
        """Tell whether many nodes have several rows. A few may by mistake, which is an error of its own."""
        return bool(np.count_nonzero(self.nodes >= 0) > 1.1 * self.size)


@dataclass
class IdSearch:
    """A search matches a table's columns to `ids`, which are all or some of the graph's, in sorted order."""

    table: Any
    ids: Ids
    sides: list[str] | tuple[str, str] | None
    where: str

    def given(self, choice: IdChoice) -> Match | None:
        """Give the column that the user named, or the earlier fit's if it matches here too."""
        names = self.table.column_names
        is_here = str(choice.asked).isdecimal() or str(choice.asked).casefold() in map(str.casefold, names)
        if choice.asked is not None and (is_here or not choice.is_shared):
            at = find_column(choice.asked, names, len(names), named("id_column"), self.where)
            return self.match(names[at])
        if choice.usual is not None and choice.usual in names and (match := self.match(choice.usual)).size:
            return match
        return None

    def matches(self) -> list[Match]:
        """Give the columns that hold some of the graph's ids, but none that is far behind another."""
        candidates = [name for at, name in enumerate(self.table.column_names) if self._may_hold_ids(at, name)]
        distinct = {name: pc.count_distinct(self._plain(name)).as_py() for name in candidates}
        found: list[Match] = []
        for name in sorted(candidates, key=lambda name: -distinct[name]):
            if 4 * distinct[name] < max((match.size for match in found), default=0):
                break
            found.append(self.match(name))
        return sorted((match for match in found if match.size), key=lambda m: candidates.index(m.column.name))

    def best(self, matches: list[Match]) -> Match | None:
        """Give the best of the matches, and raise an error if two disagree and are about as good.

        Row labels count from 0 whatever the nodes are, so they give way to any column that comes near. A
        column that repeats nodes gives way to one that has as many, each once, in most of the rows.
        """
        once = [
            match.size for match in matches if not match.repeats and 3 * match.size > 2 * len(match.nodes)
        ]
        matches = [match for match in matches if not match.repeats or match.size > max(once, default=0)]
        most = max((match.size for match in matches), default=0)
        named_ones = [match for match in matches if not is_row_label(match.column.name)]
        if any(4 * match.size >= most for match in named_ones):
            matches = named_ones
        best = max(matches, key=lambda match: match.size, default=None)
        for rival in matches:
            assert best is not None
            both = (rival.nodes >= 0) & (best.nodes >= 0)
            agrees = both.any() and np.array_equal(rival.nodes[both], best.nodes[both])
            if 2 * rival.size > best.size and not agrees:
                names = first_few([best.column.name, rival.column.name], most=2, width=40)
                raise InputError(
                    f"In {self.where}, the columns {names} match the graph's ids about equally. Say which "
                    f"holds them, such as {named('id_column', best.column.name)}."
                )
        return best

    def match(self, name: str) -> Match:
        found = [self._counted(column) for column in self._readings(name)]
        best = max(found, key=lambda match: match.size)
        sides = {match.column.side for match in found if match.size}
        return best if len(sides) < 2 else best._replace(column=IdColumn(name, side=_EITHER))

    def is_off_by_one(self, match: Match) -> bool:
        """Tell whether the column only counts the rows, from 0 where the ids begin at 1, or the reverse."""
        if not is_row_label(match.column.name) or edges.is_text(self.ids) or not len(self.ids):
            return False
        if len(filled_rows(self.table[match.column.name])) < len(self.table):
            return False
        labels = match.column.ids(self.table, self.where)
        if edges.is_text(labels) or not np.array_equal(labels, labels[0] + np.arange(len(labels))):
            return False
        if labels[0] == 0:
            return bool(self.ids[0] > 0 and self.ids[-1] == len(labels))
        return bool(labels[0] == 1 and self.ids[0] == 0 and self.ids[-1] < len(labels))

    def require_side(self, column: IdColumn) -> None:
        if self.sides and column.side == _EITHER:
            raise InputError(
                f"The ids in {self.where} fit both sides of the graph, and it does not say each node's side. "
                f"Add a column `side`, with {self.sides[0]!r} or {self.sides[1]!r}."
            )

    def _counted(self, column: IdColumn) -> Match:
        nodes = column.nodes(self.table, self.ids)
        return Match(column, nodes, len(np.unique(nodes[nodes >= 0])))

    def _plain(self, name: str) -> Any:
        column = self.table[name].combine_chunks()
        column = getattr(column, "storage", column)
        return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column

    def _readings(self, name: str) -> Iterator[IdColumn]:
        """Yield the ways to read a column as ids. The plainest is first, and so wins a tie."""
        is_numeric = is_text(self.table[name]) and any(map(is_number, self._glance(name)))
        for is_respelt in (False, True) if is_numeric else (False,):
            if self._has_side_column() and name != SIDE:
                yield IdColumn(name, is_respelt, has_side_column=True)
            yield from (IdColumn(name, is_respelt, side) for side in self._possible_sides(name))

    def _has_side_column(self) -> bool:
        if not self.sides or SIDE not in self.table.column_names:
            return False
        return set(pc.unique(self.table[SIDE]).to_pylist()) <= set(self.sides)

    def _possible_sides(self, name: str) -> list[str | None]:
        """List the sides that a column's ids may be on, with None for the ids as they are.

        A name such as `movieId` or Neo4j's `:ID(Movie)` says the side.
        """
        if not self.sides or self._has_side_column():
            return [None]
        stem = re.sub(r"^\w*:ID\((\w+)\)$|(?<=\w)[\W_]*ids?$", r"\1", name, flags=re.I)
        said = [side for side in self.sides if side.casefold() == stem.casefold()]
        return [None, *(said or self.sides)]

    def _glance(self, name: str) -> list[str]:
        return [str(cell) for cell in self.table[name][:GLANCE].to_pylist() if cell is not None]

    def _may_hold_ids(self, at: int, name: str) -> bool:
        kind = self.table[name].type
        if any(test(kind) for test in (pa.types.is_nested, pa.types.is_boolean, pa.types.is_null)):
            return False
        cells = self._glance(name)
        if not all(map(is_number, filter(None, cells))):
            return not pa.types.is_binary(kind)
        if any(value_of(cell) % 1 for cell in cells if cell):
            return edges.is_text(self.ids) and any("." in node for node in self.ids[:GLANCE].to_pylist())
        return at == 0 or not _MEASURE.fullmatch(name)


_EITHER = "?"  # This stands for the side of ids that both sides have.


def why_unmatched(table: Any, column: IdColumn, ids: Ids) -> str:
    """Give a sentence on how a column's ids differ from the graph's."""
    rows = filled_rows(table[column.name])
    table_ids = edges.as_text(column.ids(table.select(column.used_names).take(rows), "The table"))
    graph_ids = edges.as_text(ids)
    missed = table_ids.filter(pc.invert(pc.is_in(table_ids, graph_ids)))
    if pc.any(pc.is_in(pc.utf8_lower(missed), pc.utf8_lower(graph_ids))).as_py():
        return "Some ids differ from the graph's only in letter case. Spell them as the edges do"
    examples = (first_few(some[:2].to_pylist(), most=2, width=40) or "none" for some in (missed, graph_ids))
    return (
        "The column {!r} has {}, and the graph has {}. Check that the two use the same ids, or give {}"
    ).format(column.name, *examples, named("id_column"))
