"""These kernels update a part of the rows at a time, and measure what an update changed."""

import numpy as np

from .jit import HALF, LOW, ONE, inline, kernel, larger, prefetch_row, scramble, smaller, u64
from .packed import LINK, close_row, column_of, count_of, entry_of, value_of

# These are the slots of a tally. All are integers, so that their sums are the same in any order.
MOVED, SHIFT, DIFFERENCE, MASS, FINGERPRINT, NONZEROS, OVERLAPPING, ASSIGNED = range(8)
# SIDE is the size of the side table, and OVERFLOW tells that the new rows found no room.
SIDE, OVERFLOW, SLOTS = range(8, 11)
UNIT = 2.0**28  # SHIFT, DIFFERENCE and MASS count 1 as so many units.
WAKING = 0.1  # A sleeping row wakes if more than this share of its neighbours have changed.


@inline
def _part_of(node: int, salt: np.uint64, parts: int) -> np.int64:
    return np.int64(((scramble(u64(node) ^ salt) >> HALF) * u64(parts)) >> HALF)


@kernel
def choose_part(offset: int, salt: np.uint64, part: int, parts: int, chosen: np.ndarray) -> None:
    for row in range(len(chosen)):
        chosen[row] = _part_of(offset + row, salt, parts) == part


@kernel
def find_awake(
    indptr: np.ndarray, indices: np.ndarray, rows: np.ndarray, changed: np.ndarray, awake: np.ndarray
) -> None:
    """Wake those of the rows that have over a share `WAKING` of neighbours whose bit is set in `changed`."""
    for number in range(len(rows)):
        prefetch_row(indptr, indices, rows, number)
        seen = u64(0)
        for at in range(u64(indptr[rows[number]]), u64(indptr[rows[number] + 1])):
            node = u64(indices[at])
            seen += (u64(changed[node >> u64(3)]) >> (node & u64(7))) & ONE
        awake[rows[number]] = seen > WAKING * (indptr[rows[number] + 1] - indptr[rows[number]])


@kernel
def take_rows(
    indptr: np.ndarray, values: np.ndarray, rows: np.ndarray, out_indptr: np.ndarray, out: np.ndarray
) -> None:
    """Copy the 32-bit values of some rows of a block."""
    to = u64(0)
    out_indptr[0] = 0
    for number in range(len(rows)):
        prefetch_row(indptr, values, rows, number)
        start = u64(indptr[rows[number]])
        length = u64(indptr[rows[number] + 1] - indptr[rows[number]])
        for at in range(length):
            out[to + at] = values[start + at]
        to += length
        out_indptr[number + 1] = to


@inline
def _total(word: np.uint64, side: np.ndarray) -> float:
    total = 0.0
    for position in range(count_of(word)):
        total += value_of(entry_of(word, side, position))
    return total


@inline
def _compare(
    old: np.uint64, old_side: np.ndarray, new: np.uint64, side: np.ndarray, tally: np.ndarray
) -> None:
    old_sum = _total(old, old_side)
    new_sum = _total(new, side)
    a = 0
    b = 0
    a_end = np.int64(count_of(old))
    b_end = np.int64(count_of(new))
    shift = 0.0
    difference = 0.0
    moved = False
    while a < a_end or b < b_end:
        left = entry_of(old, old_side, a) if a < a_end else LOW
        right = entry_of(new, side, b) if b < b_end else LOW
        column = smaller(column_of(left), column_of(right))
        before = value_of(left) if column_of(left) == column else 0.0
        after = value_of(right) if column_of(right) == column else 0.0
        a = a + (column_of(left) == column)
        b = b + (column_of(right) == column)
        moved |= column_of(left) != column_of(right)
        shift += abs(before / larger(old_sum, 1e-300) - after / larger(new_sum, 1e-300))
        difference += abs(before - after)
    tally[MOVED] += moved
    tally[SHIFT] += np.int64(shift / 2 * UNIT)
    tally[DIFFERENCE] += np.int64(smaller(difference / 2, 8.0) * UNIT)


@kernel
def merge_rows(
    offset: int,
    chosen: np.ndarray,
    rows: np.ndarray,
    old_side: np.ndarray,
    new_words: np.ndarray,
    new_side: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    tally: np.ndarray,
) -> np.int64:
    """Put the new rows in the chosen places of `words`, which has the old ones.

    `rows` lists the places to tally, which include those. Returns how much of `side` is filled.
    """
    used = u64(0)
    fingerprint = u64(0)
    nonzeros = u64(0)
    mass = np.int64(0)
    overlapping = 0
    assigned = 0
    taken = 0
    for row in rows:
        word = words[row]
        row_side = old_side
        if chosen[row]:
            word = new_words[taken]
            row_side = new_side
            taken += 1
            if word != words[row] or word & LINK:
                _compare(words[row], old_side, word, new_side, tally)
            words[row] = word
        count = count_of(word)
        nonzeros += count
        overlapping += 1 if count > ONE else 0
        assigned += 1 if count > 0 else 0
        for position in range(count):
            item = entry_of(word, row_side, position)
            mass += np.int64(smaller(value_of(item), 8.0) * UNIT)
            fingerprint += scramble((u64(offset + row) << HALF) | column_of(item))
    for row in range(len(words)):
        word = words[row]
        if word & LINK:
            row_side = new_side if chosen[row] else old_side
            for position in range(count_of(word)):
                side[used + position] = entry_of(word, row_side, position)
            used = close_row(words, row, side, used, count_of(word))
    tally[MASS] = mass
    tally[FINGERPRINT] = np.int64(fingerprint)
    tally[NONZEROS] = np.int64(nonzeros)
    tally[OVERLAPPING] = overlapping
    tally[ASSIGNED] = assigned
    return np.int64(used)


@kernel
def list_changes(
    chosen: np.ndarray,
    old_words: np.ndarray,
    old_side: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    out_rows: np.ndarray,
    out_words: np.ndarray,
    out_side: np.ndarray,
) -> tuple[np.int64, np.int64]:
    """List the rows that differ, and copy them. Only `chosen` rows can.

    Returns their number, and how much of `out_side` is filled.
    """
    count = u64(0)
    used = u64(0)
    for row in range(len(words)):
        old = old_words[row]
        new = words[row]
        if (old == new and not new & LINK) or not chosen[row]:  # The likelier test comes first.
            continue
        differs = count_of(old) != count_of(new)
        for position in range(count_of(new)):
            out_side[used + u64(position)] = entry_of(new, side, position)
            differs = differs or entry_of(old, old_side, position) != entry_of(new, side, position)
        if differs:
            out_rows[count] = row
            used = close_row(out_words, count, out_side, used, count_of(new))
            count += ONE
    return np.int64(count), np.int64(used)


@kernel
def replace_rows(
    nodes: np.ndarray,
    new_words: np.ndarray,
    new_side: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    filled: int,
) -> tuple[np.int64, np.int64]:
    """Put new rows in V. Their entries go where the old ones were if they fit, and else after `filled`.

    Returns how much of `side` is filled, and by how much the entries in use have grown.
    """
    used = u64(filled)
    growth = np.int64(0)
    for row in range(len(nodes)):
        old = words[nodes[row]]
        new = new_words[row]
        room = count_of(old) if old & LINK else u64(0)
        growth -= np.int64(room)
        if not new & LINK:
            words[nodes[row]] = new
            continue
        count = count_of(new)
        first = old >> HALF if u64(0) < count <= room else used
        for position in range(count):
            side[first + u64(position)] = entry_of(new, new_side, position)
        words[nodes[row]] = (LINK + count) | (first << HALF)
        used += count if count > room else u64(0)
        growth += np.int64(count)
    return np.int64(used), growth
