"""What the changes to the edges reach.

Wear is the share of a node's or a community's edges that has changed since it was last fitted. It adds up
from one update to the next, so that slow changes are followed too.
"""

from dataclasses import dataclass

import numpy as np

from ...graph.graph import Graph
from ..outcome import Outcome, Wear
from .earlier import Earlier

MOVABLE = 0.1  # the wear from which the iteration may move a node
RELEASED = 0.5  # and from which the search may put it in a new community
DISTURBED = 0.25  # the wear from which a community's nodes are all released


@dataclass(frozen=True)
class Reach:
    movable: np.ndarray  # for each node
    released: np.ndarray
    disturbed_share: float  # of the old nodes, those in disturbed communities
    node_wear: np.ndarray  # what is left after this update
    community_wear: np.ndarray

    @property
    def is_unchanged(self) -> bool:
        return not self.movable.any() and not self.node_wear.any()

    @classmethod
    def of(cls, result: Outcome, earlier: Earlier, graph: Graph, degrees: np.ndarray) -> "Reach":
        old_rows, labels = earlier.old_rows, earlier.labels
        is_new = old_rows < 0
        changed = _changed_weight(result, old_rows, graph, degrees)
        if changed is None:  # any edge may have changed
            return cls(np.ones(len(degrees), bool), is_new, 0.0, np.zeros(len(degrees)), np.zeros(earlier.k))
        # Over the old rows, so that the nodes that have gone wear their communities.
        before = result.wear or Wear(np.zeros(len(changed)), np.zeros(earlier.k))
        larger = np.zeros(len(changed)) if result.degrees is None else result.degrees.astype(float)
        larger[old_rows[~is_new]] = np.maximum(larger[old_rows], degrees)[~is_new]
        volumes, worn = (np.bincount(result.labels + 1, own, earlier.k + 1)[1:] for own in (larger, changed))
        community_wear = before.communities + worn / np.where(volumes > 0, volumes, 1)
        node_wear = np.append(before.nodes + changed / np.where(larger > 0, larger, 1), np.inf)[old_rows]
        is_disturbed = community_wear >= DISTURBED
        in_disturbed = np.append(is_disturbed, False)[labels]
        released = in_disturbed | (node_wear >= RELEASED)
        movable = released | (node_wear >= MOVABLE)
        return cls(
            movable=movable,
            released=released,
            disturbed_share=float(in_disturbed[~is_new].mean()),
            node_wear=np.where(movable, 0, node_wear),
            community_wear=np.where(is_disturbed, 0, community_wear),
        )


def _changed_weight(
    result: Outcome, old_rows: np.ndarray, graph: Graph, degrees: np.ndarray
) -> np.ndarray | None:
    """For each old row, the larger of the weight that it lost and that it gained. None if that is unknown."""
    count = result.summary["nodes"]
    has_same_nodes = np.array_equal(old_rows, np.arange(count))
    if has_same_nodes and result.summary["graph_fingerprint"] == graph.fingerprint:
        return np.zeros(count)
    if result.degrees is None:
        return None
    now = np.zeros(count)
    now[old_rows[old_rows >= 0]] = degrees[old_rows >= 0]
    if result.kept_edges is not None:
        changed = np.maximum(result.degrees, now) - _lasting_weight(result.kept_edges, old_rows, graph, count)
    else:  # a large result keeps no edges, so only a change of degree shows
        changed = np.abs(now - result.degrees)
    changed[changed <= 1e-5 * now] = 0  # the stored degrees are rounded
    return changed if changed.any() or result.kept_edges is not None else None


def _lasting_weight(
    kept: dict[str, np.ndarray], old_rows: np.ndarray, graph: Graph, count: int
) -> np.ndarray:
    """Each old row's weight on the edges that both graphs have."""
    old_keys = kept["first"].astype(np.int64) * count + kept["second"]
    order = np.argsort(old_keys, kind="stable")
    old_keys, lasting = old_keys[order], np.zeros(count)
    for piece in graph.edge_groups():
        ends = old_rows[piece["first"]].astype(np.int64), old_rows[piece["second"]]
        low, high = np.minimum(*ends), np.maximum(*ends)
        keys = low * count + high
        places = np.minimum(np.searchsorted(old_keys, keys), len(old_keys) - 1)
        both = (low >= 0) & (old_keys[places] == keys)
        weights = None
        if "weight" in piece:
            weights = np.minimum(piece["weight"][both], kept["weight"][order[places[both]]])
        lasting += np.bincount(low[both], weights, count) + np.bincount(high[both], weights, count)
    return lasting
