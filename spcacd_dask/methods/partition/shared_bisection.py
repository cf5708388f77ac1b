"""K groups of a graph of communities of any size.

Passes aggregate a large one until one task can search it, and then polish the groups on the communities.
"""

import numpy as np

from ...engine.shards import Part, Sharded
from ...engine.threads import Engine
from .bisection import groups_for
from .links import CommunityGraph, Links
from .network import Network
from .shared_hierarchy import MIDDLE_RESOLUTION, MOST_LINKS_ALONE
from .shares import shares_for
from .sweeps import Aggregates, coarsen, linked_count, polish
from .tables import NestedModularity

NODES_A_GROUP = 32  # A network with no more for each group is aggregated no further.


def _group_communities(k: int, links: Links, volumes: np.ndarray, seed: int) -> np.ndarray:
    return groups_for(k, Network.of(links.block(len(volumes)), volumes), seed).groups


def _prepare_network(links: Links, volumes: np.ndarray) -> Part[Network, int]:
    network = Network.of(links.block(len(volumes)), volumes)
    return Part(network, linked_count(network))


def _group_aggregates(k: int, network: Network, seed: int) -> tuple[list[np.ndarray], NestedModularity]:
    """The nodes with no group get the number k, so that they can be polished like the others."""
    groups, resolution = groups_for(k, network, seed)
    objective = NestedModularity.at(np.array([resolution]), np.arange(k + 1)[:, None], network.volumes)
    return [np.where(groups < 0, k, groups)], objective


def _keep_every_group(
    k: int, polished: list[np.ndarray], unpolished: list[np.ndarray], steps: list[Aggregates]
) -> np.ndarray:
    """A group that the polishing emptied gets its first members back."""
    before = np.concatenate(unpolished)
    for aggregates in reversed(steps):
        before = before[aggregates.labels]
    groups = np.concatenate(polished)
    while (lost := np.bincount(groups, minlength=k + 1)[before] == 0).any():
        groups[lost] = before[lost]
    return np.where(groups == k, -1, groups)


def find_groups(engine: Engine, graph: CommunityGraph, k: int, seed: int) -> Sharded[np.ndarray]:
    """Give each community's group, or -1 in a component too small to have one."""
    if graph.link_count <= MOST_LINKS_ALONE:
        return engine.gather_rows(_group_communities, k, graph.links, graph.volumes, seed)
    shares = shares_for(engine, graph.link_count)
    network, count = engine.gather_part(_prepare_network, graph.links, graph.volumes)
    resolution = max(MIDDLE_RESOLUTION, k)  # No aggregate outgrows a k-th of the volume.
    smallest, steps = coarsen(shares, network, count, resolution, [seed, 6, 1], few=NODES_A_GROUP * k)
    groups, objective = engine.gather_rows(_group_aggregates, k, smallest, seed)
    polished = polish(shares, steps, groups, objective, [seed, 6, 2])
    return engine.gather_rows(_keep_every_group, k, polished, groups, [step.aggregates for step in steps])
