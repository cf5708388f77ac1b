"""Finding the distinct ids, chunk by chunk, and numbering them in sorted order."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..engine.pieces import slices_of
from ..kernels import ordering
from ..read import edges
from ..read.edges import Ids

COUNTED_BYTES = 36  # for an integer id and its count, while they are merged and cut
TEXT_COPIES = 3.5  # of text ids and their counts


@dataclass
class Tally:
    """Sorted, distinct ids, and how often each is an end of a record."""

    ids: Ids
    counts: np.ndarray

    @property
    def nbytes(self) -> int:
        return int(self.ids.nbytes + self.counts.nbytes)


def tally_integers(values: np.ndarray) -> Tally:
    values, counts = np.sort(values), np.empty(len(values), np.int64)
    size = ordering.count_runs(values, counts)
    return Tally(values[:size], counts[:size])


def encode_text(values: Ids) -> tuple[Ids, np.ndarray]:
    """The sorted, distinct strings, and where each value stands among them."""
    encoded = pc.dictionary_encode(values)
    order = edges.to_numpy(pc.sort_indices(encoded.dictionary))
    rank = np.empty(len(order), np.uint32)
    rank[order] = np.arange(len(order))
    return edges.take(encoded.dictionary, order), rank[edges.to_numpy(encoded.indices)]


def _as_text(tally: Tally) -> Tally:
    if edges.is_text(tally.ids):
        return tally
    text = edges.as_text(tally.ids)
    order = edges.to_numpy(pc.sort_indices(text))
    return Tally(edges.take(text, order), tally.counts[order])


def _merge(a: Tally, b: Tally) -> Tally:
    if not edges.is_text(a.ids) and not edges.is_text(b.ids):
        ids, counts = np.empty((2, len(a.ids) + len(b.ids)), np.int64)
        size = ordering.merge_integers(a.ids, a.counts, b.ids, b.counts, ids, counts)
        return Tally(ids[:size], counts[:size])
    a, b = _as_text(a), _as_text(b)
    places, other_places = np.empty(len(a.ids), np.int64), np.empty(len(b.ids), np.int64)
    size = ordering.merge_strings(
        *edges.text_buffers(a.ids), *edges.text_buffers(b.ids), places, other_places
    )
    origin, counts = np.empty(size, np.int64), np.zeros(size, np.int64)
    origin[other_places] = np.arange(len(a.ids), len(a.ids) + len(b.ids))
    origin[places] = np.arange(len(a.ids))
    counts[places] = a.counts
    counts[other_places] += b.counts
    return Tally(edges.take(pa.concat_arrays([a.ids, b.ids]), origin), counts)


class IdCounter:
    """Merges tallies as they come. Only those of like size are merged, so the work stays near linear.

    Once integer ids are seen to fill a good part of their range, they are counted in a table instead.
    """

    def __init__(self) -> None:
        self._stacks: dict[bool, list[Tally]] = {False: [], True: []}
        self._table = np.zeros(0, np.int64)

    @property
    def peak_bytes(self) -> float:
        """The most that merging these tallies, and cutting the blocks by them, will take."""
        integers, text = (sum(tally.nbytes for tally in self._stacks[key]) for key in (False, True))
        return COUNTED_BYTES * (len(self._table) + integers / 16) + TEXT_COPIES * text

    def _is_dense(self, tally: Tally, known: int) -> bool:
        """Would a table with a place for each of its ids be at least a third full?"""
        return bool(len(tally.ids) and tally.ids[0] >= 0 and tally.ids[-1] < max(3 * known, len(self._table)))

    def _count_in_table(self, tally: Tally) -> None:
        if tally.ids[-1] >= len(self._table):
            self._table = np.pad(self._table, (0, int(1.02 * tally.ids[-1]) + 1 - len(self._table)))
        np.add.at(self._table, tally.ids, tally.counts)

    def add(self, tally: Tally) -> None:
        text = edges.is_text(tally.ids)
        stack = self._stacks[text]
        if not text and self._is_dense(tally, len(stack[0].ids) if stack else 0):
            self._count_in_table(tally)
            while stack and self._is_dense(stack[-1], 0):
                self._count_in_table(stack.pop())
            return
        while stack and len(stack[-1].ids) <= 4 * len(tally.ids):
            tally = _merge(stack.pop(), tally)
        stack.append(tally)

    def total(self) -> Tally:
        """Integers sort as numbers, unless some id is text: then all sort as text."""
        ids = np.flatnonzero(self._table)
        total, self._table = Tally(ids, self._table[ids]), self._table[:0].copy()
        for stack in self._stacks.values():
            while stack:
                total = _merge(stack.pop(), total) if len(total.ids) else stack.pop()
        return total


class Numbering:
    """Maps ids to node numbers."""

    def __init__(self, ids: Ids) -> None:
        self._ids: Ids | None = ids
        self._first, self._table = 0, None
        if edges.is_text(ids):
            return
        self._first, span = int(ids[0]), int(ids[-1]) - int(ids[0]) + 1
        if span <= 4 * len(ids) + (1 << 20):
            self._ids = None
            if span > len(ids):
                self._table = np.zeros(span, np.uint32)
                for rows in slices_of(len(ids)):
                    self._table[ids[rows] - self._first] = np.arange(rows.start, rows.stop)

    @property
    def nbytes(self) -> int:
        return sum(int(part.nbytes) for part in (self._ids, self._table) if part is not None)

    def of_integers(self, values: np.ndarray) -> np.ndarray:
        if self._ids is None:
            shifted = values.astype(np.int64) - self._first if self._first else values
            return shifted.astype(np.uint32, copy=False) if self._table is None else self._table[shifted]
        if edges.is_text(self._ids):
            return self.of_text(*encode_text(edges.as_text(values)))
        order, numbers = np.argsort(values), np.empty(len(values), np.uint32)
        numbers[order] = np.searchsorted(self._ids, values[order])  # sorted, to stay in the cache
        return numbers

    def of_text(self, dictionary: Ids, codes: np.ndarray) -> np.ndarray:
        numbers = np.empty(len(dictionary), np.uint32)
        ordering.locate_strings(*edges.text_buffers(self._ids), *edges.text_buffers(dictionary), numbers)
        return numbers[codes]
