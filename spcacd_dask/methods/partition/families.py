"""The family of each community: the one that it was split from."""

import numpy as np

from ...engine.shards import Broadcast, Sharded
from ...graph.store import Block
from ..matrix.adjacency import Adjacency
from .levels import Partition
from .moves import node_words, relabelled


def _row_sums(block: Block, words: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(relabelled(block, words).sums.T)


def row_sums(matrix: Adjacency, partition: Partition) -> Sharded[np.ndarray]:
    """Each node's volume, and its weight to other communities."""
    return matrix.map(_row_sums, Broadcast(node_words, partition.labels, None, matrix.n))


def _families(wholes: np.ndarray, pieces: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    (volumes, outside), (_, beyond_the_family) = after.T, before.T
    family = np.zeros(int(pieces.max()) + 1, np.int64)
    family[pieces] = wholes
    family = family[np.bincount(pieces, volumes) > 0]  # a piece with no edges gets no column of V
    siblings = np.bincount(family, minlength=int(wholes.max()) + 1) - 1
    to_each_sibling = np.bincount(wholes, outside - beyond_the_family) / np.maximum(siblings, 1)
    ratios = to_each_sibling / np.maximum(np.bincount(wholes, volumes - outside), 1e-300)
    return np.column_stack([family, np.maximum(ratios[family], 1e-9)])


def find_families(matrix: Adjacency, wholes: Partition, pieces: Partition) -> Sharded[np.ndarray]:
    """For each column of V: its family, and the weight from there to one sibling over the weight inside."""
    sums = row_sums(matrix, wholes), row_sums(matrix, pieces)
    return matrix.engine.gather_rows(_families, wholes.labels, pieces.labels, *sums)
