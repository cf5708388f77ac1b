"""How much of each node's edges stay inside each of its communities."""

from typing import NamedTuple

import numpy as np

from ...engine.shards import Broadcast, Part, Sharded
from ...graph.store import Block
from ...kernels import inner, packed
from .adjacency import Adjacency
from .basis import Basis
from .product import Operand
from .sharded import ShardedBasis

EDGES, WEIGHT, PRODUCT = range(3)


class Inner(NamedTuple):
    """`entries` has a row for each entry of V, in CSR order.

    Its columns are the node's edges to members of that community, their weight, and the entry of A V.
    """

    entries: Sharded
    shared_ends: int  # of edges whose two nodes have a community in common
    stranded: int  # assigned nodes that have none in common with any neighbour


def sum_inside(block: Block, operand: Operand) -> Part[np.ndarray, np.ndarray]:
    basis, (block, counts) = operand.basis, operand.counted(block)
    count = packed.count_entries(basis.words[block.offset : block.offset + block.rows])
    out = np.zeros((count, 3))
    totals = inner.sum_inside(block.offset, *block.csr, counts, basis.words, basis.side, out)
    return Part(out.astype(np.float32), np.array(totals))


def inner_sums(matrix: Adjacency, basis: ShardedBasis) -> Inner:
    entries, counts = matrix.map_reduce(sum_inside, Broadcast(Operand.packed, basis.whole))
    return Inner(entries, *counts.tolist())


def _modularity(basis: Basis, entries: np.ndarray, degrees: np.ndarray) -> float:
    total = degrees.sum() or 1.0
    _, _, weights = basis.csr()
    return float(weights @ entries[:, PRODUCT] / total - np.square(basis.volumes(degrees) / total).sum())


def modularity(matrix: Adjacency, basis: ShardedBasis) -> float:
    """For a V whose rows sum to 1."""
    return matrix.engine.gather(
        _modularity, basis.whole, inner_sums(matrix, basis).entries, matrix.degrees.rows
    )
