"""The encoded features are stored in files, by the graph's row blocks. They are never held whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse

from ...errors import InputError
from ...graph.spill import Piece, read_spill, write_pieces
from ...notices import notify
from ...options import named
from ...read.features.encoding import Encoding
from ...read.features.sources import FeatureChunk, Matched
from ...read.nodes.opening import stacked
from ...storage.location import Location

SAMPLE_ROWS = 30_000
SAMPLE_VALUES = 8_000_000  # The sample of a matrix with long rows is thinned to about so many values.


def in_sample(nodes: np.ndarray, n: int, count: int) -> np.ndarray:
    """Pick about `count` of n nodes, spread evenly by the golden ratio, whatever chunks they come in."""
    return (nodes >= 0) & (nodes * 0.6180339887498949 % 1 < count / n)


def sample_of(features: Matched, n: int) -> tuple[Any, int, int]:
    """Give some nodes' features in node order, how many nodes have a row, and how many rows have no node."""
    chunks = list[FeatureChunk]()
    unmatched = 0
    seen = np.zeros(n, bool)
    for chunk in features.chunks():
        matched = chunk.nodes[chunk.nodes >= 0]
        if seen[matched].any() or len(np.unique(matched)) < len(matched):
            raise InputError(
                f"The features list a node twice, when they are matched {features.description}. Give each "
                f"node one row, or name another column with {named('id_column')}."
            )
        seen[matched] = True
        unmatched += len(chunk.nodes) - len(matched)
        chunks.append(chunk.where(in_sample(chunk.nodes, n, SAMPLE_ROWS)))
    if not seen.any():
        raise InputError(f"No row of the features is a node of the graph. {features.why_unmatched()}.")
    # So few nodes have features that the sample may have missed them.
    if seen.sum() < n / 2 and n > SAMPLE_ROWS:
        count = SAMPLE_ROWS * n // int(seen.sum())
        chunks = [chunk.where(in_sample(chunk.nodes, n, count)) for chunk in features.chunks()]
    order = np.argsort(np.concatenate([chunk.nodes for chunk in chunks]))
    values = [chunk.values for chunk in chunks]
    if isinstance(values[0], pa.Table):
        return stacked(values).take(order), int(seen.sum()), unmatched
    matrix = scipy.sparse.vstack(values, format="csr")[order]
    return matrix[:: matrix.nnz // SAMPLE_VALUES + 1], int(seen.sum()), unmatched


@dataclass(frozen=True)
class FeatureBlock:
    start: int
    stop: int
    width: int
    pieces: list[Piece]

    def read(self) -> Any:
        """Read the block as a SciPy CSR array. A node with no features has an empty row."""
        arrays = [read_spill(piece.file, piece.contents, piece.offset) for piece in self.pieces]
        shape = (self.stop - self.start, self.width)
        if not arrays:
            return scipy.sparse.csr_array(shape, dtype=np.float32)
        nodes, lengths, columns, values = (
            np.concatenate([bundle[name] for bundle in arrays])
            for name in ("nodes", "lengths", "columns", "values")
        )
        indptr = np.append(0, np.cumsum(np.append(lengths, 0)))  # The extra row at the end is empty.
        rows = np.full(shape[0], len(nodes))
        rows[nodes - self.start] = np.arange(len(nodes))
        return scipy.sparse.csr_array((values, columns, indptr), shape=(len(nodes) + 1, self.width))[rows]


def _bundles(chunk: FeatureChunk, encoding: Encoding, cuts: list[int]) -> Iterator[dict[str, np.ndarray]]:
    order = np.argsort(chunk.nodes, kind="stable")
    nodes = chunk.nodes[order]
    rows = encoding.encode(chunk.values)[order]
    for first, last in pairwise(np.searchsorted(nodes, cuts).tolist()):
        entries = slice(rows.indptr[first], rows.indptr[last])
        yield {
            "nodes": nodes[first:last],
            "lengths": np.diff(rows.indptr[first : last + 1]),
            "columns": rows.indices[entries].astype(np.int32),
            "values": rows.data[entries],
        }


def store(features: Matched, encoding: Encoding, cuts: list[int], folder: Location) -> list[FeatureBlock]:
    """Encode the features, and write them to the folder. `cuts` are the bounds of the row blocks."""
    width = sum(len(field.names) for field in encoding.fields)
    blocks = [FeatureBlock(start, stop, width, []) for start, stop in pairwise(cuts)]
    unread: dict[str, list[Any]] = {}
    for number, chunk in enumerate(features.chunks()):
        if (chunk.nodes >= 0).any():
            for name, cells in encoding.unread_cells(chunk.values).items():
                unread.setdefault(name, []).append(cells)
            written = write_pieces(folder / number, list(_bundles(chunk, encoding, cuts)))
            for block, (offset, contents) in zip(blocks, written, strict=True):
                if (piece := Piece(folder / number, offset, contents)).length("nodes"):
                    block.pieces.append(piece)
    for name, pieces in unread.items():
        notify(
            f"In the features' column {name!r}, {sum(map(len, pieces)):,} cells such as "
            f"{pieces[0][0].as_py()[:40]!r} hold no number, and count as missing"
        )
    return blocks
