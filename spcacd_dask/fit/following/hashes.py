"""A hash of each node's neighbours shows whether they have changed, and about how much.

Each id hashes to a few random numbers r. A node's hash is the sum of sqrt(weight) * r over its neighbours.
Neighbours that stay cancel in the difference between two days. So the mean square of that difference, over
r's own, estimates the weight that came and went: it is the sketch of Alon, Matias and Szegedy.
"""

from typing import Any

import numpy as np

from ...engine.shards import Broadcast, broadcast
from ...graph.blocks import RowBlocks
from ...graph.graph import Graph
from ...graph.store import Block
from ...kernels import hashing
from ...read import edges
from ...read.edges import Ids

COLUMNS = tuple(f"neighbours_{lane}" for lane in range(hashing.LANES))
FEATURES = "features"  # This column has a hash of the node's encoded features.
MEAN_SQUARE = 256**2 / 12  # This is the mean square of a random signed byte.


def hash_ids(ids: Ids) -> np.ndarray:
    hashes = np.empty(len(ids), np.uint32)
    if edges.is_text(ids):
        offsets, data = edges.text_buffers(ids)
        hashing.hash_texts(offsets, data.copy(), hashes)
    else:
        hashing.hash_integers(np.array(ids, np.int64), hashes)
    return hashes


def _hash_own_ids(nodes: slice, graph: Graph) -> np.ndarray:
    return hash_ids(graph.ids_in(nodes))


def id_hashes(blocks: RowBlocks, graph: Graph) -> Broadcast[np.ndarray]:
    return broadcast(blocks.slices().map(_hash_own_ids, graph))


def hash_neighbours(block: Block, hashes: np.ndarray) -> np.ndarray:
    """Give a row of hashes of the neighbours for each of the block's nodes."""
    sums = np.empty((hashing.LANES, block.rows), np.float32)
    hashing.sum_neighbours(*block.csr, hashes, sums)
    return sums.T


def hash_features(rows: Any) -> np.ndarray:
    """Hash each row of a SciPy array of encoded features. Each column gets a factor from 1 to 2."""
    factors = 1 + hash_ids(np.arange(rows.shape[1])) / 2**32
    return np.asarray(rows @ factors, np.float32)


def changed_weight(earlier: np.ndarray, today: np.ndarray) -> np.ndarray:
    """Estimate the weight that each node has lost, plus that which it has gained."""
    return np.square(today - earlier, dtype=np.float64).mean(axis=1) / MEAN_SQUARE
