"""What a partition looks like in each connected component: enough to say which ones need a test."""

from typing import NamedTuple

import numpy as np

from ..engine.shards import Broadcast
from ..graph.store import Block
from ..methods.matrix.adjacency import Adjacency
from ..methods.partition.contraction import row_lengths
from ..methods.partition.levels import Partition
from ..methods.partition.moves import node_words, relabelled

LISTED = 64  # of the largest components, and of the largest communities
CLIQUE_DENSITY, PLAIN_SHARE = 0.9, 0.75


class Component(NamedTuple):
    root: int  # its lowest node
    nodes: int
    edges: int
    communities: int
    bits_saved: float  # on each step of a random walk, by the map equation, against one community
    cycles: float  # the share of its edges that are inside communities, beyond chance and spanning trees
    by_chance: float  # the share that chance puts inside
    is_plain: bool  # are its communities cliques, with few edges between them?


class Community(NamedTuple):
    label: int
    nodes: int
    edges: int  # inside it
    root: int  # of its component


class Census(NamedTuple):
    """Each list begins with the one that has most edges."""

    components: list[Component]
    communities: list[Community]


def _row_sums(block: Block, words: np.ndarray) -> np.ndarray:
    """Each node's volume, and its weight to other communities."""
    return np.ascontiguousarray(relabelled(block, words).sums.T)


def _plogp(x: np.ndarray) -> np.ndarray:
    return x * np.log2(np.where(x > 0, x, 1))


def _census(labels: np.ndarray, roots: np.ndarray, sums: np.ndarray, lengths: np.ndarray) -> Census:
    sizes, ends = np.bincount(labels), np.bincount(labels, lengths)
    volumes, cuts = (np.bincount(labels, column) for column in sums.T)
    root_of = np.zeros(len(sizes), np.int64)
    root_of[labels] = roots
    names, owners = np.unique(root_of, return_inverse=True)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(owners, values)

    scale = np.maximum(total(volumes), 1e-300)[owners]
    shares, exits = volumes / scale, cuts / scale
    inner_ends = ends * (1 - cuts / np.maximum(volumes, 1e-300))
    nodes, edges, counts = total(sizes), total(ends) / 2, np.bincount(owners)
    bits = total(2 * _plogp(exits) - _plogp(exits + shares)) - _plogp(total(exits))
    inside, by_chance = 1 - total(exits), total(shares**2)
    cycles = inside - by_chance - (nodes - counts) / np.maximum(edges, 1)
    loose = (sizes < 3) | (inner_ends < CLIQUE_DENSITY * sizes * (sizes - 1))
    plain = (total(loose) == 0) & (inside >= PLAIN_SHARE)
    components = [
        Component(
            root=int(names[i]),
            nodes=int(nodes[i]),
            edges=int(edges[i]),
            communities=int(counts[i]),
            bits_saved=float(bits[i]),
            cycles=float(cycles[i]),
            by_chance=float(by_chance[i]),
            is_plain=bool(plain[i]),
        )
        for i in np.argsort(-edges, kind="stable")[:LISTED]
        if edges[i]
    ]
    communities = [
        Community(label=int(i), nodes=int(sizes[i]), edges=int(inner_ends[i] / 2), root=int(root_of[i]))
        for i in np.argsort(-inner_ends, kind="stable")[:LISTED]
    ]
    return Census(components, communities)


def take_census(matrix: Adjacency, partition: Partition) -> Census:
    sums = matrix.map(_row_sums, Broadcast(node_words, partition.labels, None, matrix.n))
    return matrix.engine.gather(_census, partition.labels, matrix.components, sums, matrix.map(row_lengths))
