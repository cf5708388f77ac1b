"""Louvain's two steps, sweeps of local moves and aggregation, run here as passes over a large network.

In a sweep, a random part of the nodes choose their groups at once. If all did, neighbours would only swap.
"""

from typing import NamedTuple

import numpy as np

from ...engine.shards import Broadcast, Part, Replica, Sharded, broadcast, replica
from ...graph.blocks import Passes
from ...graph.store import Block
from ...kernels.map_equation import MOVED, VOLUME
from ...kernels.sorting import stable_order
from ..matrix.basis import Basis
from ..partition.contraction import in_float32, summed_rows
from ..partition.labels import labels_in, node_words, numbered
from ..partition.moves import NodeStates, move_rows
from ..partition.network import Network
from ..partition.shuffle import stacked
from ..partition.tables import Modularity, MoveTerms, NestedModularity, Objective, Tables
from .shares import Share

MOVING = 0.7  # This share of the nodes may move in one sweep.
SWEEPS = 3  # So many come before each aggregation, and so many polish each network.
MOST_NODES_ALONE = 20_000  # One task may search a network with so many linked nodes.
LEAST_SHRINKING = 0.8  # Aggregation ends with a step that keeps a larger share of the linked nodes.

Groups = Sharded[list[np.ndarray]]  # These are the nodes' groups, in runs of consecutive nodes.


class Aggregates(NamedTuple):
    """An aggregate is a set of a network's nodes that becomes one node of the next network."""

    basis: Basis  # It has each node's aggregate.
    members: np.ndarray  # These are the nodes, in the order of their aggregates.
    bounds: np.ndarray  # Each aggregate's members begin here.
    edges_before: np.ndarray  # So many edges belong to the aggregates before each.

    @property
    def labels(self) -> np.ndarray:
        return labels_in(self.basis.words)


class Aggregation(NamedTuple):
    """An aggregation is one step from a network to a smaller one."""

    fine: Sharded[Network]
    aggregates: Sharded[Aggregates]


def _tabulate(network: Network, groups: np.ndarray | None, objective: Objective) -> Tables:
    """Make the tables that all the moves of one sweep read. With no groups yet, every node is alone."""
    words = node_words(groups, None, network.n)
    volumes = np.bincount(labels_in(words), network.volumes)
    if isinstance(objective, NestedModularity):
        lineages = objective.lineages[: len(volumes)]
        volumes = np.bincount(lineages.ravel(), np.repeat(volumes, len(objective.scaled_resolutions)))
    table = np.zeros((len(volumes), 2))
    table[:, VOLUME] = volumes
    return Tables(words, table, 0.0, np.empty(0, np.uint8), MoveTerms(len(table), objective, rounding=0.0))


def _tabulate_groups(network: Network, runs: list[np.ndarray] | None, resolution: float) -> Tables:
    groups = None if runs is None else np.concatenate(runs)
    return _tabulate(network, groups, Modularity.at(resolution, network.volumes))


def _tabulate_levels(
    network: Network, runs: list[np.ndarray], levels: NestedModularity, aggregates: Aggregates | None
) -> Tables:
    """Make the tables for nested levels. With `aggregates`, the runs still hold the aggregates' groups."""
    groups = np.concatenate(runs)
    return _tabulate(network, groups if aggregates is None else groups[aggregates.labels], levels)


def _move_communities(share: Share, network: Network, tables: Tables, seed: list[int]) -> list[np.ndarray]:
    rows = share.of(network.block.indptr)
    block = network.block.portion(rows.start, rows.stop)
    may_move = np.random.default_rng([*seed, share.index]).random(block.rows) < MOVING
    nodes = NodeStates(labels_in(tables.words)[rows].copy(), np.empty(block.rows, np.float32), may_move)
    move_rows(block, np.arange(block.rows), tables, network.volumes[rows], nodes)
    return [(nodes.tagged_labels & ~MOVED).view(np.int32)]


def _list_members(network: Network, runs: list[np.ndarray]) -> Aggregates:
    labels, count = numbered(np.concatenate(runs))
    sizes = np.bincount(labels, minlength=count)
    edges = np.bincount(labels, np.diff(network.block.indptr), count).astype(np.int64)
    members = stable_order(labels)
    basis = Basis.from_labels(labels, count)
    return Aggregates(basis, members, np.append(0, np.cumsum(sizes)), np.append(0, np.cumsum(edges)))


def _add_up_links(share: Share, network: Network, aggregates: Aggregates) -> list[Block]:
    """Give a share of the rows of the aggregates' network, without loops, on which no move depends."""
    rows = share.of(aggregates.edges_before)
    bounds = aggregates.bounds[rows.start : rows.stop + 1]
    summed = in_float32(summed_rows(network.block, aggregates.members, bounds, aggregates.basis), rows.start)
    assert summed.weights is not None
    kept = summed.row_numbers() != summed.indices
    kept_before = np.append(0, np.cumsum(kept))
    return [Block(rows.start, kept_before[summed.indptr], summed.indices[kept], summed.weights[kept])]


def linked_count(network: Network) -> int:
    """Count the nodes that have links. The others cost a search next to nothing."""
    return int(np.count_nonzero(np.diff(network.block.indptr)))


def _join_aggregates(fine: Network, aggregates: Aggregates, blocks: list[Block]) -> Part[Network, int]:
    network = Network.of(stacked(blocks), np.bincount(aggregates.labels, fine.volumes))
    return Part(network, linked_count(network))


def _aggregated(
    shares: Passes, fine: Replica[Network], aggregates: Sharded[Aggregates]
) -> Part[Sharded[Network], int]:
    """Give the network of the aggregates, and its `linked_count`."""
    blocks = shares.map(_add_up_links, fine, broadcast(aggregates))
    return shares.engine.gather_part(_join_aggregates, fine, aggregates, blocks)


class Coarsened(NamedTuple):
    """Coarsening gives a network that one task can search, and the steps that led to it."""

    network: Sharded[Network]
    steps: list[Aggregation]


def coarsen(
    shares: Passes, network: Sharded[Network], count: int, resolution: float, seed: list[int]
) -> Coarsened:
    """Aggregate the network in steps, until it is small enough for one task or hardly shrinks.

    In each step every node starts alone, and after some sweeps each group becomes one node. `count` is the
    network's `linked_count`.
    """
    steps: list[Aggregation] = []
    while count > MOST_NODES_ALONE:
        whole = replica(network)
        groups: Groups | None = None
        for sweep in range(SWEEPS):
            tables = Broadcast(_tabulate_groups, whole, groups, resolution)
            groups = shares.map(_move_communities, whole, tables, [*seed, len(steps), sweep])
        aggregates = shares.engine.gather_rows(_list_members, whole, groups)
        steps.append(Aggregation(network, aggregates))
        network, next_count = _aggregated(shares, whole, aggregates)
        if next_count > LEAST_SHRINKING * count:
            break
        count = next_count
    return Coarsened(network, steps)


def polish(
    shares: Passes,
    steps: list[Aggregation],
    groups: Groups,
    levels: Sharded[NestedModularity],
    seed: list[int],
) -> Groups:
    """Undo the steps. The nodes of each start in their aggregates' groups, and move to improve all levels."""
    for number, step in enumerate(reversed(steps)):
        whole = replica(step.fine)
        for sweep in range(SWEEPS):
            aggregates = None if sweep else step.aggregates
            tables = Broadcast(_tabulate_levels, whole, groups, levels, aggregates)
            groups = shares.map(_move_communities, whole, tables, [*seed, number, sweep])
    return groups
