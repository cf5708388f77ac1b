"""Contracting each community to a node. The result may have most of the edges, so it goes through files.

The nodes' weights into each community are added in the order of the nodes. So
the result has the same bits however the rows are cut into blocks.
"""

import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...engine.cache import CACHE
from ...engine.shards import Sharded
from ...graph.blocking import ROW_COST, cut_rows, usual_block_size
from ...graph.blocks import RowBlocks, StoredBlock
from ...graph.spill import Contents, read_spill, write_pieces, write_spill
from ...graph.store import Block
from ...kernels import map_equation, product
from ...kernels.sorting import stable_order
from ...storage.location import Location
from ..matrix.basis import Basis
from ..matrix.passes import select_rows
from ..matrix.sharded import ShardedBasis
from .labels import Level, labels_in, node_words, relabelled

BLOCK_SIZE = 1 << 21  # non-zeros that a task adds up at once
RANGES = 4096


class _Rows(NamedTuple):
    """CSR rows, each of which belongs to a community."""

    labels: np.ndarray
    indptr: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray, block: Block) -> "_Rows":
        assert block.weights is not None
        return cls(labels, block.indptr, block.indices, block.weights)

    @classmethod
    def none(cls) -> "_Rows":
        return cls(
            np.empty(0, np.uint32), np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty(0, np.float32)
        )

    def summed(
        self, order: np.ndarray, bounds: np.ndarray, k: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The CSR arrays in which row g is the sum of the rows `order[bounds[g]:bounds[g + 1]]`."""
        indptr = np.empty(len(bounds), np.int64)
        columns = np.empty_like(self.columns)
        values = np.empty(len(columns))
        places = np.zeros(k, np.uint32)
        map_equation.sum_groups(
            order, bounds, self.indptr, self.columns, self.values, places, indptr, columns, values
        )
        return indptr, columns[: indptr[-1]], values[: indptr[-1]]

    def by_label(self, start: int, stop: int, k: int) -> "_Rows":
        """One row for each community from `start` to `stop`."""
        order = stable_order(self.labels)
        bounds = np.searchsorted(self.labels[order], np.arange(start, stop + 1))
        return _Rows(np.arange(start, stop, dtype=np.uint32), *self.summed(order, bounds, k))


def _joined(pieces: Sequence[_Rows]) -> _Rows:
    lengths = np.concatenate([np.diff(piece.indptr) for piece in pieces])
    labels = np.concatenate([piece.labels for piece in pieces])
    columns = np.concatenate([piece.columns for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    return _Rows(labels, np.append(0, np.cumsum(lengths)), columns, values)


def contract_block(block: Block, labels: np.ndarray, k: int) -> Block:
    """For a whole graph in memory."""
    rows = _Rows.of(labels, relabelled(block, node_words(labels, None, block.rows)))
    _, indptr, columns, values = rows.by_label(0, k, k)
    return Block(0, indptr, columns.copy(), values.astype(np.float32))


@dataclass(frozen=True)
class SpilledBlock:
    index: int
    start: int
    stop: int
    nonzeros: int
    file: Location
    contents: Contents

    def read(self) -> Block:
        return Block(self.start, *read_spill(self.file, self.contents).values())


def _count_edges_by_label(block: Block, labels: np.ndarray, width: int) -> np.ndarray:
    return np.bincount(labels // width, np.diff(block.indptr), RANGES)


def _cuts(blocks: RowBlocks, labels: Sharded, k: int) -> np.ndarray:
    """Give the bounds of the new blocks. They fall between equal ranges of labels."""
    width = math.ceil(k / RANGES)
    ends = blocks.reduce(_count_edges_by_label, labels, width)[: math.ceil(k / width)]
    # A community's row has at most k entries, however many edges it has.
    costs = np.minimum(ends, width * max(k, BLOCK_SIZE // 8)) + ROW_COST * (width - 1)
    size = min(usual_block_size(costs.sum()), BLOCK_SIZE)
    return np.minimum(width * cut_rows(costs, size), k)


_Dealt = list[tuple[Location, list[tuple[int, Contents]]]]


def _deal_edges(block: Block, words: np.ndarray, cuts: np.ndarray, folder: Location) -> _Dealt:
    labels = labels_in(words)[block.span]
    order = stable_order(labels)
    rows = _Rows.of(labels[order], select_rows(relabelled(block, words), order))
    return _deal_rows(block, rows, cuts, folder)


def _weights_into_communities(block: Block, basis: Basis) -> Block:
    """Give the block's rows of A V."""
    indptr = np.empty(block.rows + 1, np.int64)
    room = product.count_ties(block.indices, basis.words) if len(basis.side) else len(block.indices)
    columns = np.empty(room, np.uint32)
    values = np.empty(room, np.float32)
    places = np.zeros(basis.k, np.int64)
    product.multiply_sparse(*block.csr, basis.words, basis.side, places, indptr, columns, values)
    return Block(block.offset, indptr, columns[: indptr[-1]], values[: indptr[-1]])


def _deal_cover(block: Block, basis: Basis, cuts: np.ndarray, folder: Location) -> _Dealt:
    """Each community gets its members' rows of A V, times their weights in it."""
    indptr, communities, weights = basis[block.span].csr()
    members = np.repeat(np.arange(block.rows), np.diff(indptr))
    order = stable_order(communities)
    sums = _weights_into_communities(block, basis)
    rows = _Rows.of(communities[order].view(np.uint32), select_rows(sums, members[order], is_distinct=False))
    if len(basis.side):
        rows.values[:] *= np.repeat(weights[order].astype(np.float32), np.diff(rows.indptr))
    return _deal_rows(block, rows, cuts, folder)


def _deal_rows(block: Block, rows: _Rows, cuts: np.ndarray, folder: Location) -> _Dealt:
    """The rows must be in the order of their labels."""
    labels, indptr, columns, values = rows
    pieces = [
        {
            "indptr": indptr[a : b + 1],
            "labels": labels[a:b],
            "columns": columns[indptr[a] : indptr[b]],
            "values": values[indptr[a] : indptr[b]],
        }
        for a, b in pairwise(np.searchsorted(labels, cuts).tolist())
    ]
    file = folder / f"dealt/{block.offset}-{block.rows}"
    return [(file, write_pieces(file, pieces))]


def _contract_edges(
    item: tuple[int, int, int, list[tuple[Location, int, Contents]]], shared: tuple[int, Location]
) -> SpilledBlock:
    (index, start, stop, sources), (k, folder) = item, shared
    pieces = [_Rows.none()]  # A range of labels may have no nodes at all.
    held = 0
    for file, offset, contents in sources:
        pieces.append(_Rows(**read_spill(file, contents, offset)))
        if (held := held + len(pieces[-1].columns)) > 2 * BLOCK_SIZE:  # a giant community
            pieces, held = [_joined(pieces).by_label(start, stop, k)], 0
    _, indptr, columns, values = _joined(pieces).by_label(start, stop, k)
    file, arrays = (
        folder / index,
        {"indptr": indptr, "indices": columns, "weights": values.astype(np.float32)},
    )
    return SpilledBlock(index, start, stop, len(columns), file, write_spill(file, arrays))


def _has_rows(contents: Contents) -> bool:
    return any(name == "labels" and length for name, _, length, _ in contents)


@contextmanager
def contracted(level: Level, labels: Sharded, k: int, scratch: Location) -> Iterator[Level]:
    """The graph of the communities, whose loops hold their inner weight. Its files last for the block."""
    cuts = _cuts(level.blocks, labels, k)
    with _contracted(level.blocks, _deal_edges, level.words(labels), cuts, scratch) as coarse:
        yield Level(coarse)


def _homes(_rows: slice, basis: Basis) -> np.ndarray:
    return np.maximum(basis.labels(), 0).view(np.uint32)


@contextmanager
def contracted_cover(blocks: RowBlocks, basis: ShardedBasis, scratch: Location) -> Iterator[RowBlocks]:
    """Give V'AV, which is the same for communities that may overlap."""
    cuts = _cuts(blocks, blocks.slices().map(_homes, basis.rows), basis.k)
    with _contracted(blocks, _deal_cover, basis.whole, cuts, scratch) as coarse:
        yield coarse


@contextmanager
def _contracted(
    blocks: RowBlocks, deal: Callable[..., _Dealt], communities: Any, cuts: np.ndarray, scratch: Location
) -> Iterator[RowBlocks]:
    engine, k, folder = blocks.engine, int(cuts[-1]), scratch / f"level-{uuid.uuid4().hex}"
    try:
        dealt = blocks.reduce(deal, communities, cuts, folder)
        items = [
            (i, start, stop, [(file, *pieces[i]) for file, pieces in dealt if _has_rows(pieces[i][1])])
            for i, (start, stop) in enumerate(pairwise(cuts.tolist()))
        ]
        files = engine.collect(_contract_edges, items, (k, folder), "Contracting", blocks.team)
        (folder / "dealt").remove()
        yield RowBlocks(engine, files, folder.url)
    finally:
        CACHE.forget(folder.url)
        folder.remove()


def in_memory(files: Sequence[StoredBlock]) -> Block:
    """All the blocks of a small graph as one."""
    return stacked([file.read() for file in files])


def stacked(blocks: Sequence[Block]) -> Block:
    lengths = np.concatenate([np.diff(block.indptr) for block in blocks])
    weights = [block.weights for block in blocks if block.weights is not None]
    return Block(
        0,
        np.append(0, np.cumsum(lengths)),
        np.concatenate([block.indices for block in blocks]),
        np.concatenate(weights) if weights else None,
    )
