"""A partition is a label for each node, and a graph can be seen through such labels."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...engine.pieces import slices_of
from ...engine.shards import Broadcast, Part, Replica, Sharded, Unjoined
from ...graph.blocks import RowBlocks
from ...graph.store import Block
from ...kernels import map_equation


class Partition(NamedTuple):
    labels: Sharded
    k: int


def node_words(labels: Any, scales: Any, n: int) -> np.ndarray:
    """Pack each node's community and scale into one word. With no labels, every node is alone."""
    halves = np.empty((n, 2), np.uint32)
    for rows in slices_of(n):
        halves[rows, 0] = np.arange(rows.start, rows.stop) if labels is None else labels[rows]
        halves.view(np.float32)[rows, 1] = 1 if scales is None else scales[rows]
    return halves.view(np.uint64).ravel()


def labels_in(words: np.ndarray) -> np.ndarray:
    """Give the labels, as a view of the words' low halves."""
    return words.view(np.uint32)[::2]


@dataclass(frozen=True)
class ScaledGraph:
    """In a scaled graph, an edge's weight is multiplied by the scales of its two ends."""

    blocks: RowBlocks
    volume: float | None  # The scaled weights add up to at most this. It is None if the input has weights.
    scales: Sharded | None = None

    def words(self, labels: Sharded | None) -> Replica[np.ndarray]:
        unjoined = (handle and Unjoined(handle) for handle in (labels, self.scales))
        return Replica(node_words, *unjoined, self.blocks.n)


class RowWeights(NamedTuple):
    volumes: np.ndarray
    outside: np.ndarray  # This part of each volume leads to other communities.


def row_weights(block: Block, words: np.ndarray) -> RowWeights:
    sums = RowWeights(np.empty(block.rows, np.float32), np.empty(block.rows, np.float32))
    map_equation.weigh_rows(block.offset, *block.csr, words, *sums)
    return sums


class LabelNumbering(NamedTuple):
    """A numbering gives the labels that are in use consecutive numbers from 0."""

    numbers: np.ndarray  # There is one for each old label.
    k: int

    @classmethod
    def of(cls, labels: Any, bound: int) -> "LabelNumbering":
        """Number the labels, which must all be below the bound."""
        numbers = np.zeros(bound, np.uint32)
        for rows in slices_of(len(labels)):
            numbers[labels[rows]] = 1
        np.cumsum(numbers, out=numbers)
        k = int(numbers[-1])
        numbers -= np.uint32(1)
        return cls(numbers, k)


def numbered(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """Give the labels with the unused numbers squeezed out, and how many remain."""
    numbers, k = LabelNumbering.of(labels, int(labels.max()) + 1)
    return numbers[labels], k


def _renumber(rows: slice, labels: np.ndarray, numbering: LabelNumbering) -> Part[np.ndarray, int | None]:
    """Give the labels their new numbers. A label may still have the bit MOVED from its node's last move."""
    return Part(numbering.numbers[labels & ~map_equation.MOVED], None if rows.start else numbering.k)


def renumbered(blocks: RowBlocks, labels: Sharded, numbering: Broadcast[LabelNumbering]) -> Partition:
    rows, k = blocks.slices().map_reduce(_renumber, labels, numbering)
    assert k is not None
    return Partition(rows, k)


def looked_up(_rows: slice, labels: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Give each node its community's entry of the table, as a task."""
    return table[labels]
