"""Contraction makes each community a node, which gives V'AV. A partition is a V with one entry in each row.

A shuffle brings each community's rows of A V together, where they are added in the order of the nodes.
Without weights, each block first adds up its own on a `Grid`, which leaves far less to move. With weights, no
one grid suits both light and heavy communities. Either way, the result has the same bits whatever the blocks.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...engine.shards import Broadcast
from ...graph.blocking import ROW_COST, cut_rows, usual_block_size
from ...graph.blocks import Passes, RowBlocks, StoredBlock
from ...graph.spill import Contents, Piece, read_spill, write_spill
from ...graph.store import Block
from ...kernels import contraction
from ...kernels.sorting import stable_order
from ...storage.location import Location
from ..matrix.basis import Basis
from ..matrix.sums import Grid
from .labels import Partition, ScaledGraph, node_words
from .shuffle import Bucket, PlacedRows, deal, shuffle, stacked, temporary_blocks

BLOCK_SIZE = 1 << 21  # A task adds up so many non-zeros at once.
RANGES = 4096
NO_GRID = Grid(0.0)  # Sums that one task makes in a fixed order need none.


def summed_rows(
    block: Block,
    rows: np.ndarray,
    bounds: np.ndarray,
    columns: Basis | int,
    factors: np.ndarray | None = None,
    grid: Grid = NO_GRID,
) -> Block:
    """Give a row for each run of `rows` between two bounds: their sum in A V, with weights in float64.

    `columns` is V, or only the number of columns if they stay as they are.
    """
    if isinstance(columns, Basis):
        words = columns.words
        side = columns.side
        k = columns.k
    else:
        words = None
        side = np.empty(0, np.uint64)
        k = columns
    factors = np.ones(len(rows)) if factors is None else factors
    room = len(block.indices) + k + 1
    portions: list[Block] = []
    while len(bounds) > 1 or not portions:
        sums = Block(0, np.empty(len(bounds), np.int64), np.empty(room, np.uint32), np.empty(room))
        places = np.zeros(k, np.uint32)
        count = contraction.sum_rows(
            rows, factors, bounds, *block.csr, words, side, grid.offset, places, *sums.csr
        )
        portions.append(sums.portion(0, count))
        bounds = bounds[count:]
    return portions[0] if len(portions) == 1 else stacked(portions)


def _bounds(labels: np.ndarray, count: int) -> np.ndarray:
    """Give the place at which each label begins, once they are sorted."""
    return np.append(0, np.cumsum(np.bincount(labels, minlength=count)))


def in_float32(block: Block, offset: int = 0) -> Block:
    """Give a copy of some sums, which is a graph like any other."""
    assert block.weights is not None
    return Block(offset, block.indptr, block.indices.copy(), block.weights.astype(np.float32))


def contract_block(block: Block, labels: np.ndarray, k: int, scales: np.ndarray | None = None) -> Block:
    """Contract a whole graph in memory. An edge's weight is multiplied by the scales of its ends."""
    order = stable_order(labels)
    basis = Basis.from_words(node_words(labels, scales, block.rows), k)
    factors = None if scales is None else scales[order].astype(np.float64)
    return in_float32(summed_rows(block, order, _bounds(labels, k), basis, factors))


def _count_edges_by_label(block: Block, basis: Basis, width: int) -> np.ndarray:
    labels = np.maximum(basis[block.span].labels(), 0)
    return np.bincount(labels // width, np.diff(block.indptr), RANGES)


def _cuts(blocks: RowBlocks, basis: Broadcast[Basis], k: int) -> list[int]:
    """Give the bounds of the new blocks. They fall between equal ranges of labels."""
    width = math.ceil(k / RANGES)
    ends = blocks.reduce(_count_edges_by_label, basis, width)[: math.ceil(k / width)]
    # A community's row has at most k entries, however many edges it has.
    costs = np.minimum(ends, width * max(k, BLOCK_SIZE // 8)) + ROW_COST * (width - 1)
    size = min(usual_block_size(costs.sum()), BLOCK_SIZE)
    return np.minimum(width * cut_rows(costs, size), k).tolist()


def _deal_edges(
    block: Block, basis: Basis, volume: float | None, cuts: list[int], folder: Location
) -> list[list[Piece]]:
    """Send each community its members' rows of A V, times their weights in it."""
    indptr, communities, weights = basis[block.span].csr()
    order = stable_order(communities)
    members = np.repeat(np.arange(block.rows), np.diff(indptr))[order]
    communities = communities[order]
    firsts = np.arange(len(members))
    grid = NO_GRID
    if volume is not None:
        firsts = np.flatnonzero(np.diff(communities, prepend=-1))
        grid = Grid.up_to(volume)
    sums = summed_rows(block, members, np.append(firsts, len(members)), basis, weights[order], grid)
    return deal(PlacedRows(communities[firsts], communities[firsts], sums), block, cuts, folder)


def _add_pieces(pieces: list[PlacedRows], bucket: Bucket, k: int) -> PlacedRows:
    places, _, block = PlacedRows.joined(pieces)
    communities = np.arange(bucket.start, bucket.stop, dtype=np.int32)
    bounds = _bounds(places - bucket.start, len(communities))
    return PlacedRows(communities, communities, summed_rows(block, stable_order(places), bounds, k))


def _load_sums(k: int, bucket: Bucket) -> Block:
    if not bucket.pieces:  # A range of labels may have no nodes at all.
        indptr = np.zeros(bucket.stop - bucket.start + 1, np.int64)
        return Block(bucket.start, indptr, np.empty(0, np.uint32), np.empty(0, np.float32))
    pieces = []
    held = 0
    for piece in bucket.read_pieces():
        pieces.append(piece)
        held += len(piece.block.indices)
        if held > BLOCK_SIZE:  # This is a giant community.
            pieces = [_add_pieces(pieces, bucket, k)]
            held = 0
    return in_float32(_add_pieces(pieces, bucket, k).block, bucket.start)


@contextmanager
def contracted(
    blocks: RowBlocks, basis: Broadcast[Basis], k: int, volume: float | None, scratch: Location
) -> Iterator[Passes]:
    """Give passes over the blocks of V'AV, whose loops hold the communities' inner weight.

    `volume` is as in a `ScaledGraph`. Each pass adds up the blocks' sums again.
    """
    cuts = _cuts(blocks, basis, k)
    with temporary_blocks(scratch) as folder:
        buckets = shuffle(blocks, _deal_edges, basis, volume, cuts=cuts, folder=folder)
        costs = [bucket.nonzeros + ROW_COST * (bucket.stop - bucket.start) for bucket in buckets]
        yield Passes(blocks.engine, buckets, partial(_load_sums, k), costs=costs)


@dataclass(frozen=True)
class SpilledBlock:
    start: int
    stop: int
    nonzeros: int
    file: Location
    contents: Contents

    @property
    def index(self) -> int:
        return self.start

    def read(self) -> Block:
        return Block(self.start, *read_spill(self.file, self.contents).values())


def _contract_edges(block: Block, folder: Location) -> list[SpilledBlock]:
    assert block.weights is not None
    file = folder / block.offset
    contents = write_spill(file, {"indptr": block.indptr, "indices": block.indices, "weights": block.weights})
    return [SpilledBlock(block.offset, block.span.stop, len(block.indices), file, contents)]


@contextmanager
def contracted_graph(level: ScaledGraph, partition: Partition, scratch: Location) -> Iterator[ScaledGraph]:
    """Give the graph of the communities, for any number of passes."""
    basis = Broadcast(Basis.from_words, level.words(partition.labels), partition.k)
    with temporary_blocks(scratch) as folder:
        with contracted(level.blocks, basis, partition.k, level.volume, scratch) as coarse:
            files = coarse.reduce(_contract_edges, folder)
        yield ScaledGraph(RowBlocks(level.blocks.engine, files, (folder.url, None)), level.volume)


def in_memory(files: Sequence[StoredBlock]) -> Block:
    """Give all the blocks of a small graph as one."""
    return stacked([file.read() for file in files])
