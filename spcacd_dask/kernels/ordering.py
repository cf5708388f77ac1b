"""These kernels loop over sorted ids and sorted edges, for ingest."""

import numpy as np

from .jit import HALF, LOW, ONE, count_ones, inline, kernel, smaller, u64

WORD_SHIFT = 5  # A word has a bit for each of 32 integers.


@kernel
def count_runs(values: np.ndarray, counts: np.ndarray) -> np.int64:
    """Squeeze the repeats out of sorted, non-empty `values`, in place; return how many remain."""
    last = u64(0)
    began = u64(0)
    for at in range(ONE, u64(len(values))):
        new = values[at] != values[last]
        counts[last] = at - began
        last += u64(new)
        began = u64(at) if new else began
        values[last] = values[at]
    counts[last] = u64(len(values)) - began
    return np.int64(last) + 1


@kernel
def add_counts(keys: np.ndarray, counts: np.ndarray | None, first: int, totals: np.ndarray) -> None:
    """Add each count, or else 1, to the total of its key. The totals begin with the key `first`."""
    for at in range(u64(len(keys))):
        totals[u64(keys[at]) - u64(first)] += 1 if counts is None else counts[at]


@kernel
def locate_by_bits(bounds: np.ndarray, words: np.ndarray, values: np.ndarray, places: np.ndarray) -> None:
    """Give each value the place of the last of the sorted, distinct `bounds` that is not above it.

    `words` comes as zeros. The low half of each is given a bit for each integer that is a bound, and the
    high half the number of bounds before them.
    """
    first = u64(bounds[0])
    shift = u64(WORD_SHIFT)
    last_bit = u64(31)
    for bound in bounds:
        offset = u64(bound) - first
        words[offset >> shift] |= ONE << (offset & last_bit)
    before = u64(0)
    for at in range(u64(len(words))):
        bits = words[at]
        words[at] = before << HALF | bits
        before += u64(count_ones(bits))
    for at in range(u64(len(values))):
        offset = u64(values[at]) - first
        word = words[offset >> shift]
        up_to_value = word << (u64(63) - (offset & last_bit))
        places[at] = (word >> HALF) + u64(count_ones(up_to_value)) - ONE


@kernel
def locate_by_buckets(
    bounds: np.ndarray, shift: int, buckets: np.ndarray, values: np.ndarray, places: np.ndarray
) -> None:
    """Do as `locate_by_bits` does, for bounds that lie far apart.

    A value's bucket is `(value - bounds[0]) >> shift`. `buckets` comes as zeros, and is given the number
    of bounds before each bucket.
    """
    first = u64(bounds[0])
    for bound in bounds:
        buckets[((u64(bound) - first) >> u64(shift)) + ONE] += 1
    before = u64(0)
    for bucket in range(u64(len(buckets))):
        before += buckets[bucket]
        buckets[bucket] = before
    for at in range(u64(len(values))):
        value_bucket = (u64(values[at]) - first) >> u64(shift)
        low = u64(buckets[value_bucket])
        high = u64(buckets[value_bucket + ONE])
        while low < high:
            middle = (low + high) >> ONE
            if bounds[middle] <= values[at]:
                low = middle + ONE
            else:
                high = middle
        places[at] = low - ONE


@kernel
def look_up(table: np.ndarray, places: np.ndarray) -> None:
    """Replace each place by the table's entry there. NumPy would first copy the places to 64 bits."""
    for at in range(u64(len(places))):
        places[at] = table[places[at]]


@inline
def _compare(offsets: np.ndarray, data: np.ndarray, a: int, b: int) -> np.int64:
    length = offsets[a + 1] - offsets[a]
    other_length = offsets[b + 1] - offsets[b]
    for at in range(smaller(length, other_length)):
        gap = np.int64(data[u64(offsets[a] + at)]) - np.int64(data[u64(offsets[b] + at)])
        if gap:
            return gap
    return length - other_length


@kernel
def merge_strings(
    offsets: np.ndarray, data: np.ndarray, split: int, places: np.ndarray, origins: np.ndarray
) -> int:
    """Unite the sorted set of strings before `split` with the one from there on; returns the union's size.

    Each string gets its place in the union, and each member of the union gets one of its origins.
    """
    a = 0
    b = split
    to = 0
    while a < split or b < len(places):
        if a < split and b < len(places):
            order = _compare(offsets, data, a, b)
        else:
            order = np.int64(-1 if a < split else 1)
        origins[to] = a if order <= 0 else b
        if order <= 0:
            places[a] = to
            a += 1
        if order >= 0:
            places[b] = to
            b += 1
        to += 1
    return to


@kernel
def count_by_block(ends: np.ndarray, blocks: np.ndarray, counts: np.ndarray) -> None:
    """Count both ends of each pair, `ends[0]` with `ends[1]`, by their `blocks`. Self-loops are left out."""
    for at in range(ends.shape[1]):
        if ends[0, at] != ends[1, at]:
            counts[blocks[0, at]] += 1
            counts[blocks[1, at]] += 1


@kernel
def deal_by_block(
    ends: np.ndarray,
    weights: np.ndarray | None,
    blocks: np.ndarray,
    cursors: np.ndarray,
    keys: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """Write each pair both ways, as `row << 32 | column`, at the cursor of the row's block."""
    for at in range(ends.shape[1]):
        if ends[0, at] != ends[1, at]:
            for end in range(2):
                to = u64(cursors[blocks[end, at]])
                cursors[blocks[end, at]] += 1
                keys[to] = (u64(ends[end, at]) << HALF) | u64(ends[1 - end, at])
                if weights is not None:
                    out_weights[to] = weights[at]


@kernel
def keys_to_rows(keys: np.ndarray, first_row: int, indptr: np.ndarray, indices: np.ndarray) -> np.int64:
    """Turn sorted keys into CSR rows without repeats; return the number of non-zeros."""
    row = u64(0)
    to = u64(0)
    last = ~u64(0)
    indptr[0] = 0
    for key in keys:
        while row < (key >> HALF) - u64(first_row):
            row += ONE
            indptr[row] = to
        indices[to] = key & LOW
        to += u64(key != last)
        last = key
    for rest in range(np.int64(row) + 1, len(indptr)):
        indptr[rest] = to
    return np.int64(to)
