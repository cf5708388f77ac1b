"""The hierarchy puts the communities into nested groups, from the top down.

Modularity at a low resolution gives the top level. The resolution is then raised inside each group. Building
upwards instead is less accurate, since an early merge cannot be undone.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..partition.links import Links, components_of, merge_kept
from ..partition.network import Network, louvain

FIRST_RESOLUTION = 1 / 32
HIGHEST_RESOLUTION = 1e12
# The resolution grows by this factor, and a level has at least so many times the groups of the last.
FINER = 1.4
WIDEST_STEP = 2.3  # A level with more than so many times the groups of the last gets one in between.
LEAST_STEP = 1.2  # A level whose count is within this factor of its neighbour's is dropped.
LEAST_MERGING = 1.5  # The search ends where a group has fewer communities than this, on average.
MOST_AT_THE_TOP = 3
LARGEST_AT_THE_TOP = 0.75  # No group of the first level that is found has a larger share of the volume.
SMALL_GROUP = 0.1  # A group is small if it has less than this share of the typical volume.
REACH = 5  # A small group finds its target over at most so many links.


def count_of(groups: np.ndarray) -> int:
    return int(groups.max()) + 1


def squeezed(groups: np.ndarray) -> np.ndarray:
    """Number the groups in use from 0. A group of -1 stays as it is."""
    used = np.bincount(groups[groups >= 0], minlength=1) > 0
    return np.where(groups >= 0, (np.cumsum(used) - 1)[np.maximum(groups, 0)], -1).astype(np.int32)


def without_small_groups(
    network: Network, labels: np.ndarray, k: int, least_share: float = SMALL_GROUP
) -> np.ndarray:
    """Merge each small group into the large one that it links to most, or else give it -1."""
    coarse = network.contracted(labels, k)
    largest = np.zeros(k)
    np.maximum.at(largest, labels, network.volumes)
    # A group that is one huge community can never be split, and must not set the scale for the others.
    divisible = coarse.volumes - largest + 1e-9 * coarse.volumes
    typical = coarse.volumes @ divisible / (divisible.sum() or 1)
    targets = np.where((coarse.volumes >= least_share * typical) & (coarse.volumes > 0), np.arange(k), -1)
    rows = coarse.block.row_numbers()
    columns = coarse.block.indices
    weights = coarse.block.weights
    assert weights is not None
    for _ in range(REACH):
        leads_to_target = (targets[rows] < 0) & (targets[columns] >= 0)
        if not leads_to_target.any():
            break
        keys = rows[leads_to_target].astype(np.int64) * k + targets[columns[leads_to_target]]
        pairs, places = np.unique(keys, return_inverse=True)
        lightest_first = np.argsort(np.bincount(places, weights[leads_to_target]), kind="stable")
        small_groups, candidates = np.divmod(pairs[lightest_first], k)
        targets[small_groups] = candidates  # The heaviest is written last, and so wins.
    return squeezed(targets)[labels]


def adopted(groups: np.ndarray, above: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """Give a group to each node that has one above but none here: the largest in its group above."""
    orphans = (groups < 0) & (above >= 0)
    known = (groups >= 0) & (above >= 0)
    if not orphans.any():
        return groups
    group_volumes = np.bincount(groups[known], volumes[known], 1)
    order = np.argsort(group_volumes[groups[known]], kind="stable")
    # A group above that has only small groups here gets a new group as its successor.
    successors = count_of(groups) + np.arange(count_of(above))
    successors[above[known][order]] = groups[known][order]
    return squeezed(np.where(orphans, successors[above], groups))


class Split(NamedTuple):
    """A split is what a search at one resolution found."""

    groups: np.ndarray
    apart: np.ndarray  # These are the same groups, with a label for each small group that has none.
    is_finest: bool  # This is true if the search left every node alone.


def search_inside(network: Network, above: np.ndarray, random: np.random.Generator) -> Split:
    """Search for groups inside the groups `above`. The network must have no links between those."""
    labels, k = louvain(network, random)
    groups = adopted(without_small_groups(network, labels, k), above, network.volumes)
    apart = np.where(groups >= 0, groups, count_of(groups) + labels.astype(np.int64))
    return Split(groups, apart, k == network.n)


def descend(network: Network, top: np.ndarray | None, random: np.random.Generator) -> list[np.ndarray]:
    """Raise the resolution step by step, and keep each level that is clearly finer. The coarsest is first."""
    levels: list[np.ndarray] = []
    above = np.full(network.n, -1)
    if top is not None:
        levels.append(top)
        above = top
        network = network.within(top)
    resolution = FIRST_RESOLUTION
    while len(network.block.indices) and resolution < HIGHEST_RESOLUTION:
        split = search_inside(network.at(resolution), above, random)
        count = count_of(split.groups)
        if count > network.n / LEAST_MERGING:
            break
        is_finer = _is_clearly_finer(count, max(count_of(above), 1))
        if is_finer and (levels or _is_even(split.groups, network.volumes)):
            levels.append(split.groups)
            above = split.groups
            network = network.within(split.apart)
        elif split.is_finest:
            break
        resolution *= FINER
    return levels


def _is_even(groups: np.ndarray, volumes: np.ndarray) -> bool:
    """Tell whether no group dominates. A low resolution may only peel small groups off the graph."""
    group_volumes = np.bincount(groups[groups >= 0], volumes[groups >= 0])
    return bool(group_volumes.max() <= LARGEST_AT_THE_TOP * group_volumes.sum())


def _is_clearly_finer(count: int, count_above: int) -> bool:
    """Tell whether a level has FINER times the groups, or one less: among few groups each one matters."""
    return count > count_above and count + 1 >= FINER * count_above


def between(
    coarse: np.ndarray, fine: np.ndarray, target: int, links: Links, volumes: np.ndarray
) -> np.ndarray:
    """Make a level of about `target` groups, by merging those of `fine` inside those of `coarse`."""
    k = count_of(fine)
    known = fine >= 0
    parents = np.full(k, -1)
    parents[fine[known]] = coarse[known]
    sizes = np.bincount(fine[known], volumes[known])
    links = links.between_groups(fine)
    links = links.where(parents[links.first] == parents[links.second])
    # Components with no group above come in by size, until they are as large a share as in `fine`.
    component = components_of(k, links.first, links.second)
    weights = np.bincount(component, sizes * (parents < 0))
    admitted = np.argsort(-weights, kind="stable")[: (parents < 0).sum() * target // k]
    kept = (parents >= 0) | np.isin(component, admitted[weights[admitted] > 0])
    return np.where(known, merge_kept(target, links, sizes, kept)[fine], -1).astype(np.int32)


def _with_top(levels: list[np.ndarray], links: Links, volumes: np.ndarray) -> list[np.ndarray]:
    """Halve the coarsest level until it has two or three groups, or no links between them."""
    while count_of(top := levels[0]) > MOST_AT_THE_TOP:
        together = np.where(top >= 0, 0, -1)
        merged = between(together, top, math.ceil(count_of(top) / 2), links, volumes)
        if count_of(merged) < MOST_AT_THE_TOP and not _is_even(merged, volumes):
            merged = between(
                together, top, MOST_AT_THE_TOP, links, volumes
            )  # A stray component took a place.
        if count_of(merged) > count_of(top) / LEAST_STEP:
            break
        levels = [merged, *levels]
    return levels


def _without_gaps(
    coarse: np.ndarray, fine: np.ndarray, links: Links, volumes: np.ndarray
) -> list[np.ndarray]:
    """Give the levels that belong between two, the coarsest first."""
    few = count_of(coarse)
    many = count_of(fine)
    if many <= WIDEST_STEP * few:
        return []
    steps = math.ceil(math.log2(many / few))
    middle = between(coarse, fine, round(many / (many / few) ** (1 / steps)), links, volumes)
    if not few < count_of(middle) < many:
        return []
    return [*_without_gaps(coarse, middle, links, volumes), middle]


def completed(found: list[np.ndarray], links: Links, volumes: np.ndarray) -> list[np.ndarray]:
    """Add levels above the first and in the gaps. The coarsest is first, and the last is left out."""
    levels = []
    for coarse, fine in pairwise(_with_top(found, links, volumes)):
        levels += [coarse, *_without_gaps(coarse, fine, links, volumes)]
    return levels


def in_mean_volumes(links: Links, volumes: np.ndarray) -> tuple[Links, np.ndarray]:
    """Divide the links and volumes by the mean volume, so that the weights fit a float32."""
    unit = volumes.mean() or 1.0
    return links._replace(weight=links.weight / unit), volumes / unit


def decided_levels(upper: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Keep the levels that have several groups, and fewer than there are communities."""
    return [groups for groups in map(squeezed, upper) if 1 < count_of(groups) < len(groups)]


def hierarchy(
    links: Links, volumes: np.ndarray, seed: int, upper: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """Give each community's group at each level above it, or -1. The finest level is first.

    `upper` are levels that are already decided. Those between them and the communities are found.
    """
    k = len(volumes)
    if k <= MOST_AT_THE_TOP:
        return []
    links, volumes = in_mean_volumes(links, volumes)
    network = Network.of(links.block(k), volumes)
    upper = decided_levels(upper)
    below = descend(network, upper[0] if upper else None, np.random.default_rng([seed, 3]))
    return completed([*upper[:0:-1], *below, np.arange(k, dtype=np.int32)], links, volumes)[::-1]
