"""How much of each node's edges stay inside each of its communities."""

from typing import NamedTuple

import numpy as np

from ...engine.shards import Broadcast
from ...graph.store import Block
from ...kernels import inner, packed
from .adjacency import Adjacency, block_degrees
from .basis import Basis
from .product import Counted, Operand
from .sharded import ShardedBasis
from .sums import Grid, add_fields

EDGES, WEIGHT, PRODUCT = range(3)


class Inside(NamedTuple):
    """Of one block. `entries` has a row for each of its entries of V, in CSR order.

    The columns are the node's edges to members of that community, their weight, and the entry of A V.
    """

    entries: np.ndarray
    shared_ends: int  # of edges whose two nodes have a community in common
    stranded: int  # assigned nodes that have none in common with any neighbour


class Inner(NamedTuple):
    """Of the whole graph. The arrays have a number for each community."""

    weight: np.ndarray  # of its members' edges to members
    product: np.ndarray  # the diagonal of V'AV
    volume: np.ndarray  # V'd
    stranded: int


def sum_inside(counted: Counted, basis: Basis) -> Inside:
    block, counts = counted
    entries = np.zeros((packed.count_entries(basis.words[block.span]), 3))
    totals = inner.sum_inside(block.offset, *block.csr, counts, basis.words, basis.side, entries)
    return Inside(entries, *totals)


def _sum_by_community(block: Block, operand: Operand, grid: Grid) -> Inner:
    inside = sum_inside(operand.counted(block), operand.basis)
    k = operand.basis.k
    indptr, columns, values = operand.basis[block.span].csr()
    degrees = np.repeat(block_degrees(block), np.diff(indptr))
    return Inner(
        weight=grid.sum_by(columns, inside.entries[:, WEIGHT], k),
        product=grid.sum_by(columns, values * inside.entries[:, PRODUCT], k),
        volume=grid.sum_by(columns, values * degrees, k),
        stranded=inside.stranded,
    )


def inner_sums(matrix: Adjacency, basis: ShardedBasis) -> Inner:
    """For a V with no entry above 1."""
    operand = Broadcast(Operand.packed, basis.whole)
    return matrix.reduce(_sum_by_community, operand, Grid.up_to(matrix.degrees.total), combine=add_fields)


def modularity(matrix: Adjacency, basis: ShardedBasis) -> float:
    """For a V whose rows sum to 1."""
    sums = inner_sums(matrix, basis)
    total = matrix.degrees.total or 1.0
    return float(sums.product.sum() / total - np.square(sums.volume / total).sum())
