"""Often only one side of a two-mode graph is described: films have titles, and users have none."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow.compute as pc

from ...graph.graph import Graph
from ...read.ids import SIDE, name_column

if TYPE_CHECKING:
    from ..features import Features


def side_numbers(node_table: Any, sides: list[str] | None, nodes: int) -> np.ndarray:
    """Give each node's side as 0 or 1. All the nodes of a one-mode graph are on side 0."""
    if not sides:
        return np.zeros(nodes, np.int8)
    return pc.equal(node_table[SIDE], sides[1]).to_numpy().astype(np.int8)


def _has_value(column: Any) -> np.ndarray:
    return column.is_valid().to_numpy()


def _described_nodes(table: Any, features: "Features | None") -> np.ndarray:
    """Mark the nodes that have a name or, if none has, a feature or a value in the node table."""
    if names := name_column(table):
        return _has_value(table[names])
    is_described = np.zeros(len(table), bool)
    for name in set(table.column_names) - {SIDE}:
        is_described |= _has_value(table[name])
    for block in features.blocks if features else ():
        is_described[block.start : block.stop] |= np.diff(block.read().indptr) > 0
    return is_described


def undescribed_side(graph: Graph, features: "Features | None") -> range:
    """Give the nodes of the side that has no names or features, if the other has. Otherwise give none."""
    sides = graph.manifest["origin"].get("sides")
    if not sides:
        return range(0)
    table = graph.node_table()
    numbers = side_numbers(table, sides, graph.n_nodes)
    described = np.unique(numbers[_described_nodes(table, features)])
    others = np.flatnonzero(~np.isin(numbers, described))
    if len(described) != 1 or not len(others):
        return range(0)
    return range(others[0], others[-1] + 1)  # Ids are sorted, and begin with their side.
