"""A bridge is a node in several communities. This module ranks them, and counts their edges into each."""

from typing import Any

import numpy as np
import pyarrow as pa

from ..fit.outcome import Outcome
from ..graph.graph import Graph
from ..methods.matrix.memberships import Memberships
from ..read import edges
from .fitted_edges import edge_groups


def bridge_table(
    result: Outcome, graph: Graph | None, community: int | None = None, most: int | None = None
) -> tuple[Any, int]:
    """Give a table of the best bridges, and count them all. With a community's id, only its members count.

    A node's score is its degree times its weight outside its strongest community. `edges` is null if the
    result did not keep them, and there is no graph.
    """
    rows = result.rows
    is_bridge = np.diff(rows.indptr) > 1
    if community is not None:
        members = rows.owners()[result.community_ids[rows.communities] == community]
        is_bridge &= np.bincount(members, minlength=result.n) > 0
    nodes = np.flatnonzero(is_bridge)
    degrees = np.ones(len(nodes)) if result.degrees is None else result.degrees[nodes].astype(float)
    scores = degrees * (1 - rows.of_nodes(nodes).strongest()[1])
    order = np.argsort(-scores, kind="stable")[:most]
    ranked = nodes[order]
    ranked_rows = _strongest_first(rows.of_nodes(ranked))

    def lists(values: Any) -> Any:
        return pa.LargeListArray.from_arrays(
            edges.to_arrow(ranked_rows.indptr.astype(np.int64)), edges.to_arrow(values)
        )

    columns = {"node": result.ids_of(ranked)}
    if (name_column := result.summary.get("name_column")) is not None:
        columns["name"] = result.node_table[name_column].combine_chunks().take(edges.to_arrow(ranked))
    columns |= {"score": scores[order], "degree": degrees[order]}
    columns["communities"] = lists(result.community_ids[ranked_rows.communities])
    columns["weights"] = lists(ranked_rows.weights)
    has_edges = graph is not None or bool(result.kept_edges)
    no_edges = pa.nulls(len(ranked), pa.large_list(pa.int64()))
    columns["edges"] = lists(_count_edges(result, graph, ranked, ranked_rows)) if has_edges else no_edges
    if result.community_table is not None and "label" in result.community_table.column_names:
        labels = result.community_table["label"].combine_chunks()
        columns["labels"] = lists(labels.take(edges.to_arrow(ranked_rows.communities)))
    return edges.to_table(columns), len(nodes)


def _strongest_first(rows: Memberships) -> Memberships:
    order = np.lexsort((-rows.weights, rows.owners()))
    return Memberships(rows.indptr, rows.communities[order], rows.weights[order])


def _count_edges(
    result: Outcome, graph: Graph | None, nodes: np.ndarray, memberships: Memberships
) -> np.ndarray:
    """Count, for each of the memberships of `nodes`, the node's neighbours in that community."""
    places = np.full(result.n, -1)
    places[nodes] = np.arange(len(nodes))
    keys = memberships.owners().astype(np.int64) * result.k + memberships.communities
    order = np.argsort(keys)
    counts = np.zeros(len(keys), np.int64)
    for group in edge_groups(result, graph) if len(keys) else ():
        for near, far in ((group["first"], group["second"]), (group["second"], group["first"])):
            is_listed = places[near] >= 0
            neighbours = result.rows.of_nodes(far[is_listed].astype(np.int64))
            found = places[near[is_listed]][neighbours.owners()] * result.k + neighbours.communities
            positions = np.searchsorted(keys, found, sorter=order)
            entries = order[np.minimum(positions, len(keys) - 1)]
            counts += np.bincount(entries[keys[entries] == found], minlength=len(keys))
    return counts
