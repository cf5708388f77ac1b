"""A census describes a partition in each connected component, enough to say which ones need a test."""

from typing import NamedTuple

import numpy as np

from ...graph.store import Block
from ..matrix.adjacency import Adjacency
from ..matrix.by_label import LabelSums, Touched
from ..matrix.sums import Grid
from ..partition.labels import Partition, ScaledGraph, labels_in, row_weights

LISTED = 64  # A census lists so many of the largest components, and of the largest communities.
CLIQUE_DENSITY = 0.9  # A community counts as a clique if this share of its pairs are edges.
PLAIN_SHARE = 0.75  # A plain component has at least this share of its weight inside its cliques.


class Component(NamedTuple):
    root: int  # This is its lowest node.
    nodes: int
    edges: int
    communities: int
    bits_saved: float  # The map equation saves this on each step of a random walk, against one community.
    cycles: float  # This share of its edges is inside communities, beyond chance and spanning trees.
    is_plain: bool  # Are its communities cliques, with few edges between them?


class Community(NamedTuple):
    label: int
    nodes: int
    edges: int  # Only those inside it count.
    root: int  # This is the lowest node of its component.


class Census(NamedTuple):
    """A census lists the largest components and communities, those with most edges first."""

    components: list[Component]
    communities: list[Community]


def _count_communities(
    block: Block, words: np.ndarray, components: np.ndarray, k: int, grid: Grid
) -> LabelSums:
    touched = Touched.by(labels_in(words)[block.span])
    weights = row_weights(block, words)
    roots = np.zeros(touched.count, components.dtype)
    np.maximum.at(roots, touched.places, components)
    columns = {
        "size": np.bincount(touched.places).astype(np.float64),
        "ends": np.bincount(touched.places, np.diff(block.indptr)),
        "volume": grid.sum_by(touched.places, weights.volumes, touched.count),
        "cut": grid.sum_by(touched.places, weights.outside, touched.count),
        "root": roots,  # It is that of the community's component.
    }
    return LabelSums(k, touched.labels, columns, maxima=("root",))


def _plogp(x: np.ndarray) -> np.ndarray:
    return x * np.log2(np.where(x > 0, x, 1))


def _census(sums: LabelSums) -> Census:
    sizes = sums["size"]
    ends = sums["ends"]
    volumes = sums["volume"]
    cuts = sums["cut"]
    root_of = sums["root"]
    roots, owners = np.unique(root_of, return_inverse=True)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(owners, values)

    scale = np.maximum(total(volumes), 1e-300)[owners]
    shares = volumes / scale
    exits = cuts / scale
    inner_ends = ends * (1 - cuts / np.maximum(volumes, 1e-300))
    nodes = total(sizes)
    edges = total(ends) / 2
    counts = np.bincount(owners)
    bits = total(2 * _plogp(exits) - _plogp(exits + shares)) - _plogp(total(exits))
    inside = 1 - total(exits)
    by_chance = total(shares**2)
    cycles = inside - by_chance - (nodes - counts) / np.maximum(edges, 1)
    loose = (sizes < 3) | (inner_ends < CLIQUE_DENSITY * sizes * (sizes - 1))
    plain = (total(loose) == 0) & (inside >= PLAIN_SHARE)
    components = [
        Component(
            root=int(roots[i]),
            nodes=int(nodes[i]),
            edges=int(edges[i]),
            communities=int(counts[i]),
            bits_saved=float(bits[i]),
            cycles=float(cycles[i]),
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
    words = ScaledGraph(matrix, None).words(partition.labels)
    grid = Grid.up_to(matrix.degrees.total)
    return matrix.reduce(_count_communities, words, matrix.components, partition.k, grid, finish=_census)
