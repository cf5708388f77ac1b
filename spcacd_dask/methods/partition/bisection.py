"""K groups of a graph in memory: the resolution is searched for K, and any surplus is merged."""

import math
from typing import NamedTuple

import numpy as np

from .hierarchy import CRUMB, count_of, without_crumbs
from .links import Links, merge_to
from .network import Network, louvain

TRIES = 8
LOWEST, HIGHEST = -6.0, 16.0  # of the resolution's logarithm, to base 2


class Grouping(NamedTuple):
    groups: np.ndarray  # It has each node's group, or -1 in a component too small to have one.
    resolution: float  # Modularity at this resolution gave the groups.


def _at_least(k: int, network: Network, random: np.random.Generator, crumb: float) -> Grouping | None:
    """Of the groupings tried, the one with the fewest groups that has K or more."""
    low, high = LOWEST, HIGHEST
    best: Grouping | None = None
    guess = math.log2(k / 12)
    for _ in range(TRIES):
        groups = without_crumbs(network, *louvain(network.at(2**guess), random), crumb)
        count = count_of(groups)
        if count >= k and (best is None or count < count_of(best.groups)):
            best = Grouping(groups, 2**guess)
        if k <= count <= 1.02 * k:
            break
        low, high = (low, guess) if count > k else (guess, high)
        guess += 1.5 * math.log2(k / max(count, 1))  # the count grows somewhat slower than the resolution
        if not low < guess < high:
            guess = (low + high) / 2
    return best


def groups_for(k: int, network: Network, seed: int) -> Grouping:
    """Find K groups. There are fewer if the nodes are too few."""
    random = np.random.default_rng([seed, 6])
    groups, resolution = (
        _at_least(k, network, random, CRUMB)
        or _at_least(k, network, random, CRUMB / 100)  # One group dwarfs the rest.
        or Grouping(np.arange(network.n), 2**HIGHEST)
    )
    known = groups >= 0
    links = Links.of_block(network.block).between_groups(groups)
    merged = merge_to(k, links, np.bincount(groups[known], network.volumes[known]))
    return Grouping(np.where(known, merged[groups], -1), resolution)
