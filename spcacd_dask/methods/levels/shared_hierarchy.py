"""Tasks share the work of finding the levels of a large graph of communities.

The search starts from a middle level, of some thousand groups:

1. Passes aggregate the communities until one task can search what is left for the middle level.
2. That task also finds the levels above, on the small graph of the middle level's groups.
3. Passes polish all these levels together, on each larger network in turn, down to the communities.
4. The finer levels are found in bundles of the middle level's groups.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...engine.shards import Part, Sharded
from ...engine.threads import Engine
from .. import sizes
from ..partition.links import CommunityGraph, Links, strongest_entries
from ..partition.network import Network, louvain
from ..partition.tables import NestedModularity
from .aggregation import Aggregates, coarsen, linked_count, polish
from .bundles import Bundles, joined_levels, levels_by_bundle, without_giants, work_of
from .hierarchy import (
    LEAST_STEP,
    MOST_AT_THE_TOP,
    adopted,
    completed,
    count_of,
    decided_levels,
    descend,
    hierarchy,
    in_mean_volumes,
    squeezed,
    without_small_groups,
)
from .shares import shares_for

# No node gains by joining a group with over 1 / resolution of the volume, so the groups can be shared out.
MIDDLE_RESOLUTION = 8.0
STRONGEST_IN_THE_MIDDLE = 32  # The search for the upper levels sees so many links of each middle group.


class _Upper(NamedTuple):
    """The upper levels are the middle level and those above it."""

    levels: list[np.ndarray]  # Each has a group for every middle group, and -1 last. The finest is first.
    pieces: np.ndarray  # These are the aggregates' middle groups, before the small groups joined larger ones.


def _prepare_network(links: Links, volumes: np.ndarray, upper: Sequence[np.ndarray]) -> Part[Network, int]:
    links, volumes = in_mean_volumes(links, volumes)
    network = Network.of(links.block(len(volumes)), volumes)
    if decided := decided_levels(upper):
        network = network.within(decided[0])
    return Part(network, linked_count(network))


def _levels_above(network: Network, groups: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
    """Give each group's ancestor at each level above it. The finest level is first."""
    count = count_of(groups)
    if count <= MOST_AT_THE_TOP:
        return []
    links = Links.of_block(network.block).between_groups(groups)
    volumes = np.bincount(groups + 1, network.volumes)[1:]
    strongest = Links.of_rows(*strongest_entries(links.block(count), STRONGEST_IN_THE_MIDDLE))
    found = descend(Network.of(strongest.block(count), volumes), None, random)
    return completed([*found, np.arange(count, dtype=np.int32)], links, volumes)[::-1]


def _objective(levels: list[np.ndarray], volumes: np.ndarray) -> NestedModularity:
    """Give the nested modularity of the levels.

    The nodes with no group count as one group more. A level's resolution is taken to grow as its count.
    """
    counts = np.array([count_of(groups) for groups in levels])
    firsts = np.cumsum(counts + 1) - counts
    lineages = np.column_stack(levels) + firsts
    return NestedModularity.at(MIDDLE_RESOLUTION * counts / max(counts[0], 1), lineages, volumes)


def _find_upper_levels(
    network: Network, seed: list[int]
) -> tuple[list[np.ndarray], NestedModularity, _Upper]:
    """Give the nodes' middle groups, the objective that polishes them, and the upper levels.

    The nodes with no middle group get a number too, the last, so that they can be polished like others.
    """
    random = np.random.default_rng(seed)
    pieces, piece_count = louvain(network.at(MIDDLE_RESOLUTION), random)
    groups = without_small_groups(network, pieces, piece_count)
    count = count_of(groups)
    above = _levels_above(network, groups, random)
    levels = [np.append(level, -1).astype(np.int32) for level in (np.arange(count), *above)]
    return [np.where(groups < 0, count, groups)], _objective(levels, network.volumes), _Upper(levels, pieces)


def _bundle_groups(
    network: Network,
    smallest: Network,
    steps: list[Aggregates],
    runs: list[np.ndarray],
    upper: _Upper,
    count: int,
    seed: list[int],
) -> Bundles:
    random = np.random.default_rng(seed)
    aggregate_of = np.arange(smallest.n)
    for aggregates in reversed(steps):
        aggregate_of = aggregate_of[aggregates.labels]
    pieces = without_giants(smallest, upper.pieces, np.bincount(aggregate_of, work_of(network)), random)
    groups = upper.levels[0][np.concatenate(runs)]
    return Bundles.of(network, groups, pieces[aggregate_of], count, random)


def _complete_decided_levels(
    links: Links, volumes: np.ndarray, decided: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Add levels above and between the decided ones. The coarsest level is first."""
    levels = decided_levels(decided)[::-1]
    return [*completed(levels, links, volumes), levels[-1]] if levels else []


def _join_levels(
    top: list[np.ndarray],
    runs: list[np.ndarray],
    upper: _Upper,
    bundles: Bundles,
    by_bundle: list[list[np.ndarray]],
    volumes: np.ndarray,
) -> list[np.ndarray]:
    """Join all the levels, the finest first. `top` has those that were decided, the coarsest first."""
    middle = np.concatenate(runs)
    is_used = np.bincount(middle, minlength=len(upper.levels[0])) > 0  # Polishing empties some groups.
    found = [squeezed(np.where(is_used, groups, -1))[middle] for groups in reversed(upper.levels)]
    found += joined_levels(bundles, by_bundle)
    levels = list(top)
    for groups in found:
        if levels:
            groups = adopted(groups, levels[-1], volumes)
        fewest = LEAST_STEP * count_of(levels[-1]) if levels else 2
        if fewest <= count_of(groups) <= len(volumes) / LEAST_STEP:
            levels.append(groups)
    return levels[::-1]


def find_levels(
    engine: Engine, graph: CommunityGraph, seed: int, decided: Sequence[np.ndarray] = ()
) -> Sharded[list[np.ndarray]]:
    """Find levels as `hierarchy` does, for a graph of any size. The `decided` upper levels are kept."""
    links = graph.links
    volumes = graph.volumes
    if sizes.is_small(graph.link_count):
        return engine.gather_rows(hierarchy, links, volumes, seed, decided)
    shares = shares_for(engine, graph.link_count)
    network, count = engine.gather_part(_prepare_network, links, volumes, decided)
    smallest, steps = coarsen(shares, network, count, MIDDLE_RESOLUTION, [seed, 3, 1])
    groups, objective, upper = engine.gather_rows(_find_upper_levels, smallest, [seed, 3, 2])
    groups = polish(shares, steps, groups, objective, [seed, 3, 3])

    aggregates = [step.aggregates for step in steps]
    bundles = engine.gather_rows(
        _bundle_groups, network, smallest, aggregates, groups, upper, len(shares.files), [seed, 3, 4]
    )
    by_bundle = levels_by_bundle(shares, network, bundles, MIDDLE_RESOLUTION, [seed, 3, 5])
    top = engine.gather_rows(_complete_decided_levels, links, volumes, decided) if decided else []
    return engine.gather_rows(_join_levels, top, groups, upper, bundles, by_bundle, volumes)
