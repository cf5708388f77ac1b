"""This module finds the community around some nodes from the graph alone, with no fit."""

import difflib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..graph.graph import Graph
from ..graph.row_reader import RowReader
from ..methods.local import MOST_MEMBERS, LocalSearch
from ..notices import notify
from ..read import edges
from ..read.ids import name_column

# Up to this many nodes, answers have names, and an unknown id gets the nearest spellings.
SMALL_GRAPH = 100_000


class LocalAnswer(NamedTuple):
    members: Any  # This Arrow table has `node` and `weight`, and `name` if the nodes have names.
    inside_share: float


def find_community(graph: Graph, nodes: Sequence[str]) -> LocalAnswer:
    if not nodes:
        raise InputError("There are no nodes to start from. Give one or more.")
    found = LocalSearch(RowReader(graph)).around(_numbers_of(graph, nodes))
    if found.hit_the_limit:
        notify(
            f"No clear community was found among the nearest {MOST_MEMBERS:,} nodes, so these may be a "
            "part of a larger one, or chance. A fit of the whole graph finds communities of any size"
        )
    order = np.argsort(-found.weights, kind="stable")
    columns = {"node": graph.ids_of(found.nodes[order]), "weight": found.weights[order]}
    if graph.n_nodes <= SMALL_GRAPH and (names := _names(graph)) is not None:
        columns["name"] = names.take(edges.to_arrow(found.nodes[order]))
    return LocalAnswer(edges.to_table(columns), found.inside_share)


def _names(graph: Graph) -> Any:
    table = graph.node_table()
    column = name_column(table)
    return None if column is None else table[column].combine_chunks()


def _numbers_of(graph: Graph, nodes: Sequence[str]) -> np.ndarray:
    """Find nodes by their ids, a group of ids at a time, or else by their names."""
    numbers = np.full(len(nodes), -1)
    start = 0
    as_text = edges.from_values(nodes, pa.large_string())
    is_integer = edges.integer_mask(as_text).to_numpy(zero_copy_only=False)
    is_number = is_integer & [len(node) < 19 for node in nodes]  # A longer one may not fit in 64 bits.
    as_numbers = np.array([int(node) if fits else 0 for node, fits in zip(nodes, is_number, strict=True)])
    for ids in graph.id_groups():
        if edges.is_text(ids):
            places = np.array([pc.index(ids, node).as_py() for node in as_text])
        else:
            places = np.where(is_number, edges.positions(as_numbers, ids), -1)
        numbers[places >= 0] = start + places[places >= 0]
        start += len(ids)
        if (numbers >= 0).all():
            return numbers
    names = _names(graph)
    for at in np.flatnonzero(numbers < 0).tolist():
        named = [] if names is None else pc.indices_nonzero(pc.equal(names, nodes[at])).to_pylist()
        if len(named) != 1:
            raise _unknown(graph, nodes[at], len(named))
        numbers[at] = named[0]
    return numbers


def _unknown(graph: Graph, node: str, namesakes: int) -> InputError:
    if namesakes:
        return InputError(f"{namesakes:,} nodes are named {node!r}. Give the id of one.")
    advice = "Check its id."
    if sides := graph.manifest["origin"].get("sides"):
        advice = f"Put its side before it, as in '{sides[0]}:{node}'."
    elif graph.n_nodes <= SMALL_GRAPH:
        near = difflib.get_close_matches(node, edges.as_text(graph.ids()).to_pylist(), 5)
        advice = f"The nearest are {', '.join(map(repr, near))}." if near else advice
    return InputError(f"There is no node {node!r} in this graph. {advice}")
