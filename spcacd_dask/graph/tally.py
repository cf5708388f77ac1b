"""A tally has the sorted, distinct ids of some records, and how often each is an end of one."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..kernels import ordering, sorting
from ..read import edges
from ..read.edges import Ids, IdSpan

FEWEST_BUCKETS = 1 << 14  # With so many, most values need no search among a few bounds, such as the blocks'.

Id = Any  # An id is an int or a str.


class IdTally(NamedTuple):
    ids: Ids
    counts: np.ndarray


def tally_integers(values: np.ndarray) -> IdTally:
    return _tally_in_table(values, None) or _tally_by_sorting(values)


def _tally_in_table(values: np.ndarray, counts: np.ndarray | None) -> IdTally | None:
    """Count in a table with a place for each integer, unless that would be longer than the values."""
    first = int(values.min())
    span = int(values.max()) - first + 1
    if span > len(values):
        return None
    table = np.zeros(span, np.int64)
    ordering.add_counts(values, counts, first, table)
    present = np.flatnonzero(table > 0)
    return IdTally((first + present).astype(values.dtype, copy=False), table[present])


def _tally_by_sorting(values: np.ndarray) -> IdTally:
    values = values.copy()
    sorting.sort_integers(values)
    counts = np.empty(len(values), np.int64)
    size = ordering.count_runs(values, counts)
    return IdTally(values[:size], counts[:size])


def encode_text(values: Ids) -> tuple[Ids, np.ndarray]:
    """Give the sorted, distinct strings, and where each value stands among them."""
    encoded = pc.dictionary_encode(values)
    ids, places = sort_text(encoded.dictionary)
    return ids, places[edges.to_numpy(encoded.indices)]


def sort_text(distinct: Ids) -> tuple[Ids, np.ndarray]:
    """Give the strings in order, and where each now stands."""
    order = edges.to_numpy(pc.sort_indices(distinct))
    places = np.empty(len(order), np.uint32)
    places[order] = np.arange(len(order))
    return edges.take(distinct, order), places


def count_below(ids: Any, bound: Id) -> int:
    """Count the ids below the bound in a sorted Arrow array. Python orders strings as UTF-8 does."""
    return bisect_left(ids, bound, key=methodcaller("as_py"))


def locate(bounds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Give each value the place of the last of the sorted `bounds` that is not above it.

    No value may lie outside the bounds. The work does not grow with the distance between them.
    """
    span = int(bounds[-1]) - int(bounds[0])
    shift = (span // max(2 * len(bounds), FEWEST_BUCKETS)).bit_length()
    places = np.empty(len(values), np.uint32)
    if shift <= ordering.WORD_SHIFT:
        words = np.zeros((span >> ordering.WORD_SHIFT) + 1, np.uint64)
        ordering.locate_by_bits(bounds, words, values, places)
    else:
        buckets = np.zeros((span >> shift) + 2, np.uint32)
        ordering.locate_by_buckets(bounds, shift, buckets, values, places)
    return places


def merge(joined: IdTally, lengths: np.ndarray) -> tuple[IdTally, np.ndarray | None]:
    """Add up tallies of these lengths, which lie end to end. Also gives the new place of each id.

    Consecutive integers need no places, and get none.
    """
    if edges.is_text(joined.ids):
        bounds = np.unique(np.append(0, np.cumsum(lengths))).tolist()
        ids, places = _unite_text([joined.ids[start:stop] for start, stop in pairwise(bounds)])
    elif total := _tally_in_table(joined.ids, joined.counts):
        return total, None if IdSpan.of(total.ids).is_consecutive else locate(total.ids, joined.ids)
    else:
        ids = _tally_by_sorting(joined.ids).ids
        places = locate(ids, joined.ids)
    counts = np.zeros(len(ids), np.int64)
    ordering.add_counts(places, joined.counts, 0, counts)
    return IdTally(ids, counts), places


def _unite_text(sets: Sequence[Ids]) -> tuple[Ids, np.ndarray]:
    """Give the union of sorted sets of strings, and the place in it of each member of each set."""
    if len(sets) == 1:
        return sets[0], np.arange(len(sets[0]), dtype=np.uint32)
    left, in_left = _unite_text(sets[: len(sets) // 2])
    right, in_right = _unite_text(sets[len(sets) // 2 :])
    both = pa.concat_arrays([left, right])
    split = len(left)
    del left, right
    places = np.empty(len(both), np.uint32)
    origins = np.empty(len(both), np.uint32)
    size = ordering.merge_strings(*edges.text_buffers(both), split, places, origins)
    return edges.take(both, origins[:size]), np.append(places[:split][in_left], places[split:][in_right])
