"""The earlier result's levels, carried over to today's communities."""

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
    """A community stays where most of its nodes were, and a new one joins its strongest neighbour.

    `labels` has k for a node with no community. Gives None if what is left of the levels is no hierarchy.
    """
    labels = np.where(labels < k, labels.astype(np.int64), -1)
    homes, _ = Flows.of(earlier_labels, labels).main_sources(k)
    homes = np.where(homes < 0, origin, homes)  # A community may be no node's strongest.
    sizes = np.bincount(labels + 1, minlength=k + 1)[1:]
    found: list[np.ndarray] = []
    below = np.arange(k)
    for level in levels[1:]:
        groups = np.append(level.groups, -1)[homes]
        if has_changed:
            groups = _with_groups_for_orphans(groups, below, links, sizes, is_new=homes < 0)
        below = squeezed(groups)
        found.append(below)
    counts = np.array([k, *map(count_of, found), 1])
    return found if found and (np.diff(counts) < 0).all() else None


def _with_groups_for_orphans(
    groups: np.ndarray, below: np.ndarray, links: Links, sizes: np.ndarray, is_new: np.ndarray
) -> np.ndarray:
    """Each group of the level below moves whole, so that the levels nest. All arrays are by community."""
    count = count_of(below)
    is_grouped = below >= 0
    parents = np.full(count, -1)
    np.maximum.at(parents, below[is_grouped], groups[is_grouped])
    links = links.between_groups(below)
    parents = _spread(parents, links)

    # What is still left has no path to any group. A new component gets a group, unless it is a small group.
    components = components_of(count, links.first, links.second)
    own_components = components[below[is_grouped]]
    nodes = np.bincount(own_components, sizes[is_grouped])
    has_new_part = np.bincount(own_components, is_new[is_grouped]) > 0
    group_sizes = np.bincount(parents[below[is_grouped]] + 1, sizes[is_grouped])[1:]
    typical = group_sizes @ group_sizes / max(group_sizes.sum(), 1)
    founds = (parents < 0) & (has_new_part & (nodes >= SMALL_GROUP * typical))[components]
    parents = np.where(founds, parents.max(initial=-1) + 1 + components, parents)
    return np.append(parents, -1)[below]


def _spread(parents: np.ndarray, links: Links) -> np.ndarray:
    """Whatever has no parent takes the one to whose children it has most weight, for as long as any can."""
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
