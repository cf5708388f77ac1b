"""The dispersion says how much a community's members differ in the share of their edges that stays inside.

If nobody overlaps, each of a member's edges stays inside with the community's own chance p. The dispersion
is the mean of edges (share - p)^2 / (p (1 - p)) over the nodes, which is then about 1. Overlaps raise it.
"""

import numpy as np

from ...engine.shards import Broadcast
from ...graph.store import Block
from ..matrix.adjacency import Adjacency
from ..matrix.sharded import ShardedBasis
from ..matrix.sums import Grid
from ..partition.absorbing import strongest_labels
from ..partition.labels import labels_in, node_words, row_weights

LEAST_VARIANCE = 1e-3  # This stands for p (1 - p) in a community that hardly any edge leaves.


def _sum_shares(block: Block, words: np.ndarray, k: int, grid: Grid) -> np.ndarray:
    """Give each community's nodes, edges, and sums of edges times the share and times its square."""
    volumes, outside = row_weights(block, words)
    edges = np.diff(block.indptr).astype(np.float64)
    shares = 1 - outside.astype(np.float64) / np.where(volumes > 0, volumes, 1)
    labels = labels_in(words)[block.span]
    terms = (np.sign(edges), edges, edges * shares, edges * shares**2)
    return np.array([grid.sum_by(labels, term, k + 1)[:k] for term in terms])


def measure_dispersion(matrix: Adjacency, basis: ShardedBasis) -> float:
    """Measure the dispersion of the nodes' strongest communities."""
    words = Broadcast(node_words, strongest_labels(matrix, basis), None, matrix.n)
    nodes, edges, inside, squares = matrix.reduce(_sum_shares, words, basis.k, Grid.up_to(matrix.nonzeros))
    chances = inside / np.maximum(edges, 1)
    variances = np.maximum(chances * (1 - chances), LEAST_VARIANCE)
    return float(((squares - chances * inside) / variances).sum() / max(nodes.sum(), 1))
