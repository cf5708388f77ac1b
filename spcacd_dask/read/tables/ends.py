"""This module judges from a sample whether a table's first two columns are the ends of its edges."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from statistics import median

from ...errors import InputError
from ...options import named
from .table import counts_up, is_number, value_of

WIDE = 10  # An edge list seldom has more columns than this.
ROW_LABELS = re.compile(r"|unnamed: ?0|index", re.I)
_NOT_NODES = re.compile(
    r"(\w+[ _])?(time|date|year|weight|score|layer([ _]?id)?|edge[ _]?id)"
    r"|(creation|date)?(date|time)(stamp)?|created(_at)?",
    re.I,
)
NODE_ID = re.compile(r"((node|vertex)[ _]?)?(id|name|key)|node|vertex|~id|\w*:ID(\(\w+\))?", re.I)
_DESCRIBES = re.compile(
    r"label|name|type|group|class|community|cluster|size|degree|age|weight|year|^[xy]$", re.I
)
_THOUSANDS = re.compile(r"\d{1,3}([, ]\d{3}){1,2}")


class Column:
    def __init__(self, index: int, name: str, words: Sequence[str]) -> None:
        self.index = index
        self.name = name
        self.words = words
        self.values = set(words)

    @cached_property
    def numeric(self) -> bool:
        return all(map(is_number, self.values))

    @property
    def fractional(self) -> bool:
        return self.numeric and 2 * sum(value_of(word) % 1 > 0 for word in self.words) > len(self.words)

    @property
    def has_zeros(self) -> bool:
        """Tell whether the column has far more zeros than one node would account for."""
        return 4 * sum(value_of(word) == 0 for word in self.words) > len(self.words)

    @property
    def counts_rows(self) -> bool:
        return len(self.words) > 4 and counts_up(self.words)

    def shares(self, other: "Column") -> bool:
        """Tell whether the two columns draw on the same values."""
        return len(self.values & other.values) > max(min(len(self.values), len(other.values)) / 4, 2)

    def looks_like(self, other: "Column") -> bool:
        """Tell whether the two columns' values have one form and length.

        A large graph's ids do, even though a sample shows few nodes twice.
        """
        (form, length) = self._spelling
        (other_form, other_length) = other._spelling
        return form == other_form and abs(length - other_length) <= 1

    @cached_property
    def _spelling(self) -> tuple[str, float]:
        forms = Counter(re.sub(r"\d+", "0", word) for word in self.words)
        return forms.most_common(1)[0][0], median(map(len, self.words))


def likely_ends(
    names: Sequence[str], values: Sequence[Sequence[str]], weight: int | None, where: object
) -> tuple[int, int]:
    """Give the first two columns that could be the ends. Raise an error if that is in doubt."""
    usable = [
        Column(i, names[i] if i < len(names) else "", words)
        for i, words in enumerate(values)
        if i != weight and any(words)
    ]
    if len(usable) > 2 and names and ROW_LABELS.fullmatch(usable[0].name):  # pandas and R write these.
        usable = usable[1:]
    if len(usable) < 2:
        return 0, 1
    if _is_matrix(usable):
        raise InputError(
            f"{where} looks like a matrix of {len(values)} columns, but not a square one with matching "
            f"names. Make it so or, if its rows are edges, give {named('source')} and {named('target')}."
        )
    if _lists_neighbours(*usable[:2]):
        raise several_nodes_a_line(where)
    if len(usable) > 3 and _has_a_layer_after_each(usable[:4]):
        raise _unclear(where, usable[0], usable[2])
    if len(usable) > 2 and (rival := _rival(*usable[:3])):
        listing = not names and may_list_neighbours(values)
        raise _unclear(
            where,
            rival,
            usable[2],
            f" {several_nodes_advice()}" * listing,
        )
    return usable[0].index, usable[1].index


def _unclear(where: object, first: Column, second: Column, more: str = "") -> InputError:
    return InputError(
        f"{where}: it is unclear which columns are the ends of an edge: column {second.index + 1} looks "
        f"more like nodes than one before it. Say which, for example {named('source', first.index + 1)} "
        f"{named('target', second.index + 1)}.{more}"
    )


def _stands_apart(a: Column, b: Column) -> bool:
    """Tell whether the values of `a` never repeat, and hardly meet those of `b`."""
    return len(a.values) == len(a.words) > 4 and len(a.values & b.values) <= len(a.values) / 20


def record_ids(values: Sequence[Sequence[str]], weight: int | None, where: object) -> InputError | None:
    """Give the error to raise if the whole table, like this sample, has record ids in its first column."""
    if len(values) < 3 or weight in (0, 1, 2):
        return None
    a, b, c = (Column(i, "", values[i]) for i in range(3))
    could_be_nodes = (
        not c.fractional and 2 * len(c.values) > len(b.values) > 3 and (b.looks_like(c) or b.shares(c))
    )
    return _unclear(where, b, c) if _stands_apart(a, b) and could_be_nodes else None


def may_list_neighbours(values: Sequence[Sequence[str]]) -> bool:
    """Tell whether each node has one row, whose further columns all seem to hold nodes."""
    first, second, *rest = (Column(i, "", words) for i, words in enumerate(values[:WIDE]))
    alike = all(
        not column.fractional and column.looks_like(second) and 4 * len(column.values) > len(second.values)
        for column in rest
    )
    return bool(rest) and len(first.values) == len(first.words) > 4 and alike


def may_list_groups(values: Sequence[Sequence[str]]) -> bool:
    """Tell whether the third column holds the same names as the first two. Numbers there may be weights."""
    first, second, third = (Column(i, "", list(filter(None, words))) for i, words in enumerate(values[:3]))
    return not third.numeric and third.shares(first) and third.shares(second)


class NodeTableError(InputError):
    """The table lists nodes, and not edges."""


def refuse_node_table(rows: Sequence[Sequence[str]], where: object) -> None:
    """Raise an error if the rows list nodes, and not edges.

    `rows` begin with what may be a header, in which no column is named as an edge's end.
    """
    names = rows[0]
    body = [row for row in rows[1:] if len(row) > 1]
    at = next((i for i, name in enumerate(names[:2]) if NODE_ID.fullmatch(name)), None)
    if at is None or len(names) < 2 or len(body) < 2:
        return
    ids, other, third = (
        Column(i, "", [row[i] if i < len(row) else "" for row in body]) for i in (at, 1 - at, 2)
    )
    lists_edges = ids.shares(other) and ids.words != other.words and not _DESCRIBES.search(names[1 - at])
    if (
        len(ids.values) == len(ids.words)
        and not lists_edges
        and not other.shares(third)
        and not _paired(names)
    ):
        raise NodeTableError(
            f"{where} looks like a node table, and not a list of edges. Give it with {named('nodes')} "
            f"beside the edges or, if its rows are edges, give {named('source')} and {named('target')}."
        )


def _paired(names: Sequence[str]) -> bool:
    """Tell whether the second and third columns are named alike, as `Gene A` and `Gene B` are."""
    stems = [re.sub(r"([\W_][abAB]|[12])$|(?<=[a-z])[AB]$", "", name) for name in names[1:3]]
    return len(stems) == 2 and stems[0] == stems[1] and names[1] != names[2]


def several_nodes_a_line(where: object, has_one_line_a_node: bool = True) -> InputError:
    return InputError(
        f"{where} has several nodes on a line. {several_nodes_advice(has_one_line_a_node)} If it has one "
        f"edge a line, give {named('source')} and {named('target')}."
    )


def several_nodes_advice(has_one_line_a_node: bool = True) -> str:
    """Advise on reading lines of several nodes as groups, or as an adjacency list.

    The two formats look much the same, and give different graphs. An adjacency list has one line a node.
    """
    groups = f"If a line lists nodes that occur together, as a basket does, use {named('format', 'groups')}."
    adjacency = f"If it is an adjacency list, of a node and its neighbours, use {named('format', 'adjlist')}."
    return f"{adjacency} {groups}" if has_one_line_a_node else groups


def _is_matrix(columns: list[Column]) -> bool:
    """Tell whether the table is wide and numeric, with entries where its nodes should be."""
    if (
        len(columns) <= WIDE
        or len(columns[1].words) < 5
        or not all(column.numeric for column in columns[1 : WIDE + 1])
    ):
        return False
    return columns[1].fractional or all(column.has_zeros for column in columns[1:4])


def _lists_neighbours(a: Column, b: Column) -> bool:
    if len(a.values) < len(a.words) or len(a.words) < 5:
        return False
    lists = [re.findall(r"[^\s,;|\[\]'\"]+", word) for word in b.words if not _THOUSANDS.fullmatch(word)]
    are_numbered = a.numeric and not any("," in word for word in a.words)
    several = [
        names
        for names in lists
        if len(names) > 1 and all(name in a.values or (are_numbered and name.isdecimal()) for name in names)
    ]
    return 2 * len(several) > len(b.words) and len(set(map(len, lists))) > 1


def _numbers_layers(a: Column, b: Column, c: Column) -> bool:
    """Tell whether `a` numbers the layers of a network whose edges are in `b` and `c`.

    A small number then comes first, and the second column's values come again in the third.
    """
    if not all(word.isdecimal() and len(word) < 9 for word in a.values) or len(a.words) <= 2 * WIDE:
        return False
    rows = set(zip(a.words, b.words, c.words, strict=True))
    pairs = set(zip(a.words, b.words, strict=True))
    is_small = max(map(int, a.values)) <= len(a.values) and 2 * len(a.values) < len(c.values)
    has_loops = 50 * sum(second == third for _, second, third in rows) > len(rows)
    comes_again = 2 * len(b.values & c.values) >= min(len(b.values), len(c.values))
    is_varied = 2 * len(c.values) > len(b.values) and not c.counts_rows
    # In a sorted list with weights, the first two columns never repeat a pair.
    are_the_same_nodes = len(b.values & c.values) > 0.6 * len(b.values | c.values)
    repeats_pairs = len(rows) > (1 if are_the_same_nodes else 1.25) * len(pairs)
    is_unsorted = are_the_same_nodes and list(a.words) != sorted(a.words, key=int)
    return is_small and comes_again and is_varied and not has_loops and (repeats_pairs or is_unsorted)


def _has_a_layer_after_each(columns: list[Column]) -> bool:
    """Tell whether the columns are a node, its layer, another node and its layer, as muxViz writes them."""
    source, layer, target, target_layer = columns
    are_layers = layer.values == target_layer.values and 4 * len(layer.values) <= len(target.values)
    agreeing = sum(one == other for one, other in zip(layer.words, target_layer.words, strict=True))
    mostly_agree = 2 * agreeing > len(layer.words)
    return are_layers and mostly_agree and source.shares(target)


def _rival(a: Column, b: Column, c: Column) -> Column | None:
    """Give the one of the first two columns, if either, that seems to pair with the third instead."""
    if _NOT_NODES.fullmatch(a.name) and not _NOT_NODES.fullmatch(c.name):
        return b
    if a.fractional and not (b.fractional or c.fractional):
        return b
    if _stands_apart(a, b) and _paired([a.name, b.name, c.name]) and not c.fractional:
        return b
    if (a.counts_rows and b.shares(c)) or _numbers_layers(a, b, c):
        return b
    # A time or an edge's own id comes first. Ratings and weights have too few values to pass for nodes.
    apart = len(a.values) > 5 and len(a.values & (b.values | c.values)) <= len(a.values) / 10
    if apart and len(b.values & c.values) > max(len(b.values) / 4, len(c.values) / 4, 10):
        return b
    varied = min(len(a.values), 2 * len(b.values), 2 * len(c.values)) > max(0.9 * len(a.words), 20)
    if apart and varied and b.looks_like(c) and not a.looks_like(b):
        return b
    if not a.values & b.values and (len(b.values) == 1 or not (a.numeric and b.numeric and c.numeric)):
        # A label or a date may stand among the ids, or a node's id beside its name.
        twins = len({*zip(a.words, b.words, strict=True)}) == len(a.values) == len(b.values)
        if a.shares(c) or (twins and 4 * len(a.values) < len(c.values)):
            return a
        if b.shares(c):
            return b
    return None
