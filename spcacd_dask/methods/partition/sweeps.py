"""Louvain's two steps as passes over a large network: sweeps of local moves, and aggregation.

In a sweep, a random part of the nodes choose their groups at once. If all did, neighbours would only swap.
"""

from typing import NamedTuple

import numpy as np

from ...engine.shards import Broadcast, Part, Replica, Sharded, broadcast, replica
from ...graph.blocks import Passes
from ...graph.store import Block
from ...kernels import modularity
from ...kernels.sorting import stable_order
from ..matrix.basis import Basis
from ..matrix.by_label import Touched
from ..matrix.passes import select_rows
from .contraction import in_float32, summed_rows
from .labels import labels_in, numbered
from .network import Network
from .shares import Share
from .shuffle import stacked

MOVING = 0.7  # This share of the nodes may move in one sweep.
SWEEPS = 3  # So many come before each aggregation, and so many polish each network.
MOST_NODES_ALONE = 20_000  # One task may search a network with so many linked nodes.
LEAST_SHRINKING = 0.8  # Aggregation ends with a step that keeps a larger share of the linked nodes.

Groups = Sharded[list[np.ndarray]]  # Each node's group, in runs of nodes that follow each other.


class Tree(NamedTuple):
    """Nested levels of groups, whose modularities are added up. The finest level is first."""

    lineages: np.ndarray  # Each finest group's ancestor at each level. No two levels share a number.
    resolutions: np.ndarray

    @classmethod
    def flat(cls, count: int, resolution: float) -> "Tree":
        return cls(np.arange(count, dtype=np.int32)[:, None], np.array([resolution]))


class Aggregates(NamedTuple):
    """The nodes of a network that become one node of the next."""

    basis: Basis  # It has each node's aggregate.
    members: np.ndarray  # The nodes, in the order of their aggregates.
    bounds: np.ndarray  # Each aggregate's members begin here.
    edges_before: np.ndarray  # So many edges belong to the aggregates before each.

    @property
    def labels(self) -> np.ndarray:
        return labels_in(self.basis.words)


class Aggregation(NamedTuple):
    """One step from a network to a smaller one."""

    fine: Sharded[Network]
    aggregates: Sharded[Aggregates]


class _Standing(NamedTuple):
    """What all the moves of one sweep are judged by."""

    groups: np.ndarray
    lineages: np.ndarray
    totals: np.ndarray  # The volume of each group of each level.
    charges: np.ndarray  # Each level's resolution, over the total volume.

    @classmethod
    def of(cls, network: Network, groups: np.ndarray, tree: Tree) -> "_Standing":
        finest = np.bincount(groups, network.volumes, len(tree.lineages))
        totals = np.bincount(tree.lineages.ravel(), np.repeat(finest, len(tree.resolutions)))
        return cls(groups, tree.lineages, totals, tree.resolutions / (finest.sum() or 1))


def _standing_in_groups(network: Network, runs: list[np.ndarray] | None, resolution: float) -> _Standing:
    """With no groups yet, every node is alone."""
    groups = np.arange(network.n, dtype=np.int32) if runs is None else np.concatenate(runs)
    return _Standing.of(network, groups, Tree.flat(network.n, resolution))


def _standing_in_tree(
    network: Network, runs: list[np.ndarray], tree: Tree, aggregates: Aggregates | None
) -> _Standing:
    """With `aggregates`, the groups are still those of the next smaller network's nodes."""
    groups = np.concatenate(runs)
    return _Standing.of(network, groups if aggregates is None else groups[aggregates.labels], tree)


def _move_communities(
    share: Share, network: Network, standing: _Standing, seed: list[int]
) -> list[np.ndarray]:
    rows = share.of(network.block.indptr)
    groups = standing.groups[rows].copy()
    may_move = np.random.default_rng([*seed, share.index]).random(len(groups)) < MOVING
    movers = rows.start + np.flatnonzero(may_move)
    edges = select_rows(network.block, movers)
    # The kernel's tables have room for only the groups that these nodes are in, or next to.
    near = Touched.by(standing.groups[np.append(movers, edges.indices)])
    lineages = standing.lineages[near.labels]
    ancestors = Touched.by(lineages.ravel())
    chosen = near.places[: len(movers)]
    modularity.choose_groups(
        indptr=edges.indptr,
        far_groups=near.places[len(movers) :],
        weights=edges.weights,
        volumes=network.volumes[movers],
        lineages=ancestors.places.reshape(lineages.shape),
        totals=standing.totals[ancestors.labels],
        charges=standing.charges,
        pulls=np.zeros(ancestors.count),
        groups=chosen,
    )
    groups[may_move] = near.labels[chosen]
    return [groups]


def _list_members(network: Network, runs: list[np.ndarray]) -> Aggregates:
    labels, count = numbered(np.concatenate(runs))
    sizes = np.bincount(labels, minlength=count)
    edges = np.bincount(labels, np.diff(network.block.indptr), count).astype(np.int64)
    members = stable_order(labels)
    basis = Basis.from_labels(labels, count)
    return Aggregates(basis, members, np.append(0, np.cumsum(sizes)), np.append(0, np.cumsum(edges)))


def _add_up_links(share: Share, network: Network, aggregates: Aggregates) -> list[Block]:
    """Some rows of the aggregates' network. Loops are left out, since no move depends on them."""
    rows = share.of(aggregates.edges_before)
    bounds = aggregates.bounds[rows.start : rows.stop + 1]
    summed = in_float32(summed_rows(network.block, aggregates.members, bounds, aggregates.basis), rows.start)
    assert summed.weights is not None
    kept = summed.row_numbers() != summed.indices
    kept_before = np.append(0, np.cumsum(kept))
    return [Block(rows.start, kept_before[summed.indptr], summed.indices[kept], summed.weights[kept])]


def linked_count(network: Network) -> int:
    """Nodes with no links cost a search next to nothing."""
    return int(np.count_nonzero(np.diff(network.block.indptr)))


def _join_aggregates(fine: Network, aggregates: Aggregates, blocks: list[Block]) -> Part[Network, int]:
    network = Network.of(stacked(blocks), np.bincount(aggregates.labels, fine.volumes))
    return Part(network, linked_count(network))


def _aggregated(
    shares: Passes, fine: Replica[Network], aggregates: Sharded[Aggregates]
) -> Part[Sharded[Network], int]:
    """The network of the aggregates, and its `linked_count`."""
    blocks = shares.map(_add_up_links, fine, broadcast(aggregates))
    return shares.engine.gather_part(_join_aggregates, fine, aggregates, blocks)


class Coarsened(NamedTuple):
    """A network that one task can search, and the steps that led to it."""

    network: Sharded[Network]
    steps: list[Aggregation]


def coarsen(
    shares: Passes, network: Sharded[Network], count: int, resolution: float, seed: list[int], few: int = 0
) -> Coarsened:
    """In each step every node starts alone, and after some sweeps each group becomes one node.

    `count` is the network's `linked_count`. The steps end once it is `few`, or small enough for one task.
    """
    steps: list[Aggregation] = []
    while count > max(few, MOST_NODES_ALONE):
        whole = replica(network)
        groups: Groups | None = None
        for sweep in range(SWEEPS):
            standing = Broadcast(_standing_in_groups, whole, groups, resolution)
            groups = shares.map(_move_communities, whole, standing, [*seed, len(steps), sweep])
        aggregates = shares.engine.gather_rows(_list_members, whole, groups)
        steps.append(Aggregation(network, aggregates))
        network, fewer = _aggregated(shares, whole, aggregates)
        if fewer > LEAST_SHRINKING * count:
            break
        count = fewer
    return Coarsened(network, steps)


def polish(
    shares: Passes, steps: list[Aggregation], groups: Groups, tree: Sharded[Tree], seed: list[int]
) -> Groups:
    """Undo the steps. The nodes of each start in their aggregates' groups, and move to improve all levels."""
    for number, step in enumerate(reversed(steps)):
        whole = replica(step.fine)
        for sweep in range(SWEEPS):
            aggregates = None if sweep else step.aggregates
            standing = Broadcast(_standing_in_tree, whole, groups, tree, aggregates)
            groups = shares.map(_move_communities, whole, standing, [*seed, number, sweep])
    return groups
