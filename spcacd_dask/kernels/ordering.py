"""Loops over sorted ids and sorted edges, for ingest."""

import numpy as np

from .jit import HALF, LOW, ONE, inline, kernel, smaller, u64


@kernel
def count_runs(values: np.ndarray, counts: np.ndarray) -> np.int64:
    """Squeeze the repeats out of sorted, non-empty `values`, in place; return how many remain."""
    last, began = u64(0), u64(0)
    for at in range(ONE, u64(len(values))):
        new = values[at] != values[last]
        counts[last] = at - began
        last += u64(new)
        began = u64(at) if new else began
        values[last] = values[at]
    counts[last] = u64(len(values)) - began
    return np.int64(last) + 1


@kernel
def merge_integers(
    left: np.ndarray,
    left_counts: np.ndarray,
    right: np.ndarray,
    right_counts: np.ndarray,
    out: np.ndarray,
    counts: np.ndarray,
) -> int:
    """The union of two sorted sets, with their counts added; returns its size."""
    a, b, to = 0, 0, 0
    while a < len(left) and b < len(right):
        from_left, from_right = left[a] <= right[b], right[b] <= left[a]
        out[to] = smaller(left[a], right[b])
        counts[to] = left_counts[a] * from_left + right_counts[b] * from_right
        a, b, to = a + from_left, b + from_right, to + 1
    for at in range(a, len(left)):
        out[to], counts[to], to = left[at], left_counts[at], to + 1
    for at in range(b, len(right)):
        out[to], counts[to], to = right[at], right_counts[at], to + 1
    return to


@inline
def _compare(
    offsets: np.ndarray, data: np.ndarray, a: int, other_offsets: np.ndarray, other: np.ndarray, b: int
) -> np.int64:
    length, other_length = offsets[a + 1] - offsets[a], other_offsets[b + 1] - other_offsets[b]
    for at in range(smaller(length, other_length)):
        gap = np.int64(data[offsets[a] + at]) - np.int64(other[other_offsets[b] + at])
        if gap:
            return gap
    return length - other_length


@kernel
def merge_strings(
    offsets: np.ndarray,
    data: np.ndarray,
    other_offsets: np.ndarray,
    other: np.ndarray,
    places: np.ndarray,
    other_places: np.ndarray,
) -> int:
    """Where the members of two sorted sets of strings stand in their union; returns its size."""
    a, b, to = 0, 0, 0
    while a < len(places) or b < len(other_places):
        if a < len(places) and b < len(other_places):
            order = _compare(offsets, data, a, other_offsets, other, b)
        else:
            order = np.int64(-1 if a < len(places) else 1)
        if order <= 0:
            places[a] = to
            a += 1
        if order >= 0:
            other_places[b] = to
            b += 1
        to += 1
    return to


@kernel
def locate_strings(
    offsets: np.ndarray, data: np.ndarray, other_offsets: np.ndarray, other: np.ndarray, out: np.ndarray
) -> None:
    """Where each of the sorted `other` stands in a sorted set that holds them all."""
    low, size = 0, len(offsets) - 1
    for b in range(len(out)):
        reach = 1
        while low + reach < size and _compare(offsets, data, low + reach, other_offsets, other, b) <= 0:
            low, reach = low + reach, 2 * reach
        high = smaller(low + reach, size)
        while high - low > 1:
            middle = (low + high) // 2
            if _compare(offsets, data, middle, other_offsets, other, b) <= 0:
                low = middle
            else:
                high = middle
        out[b] = low


@kernel
def count_by_block(ends: np.ndarray, block_of: np.ndarray, counts: np.ndarray) -> None:
    """Count both ends of each pair, `ends[0]` with `ends[1]`, by block. Self-loops are left out."""
    for at in range(ends.shape[1]):
        if ends[0, at] != ends[1, at]:
            counts[block_of[ends[0, at]]] += 1
            counts[block_of[ends[1, at]]] += 1


@kernel
def deal_by_block(
    ends: np.ndarray,
    weights: np.ndarray | None,
    block_of: np.ndarray,
    cursors: np.ndarray,
    keys: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """Write each pair both ways, as `row << 32 | column`, at the cursor of the row's block."""
    for at in range(ends.shape[1]):
        if ends[0, at] != ends[1, at]:
            for end in range(2):
                row, column = ends[end, at], ends[1 - end, at]
                to = u64(cursors[block_of[row]])
                cursors[block_of[row]] += 1
                keys[to] = (u64(row) << HALF) | u64(column)
                if weights is not None:
                    out_weights[to] = weights[at]


@kernel
def keys_to_rows(keys: np.ndarray, first_row: int, indptr: np.ndarray, indices: np.ndarray) -> np.int64:
    """Turn sorted keys into CSR rows without repeats; return the number of non-zeros."""
    row, to, last = u64(0), u64(0), ~u64(0)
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
