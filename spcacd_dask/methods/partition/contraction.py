"""Contracting each community to a node. The result may have most of the edges, so it goes through files.

A node's weights into each community are summed first, and those are added in the order of the nodes. So
the result has the same bits however the rows are cut into blocks.
"""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...engine.cache import CACHE
from ...engine.shards import Broadcast, Sharded
from ...graph.blocking import cut_rows
from ...graph.blocks import RowBlocks, StoredBlock
from ...graph.spill import Contents, read_spill, write_pieces, write_spill
from ...graph.store import Block
from ...kernels import map_equation
from ...storage.location import Location
from .moves import Level, node_words, relabelled

BLOCK_SIZE = 1 << 21  # non-zeros that a task adds up at once


class _Rows(NamedTuple):
    """CSR rows, each of which belongs to a community."""

    labels: np.ndarray
    indptr: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def summed(
        self, order: np.ndarray, bounds: np.ndarray, k: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The CSR arrays in which row g is the sum of the rows `order[bounds[g]:bounds[g + 1]]`."""
        indptr = np.empty(len(bounds), np.int64)
        columns, values = np.empty_like(self.columns), np.empty_like(self.values)
        places = np.zeros(k, np.uint64)
        map_equation.sum_groups(
            order, bounds, self.indptr, self.columns, self.values, places, indptr, columns, values
        )
        return indptr, columns[: indptr[-1]], values[: indptr[-1]]

    def by_label(self, start: int, stop: int, k: int) -> "_Rows":
        """One row for each community from `start` to `stop`."""
        order = stable_order(self.labels)
        bounds = np.searchsorted(self.labels[order], np.arange(start, stop + 1))
        return _Rows(np.arange(start, stop, dtype=np.uint32), *self.summed(order, bounds, k))


def stable_order(labels: np.ndarray) -> np.ndarray:
    keys = labels.astype(np.int64) << 32 | np.arange(len(labels))
    keys.sort()  # several times as fast as a stable argsort
    return keys & 0xFFFFFFFF


def _joined(pieces: Sequence[_Rows]) -> _Rows:
    lengths = np.concatenate([np.diff(piece.indptr) for piece in pieces])
    labels = np.concatenate([piece.labels for piece in pieces])
    columns = np.concatenate([piece.columns for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces], dtype=np.float64)
    return _Rows(labels, np.append(0, np.cumsum(lengths)), columns, values)


def contract_block(block: Block, labels: np.ndarray, k: int) -> Block:
    """For a whole graph in memory."""
    far = relabelled(block, node_words(labels, None, block.rows))
    rows = _Rows(labels, block.indptr, far.columns, far.values)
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


def row_lengths(block: Block) -> np.ndarray:
    return np.diff(block.indptr).astype(np.uint32)


def _cuts(labels: np.ndarray, lengths: np.ndarray, k: int) -> np.ndarray:
    return cut_rows(np.minimum(np.bincount(labels, lengths, k), max(k, BLOCK_SIZE // 8)), BLOCK_SIZE)


def _deal(
    block: Block, words: np.ndarray, cuts: np.ndarray, folder: Location
) -> list[tuple[Location, list[tuple[int, Contents]]]]:
    labels = words[block.offset : block.offset + block.rows].astype(np.uint32)
    order = stable_order(labels)
    far = relabelled(block, words)
    rows = _Rows(labels, block.indptr, far.columns, far.values)
    indptr, columns, values = rows.summed(order, np.arange(block.rows + 1), int(cuts[-1]))
    labels, values = labels[order], values.astype(np.float32)
    pieces = [
        {
            "indptr": indptr[a : b + 1],
            "labels": labels[a:b],
            "columns": columns[indptr[a] : indptr[b]],
            "values": values[indptr[a] : indptr[b]],
        }
        for a, b in pairwise(np.searchsorted(labels, cuts).tolist())
    ]
    file = folder / f"dealt/{block.offset}"
    return [(file, write_pieces(file, pieces))]


def _build(
    item: tuple[int, int, int, list[tuple[Location, int, Contents]]], shared: tuple[int, Location]
) -> SpilledBlock:
    (index, start, stop, sources), (k, folder) = item, shared
    pieces, held = list[_Rows](), 0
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
    blocks, engine, folder = level.blocks, level.blocks.engine, scratch / f"level-{uuid.uuid4().hex}"
    cuts = engine.gather(_cuts, labels, blocks.map(row_lengths), k)
    try:
        dealt = blocks.reduce(_deal, Broadcast(node_words, labels, level.scales, blocks.n), cuts, folder)
        items = [
            (i, start, stop, [(file, *pieces[i]) for file, pieces in dealt if _has_rows(pieces[i][1])])
            for i, (start, stop) in enumerate(pairwise(cuts.tolist()))
        ]
        files = engine.collect(_build, items, (k, folder), "Contracting")
        (folder / "dealt").remove()
        yield Level(RowBlocks(engine, files, folder.url))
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
