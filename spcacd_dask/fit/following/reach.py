"""This module finds what the changes since the earlier result reach.

A community's turnover is the share of its edges that has changed since it was last searched. It adds up from
one update to the next, so that slow changes are followed too.
"""

from dataclasses import dataclass

import numpy as np

from ...graph.graph import Graph
from ...methods.matrix.adjacency import Adjacency
from ...methods.partition.links import Links
from ..outcome import Outcome
from . import hashes
from .earlier import Earlier

RELEASED = 0.5  # If this share of a node's edges has changed, the search may put it in a new community.
DISTURBED = 0.25  # From this turnover, a community's nodes are all released.
ROUNDING = 1e-9  # A change by less than this share of a degree may be only the rounding of the hashes.


@dataclass(frozen=True)
class Reach:
    movable: np.ndarray  # It marks the nodes that the iteration may move.
    released: np.ndarray  # It marks the nodes that the search may put in new communities.
    disturbed_share: float  # This share of the old nodes is in disturbed communities.
    turnover: np.ndarray  # Each earlier community has what is left after this update.
    graph_turnover: float  # This share of the edges has changed since the last whole fit.
    is_unchanged: bool  # Is every node still there, with the same neighbours and features?

    @classmethod
    def of(
        cls,
        result: Outcome,
        earlier: Earlier,
        matrix: Adjacency,
        degrees: np.ndarray,
        has_new_features: np.ndarray,
    ) -> "Reach":
        old_rows = earlier.old_rows
        labels = earlier.labels
        is_new = old_rows < 0
        changed = _changed_weight(result, old_rows, matrix, degrees)
        if changed is None:  # Any edge may have changed.
            return cls(
                np.ones(len(degrees), bool), is_new, 0.0, np.zeros(earlier.k), earlier.graph_turnover, False
            )
        # These are over the old rows, so that the nodes that have gone add to their communities' turnover.
        larger_degrees = np.zeros(len(changed)) if result.degrees is None else result.degrees.astype(float)
        larger_degrees[old_rows[~is_new]] = np.maximum(larger_degrees[old_rows], degrees)[~is_new]
        volumes = np.bincount(result.labels + 1, larger_degrees, earlier.k + 1)[1:]
        changed_volumes = np.bincount(result.labels + 1, changed, earlier.k + 1)[1:]
        earlier_turnover = 0 if result.turnover is None else result.turnover
        turnover = changed_volumes / np.where(volumes > 0, volumes, 1) + earlier_turnover
        changed_shares = np.append(changed / np.where(larger_degrees > 0, larger_degrees, 1), 1.0)[old_rows]
        new_volume = degrees[is_new].sum()
        graph_change = float((changed.sum() + new_volume) / (larger_degrees.sum() + new_volume))
        is_disturbed = turnover >= DISTURBED
        in_disturbed = np.append(is_disturbed, False)[labels]
        released = in_disturbed | (changed_shares >= RELEASED)
        movable = released | (changed_shares > 0) | has_new_features
        is_unchanged = not movable.any() and not changed.any()
        if not is_unchanged:  # A change may have opened a path to any node that has no community.
            movable |= (labels < 0) & (degrees > 0)
        return cls(
            movable=movable,
            is_unchanged=is_unchanged,
            released=released,
            disturbed_share=float(in_disturbed[~is_new].mean()),
            turnover=np.where(is_disturbed, 0, turnover),
            graph_turnover=earlier.graph_turnover + graph_change,
        )


def _changed_weight(
    result: Outcome, old_rows: np.ndarray, matrix: Adjacency, degrees: np.ndarray
) -> np.ndarray | None:
    """Give, for each old row, the larger of the weights that it lost and gained, or None if unknown."""
    count = result.summary["nodes"]
    has_same_nodes = np.array_equal(old_rows, np.arange(count))
    if has_same_nodes and result.summary["graph_fingerprint"] == matrix.graph.fingerprint:
        return np.zeros(count)
    earlier_hashes = _earlier_hashes(result)
    if earlier_hashes is None or result.degrees is None:
        return None
    stays = old_rows >= 0
    id_hashes = hashes.id_hashes(matrix, Graph(matrix.graph.place))
    today = matrix.engine.fetch(matrix.map(hashes.hash_neighbours, id_hashes))
    before = result.degrees[old_rows[stays]]
    now = degrees[stays]
    both_ways = hashes.changed_weight(earlier_hashes[old_rows[stays]], today[stays])
    # lost + gained is `both_ways`, and |lost - gained| is the change of the degree, which is known exactly.
    net = np.abs(now - before)
    estimate = np.clip((both_ways + net) / 2, net, np.maximum(before, now))
    changed = result.degrees.astype(float)  # A node that has gone has lost it all.
    changed[old_rows[stays]] = np.where(both_ways > ROUNDING * now, estimate, 0)
    return changed


def _earlier_hashes(result: Outcome) -> np.ndarray | None:
    """Give the result's hashes, or None. An earlier release kept none, only the edges if they were few."""
    if result.hashes is not None:
        return np.column_stack([result.hashes[name].to_numpy() for name in hashes.COLUMNS])
    if (kept := result.kept_edges) is None:
        return None
    links = Links.of_rows(kept["first"], kept["second"], kept.get("weight", np.ones(len(kept["first"]))))
    return hashes.hash_neighbours(links.block(result.n), hashes.hash_ids(result.ids))
