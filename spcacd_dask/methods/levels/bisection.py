"""Bisection searches for the resolution that gives K groups of a graph in memory. Any surplus is merged."""

import math

import numpy as np

from ..partition.links import Links, merge_to
from ..partition.network import Network, louvain
from .hierarchy import SMALL_GROUP, count_of, without_small_groups

TRIES = 8
# These two bound the resolution's logarithm to base 2.
LOWEST = -6.0
HIGHEST = 16.0


def _at_least(k: int, network: Network, random: np.random.Generator, least_share: float) -> np.ndarray | None:
    """Give the grouping with the fewest groups among those tried that have K or more, or else None."""
    low = LOWEST
    high = HIGHEST
    best: np.ndarray | None = None
    guess = math.log2(k / 12)
    for _ in range(TRIES):
        groups = without_small_groups(network, *louvain(network.at(2**guess), random), least_share)
        count = count_of(groups)
        if count >= k and (best is None or count < count_of(best)):
            best = groups
        if k <= count <= 1.02 * k:
            break
        if count > k:
            high = guess
        else:
            low = guess
        guess += 1.5 * math.log2(k / max(count, 1))  # The count grows more slowly than the resolution.
        if not low < guess < high:
            guess = (low + high) / 2
    return best


def groups_for(k: int, links: Links, volumes: np.ndarray, seed: int) -> np.ndarray:
    """Give each community one of K groups, or -1 in a component that is too small to have one."""
    network = Network.of(links.block(len(volumes)), volumes)
    random = np.random.default_rng([seed, 6])
    groups = _at_least(k, network, random, SMALL_GROUP)
    if groups is None:  # One group dwarfs the rest.
        groups = _at_least(k, network, random, SMALL_GROUP / 100)
    if groups is None:
        groups = np.arange(network.n)
    is_grouped = groups >= 0
    group_volumes = np.bincount(groups[is_grouped], volumes[is_grouped])
    merged = merge_to(k, links.between_groups(groups), group_volumes)
    return np.where(is_grouped, merged[groups], -1)
