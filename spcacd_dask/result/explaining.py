"""Why a node is in its communities: its edges into each, and the neighbours that count most."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..graph.graph import Graph
from ..read import edges
from ..storage.arrays import array_names, load_arrays
from ..storage.parquet import parquet_reader
from .folder import damaged
from .lookup import Lookup, scalar

NAMED_NEIGHBOURS = 3


@dataclass
class Ties:
    """Of one node to one community."""

    edges: int = 0
    pulls: dict[Any, float] = field(
        default_factory=dict
    )  # by neighbour: the edge's weight times its own there

    @property
    def strength(self) -> float:
        return sum(self.pulls.values())

    @property
    def strongest(self) -> list[Any]:
        return sorted(self.pulls, key=self.pulls.__getitem__, reverse=True)[:NAMED_NEIGHBOURS]


def _position(ids: Any, node: Any) -> int:
    return int(pc.index(ids, scalar(node, ids.type)).as_py())


def _from_store(lookup: Lookup, graph: Graph, node: Any) -> dict[Any, float]:
    ids = edges.to_arrow(graph.ids())
    same_size = (graph.n_nodes, graph.n_edges) == (lookup.summary["nodes"], lookup.summary["edges"])
    if (
        not same_size
        or pa.types.is_integer(ids.type) != isinstance(node, int)
        or (at := _position(ids, node)) < 0
    ):
        raise InputError(f"{graph.place} is not the graph of this result. Give the one that was fitted.")
    block = next(file for file in graph.blocks if at < file.stop).read()
    own = slice(*block.indptr[at - block.offset : at - block.offset + 2])
    weights = np.ones(own.stop - own.start) if block.weights is None else block.weights[own]
    return dict(zip(edges.take(ids, block.indices[own]).to_pylist(), weights.tolist(), strict=True))


def _from_result(lookup: Lookup, node: Any) -> dict[Any, float] | None:
    model = lookup.folder.file("model.npz")
    kept = load_arrays(model, [name for name in array_names(model) if name.startswith("edge_")])
    if not kept:
        return None
    with parquet_reader(lookup.folder.file("memberships.parquet"), damaged) as parquet:
        ids = pc.unique(parquet.table(["node"])["node"])
    at, first, second = _position(ids, node), kept["edge_first"], kept["edge_second"]
    own = np.flatnonzero((first == at) | (second == at))
    weights = kept["edge_weight"][own] if "edge_weight" in kept else np.ones(len(own))
    neighbours = np.where(first[own] == at, second[own], first[own])
    return dict(zip(edges.take(ids, neighbours).to_pylist(), weights.tolist(), strict=True))


def ties_of(lookup: Lookup, node: Any, graph: Graph | None) -> dict[int, Ties] | None:
    """By community. None if the result did not keep its edges, and there is no graph."""
    neighbours = _from_store(lookup, graph, node) if graph else _from_result(lookup, node)
    if neighbours is None:
        return None
    ties: dict[int, Ties] = defaultdict(Ties)
    for row in lookup.memberships_of(list(neighbours)):
        if row["community"] is not None:
            ties[row["community"]].edges += 1
            ties[row["community"]].pulls[row["node"]] = neighbours[row["node"]] * row["weight"]
    return ties
