"""This module lists the edges of a result's graph, and gives each its community."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..engine.pieces import slices_of
from ..errors import InputError
from ..fit.outcome import Outcome
from ..graph.graph import Graph
from ..options import named
from ..read import edges

EdgeGroups = Iterable[dict[str, np.ndarray]]  # Each group is as `Graph.edge_groups` gives it.
EDGES_AT_ONCE = 1 << 18


def require_same_graph(result: Outcome, graph: Graph) -> None:
    summary = result.summary
    has_same_size = (graph.n_nodes, graph.n_edges) == (result.n, summary["edges"])
    if not (has_same_size and graph.weighted == summary["weighted"] and _has_same_ids(result, graph)):
        raise InputError(
            "That is not the graph of this result. Give the one that was fitted, as a store that was read "
            "with the same options, such as the weights."
        )


def _has_same_ids(result: Outcome, graph: Graph) -> bool:
    start = 0
    for batch in result.batches():
        ids = graph.ids_in(slice(start, start + batch.n))
        if not edges.to_arrow(ids).equals(edges.to_arrow(batch.ids)):
            return False
        start += batch.n
    return True


def edge_groups(result: Outcome, graph: Graph | None) -> EdgeGroups:
    """Give each edge once, a few at a time: from the graph, or else from those that the result kept."""
    if graph is not None:
        require_same_graph(result, graph)
        groups: EdgeGroups = graph.edge_groups()
    elif result.kept_edges:
        groups = [result.kept_edges]
    else:
        raise InputError(
            f"A result this large does not keep its edges. Give its store with {named('graph')}."
        )
    return (
        {name: values[rows] for name, values in group.items()}
        for group in groups
        for rows in slices_of(len(group["first"]), EDGES_AT_ONCE)
    )


class EdgeCommunities:
    """An edge is in the community that best explains it, of those that both its ends are in.

    Community k gives the edge between i and j the rate V[i, k] V[j, k] / (k's volume).
    """

    def __init__(self, result: Outcome) -> None:
        import scipy.sparse

        # Batch by batch, the nodes' ids are never all in memory.
        self._weights = scipy.sparse.vstack(
            [batch.rows.matrix(result.k) for batch in result.batches()], "csr"
        )
        self._ids = result.community_ids
        degrees = np.ones(result.n) if result.degrees is None else result.degrees
        self._volumes = np.maximum(degrees @ self._weights, 1e-300)

    def of(self, first: np.ndarray, second: np.ndarray) -> Any:
        """Give an Arrow array of community ids, which is null where the ends share none."""
        shared = self._weights[first].multiply(self._weights[second]).tocoo()
        order = np.lexsort((-shared.col, shared.data / self._volumes[shared.col]))
        numbers = np.full(len(first), -1)
        numbers[shared.row[order]] = shared.col[order]  # An edge's best community is written last.
        return edges.with_nulls(self._ids[numbers], numbers >= 0)


def edge_tables(result: Outcome, groups: EdgeGroups) -> Iterator[Any]:
    """Give Arrow tables of `source`, `target` and `community`, and of `weight` if the graph has any."""
    communities = EdgeCommunities(result)
    for group in groups:
        first = group["first"]
        second = group["second"]
        columns = {"source": result.ids_of(first), "target": result.ids_of(second)}
        columns["community"] = communities.of(first, second)
        yield edges.to_table(columns | ({"weight": group["weight"]} if "weight" in group else {}))
