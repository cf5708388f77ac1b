"""Nested groups of communities, from the top down.

Modularity at a low resolution gives the top level. The resolution is then raised inside each group. Building
upwards instead is less accurate, since an early merge cannot be undone.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .links import Links, components_of, merge_kept
from .modularity import REFINEMENTS, Network, leiden

FIRST_RESOLUTION = 1 / 32
# The resolution grows by this factor, and a level has at least so many times the groups of the last.
FINER = 1.4
GENTLY_FINER, FEW_GROUPS = 1.25, 40  # among few groups, each one more matters
WIDEST_STEP = 2.3  # a level with more than so many times the groups of the last gets one in between
MOST_AT_THE_TOP = 3
LARGEST_AT_THE_TOP = 0.75  # of the volume
CRUMB = 0.1  # of the typical volume
REACH = 5  # the most links over which a crumb finds a home
MANY_LINKS = 100_000  # with more, the search takes longer steps, and refines less


def count_of(groups: np.ndarray) -> int:
    return int(groups.max()) + 1


def squeezed(groups: np.ndarray) -> np.ndarray:
    """Numbered from 0, with -1 as it was."""
    used = np.bincount(groups[groups >= 0], minlength=1) > 0
    return np.where(groups >= 0, (np.cumsum(used) - 1)[np.maximum(groups, 0)], -1).astype(np.int32)


def without_crumbs(network: Network, labels: np.ndarray, k: int, crumb: float = CRUMB) -> np.ndarray:
    """A group far below the typical volume joins the large one that it links to most, or else gets -1."""
    coarse = network.contracted(labels, k)
    largest = np.zeros(k)
    np.maximum.at(largest, labels, network.volumes)
    # A group that is one huge community can never be split, and must not set the scale for the others.
    divisible = coarse.volumes - largest + 1e-9 * coarse.volumes
    typical = coarse.volumes @ divisible / (divisible.sum() or 1)
    homes = np.where((coarse.volumes >= crumb * typical) & (coarse.volumes > 0), np.arange(k), -1)
    rows, columns, weights = coarse.block.row_numbers(), coarse.block.indices, coarse.block.weights
    assert weights is not None
    for _ in range(REACH):
        leads_home = (homes[rows] < 0) & (homes[columns] >= 0)
        if not leads_home.any():
            break
        pairs, where = np.unique(
            rows[leads_home].astype(np.int64) * k + homes[columns[leads_home]], return_inverse=True
        )
        crumbs, targets = np.divmod(
            pairs[np.argsort(np.bincount(where, weights[leads_home]), kind="stable")], k
        )
        homes[crumbs] = targets  # the heaviest is written last
    return squeezed(homes)[labels]


def _adopted(groups: np.ndarray, above: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """What has a group at one level has one at all below it. A stray crumb joins its largest sibling."""
    orphans, known = (groups < 0) & (above >= 0), (groups >= 0) & (above >= 0)
    if not orphans.any():
        return groups
    order = np.argsort(np.bincount(groups[known], volumes[known], 1)[groups[known]], kind="stable")
    heirs = count_of(groups) + np.arange(count_of(above))  # new groups, for parents that are all crumbs
    heirs[above[known][order]] = groups[known][order]
    return squeezed(np.where(orphans, heirs[above], groups))


def _is_even(groups: np.ndarray, volumes: np.ndarray) -> bool:
    """A low resolution may only peel small groups off the graph, which tells nothing of the rest."""
    sizes = np.bincount(groups[groups >= 0], volumes[groups >= 0])
    return bool(sizes.max() <= LARGEST_AT_THE_TOP * sizes.sum())


def _descend(network: Network, top: np.ndarray | None, random: np.random.Generator) -> list[np.ndarray]:
    """The coarsest first."""
    many = len(network.block.indices) > 2 * MANY_LINKS
    levels: list[np.ndarray] = []
    above, count, resolution = np.full(network.n, -1), 1, FIRST_RESOLUTION
    if top is not None:
        levels, above, count, network = [top], top, count_of(top), network.within(top)
    while len(network.block.indices) and resolution < 1e12:
        labels, k = leiden(network.at(resolution), random, 1 if many else REFINEMENTS)
        groups = without_crumbs(network, labels, k)
        groups = _adopted(groups, above, network.volumes)
        if count_of(groups) > network.n / 1.5:
            break
        step = GENTLY_FINER if count < FEW_GROUPS and not many else FINER
        if count_of(groups) >= step * count and (levels or _is_even(groups, network.volumes)):
            levels.append(groups)
            above, count = groups, count_of(groups)
            network = network.within(np.where(groups >= 0, groups, count + labels.astype(np.int64)))
        elif k == network.n:
            break
        resolution *= step**2 if many else step
    return levels


def _between(
    coarse: np.ndarray, fine: np.ndarray, target: int, links: Links, volumes: np.ndarray
) -> np.ndarray:
    """A level of about `target` groups, made by merging those of `fine` inside those of `coarse`."""
    k, known = count_of(fine), fine >= 0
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
        merged = _between(together, top, math.ceil(count_of(top) / 2), links, volumes)
        if count_of(merged) > count_of(top) / 1.2:
            break
        levels = [merged, *levels]
    return levels


def _without_gaps(
    coarse: np.ndarray, fine: np.ndarray, links: Links, volumes: np.ndarray
) -> list[np.ndarray]:
    """The levels that belong between two, the coarsest first."""
    few, many = count_of(coarse), count_of(fine)
    if many <= WIDEST_STEP * few:
        return []
    steps = math.ceil(math.log2(many / few))
    middle = _between(coarse, fine, round(many / (many / few) ** (1 / steps)), links, volumes)
    if not few < count_of(middle) < many:
        return []
    return [*_without_gaps(coarse, middle, links, volumes), middle]


def hierarchy(
    links: Links, volumes: np.ndarray, seed: int, upper: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """Each community's group at each level above it, or -1. The finest level is first.

    `upper` are levels that are already decided. Those between them and the communities are found.
    """
    k = len(volumes)
    if k <= MOST_AT_THE_TOP:
        return []
    unit = volumes.mean() or 1.0  # so that the weights fit a float32
    links, volumes = links._replace(weight=links.weight / unit), volumes / unit
    network = Network.of(links.block(k), volumes)
    upper = [groups for groups in map(squeezed, upper) if 1 < count_of(groups) < k]
    below = _descend(network, upper[0] if upper else None, np.random.default_rng([seed, 3]))
    found = [*upper[:0:-1], *below, np.arange(k, dtype=np.int32)]
    found = _with_top(found, links, volumes)
    levels = []
    for coarse, fine in pairwise(found):
        levels += [coarse, *_without_gaps(coarse, fine, links, volumes)]
    return levels[::-1]
