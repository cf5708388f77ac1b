"""The edges inside communities, copied out so that each community's nodes stand side by side.

The copy goes through files, in buckets of rows, so it may be as large as the graph.
"""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from ...engine.cache import CACHE
from ...engine.shards import Part, Sharded, broadcast
from ...graph.blocking import ROW_COST
from ...graph.blocks import StoredBlock
from ...graph.graph import Graph
from ...graph.spill import Piece, read_spill, write_pieces
from ...graph.store import Block
from ...storage.location import Location
from ..matrix.adjacency import Adjacency
from ..matrix.product import select_rows
from .contraction import row_lengths, stable_order
from .modularity import inner_edges, renumbering

BUCKET_SIZE = 1 << 19  # non-zeros, which stay in the processor's cache
MOST_BUCKETS = 1024
LARGEST_BUCKET = 1 << 21
LEFT_OUT = 2**32 - 1  # the position of a node that is not copied


@dataclass(frozen=True)
class Bucket:
    """The rows at positions `start` to `stop`. Columns are positions too."""

    index: int
    start: int
    stop: int
    pieces: list[Piece]

    @property
    def nonzeros(self) -> int:
        return sum(piece.length("indices") for piece in self.pieces)

    def read(self) -> Block:
        return self.read_labelled()[0]

    def read_labelled(self) -> tuple[Block, np.ndarray]:
        """Also each row's community."""
        pieces = [read_spill(piece.file, piece.contents, piece.offset) for piece in self.pieces]
        arrays = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        indptr = np.append(0, np.cumsum(arrays["lengths"], dtype=np.int64))
        block = Block(self.start, indptr, arrays["indices"], arrays.get("weights"))
        order = np.empty(block.rows, np.int64)
        order[arrays["positions"] - self.start] = np.arange(block.rows)
        return select_rows(block, order), arrays["labels"][order]


class Extract(NamedTuple):
    buckets: list[Bucket]
    words: Sharded[np.ndarray]  # each node's community and position
    family: str  # in the cache


def positions_of(words: np.ndarray) -> np.ndarray:
    return (words >> np.uint64(32)).astype(np.int64)


def _arrange(
    labels: np.ndarray, lengths: np.ndarray, wanted: np.ndarray, whole: bool
) -> Part[np.ndarray, list[int]]:
    """The words, and the buckets' bounds."""
    nodes = np.flatnonzero(np.isin(labels, wanted))
    nodes = nodes[stable_order(labels[nodes])]
    positions = np.full(len(labels), LEFT_OUT, np.uint32)
    positions[nodes] = np.arange(len(nodes))
    reach = np.cumsum(lengths[nodes] + ROW_COST, dtype=np.int64)
    size = int(np.clip(reach[-1] // MOST_BUCKETS, BUCKET_SIZE, LARGEST_BUCKET))
    cuts = np.searchsorted(reach, np.arange(size, reach[-1], size))
    if whole:
        ordered = labels[nodes]
        cuts = np.searchsorted(ordered, ordered[cuts])
    return Part(renumbering(labels, positions), np.unique([0, *cuts, len(nodes)]).tolist())


def _deal(block: Block, words: np.ndarray, cuts: list[int], folder: Location) -> list[list[Piece]]:
    own = words[block.offset : block.offset + block.rows]
    rows = np.flatnonzero(positions_of(own) != LEFT_OUT)
    rows = rows[np.argsort(own[rows])]
    indptr, indices, weights = inner_edges(block, words, rows)
    positions = positions_of(own[rows]).astype(np.uint32)
    bundles = []
    for first, last in pairwise(np.searchsorted(positions, cuts).tolist()):
        entries = slice(indptr[first], indptr[last])
        bundle = {
            "positions": positions[first:last],
            "labels": own[rows[first:last]].astype(np.uint32),
            "lengths": np.diff(indptr[first : last + 1]).astype(np.uint32),
            "indices": indices[entries],
        }
        bundles.append(bundle if weights is None else bundle | {"weights": weights[entries]})
    file = folder / block.offset
    return [[Piece(file, *written) for written in write_pieces(file, bundles)]]


@contextmanager
def extracted(
    matrix: Adjacency, labels: Sharded[Any], wanted: np.ndarray, scratch: Location, *, whole: bool = False
) -> Iterator[Extract]:
    """Of the `wanted` communities; with `whole`, none is cut between buckets."""
    folder = scratch / f"inner-{uuid.uuid4().hex}"
    words, cuts = matrix.engine.gather_part(_arrange, labels, matrix.map(row_lengths), wanted, whole)
    try:
        dealt = matrix.reduce(_deal, broadcast(words), cuts, folder)
        buckets = [
            Bucket(i, start, stop, [pieces[i] for pieces in dealt if pieces[i].length("positions")])
            for i, (start, stop) in enumerate(pairwise(cuts))
        ]
        yield Extract(buckets, words, folder.url)
    finally:
        CACHE.forget((folder.url, None))
        folder.remove()


class Subgraph(Graph):
    """Some row blocks, as a graph that the starts can work on. It is small, and travels to workers."""

    def __init__(self, blocks: Sequence[StoredBlock], family: str, weighted: bool) -> None:
        self.blocks = cast(Any, blocks)
        self.fingerprint = family
        self.n_nodes = blocks[-1].stop
        self.n_edges = sum(block.nonzeros for block in blocks) // 2
        self.weighted = weighted

    @property
    def mean_weight(self) -> float:
        return 1.0  # only the OCCAM start reads it
