"""These passes measure how much of each node's edges stay inside each of its communities."""

from typing import NamedTuple

import numpy as np

from ...engine.shards import Broadcast, Sharded
from ...graph.store import Block
from ...kernels import inner, packed
from .adjacency import Adjacency, block_degrees
from .basis import Basis
from .by_label import LabelSums, Touched
from .product import Counted, Operand
from .sharded import ShardedBasis
from .sums import Grid

EDGES, WEIGHT, PRODUCT = range(3)


class Inside(NamedTuple):
    """These sums are over one block's inner edges.

    `entries` has a row for each of the block's entries of V, in CSR order. The columns are the node's edges
    to members of that community, their weight, and the entry of A V.
    """

    entries: np.ndarray
    shared_ends: int  # This counts the ends of the edges whose two nodes share a community.
    stranded: int  # This counts the assigned nodes that share no community with any neighbour.


class Inner(NamedTuple):
    """These sums are over all the communities."""

    weight: float  # This is the weight of their members' edges to members.
    product: float  # This is the trace of V'AV.
    squared_volumes: float  # This is the squared length of V'd.
    stranded: int


def sum_inside(counted: Counted, basis: Basis) -> Inside:
    block, counts = counted
    entries = np.zeros((packed.count_entries(basis.words[block.span]), 3))
    totals = inner.sum_inside(block.offset, *block.csr, counts, basis.words, basis.side, entries)
    return Inside(entries, *totals)


class InnerSums(NamedTuple):
    """Each community has its terms of `Inner`, in the columns `weight`, `product` and `volume`."""

    by_community: LabelSums
    stranded: int

    def summed(self) -> Inner:
        volumes = self.by_community["volume"]
        return Inner(
            weight=float(self.by_community["weight"].sum()),
            product=float(self.by_community["product"].sum()),
            squared_volumes=float(np.square(volumes).sum()),
            stranded=self.stranded,
        )


def _sum_inner_edges(block: Block, operand: Operand, grid: Grid) -> InnerSums:
    inside = sum_inside(operand.counted(block), operand.basis)
    indptr, communities, values = operand.basis[block.span].csr()
    degrees = np.repeat(block_degrees(block), np.diff(indptr))
    touched = Touched.by(communities)
    terms = {
        "weight": inside.entries[:, WEIGHT],
        "product": values * inside.entries[:, PRODUCT],
        "volume": values * degrees,
    }
    columns = {name: grid.sum_by(touched.places, term, touched.count) for name, term in terms.items()}
    return InnerSums(LabelSums(operand.basis.k, touched.labels, columns), inside.stranded)


def _arguments(matrix: Adjacency, basis: ShardedBasis) -> tuple[Broadcast[Operand], Grid]:
    return Broadcast(Operand.packed, basis.whole), Grid.up_to(matrix.degrees.total)


def inner_sums_by_community(matrix: Adjacency, basis: ShardedBasis) -> Sharded[InnerSums]:
    """Sum each community's inner edges and volume. V must have no entry above 1."""
    return matrix.total(_sum_inner_edges, *_arguments(matrix, basis))


def inner_sums(matrix: Adjacency, basis: ShardedBasis) -> Inner:
    """Sum the inner edges over all the communities. V must have no entry above 1."""
    arguments = _arguments(matrix, basis)
    return matrix.reduce(_sum_inner_edges, *arguments, finish=InnerSums.summed)


def modularity(matrix: Adjacency, basis: ShardedBasis) -> float:
    """Give the modularity of V, whose rows must sum to 1."""
    sums = inner_sums(matrix, basis)
    total = matrix.degrees.total or 1.0
    return sums.product / total - sums.squared_volumes / total**2
