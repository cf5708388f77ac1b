"""This module carries the earlier result's levels over to today's communities."""

import numpy as np

from ...methods.levels.hierarchy import SMALL_GROUP, count_of, squeezed
from ...methods.partition.links import Links, components_of
from .earlier import EarlierLevel
from .succession import Flows


def inherited_levels(
    labels: np.ndarray,
    origin: np.ndarray,
    earlier_labels: np.ndarray,
    levels: list[EarlierLevel],
    links: Links,
    k: int,
    has_changed: bool,
) -> list[np.ndarray] | None:
    """Keep each community where most of its nodes were, and put a new one with its strongest neighbour.

    `labels` has k for a node with no community. The result is None if the levels left are no hierarchy.
    """
    labels = np.where(labels < k, labels.astype(np.int64), -1)
    sources, _ = Flows.of(earlier_labels, labels).main_sources(k)
    sources = np.where(sources < 0, origin, sources)  # A community may be no node's strongest.
    sizes = np.bincount(labels + 1, minlength=k + 1)[1:]
    found: list[np.ndarray] = []
    below = np.arange(k)
    for level in levels[1:]:
        groups = np.append(level.groups, -1)[sources]
        if has_changed:
            groups = _with_groups_for_orphans(groups, below, links, sizes, is_new=sources < 0)
        below = squeezed(groups)
        found.append(below)
    counts = np.array([k, *map(count_of, found), 1])
    return found if found and (np.diff(counts) < 0).all() else None


def _with_groups_for_orphans(
    groups: np.ndarray, below: np.ndarray, links: Links, sizes: np.ndarray, is_new: np.ndarray
) -> np.ndarray:
    """Find a group for each community that has none, where its links or its component allow.

    Each group of the level below moves whole, so that the levels nest. All arrays are by community.
    """
    count = count_of(below)
    is_grouped = below >= 0
    parents = np.full(count, -1)
    np.maximum.at(parents, below[is_grouped], groups[is_grouped])
    links = links.between_groups(below)
    parents = _spread(parents, links)

    # What is still left has no path to any group. A new component gets a group, unless it is a small group.
    components = components_of(count, links.first, links.second)
    community_components = components[below[is_grouped]]
    nodes = np.bincount(community_components, sizes[is_grouped])
    has_new_part = np.bincount(community_components, is_new[is_grouped]) > 0
    group_sizes = np.bincount(parents[below[is_grouped]] + 1, sizes[is_grouped])[1:]
    typical = group_sizes @ group_sizes / max(group_sizes.sum(), 1)
    starts_group = (parents < 0) & (has_new_part & (nodes >= SMALL_GROUP * typical))[components]
    parents = np.where(starts_group, parents.max(initial=-1) + 1 + components, parents)
    return np.append(parents, -1)[below]


def _spread(parents: np.ndarray, links: Links) -> np.ndarray:
    """Give each orphan the parent to whose children it has most weight, until no more can get one."""
    ends, neighbours, weights = links.between()
    while True:
        is_orphan = parents[ends] < 0
        ends = ends[is_orphan]
        neighbours = neighbours[is_orphan]
        weights = weights[is_orphan]
        nearest, _ = Flows.of(parents[neighbours], ends, weights).main_sources(len(parents))
        if (nearest < 0).all():
            return parents
        parents = np.where(parents < 0, nearest, parents)
