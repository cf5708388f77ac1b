"""The stars of a two-mode graph, such as a user with 400 films that nobody else rated, are dissolved here.

A *leaf* is a node with one edge. A community is a *star* if most of its members are leaves, and one node is
on a quarter of the inner edges that remain without those. The map equation favours stars, since a walk seldom
leaves one, but their members have nothing in common except the centre. So a star joins the community to
which one of its members has most weight. It stays if it has edges to no community but other stars.
"""

from typing import Any

import numpy as np

from ...engine.shards import Broadcast, Part, broadcast
from ...graph.blocks import RowBlocks
from ...graph.store import Block
from ..matrix.by_label import LabelSums, Touched
from ..matrix.sharded import ShardedBasis
from .absorbing import find_targets, strongest_labels
from .labels import Partition, looked_up

CENTRE_SHARE = 0.25


def _is_no_leaf(block: Block) -> np.ndarray:
    return np.diff(block.indptr) > 1


def _count_leaves(block: Block, labels: np.ndarray, is_no_leaf: np.ndarray, k: int) -> LabelSums:
    row_labels = labels[block.span]
    owners = block.row_numbers() - block.offset
    is_core_edge = (labels[block.indices] == row_labels[owners]) & is_no_leaf[block.indices]
    core_ends = np.bincount(owners[is_core_edge], minlength=block.rows) * is_no_leaf[block.span]
    touched = Touched.by(row_labels)
    most_core_ends = np.zeros(touched.count, np.int64)
    np.maximum.at(most_core_ends, touched.places, core_ends)
    columns = {
        "nodes": np.bincount(touched.places),
        "leaves": np.bincount(touched.places, np.diff(block.indptr) == 1),
        "core_ends": np.bincount(touched.places, core_ends),
        "most_core_ends": most_core_ends,
    }
    return LabelSums(k, touched.labels, columns, maxima=("most_core_ends",))


def _find_stars(sums: LabelSums) -> Part[np.ndarray, int]:
    core_edges = sums["core_ends"] / 2
    has_one_centre = sums["most_core_ends"] >= CENTRE_SHARE * core_edges
    is_star = has_one_centre & (2 * sums["leaves"] > sums["nodes"])
    return Part(is_star, int(is_star.sum()))


def _stars_of(blocks: RowBlocks, labels: Broadcast[np.ndarray], k: int) -> Part[Any, int]:
    """Flag the communities that are stars, and count them."""
    sums = blocks.total(_count_leaves, labels, broadcast(blocks.map(_is_no_leaf)), k)
    return blocks.engine.gather_part(_find_stars, sums)


def count_stars(blocks: RowBlocks, basis: ShardedBasis) -> int:
    """Count the stars among the nodes' strongest communities. The unassigned nodes form one community."""
    return _stars_of(blocks, strongest_labels(blocks, basis), basis.k + 1).report


def without_stars(blocks: RowBlocks, partition: Partition) -> Partition:
    labels = broadcast(partition.labels)
    is_star, count = _stars_of(blocks, labels, partition.k)
    if not count:
        return partition
    targets, k = find_targets(blocks, labels, broadcast(is_star))
    return Partition(blocks.slices().map(looked_up, partition.labels, broadcast(targets)), k)
