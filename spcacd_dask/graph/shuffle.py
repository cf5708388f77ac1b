"""An ingest has three kinds of task, which share nothing but the store.

1. `parse_part` reads a part of an input, and spills each chunk's records and its tally of ids.
   `numbering.py` then merges the tallies.
2. `deal_chunk` numbers a chunk's ends, and spills each record both ways, grouped by row block.
3. `build_block` reads its slice of every dealt file, sorts it, drops repeats and writes the block.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..engine.pool import stop_if_cancelled
from ..kernels import ordering, sorting
from ..read import edges
from ..read.edges import Edges, Reader
from ..read.ids import rewritten
from ..read.options import ReadOptions
from ..storage.arrays import checksum
from ..storage.location import Location
from .numbering import IdNumbering, Shares
from .spill import ByteSpan, Contents, read_checked, read_spill, write_spill
from .store import Block, BlockRecord, write_block
from .tally import IdTally, encode_text, locate, sort_text, tally_integers
from .tally_files import TallyFile, read_tally, write_tally

RECORDS = "records"
ZEROS = "zeros"


@dataclass(frozen=True)
class Shuffle:
    """A shuffle holds what every task of one ingest knows."""

    folder: Location
    chunk_size: int
    weighted: bool
    options: ReadOptions = ReadOptions()
    bare: bool = False  # See `store.write_block`.

    @property
    def tallies(self) -> Location:
        return self.folder / "tallies"


class ParsedChunk(NamedTuple):
    """A chunk has parsed records. Their ends are integer ids, or the places of text ids in the tally."""

    records: int
    contents: Contents
    tally: TallyFile

    @property
    def name(self) -> str:
        return self.tally.name


class ParsedPart(NamedTuple):
    counts: dict[str, int]  # These count the records, and the things to tell the user.
    chunks: list[ParsedChunk]


def parse_part(item: tuple[int, Reader, tuple[str, str] | None], shuffle: Shuffle) -> ParsedPart:
    number, part, sides = item
    counts: Counter[str] = Counter()
    chunks = []
    with edges.keeping_above(shuffle.options.min_weight):
        for index, raw in enumerate(part(shuffle.chunk_size)):
            stop_if_cancelled()
            chunk = rewritten(raw, shuffle.options.numeric_ids, sides)
            counts.update(chunk.counts)
            counts[RECORDS] += len(chunk.sources)
            if len(chunk.sources) or len(chunk.nodes):
                chunks.append(_spill_chunk(f"{number}-{index}", chunk, shuffle, counts))
    return ParsedPart(dict(counts), chunks)


def _spill_chunk(name: str, chunk: Edges, shuffle: Shuffle, counts: Counter[str]) -> ParsedChunk:
    columns = [chunk.sources, chunk.targets, chunk.nodes]
    records = len(chunk.sources)
    if any(map(edges.is_text, columns)):
        ids, values = encode_text(pa.concat_arrays([edges.as_text(column) for column in columns]))
        tally = IdTally(ids, np.bincount(values, minlength=len(ids)))
    else:
        narrow = all(column.min() >= 0 and column.max() < 2**32 for column in columns if len(column))
        values = np.concatenate(columns, dtype=np.uint32 if narrow else np.int64, casting="unsafe")
        tally = tally_integers(values)
    ends = values[: 2 * records].reshape(2, records)
    weights = chunk.weights
    if weights is not None and not weights.all():
        ends = ends[:, weights > 0]
        weights = weights[weights > 0]
        counts[ZEROS] += records - len(weights)
    arrays = {"ends": ends} | ({"weights": weights} if shuffle.weighted and weights is not None else {})
    return _write_chunk(name, arrays, tally, shuffle)


def _write_chunk(name: str, arrays: dict[str, np.ndarray], tally: IdTally, shuffle: Shuffle) -> ParsedChunk:
    contents = write_spill(shuffle.folder / "parsed" / name, arrays)
    return ParsedChunk(arrays["ends"].size // 2, contents, write_tally(shuffle.tallies, name, tally))


def _read_chunk(chunk: ParsedChunk, shuffle: Shuffle) -> dict[str, np.ndarray]:
    return read_spill(shuffle.folder / "parsed" / chunk.name, chunk.contents)


def spell_ids(chunk: ParsedChunk, shuffle: Shuffle) -> ParsedChunk:
    """Copy a chunk of integer ids, as if they had been read as text."""
    arrays = _read_chunk(chunk, shuffle)
    integers = read_tally(shuffle.tallies, chunk.tally)
    ids, places = sort_text(edges.as_text(integers.ids))
    counts = np.empty_like(integers.counts)
    counts[places] = integers.counts
    arrays["ends"] = places[locate(integers.ids, arrays["ends"])]
    return _write_chunk(f"{chunk.name}-text", arrays, IdTally(ids, counts), shuffle)


def _number_ends(
    ends: np.ndarray, chunk: ParsedChunk, shares: Shares, shuffle: Shuffle, numbering: IdNumbering
) -> np.ndarray:
    """Give the node number of each end. `ends` may be overwritten."""
    if numbering.span.is_consecutive:
        first = numbering.span.first
        return (ends.astype(np.int64) - first if first else ends).astype(np.uint32, copy=False)
    ids = None if chunk.tally.is_text else read_tally(shuffle.tallies, chunk.tally).ids
    places = ends if ids is None else locate(ids, ends)
    ordering.look_up(numbering.numbers(shares, ids), places)
    return places


def deal_chunk(
    item: tuple[ParsedChunk, Shares], shared: tuple[Shuffle, IdNumbering, np.ndarray]
) -> np.ndarray:
    """Spill a chunk's records both ways, by block. Returns a row of counts and one of checksums."""
    chunk, shares = item
    shuffle, numbering, cuts = shared
    arrays = _read_chunk(chunk, shuffle)
    ends = _number_ends(arrays.pop("ends"), chunk, shares, shuffle, numbering)
    blocks = locate(cuts, ends).reshape(2, -1)
    ends = ends.reshape(2, -1)
    counts = np.zeros(len(cuts) - 1, np.int64)
    ordering.count_by_block(ends, blocks, counts)
    starts = np.cumsum(counts) - counts
    keys = np.empty(counts.sum(), np.uint64)
    weights = np.empty(len(keys) * shuffle.weighted, np.float32)
    ordering.deal_by_block(ends, arrays.get("weights"), blocks, starts.copy(), keys, weights)
    checksums = np.zeros_like(counts)
    with (shuffle.folder / "dealt" / chunk.name).writer() as stream:
        for block in np.flatnonzero(counts):
            span = slice(starts[block], starts[block] + counts[block])
            piece = keys[span].view(np.uint8)
            if shuffle.weighted:
                piece = np.concatenate([piece, weights[span].view(np.uint8)])
            stream.write(piece.data)
            checksums[block] = checksum(piece)
    return np.stack([counts, checksums]).astype(np.uint32)


@dataclass(frozen=True)
class PendingBlock:
    """A pending block is yet to be built. It has its slice of each dealt file, counted in records."""

    index: int
    start: int
    stop: int
    firsts: np.ndarray
    counts: np.ndarray
    checksums: np.ndarray


def build_block(bucket: PendingBlock, shared: tuple[Shuffle, list[str], Location, int, int]) -> BlockRecord:
    shuffle, names, store, nodes, room = shared
    keys = [np.empty(0, np.uint64)]
    weights = [np.empty(0, np.float32)]
    held = 0
    for raw, count in _read_slices(bucket, shuffle, names):
        keys.append(np.frombuffer(raw, np.uint64, count))
        weights.append(np.frombuffer(raw, np.float32, offset=8 * count))
        held += count
        if held > room:  # A hub may have many repeats, so they are dropped before more is read.
            merged = _merge(keys, weights if shuffle.weighted else None)
            keys = [merged[0]]
            weights = [merged[1]]
            held = 0
    if shuffle.weighted:
        ordered, sums = _merge(keys, weights)
    else:
        ordered = np.concatenate(keys)
        sums = None
        del keys, weights
        sorting.sort_pairs(ordered)
    block = block_from_keys(ordered, bucket.start, bucket.stop, sums)
    return write_block(store, bucket.index, block, nodes, bare=shuffle.bare)


def block_from_keys(keys: np.ndarray, start: int, stop: int, weights: np.ndarray | None = None) -> Block:
    """Make a block from sorted `row << 32 | column` keys, which may repeat if there are no weights."""
    indptr = np.empty(stop - start + 1, np.int64)
    indices = np.empty(len(keys), np.uint32)
    size = ordering.keys_to_rows(keys, start, indptr, indices)
    return Block(start, indptr, indices[:size], None if weights is None else weights.astype(np.float32))


def _read_slices(
    bucket: PendingBlock, shuffle: Shuffle, names: list[str]
) -> Iterator[tuple[np.ndarray, int]]:
    """Yield the bytes and the number of the block's records in each dealt file that has any."""
    width = 12 if shuffle.weighted else 8
    present = np.flatnonzero(bucket.counts)
    counts = bucket.counts[present].tolist()
    spans = [
        ByteSpan(shuffle.folder / "dealt" / names[i], width * first, width * (first + count))
        for i, first, count in zip(present, bucket.firsts[present].tolist(), counts, strict=True)
    ]
    return zip(read_checked(spans, bucket.checksums[present]), counts, strict=True)


def _merge(keys: list[np.ndarray], weights: list[np.ndarray] | None) -> tuple[np.ndarray, np.ndarray]:
    """Sort the keys and merge repeats. Their weights add up in float64, so that order does not tell."""
    joined = np.concatenate(keys)
    values = None if weights is None else np.concatenate(weights, dtype=np.float64)
    sorting.sort_pairs(joined, values)
    new = np.ones(len(joined), bool)
    new[1:] = joined[1:] != joined[:-1]
    if values is None or not len(joined):
        return joined[new], np.empty(0)
    return joined[new], np.add.reduceat(values, np.flatnonzero(new))
