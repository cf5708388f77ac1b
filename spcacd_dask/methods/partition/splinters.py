"""The map equation cuts a large, sparse community into splinters, which are merged here.

A search finds some partition in any random graph. But no partition of one explains its edges by more than it
costs to say which node is in which piece, since there are too few partitions for that to happen by luck:

    gain = edges * KL(share of the edges inside the pieces || that share by chance)
    cost = nodes * entropy of the pieces' sizes

So a group of communities is merged unless its gain exceeds its cost.
"""

import numpy as np

from ...graph.store import Block
from .. import sizes
from ..statistics import divergence
from .extraction import Counts
from .labels import node_words, numbered, row_weights

MARGIN = 1.1  # The search's weights discount hubs, so the gain is known only roughly.


def _gains(coarse: Block, groups: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Give each group's gain, in nats. Only the edges inside the group count."""
    volumes, to_other_pieces = row_weights(coarse, node_words(None, None, coarse.rows))
    to_other_groups = row_weights(coarse, node_words(groups, None, coarse.rows)).outside
    within_group = volumes.astype(np.float64) - to_other_groups
    group_weights = np.maximum(np.bincount(groups, within_group), 1e-30)
    share_inside = np.bincount(groups, volumes - to_other_pieces) / group_weights
    by_chance = np.bincount(groups, np.square(within_group / group_weights[groups]))
    edges = np.bincount(groups, ends * within_group / np.maximum(volumes, 1e-30)) / 2
    return edges * divergence(share_inside, by_chance)


def _costs(groups: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    shares = np.maximum(nodes, 1) / np.maximum(np.bincount(groups, nodes), 1)[groups]
    return -np.bincount(groups, nodes * np.log(shares))


def merged_splinters(coarse: Block, groups: np.ndarray, counts: Counts) -> np.ndarray | None:
    """Give a new label for each community, or None if all stay as they are.

    The block and the counts have a row for each community, and `groups` proposes which belong together.
    """
    is_merged = _gains(coarse, groups, counts.effective_ends) < MARGIN * _costs(groups, counts.nodes)
    is_merged &= np.bincount(groups) > 1
    # The pieces of a small group are often real, though they have too few edges to show it.
    is_merged &= np.bincount(groups, counts.nodes) >= sizes.FEW_NODES
    # A group may hold several real communities, so it must stay small enough for the split to part them.
    is_merged &= np.bincount(groups, counts.ends) <= sizes.TASK_NONZEROS
    if not is_merged.any():
        return None
    return numbered(np.where(is_merged[groups], groups, len(is_merged) + np.arange(coarse.rows)))[0]
