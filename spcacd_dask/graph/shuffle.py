"""The three kinds of task in an ingest. They share nothing but the store.

1. `parse_part` reads a part of an input, and spills each chunk's records and its distinct ids.
2. `deal_chunk` numbers a chunk's ends, and spills each record both ways, grouped by row block.
3. `build_block` reads its slice of every dealt file, sorts it, drops repeats and writes the block.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ..engine.pool import stop_if_cancelled
from ..kernels import ordering
from ..read import edges
from ..read.edges import Edges, Reader
from ..read.ids import rewritten
from ..read.options import ReadOptions
from ..storage.arrays import checksum
from ..storage.location import Location
from .numbering import Numbering, Tally, encode_text, tally_integers
from .spill import damaged, read_spill, write_spill
from .store import Block, BlockRecord, write_block

RECORDS, ZEROS = "records", "zeros"
READS_AT_ONCE = 32


@dataclass(frozen=True)
class Shuffle:
    """What every task of one ingest knows."""

    folder: Location
    chunk_size: int
    weighted: bool
    options: ReadOptions = ReadOptions()
    bare: bool = False  # see `store.write_block`


def parse_part(item: tuple[int, Reader, tuple[str, str] | None], shuffle: Shuffle) -> dict[str, Any]:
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
    return {"counts": dict(counts), "chunks": chunks}


def _spill_chunk(name: str, chunk: Edges, shuffle: Shuffle, counts: Counter[str]) -> dict[str, Any]:
    columns, records = [chunk.sources, chunk.targets, chunk.nodes], len(chunk.sources)
    if any(map(edges.is_text, columns)):
        ids, values = encode_text(pa.concat_arrays([edges.as_text(column) for column in columns]))
        tally = Tally(ids, np.bincount(values, minlength=len(ids)))
    else:
        narrow = all(column.min() >= 0 and column.max() < 2**32 for column in columns if len(column))
        values = np.concatenate(columns, dtype=np.uint32 if narrow else np.int64, casting="unsafe")
        tally = tally_integers(values)
    ends, weights = values[: 2 * records].reshape(2, records), chunk.weights
    if weights is not None and not weights.all():
        ends, weights = ends[:, weights > 0], weights[weights > 0]
        counts[ZEROS] += records - len(weights)
    arrays = {"ends": ends} | ({"weights": weights} if shuffle.weighted and weights is not None else {})
    tallied = {"counts": tally.counts.astype(np.uint32), **edges.id_arrays(tally.ids)}
    return {
        "name": name,
        "records": ends.shape[1],
        "edges": write_spill(shuffle.folder / "parsed" / name, arrays),
        "tally": write_spill(shuffle.folder / "tallies" / name, tallied),
    }


def read_tally(chunk: dict[str, Any], shuffle: Shuffle) -> Tally:
    arrays = read_spill(shuffle.folder / "tallies" / chunk["name"], chunk["tally"])
    ids = edges.ids_of(arrays)
    return Tally(ids if edges.is_text(ids) else ids.astype(np.int64), arrays["counts"].astype(np.int64))


def deal_chunk(chunk: dict[str, Any], shared: tuple[Shuffle, Numbering, np.ndarray]) -> np.ndarray:
    """Returns two rows, with a column for each block: its number of records, and their checksum."""
    shuffle, numbering, block_of = shared
    arrays = read_spill(shuffle.folder / "parsed" / chunk["name"], chunk["edges"])
    if chunk["tally"][-1][0] == "utf8":
        ends = numbering.of_text(read_tally(chunk, shuffle).ids, arrays["ends"])
    else:
        ends = numbering.of_integers(arrays["ends"])
    ends, counts = ends.reshape(2, -1), np.zeros(int(block_of[-1]) + 1, np.int64)
    ordering.count_by_block(ends, block_of, counts)
    starts = np.cumsum(counts) - counts
    keys = np.empty(counts.sum(), np.uint64)
    weights = np.empty(len(keys) * shuffle.weighted, np.float32)
    ordering.deal_by_block(ends, arrays.get("weights"), block_of, starts.copy(), keys, weights)
    checksums = np.zeros_like(counts)
    with (shuffle.folder / "dealt" / chunk["name"]).writer() as stream:
        for block in np.flatnonzero(counts):
            span = slice(starts[block], starts[block] + counts[block])
            piece = keys[span].view(np.uint8)
            if shuffle.weighted:
                piece = np.concatenate([piece, weights[span].view(np.uint8)])
            stream.write(piece.data)
            checksums[block] = checksum(piece)
    return np.stack([counts, checksums])


@dataclass(frozen=True)
class Bucket:
    """A row block to be built, and its slice of each dealt file, counted in records."""

    index: int
    start: int
    stop: int
    firsts: np.ndarray
    counts: np.ndarray
    checksums: np.ndarray


def build_block(bucket: Bucket, shared: tuple[Shuffle, list[str], Location, int, int]) -> BlockRecord:
    shuffle, names, store, nodes, room = shared
    keys, weights, held = [np.empty(0, np.uint64)], [np.empty(0, np.float32)], 0
    for raw, count in _read_slices(bucket, shuffle, names):
        keys.append(np.frombuffer(raw, np.uint64, count))
        weights.append(np.frombuffer(raw, np.float32, offset=8 * count))
        held += count
        if held > room:  # a hub, perhaps with many repeats: drop them before reading on
            merged = _merge(keys, weights if shuffle.weighted else None)
            keys, weights, held = [merged[0]], [merged[1]], 0
    if shuffle.weighted:
        ordered, sums = _merge(keys, weights)
    else:
        ordered, sums = np.concatenate(keys), None
        del keys, weights
        ordered.sort()
    block = block_from_keys(ordered, bucket.start, bucket.stop, sums)
    return write_block(store, bucket.index, block, nodes, bare=shuffle.bare)


def block_from_keys(keys: np.ndarray, start: int, stop: int, weights: np.ndarray | None = None) -> Block:
    """From sorted `row << 32 | column` keys, which may repeat if there are no weights."""
    indptr, indices = np.empty(stop - start + 1, np.int64), np.empty(len(keys), np.uint32)
    size = ordering.keys_to_rows(keys, start, indptr, indices)
    return Block(start, indptr, indices[:size], None if weights is None else weights.astype(np.float32))


def _read_slices(bucket: Bucket, shuffle: Shuffle, names: list[str]) -> Any:
    width, folder = 12 if shuffle.weighted else 8, shuffle.folder / "dealt"
    present = np.flatnonzero(bucket.counts)
    step = READS_AT_ONCE if bucket.counts.max(initial=0) < 1 << 17 else 1
    for batch in (present[at : at + step] for at in range(0, len(present), step)):
        files = [folder / names[i] for i in batch]
        starts, counts = bucket.firsts[batch].astype(np.int64), bucket.counts[batch].astype(np.int64)
        spans = (width * starts).tolist(), (width * (starts + counts)).tolist()
        try:
            pieces = folder.fs.cat_ranges([file.url for file in files], *spans, on_error="return")
        except OSError as error:
            pieces = [error] * len(files)
        for i, file, raw, *span in zip(batch, files, pieces, *spans, strict=True):
            try:
                raw = file.read(*span) if isinstance(raw, Exception) else raw  # with retries, this time
            except FileNotFoundError:
                raise damaged(file) from None
            if checksum(np.frombuffer(raw, np.uint8)) != bucket.checksums[i]:
                raise damaged(file)
            yield raw, int(bucket.counts[i])


def _merge(keys: list[np.ndarray], weights: list[np.ndarray] | None) -> tuple[np.ndarray, np.ndarray]:
    """Sorted, distinct keys. The weights of repeats add up, in float64 so that order does not tell."""
    joined = np.concatenate(keys)
    if weights is None:
        joined.sort()
    else:
        order = np.argsort(joined)
        joined, values = joined[order], np.concatenate(weights, dtype=np.float64)[order]
    new = np.ones(len(joined), bool)
    new[1:] = joined[1:] != joined[:-1]
    if weights is None or not len(joined):
        return joined[new], np.empty(0)
    return joined[new], np.add.reduceat(values, np.flatnonzero(new))
