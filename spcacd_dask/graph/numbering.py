"""The nodes are numbered in the sorted order of their ids, with a job for each range of ids.

A range's job merges its slice of every chunk's tally. It spills the distinct ids, their counts, and the
place among them of each id that it read. A node's number is that place, plus the nodes of earlier ranges.
So no process holds all the ids, and the driver knows only a few figures for each range.
"""

import math
import operator
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ..engine.budget import Need
from ..engine.threads import Engine
from ..read import edges
from ..read.edges import Ids, IdSpan, Survey
from ..storage.arrays import checksum
from ..storage.location import Location
from . import blocking, store, tally
from .spill import ByteSpan, Piece, read_checked, read_spill, write_pieces
from .tally import Id
from .tally_files import TallyFile, choose_splitters, read_tallies

MERGE_COPIES = 7  # A range's job holds so many bytes for each byte of tally that it reads.
SMALLEST_RANGE = 1 << 20  # Fewer bytes of tallies take less time to merge than a job takes to start.
# So many bytes of tallies stay in the processor's cache, and have no more ids than a group of the store.
USUAL_RANGE = 1 << 23
USUAL_RANGES = 32  # Each range reads every tally, so there are more only if memory or the workers need it.


@dataclass(frozen=True)
class IdRange:
    """A range records what its job found, and where that left the rest."""

    nodes: int
    first: Id
    last: Id
    ends: int  # So many ends of records are at these nodes.
    most_ends: int  # No node has more ends than this.
    id_bytes: int
    places: Piece
    counts: Piece
    ids: Piece

    @property
    def is_consecutive(self) -> bool:
        """Tell whether the ids are consecutive integers. If so, the file has no ids and no places."""
        return not self.ids.contents

    def read_counts(self) -> np.ndarray:
        return read_spill(self.counts.file, self.counts.contents, self.counts.offset)["counts"]

    def read_ids(self) -> Ids:
        if self.is_consecutive:
            return self.first + np.arange(self.nodes)
        ids = edges.ids_of(read_spill(self.ids.file, self.ids.contents, self.ids.offset))
        return ids if edges.is_text(ids) else ids.astype(np.int64, copy=False)


class Shares(NamedTuple):
    """A chunk's shares tell where the places of its ids are in the file of each range, counted in ids."""

    starts: np.ndarray
    lengths: np.ndarray
    checksums: np.ndarray


class IdNumbering:
    """A numbering has the ranges of a graph's ids, in order. It is small, and reads files on demand."""

    def __init__(self, folder: Location, ranges: list[IdRange]) -> None:
        self.folder = folder
        self.ranges = ranges
        # Each range's first node has this number.
        self.offsets = np.cumsum([0, *(each.nodes for each in ranges)]).tolist()
        self.nodes: int = self.offsets[-1]
        self.span = IdSpan(self.nodes, ranges[0].first, ranges[-1].last) if ranges else IdSpan(0, 0, 0)

    def ids(self, start: int, stop: int) -> Ids:
        """Give the ids of the nodes from `start` to before `stop`."""
        pieces = [
            each.read_ids()[max(start - offset, 0) : stop - offset]
            for each, offset in zip(self.ranges, self.offsets, strict=False)
            if offset < stop and start < offset + each.nodes
        ]
        return edges.joined(pieces)

    def contains(self, given_range: int, given_ids: Ids, words: Ids) -> np.ndarray:
        """Tell which words are ids. Those of range `given_range` are given, and others are read if needed."""
        found = np.zeros(len(words), bool)
        ordered = words.take(pc.sort_indices(words))
        for index, each in enumerate(self.ranges):
            at = tally.count_below(ordered, each.first)
            if at < len(ordered) and ordered[at].as_py() <= each.last:
                ids = given_ids if index == given_range else each.read_ids()
                found |= edges.positions(words, ids.filter(pc.is_in(ids, words))) >= 0
        return found

    def numbers(self, shares: Shares, ids: Ids | None) -> np.ndarray:
        """Give the node number of each id in a chunk's tally. Only integer `ids` need be given."""
        stops = np.cumsum(shares.lengths).tolist()
        numbers = np.empty(stops[-1], np.uint32)
        used = np.flatnonzero(shares.lengths).tolist()
        spilled = [index for index in used if not self.ranges[index].is_consecutive]
        starts = 4 * shares.starts.astype(np.int64)
        ends = starts + 4 * shares.lengths.astype(np.int64)
        spans = [ByteSpan(self.ranges[i].places.file, int(starts[i]), int(ends[i])) for i in spilled]
        contents = read_checked(spans, shares.checksums[spilled])
        for index in used:
            rows = slice(stops[index] - int(shares.lengths[index]), stops[index])
            if ids is not None and self.ranges[index].is_consecutive:
                numbers[rows] = ids[rows].astype(np.int64) - self.ranges[index].first
            else:
                numbers[rows] = next(contents).view(np.uint32)
            numbers[rows] += self.offsets[index]
        return numbers


def number_nodes(
    engine: Engine, scratch: Location, tallies: Location, files: list[TallyFile], room: float
) -> tuple[IdNumbering, list[Shares]]:
    """Merge the tallies, in jobs of about `room` bytes each. Also gives each tally's shares."""
    tally_bytes = sum(file.nbytes for file in files)
    lows = choose_splitters(files, _count_ranges(tally_bytes, engine.budget.slots, room))
    table_bytes = 3 * 4 * len(lows) * len(files)
    engine.budget.require("Numbering the nodes", Need(2 * table_bytes, task=room))
    folder = scratch / f"ranges-{uuid.uuid4().hex[:12]}"  # An earlier run's late tasks cannot reach it.
    merged = engine.collect(_merge_ids, range(len(lows)), (tallies, files, lows, folder), "Numbering nodes")
    numbering = IdNumbering(folder, [found for found, _ in merged])
    if not merged:
        return numbering, []
    by_tally = np.stack([table for _, table in merged], axis=2)
    return numbering, [Shares(*rows) for rows in by_tally]


def _count_ranges(size: int, threads: int, room: float) -> int:
    """Count the ranges to make of `size` bytes of tallies. If not tiny, they divide evenly among threads."""
    wanted = max(MERGE_COPIES * size / room, min(size / USUAL_RANGE, USUAL_RANGES))
    return min(threads * math.ceil(wanted / threads), math.ceil(size / SMALLEST_RANGE))


def _merge_ids(
    index: int, shared: tuple[Location, list[TallyFile], list[Id], Location]
) -> tuple[IdRange, np.ndarray]:
    """Merge and spill one range's ids. Returns the range, and a row of `Shares` fields for each tally."""
    tallies, files, lows, folder = shared
    high = lows[index + 1] if lows[index + 1 :] else None
    joined, lengths = read_tallies(tallies, files, lows[index], high)
    (ids, counts), places = tally.merge(joined, lengths)
    del joined
    starts = np.cumsum(lengths) - lengths
    checksums = np.zeros_like(lengths)
    most_ends = int(counts.max())
    bundles = [{}, {"counts": counts.astype(np.min_scalar_type(most_ends))}, {}]
    if places is not None:
        bundles[0] = {"places": places}
        bundles[2] = edges.id_arrays(ids)
        checksums[:] = [checksum(tally_places) for tally_places in np.split(places, starts[1:])]
    file = folder / index
    pieces = [Piece(file, *written) for written in write_pieces(file, bundles)]
    span = IdSpan.of(ids)
    found = IdRange(
        nodes=len(ids),
        first=span.first,
        last=span.last,
        ends=int(counts.sum()),
        most_ends=most_ends,
        id_bytes=ids.nbytes if span.is_text else 8 * len(ids),
        places=pieces[0],
        counts=pieces[1],
        ids=pieces[2],
    )
    return found, np.column_stack([starts, lengths, checksums]).astype(np.uint32)


def survey_ids(engine: Engine, numbering: IdNumbering, surveys: Sequence[Survey]) -> list[str]:
    """Give the notices that these surveys have about a graph's text ids."""
    by_range = engine.collect(_check_ids, range(len(numbering.ranges)), (numbering, surveys), "Checking ids")
    totals = [reduce(operator.add, findings) for findings in zip(*by_range, strict=True)]
    return [notice for total in totals for notice in total.notices()]


def _check_ids(index: int, shared: tuple[IdNumbering, Sequence[Survey]]) -> list[edges.IdFindings]:
    numbering, surveys = shared
    ids = numbering.ranges[index].read_ids()
    return [survey(ids, partial(numbering.contains, index, ids)) for survey in surveys]


def write_ids(engine: Engine, numbering: IdNumbering, target: Location, bare: bool) -> store.IdRecord:
    """Write the store's ids, with a job for each group. Returns their record for the manifest."""

    def write_groups(count: int) -> list[store.GroupRecord]:
        sizes = [each.id_bytes for each in numbering.ranges]
        # A job holds the ranges that it reads, and its group.
        job = 2 * sum(sizes) / max(count - 1, 1) + 2 * max(sizes)
        engine.budget.require("Writing the ids", Need(task=job * min(count / engine.budget.threads, 1)))
        return engine.collect(_write_ids, range(count), (numbering, target, bare), "Writing ids")

    return store.record_ids(target, numbering.span, write_groups)


def _write_ids(index: int, shared: tuple[IdNumbering, Location, bool]) -> store.GroupRecord:
    numbering, target, bare = shared
    rows = store.group_rows(index)
    return store.write_id_group(target, index, numbering.ids(rows.start, rows.stop), bare=bare)


def cut_blocks(engine: Engine, numbering: IdNumbering, size: int) -> np.ndarray:
    """Give the row bounds that `blocking.cut_rows` would for all the counts, wherever the ranges end."""
    before = np.cumsum([0, *(each.ends + blocking.ROW_COST * each.nodes for each in numbering.ranges)])
    targets = np.ceil(blocking.cut_targets(before[-1], size)).astype(np.int64)
    owners = np.searchsorted(before, targets) - 1
    items = [
        (numbering.ranges[index], numbering.offsets[index], targets[owners == index] - before[index])
        for index in np.unique(owners)
    ]
    cuts = engine.collect(_cut_rows, items, None, "Cutting blocks")
    return np.unique(np.concatenate([[0], *cuts, [numbering.nodes]]))


def _cut_rows(item: tuple[IdRange, int, np.ndarray], _: None) -> np.ndarray:
    id_range, offset, targets = item
    return offset + np.searchsorted(blocking.running_cost(id_range.read_counts()), targets) + 1
