"""The groups of a level are independent, so each task finds the finer levels for a bundle of them.

Every bundle is split at each rung of one ladder of resolutions. The levels are then chosen from the rungs'
total counts, and each bundle fills its part of the gaps between them.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...engine.shards import Part, Sharded, broadcast
from ...graph.blocks import Passes
from ...kernels.sorting import stable_order
from ..partition.extraction import inner_edges, renumbering
from ..partition.labels import numbered
from ..partition.links import Links
from ..partition.network import Network, louvain
from ..partition.tables import Modularity
from .hierarchy import (
    FINER,
    HIGHEST_RESOLUTION,
    LEAST_MERGING,
    WIDEST_STEP,
    between,
    count_of,
    search_inside,
    squeezed,
)
from .shares import Share

RUNG = FINER**2  # The resolution grows by this factor from one rung to the next.
GIANT = 1 / 16  # A group with a larger share of the work is dealt out piece by piece.
NODE_WORK = 4  # A node costs a search about as much as so many ends of links.


def work_of(network: Network) -> np.ndarray:
    """Give what each node costs a search."""
    return np.diff(network.block.indptr) + NODE_WORK


def without_giants(
    network: Network, pieces: np.ndarray, work: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Split each piece that has too much work for one bundle, as a graph of its own.

    A resolution limits only a piece's volume, and a region of light links has much work in little volume.
    """
    count = count_of(pieces)
    while (excess := np.bincount(pieces, work) / (GIANT * work.sum())).max() > 1:
        is_giant = excess[pieces] > 1
        inside = network.within(np.where(is_giant, pieces, count + np.arange(network.n)))
        scaled_resolutions = excess / np.maximum(np.bincount(pieces, network.volumes), 1e-300)
        parts, _ = louvain(replace(inside, objective=Modularity(scaled_resolutions[pieces])), random)
        pieces, next_count = numbered(np.where(is_giant, count + parts, pieces))
        if next_count == count:
            break
        count = next_count
    return pieces


class Bundles(NamedTuple):
    """Bundles divide the nodes into about equal work. No link that a finer level could use joins two."""

    members: np.ndarray  # These are the nodes, bundle after bundle.
    bounds: np.ndarray  # Each bundle's members begin here.
    words: np.ndarray  # Each node has its group or piece and its place in its bundle, for `inner_edges`.
    # Each node has its group at the level above, or -1 if its bundle need not keep to one.
    groups: np.ndarray

    @classmethod
    def of(
        cls, network: Network, groups: np.ndarray, pieces: np.ndarray, count: int, random: np.random.Generator
    ) -> "Bundles":
        """Deal the groups into `count` bundles.

        `pieces` are what the search found, before the small ones joined a group or were left in none. A hub
        may have gathered most of the small pieces in its group. Those are dealt out like the pieces with no
        group, so that no task gets them all.
        """
        work = work_of(network)
        is_giant = np.bincount(groups + 1, work) > GIANT * work.sum()
        is_giant[0] = True  # This stands for the nodes with no group.
        is_loose = is_giant[groups + 1]
        pairs = (groups[is_loose].astype(np.int64) + 1) << 32 | pieces[is_loose]
        units = groups.copy()
        units[is_loose] = count_of(groups) + np.unique(pairs, return_inverse=True)[1]
        units, unit_count = numbered(units)

        # In a random order, each bundle gets its part of the large groups, the small ones and the strays.
        units = random.permutation(unit_count)[units]
        unit_work = np.bincount(units, work)
        middles = np.cumsum(unit_work) - unit_work / 2
        bundles = (middles * count / work.sum()).astype(np.int64)[units]
        members = stable_order(bundles)
        bounds = np.append(0, np.cumsum(np.bincount(bundles, minlength=count)))
        places = np.empty(network.n, np.int64)
        places[members] = np.arange(network.n) - np.repeat(bounds[:-1], np.diff(bounds))
        return cls(members, bounds, renumbering(units, places), np.where(is_loose, -1, groups))

    def nodes(self, index: int) -> np.ndarray:
        return self.members[self.bounds[index] : self.bounds[index + 1]]

    def network(self, index: int, whole: Network) -> Network:
        nodes = self.nodes(index)
        return Network.of(inner_edges(whole.block, self.words, nodes), whole.volumes[nodes])


class _Gap(NamedTuple):
    """A gap reaches from one chosen rung to the next. The rung after the last has every node alone."""

    coarse: int
    fine: int
    fillers: list[float]  # Each level in between has this share of the step's new groups, the finest first.


def _split_groups(
    share: Share, whole: Network, bundles: Bundles, resolution: float, seed: list[int]
) -> Part[list[list[np.ndarray]], list[list[int]]]:
    """Give the bundle's groups at each rung, and their counts. The first rung is the level above."""
    network = bundles.network(share.index, whole)
    if not network.n:
        return Part([[]], [])
    random = np.random.default_rng([*seed, share.index])
    volume_share = network.volumes.sum() / (whole.volumes.sum() or 1)
    rungs = [squeezed(bundles.groups[bundles.nodes(share.index)])]
    while len(network.block.indices) and resolution < HIGHEST_RESOLUTION:
        resolution *= RUNG
        split = search_inside(network.at(resolution * volume_share), rungs[-1], random)
        rungs.append(split.groups)
        if count_of(split.groups) > network.n / LEAST_MERGING:
            break
        network = network.within(split.apart)
    return Part([rungs], [[*map(count_of, rungs), network.n]])


def _chosen_steps(counts_by_bundle: list[list[int]]) -> list[_Gap]:
    """Choose the rungs that become levels, and give the gaps between them.

    A bundle's counts end with that of its nodes. If its ladder ended early, it stays at its last rung.
    """
    length = max(map(len, counts_by_bundle)) - 1
    counts = [
        sum(ladder[min(rung, len(ladder) - 2)] for ladder in counts_by_bundle) for rung in range(length)
    ]
    counts.append(sum(ladder[-1] for ladder in counts_by_bundle))
    chosen = [0]
    for rung in range(1, length):
        if max(FINER * counts[chosen[-1]], 1) <= counts[rung] <= counts[-1] / LEAST_MERGING:
            chosen.append(rung)
    return [
        _Gap(coarse, fine, _fillers(counts[coarse], counts[fine]))
        for coarse, fine in pairwise([*chosen, length])
    ]


def _fillers(few: int, many: int) -> list[float]:
    """Give the `fillers` of a gap, so that the levels' counts grow by equal factors of at most 2."""
    ratio = many / max(few, 1)
    steps = math.ceil(math.log2(ratio)) if ratio > WIDEST_STEP else 1
    return [(many / ratio ** (step / steps) - few) / (many - few) for step in range(1, steps)]


def _fill_gaps(
    share: Share, ladders: list[list[np.ndarray]], whole: Network, bundles: Bundles, steps: list[_Gap]
) -> list[list[np.ndarray]]:
    """Give the bundle's groups at each level between the one above and the nodes, the coarsest first."""
    (rungs,) = ladders
    if not rungs:
        return [[]]
    network = bundles.network(share.index, whole)
    links = Links.of_block(network.block)
    levels: list[np.ndarray] = []
    groups = np.arange(network.n, dtype=np.int32)
    for step in reversed(steps):
        coarse = rungs[min(step.coarse, len(rungs) - 1)]
        few = count_of(coarse)
        gained = count_of(groups) - few
        for filler in step.fillers:
            target = few + round(filler * gained)
            if target < count_of(groups):
                groups = between(coarse, groups, target, links, network.volumes)
            levels.append(groups)
        groups = coarse
        levels.append(groups)
    levels.pop()  # The level above is known already.
    return [levels[::-1]]


def levels_by_bundle(
    shares: Passes, network: Sharded[Network], bundles: Sharded[Bundles], resolution: float, seed: list[int]
) -> Sharded[list[list[np.ndarray]]]:
    """Find each bundle's levels, which `joined_levels` joins. `resolution` is that of the level above."""
    shared = (broadcast(network), broadcast(bundles))
    ladders, counts = shares.map_reduce(_split_groups, *shared, resolution, seed)
    return shares.map(_fill_gaps, ladders, *shared, _chosen_steps(counts))


def joined_levels(bundles: Bundles, by_bundle: list[list[np.ndarray]]) -> list[np.ndarray]:
    """Give each node's group at each level, or -1. The coarsest level is first."""
    places = np.empty_like(bundles.members)
    places[bundles.members] = np.arange(len(places))
    levels = []
    for parts in zip(*filter(None, by_bundle), strict=True):
        groups = np.concatenate(parts)
        counts = np.array([count_of(part) for part in parts], np.int32)
        firsts = np.repeat(np.cumsum(counts, dtype=np.int32) - counts, [len(part) for part in parts])
        levels.append(np.where(groups >= 0, groups + firsts, -1)[places])
    return levels
