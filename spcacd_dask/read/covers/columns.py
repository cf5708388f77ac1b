"""This module finds the node, community and weight columns of a table of nodes or memberships."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Ids
from ..formats.frames import column_ids
from ..tables.columns import find_column
from ..tables.ends import ROW_LABELS
from .labels import Hints, Labels, positions

_NODE = re.compile(r"(node|vertex|id|name|user)[\w ]*|\w+[ _]id", re.I)
_COMMUNITY = re.compile(
    r"communit|cluster|module|modularity|partition|group|class|party|circle|categor", re.I
)
_SEVERAL = r"^[\[{(]?(-?\d+([;,| ]+\d+)*)?[\]})]?$"  # Several labels may share a cell, as in 2;5 or [2, 5].
FEW_LINES = 10  # So few lines are too few to judge a file by its shape.


def names_nodes(name: str) -> bool:
    return bool(_NODE.fullmatch(name)) and not _COMMUNITY.search(name)


def is_header_word(word: str) -> bool:
    return bool(_NODE.fullmatch(word) or _COMMUNITY.search(word))


def as_numbers(column: Any) -> np.ndarray | None:
    try:
        return np.asarray(pc.cast(column, pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowException:
        return None


def as_shares(columns: Sequence[Any]) -> np.ndarray | None:
    """Give the columns side by side if they hold only numbers from 0 to 1, and else None."""
    found = []
    for values in map(as_numbers, columns):
        if values is None or not np.all((values >= 0) & (values <= 1)):
            return None
        found.append(values)
    return np.column_stack(found)


def table_labels(
    names: Sequence[str], columns: Sequence[Any], nodes: Ids, hints: Hints, where: str
) -> Labels:
    """Read the memberships from a table, whose `columns` are Arrow arrays."""
    if len(columns) < 2:
        raise InputError(f"{where} needs two columns: the node, then its community.")
    chosen = None
    if hints.community_column is not None:
        chosen = find_column(hints.community_column, names, len(columns), named("community_column"), where)
    node, rows = _node_column(names, columns, nodes, hints, where, chosen)
    others = [i for i in range(len(columns)) if i != node]
    weight = next((i for i in others if names[i].lower() == "weight" and i != chosen and others[1:]), None)
    others = [i for i in others if i != weight and not (others[1:] and ROW_LABELS.fullmatch(names[i]))]
    if chosen is None:
        titled = [i for i in others if _COMMUNITY.search(names[i])]
        titled = [i for i in titled if names[i] == "community"] or titled  # Our exports use this name.
        if (
            len(titled) != 1
            and others[1:]
            and (shares := as_shares([columns[i] for i in others])) is not None
        ):
            return Labels.of_shares(rows, shares, "a column for each community")
        chosen = titled[0] if len(titled) == 1 else _community_column(titled or others, names, columns, where)
    if chosen == node:
        raise InputError(
            f"{where}: {named('node_column')} and {named('community_column')} must be different columns."
        )
    weights = None if weight is None else _weights(columns[weight], columns[chosen], where)
    labels, lines = _one_label_each(columns[chosen])
    description = f"node labels, from columns {_shown(names, node)} and {_shown(names, chosen)}"
    found = Labels.of_pairs(rows[lines], labels, None if weights is None else weights[lines], description)
    return found.with_unknown(column_ids(columns[node], where), rows)


def _shown(names: Sequence[str], column: int) -> str:
    return repr(names[column]) if names[column] else str(column + 1)


def _node_column(
    names: Sequence[str], columns: Sequence[Any], nodes: Ids, hints: Hints, where: str, taken: int | None
) -> tuple[int, np.ndarray]:
    """Give the column of nodes, and their positions in the graph.

    Of the columns that are named for nodes, the one that has most of them wins.
    """

    def located(column: int) -> tuple[int, np.ndarray]:
        return column, positions(column_ids(columns[column], where), nodes)

    if hints.node_column is not None:
        return located(find_column(hints.node_column, names, len(columns), named("node_column"), where))
    free = [i for i in range(len(columns)) if i != taken]
    titled = [located(i) for i in free if names_nodes(names[i]) and not columns[i].null_count]
    if titled and ((best := max(titled, key=lambda found: np.sum(found[1] >= 0)))[1] >= 0).any():
        return best
    first, *rest = [i for i in free if not _COMMUNITY.search(names[i])] or free
    if rest and len(columns) > 2 and ROW_LABELS.fullmatch(names[first]) and not columns[rest[0]].null_count:
        with suppress(InputError):  # Row labels are the nodes, unless the next column has many of them.
            second, rows = located(rest[0])
            if 2 * len(np.unique(rows[rows >= 0])) > max(min(len(rows), len(nodes)), 4):
                return second, rows
    found = located(first)
    lines = np.arange(len(nodes))
    is_shifted = np.array_equal(found[1], lines - 1) or np.array_equal(found[1], np.append(lines[1:], -1))
    # pandas counts its rows from 0 and R from 1, whatever the graph does.
    return (first, lines) if is_shifted and ROW_LABELS.fullmatch(names[first]) and any(names) else found


def _community_column(candidates: list[int], names: Sequence[str], columns: Sequence[Any], where: str) -> int:
    """Give the only candidate that puts nodes together. A name, such as Gephi's `Label`, keeps each apart."""
    count = len(columns[0])
    grouping = [i for i in candidates if count < FEW_LINES or _groups(columns[i], 0.9 * count)]
    if len(grouping) == 1:
        return grouping[0]
    shown = ", ".join(_shown(names, i) for i in candidates[:20] or range(len(columns)))
    raise InputError(
        f"{where}: it is unclear which column holds the communities ({shown}). Keep only that and the "
        f"nodes or, for a score, give {named('community_column')}."
    )


def _groups(column: Any, most: float) -> bool:
    if pa.types.is_nested(column.type):
        return True
    values = pc.unique(column)
    return len(values) <= most and not {*values.to_pylist()} <= {None, ""}


def _weights(column: Any, labels: Any, where: str) -> np.ndarray:
    if pa.types.is_large_string(labels.type) and pa.types.is_large_string(column.type):
        column = pc.if_else(pc.equal(labels, ""), "0", column)  # A node in no community has no weight.
    values = as_numbers(column)
    if values is None or np.isnan(values[labels.is_valid().to_numpy(zero_copy_only=False)]).any():
        raise InputError(f"{where}: a weight is missing or no number. Correct it.")
    return values


def _one_label_each(column: Any) -> tuple[Any, np.ndarray]:
    """Split any cells that hold several labels, and give the labels with the row of each."""
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    if is_text and pc.all(pc.match_substring_regex(pc.unique(column), _SEVERAL)).as_py():
        column = pc.split_pattern_regex(column, r"[^\d-]+")
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        return column.flatten(), edges.to_numpy(pc.list_parent_indices(column))
    return column, np.arange(len(column))
