"""Extraction copies out the edges inside communities, so that each community's nodes stand side by side.

Rows and columns of the copy are both positions.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, cast

import numpy as np

from ...engine.shards import Part, Replica, Sharded, Unjoined
from ...graph.blocking import ROW_COST
from ...graph.blocks import StoredBlock
from ...graph.graph import Graph
from ...graph.spill import Piece
from ...graph.store import Block
from ...kernels.extraction import copy_inner_edges, place_nodes
from ...kernels.sorting import pairs_of, stable_order
from ...storage.location import Location
from .. import sizes
from ..matrix.adjacency import Adjacency, block_degrees, block_squares
from ..matrix.by_label import LabelSums, Touched
from .labels import labels_in, node_words
from .shuffle import Bucket, PlacedRows, deal, shuffle, temporary_blocks

BUCKET_SIZE = 1 << 19  # So many non-zeros stay in the processor's cache.
MOST_BUCKETS = 1024
LEFT_OUT = 2**32 - 1  # A node that is not copied has this position.


class Extract(NamedTuple):
    buckets: list[Bucket]
    words: Replica[np.ndarray]  # These hold each node's community and position.
    family: str  # The cache knows the buckets by this name.


def positions_of(words: np.ndarray) -> np.ndarray:
    return (words >> np.uint64(32)).astype(np.int64)


def renumbering(labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Give the words that `inner_edges` takes."""
    return pairs_of(numbers, labels)


def inner_edges(block: Block, words: np.ndarray, rows: np.ndarray) -> Block:
    """Give some rows with only the edges that stay in their communities, whose far ends are renumbered."""
    indptr = np.empty(len(rows) + 1, np.int64)
    indices = np.empty(len(block.indices) + 1, np.uint32)
    weights = np.empty(0 if block.weights is None else len(indices), np.float32)
    copy_inner_edges(block.offset, *block.csr, words, rows, indptr, indices, weights)
    kept = slice(indptr[-1])
    return Block(0, indptr, indices[kept], None if block.weights is None else weights[kept])


class Counts(NamedTuple):
    """The counts say what each of some groups of nodes holds."""

    nodes: np.ndarray
    ends: np.ndarray  # These are the ends of edges.
    effective_ends: np.ndarray  # Uneven weights count as fewer edges: (sum w)^2 / sum w^2 for each node.

    @classmethod
    def of_nodes(cls, block: Block) -> "Counts":
        effective_ends = np.square(block_degrees(block)) / np.maximum(block_squares(block), 1e-300)
        # Sums of sixteenths are exact, and so the same in any order.
        return cls(np.ones(block.rows), np.diff(block.indptr), np.rint(16 * effective_ends) / 16)

    @classmethod
    def of_sums(cls, sums: LabelSums) -> "Counts":
        return cls(*(sums[name] for name in cls._fields))

    def summed_by(self, groups: np.ndarray) -> "Counts":
        return Counts(*(np.bincount(groups, column) for column in self))


def count_by_community(block: Block, labels: np.ndarray, k: int) -> LabelSums:
    touched = Touched.by(labels)
    return LabelSums(k, touched.labels, Counts.of_nodes(block).summed_by(touched.places)._asdict())


def _cuts(nodes: np.ndarray, ends: np.ndarray) -> list[int]:
    """Give the bounds of buckets that each hold whole groups."""
    cumulative_cost = np.cumsum(ends + ROW_COST * nodes)
    size = int(np.clip(cumulative_cost[-1] // MOST_BUCKETS, BUCKET_SIZE, sizes.TASK_NONZEROS))
    starts = np.cumsum(nodes) - nodes
    cuts = starts[np.searchsorted(cumulative_cost, np.arange(size, cumulative_cost[-1], size))]
    return np.unique([0, *cuts, nodes.sum()]).tolist()


def _placed(labels: Any, starts: np.ndarray) -> np.ndarray:
    """Give each node's word of community and position, from each community's first position."""
    words = node_words(labels, None, len(labels))
    place_nodes(words, starts.astype(np.uint32))
    return words


def _copy_inner_edges(
    block: Block, words: np.ndarray, cuts: list[int], folder: Location
) -> list[list[Piece]]:
    block_words = words[block.span]
    rows = np.flatnonzero(positions_of(block_words) != LEFT_OUT)
    rows = rows[stable_order(positions_of(block_words[rows]))]
    inner = inner_edges(block, words, rows)
    positions = positions_of(block_words[rows]).astype(np.uint32)
    return deal(PlacedRows(positions, labels_in(block_words)[rows], inner), block, cuts, folder)


def lay_out(counts: Counts, wanted: np.ndarray) -> Part[np.ndarray, list[int]]:
    """Give each community's first position, and bounds of buckets that cut none of the `wanted` ones."""
    nodes = counts.nodes[wanted].astype(np.int64)
    starts = np.full(len(counts.nodes), LEFT_OUT, np.uint32)
    starts[wanted] = np.cumsum(nodes) - nodes
    return Part(starts, _cuts(nodes, counts.ends[wanted]) if len(wanted) else [])


def extracted_communities(
    matrix: Adjacency, labels: Sharded[Any], starts: Sharded[np.ndarray], cuts: list[int], scratch: Location
) -> AbstractContextManager[Extract]:
    """Copy out the communities that were laid out. `starts` and `cuts` are what `lay_out` gave."""
    return _extracted(matrix, Replica(_placed, Unjoined(labels), starts), cuts, scratch)


def _mark_others(block: Block, parts: np.ndarray, which: int) -> Part[np.ndarray, list[tuple[int, int]]]:
    inside = parts == which
    return Part((~inside).view(np.uint8), [(int(inside.sum()), int(np.diff(block.indptr)[inside].sum()))])


def extracted_part(
    matrix: Adjacency, parts: Sharded[Any], which: int, scratch: Location
) -> AbstractContextManager[Extract]:
    """Copy out one component or community, of any size. Its nodes keep their order."""
    labels, by_block = matrix.map_reduce(_mark_others, parts, which)
    words = Replica(_placed, Unjoined(labels), np.array([0, LEFT_OUT]))
    return _extracted(matrix, words, _cuts(*np.array(by_block).T), scratch)


@contextmanager
def _extracted(
    matrix: Adjacency, words: Replica[np.ndarray], cuts: list[int], scratch: Location
) -> Iterator[Extract]:
    with temporary_blocks(scratch) as folder:
        yield Extract(shuffle(matrix, _copy_inner_edges, words, cuts=cuts, folder=folder), words, folder.url)


class Subgraph(Graph):
    """A subgraph makes some row blocks a graph for the starts. It is small, and travels to workers."""

    def __init__(self, blocks: Sequence[StoredBlock], family: str, weighted: bool) -> None:
        self.blocks = cast(Any, blocks)
        self.fingerprint = family
        self.n_nodes = blocks[-1].stop
        self.n_edges = sum(block.nonzeros for block in blocks) // 2
        self.weighted = weighted

    @property
    def mean_weight(self) -> float:
        return 1.0  # Only the OCCAM start reads this.
