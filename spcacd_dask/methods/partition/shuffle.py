"""A shuffle moves the rows of a sparse matrix through files, so the matrix may be as large as the graph.

A pass deals each block's rows into pieces, one for each bucket of places. A later task reads a bucket.
"""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...engine.cache import CACHE
from ...graph.blocks import RowBlocks
from ...graph.spill import Piece, read_spill, write_pieces
from ...graph.store import Block
from ...kernels.sorting import stable_order
from ...storage.location import Location
from ..matrix.passes import select_rows


class PlacedRows(NamedTuple):
    """Placed rows each have a place to go to. Several may go to one place."""

    places: np.ndarray
    labels: np.ndarray  # Each row belongs to a community.
    block: Block

    @classmethod
    def joined(cls, some: Sequence["PlacedRows"]) -> "PlacedRows":
        places = np.concatenate([rows.places for rows in some])
        labels = np.concatenate([rows.labels for rows in some])
        return cls(places, labels, stacked([rows.block for rows in some]))


def stacked(blocks: Sequence[Block]) -> Block:
    """Give the rows of all the blocks as one, which begins at row 0."""
    lengths = np.concatenate([np.diff(block.indptr) for block in blocks])
    indices = np.concatenate([block.indices for block in blocks])
    weights = [block.weights for block in blocks if block.weights is not None]
    return Block(0, np.append(0, np.cumsum(lengths)), indices, np.concatenate(weights) if weights else None)


@dataclass(frozen=True)
class Bucket:
    """A bucket holds the rows that went to the places from `start` to `stop`."""

    index: int
    start: int
    stop: int
    pieces: list[Piece]  # They are in the order of the blocks that dealt them.

    @property
    def nonzeros(self) -> int:
        return sum(piece.length("indices") for piece in self.pieces)

    def read_pieces(self) -> Iterator[PlacedRows]:
        for piece in self.pieces:
            arrays = read_spill(piece.file, piece.contents, piece.offset)
            block = Block(0, arrays["indptr"], arrays["indices"], arrays.get("weights"))
            yield PlacedRows(arrays["places"], arrays["labels"], block)

    def read_in_order(self) -> PlacedRows:
        """Read the rows in the order of their places. Each place must have got exactly one row."""
        places, labels, block = PlacedRows.joined(list(self.read_pieces()))
        order = stable_order(places)
        block = select_rows(block, order)
        return PlacedRows(places[order], labels[order], Block(self.start, *block.csr))

    def read(self) -> Block:
        return self.read_in_order().block


def deal(rows: PlacedRows, source: Block, cuts: list[int], folder: Location) -> list[list[Piece]]:
    """Write what one block gives each bucket. The rows must be in the order of their places."""
    bundles = []
    for first, last in pairwise(np.searchsorted(rows.places, cuts).tolist()):
        block = rows.block.portion(first, last)
        bundle = {
            "indptr": block.indptr,
            "places": rows.places[first:last],
            "labels": rows.labels[first:last],
            "indices": block.indices,
        }
        bundles.append(bundle if block.weights is None else {"weights": block.weights} | bundle)
    file = folder / f"{source.offset}-{source.rows}"
    return [[Piece(file, *written) for written in write_pieces(file, bundles)]]


@contextmanager
def temporary_blocks(scratch: Location) -> Iterator[Location]:
    """Give a folder for some blocks. Its URL is the fingerprint of their graph."""
    folder = scratch / f"blocks-{uuid.uuid4().hex}"
    try:
        yield folder
    finally:
        CACHE.forget((folder.url, None))
        folder.remove()


def shuffle(
    blocks: RowBlocks, task: Callable[..., list[list[Piece]]], *args: Any, cuts: list[int], folder: Location
) -> list[Bucket]:
    """Deal the blocks' rows by a pass of the task, and give the buckets.

    The task gets the cuts and the folder after its own arguments, and passes them on to `deal`.
    """
    dealt = blocks.reduce(task, *args, cuts, folder)
    return [
        Bucket(index, start, stop, [pieces[index] for pieces in dealt if pieces[index].length("places")])
        for index, (start, stop) in enumerate(pairwise(cuts))
    ]
