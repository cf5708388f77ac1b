"""The packed layout of a sparse, non-negative V, and the loops that need no edges.

Each node has one 64-bit word in `words`. An *entry* holds a column in its low half and a float32
in its high half. The word of a node with exactly one non-zero is that entry. Any other word is a
*link*: its low half is `LINK + count`, and its high half is the position in the table `side` of
`count` entries, sorted by column. A zero row is a link to no entries.
"""

import numpy as np

from .jit import HALF, LOW, ONE, bits_from_float, float_from_bits, inline, kernel, u64

LINK = u64(1 << 31)
# Smaller values are dropped, so that no stored entry rounds to zero.
TINY = 1e-30


@inline
def entry(column: int, value: float) -> np.uint64:
    return u64(column) | (u64(bits_from_float(np.float32(value))) << HALF)


@inline
def column_of(word: np.uint64) -> np.uint64:
    return word & LOW


@inline
def value_of(word: np.uint64) -> float:
    return np.float64(float_from_bits(np.uint32(word >> HALF)))


@inline
def count_of(word: np.uint64) -> np.uint64:
    return (word & LOW) - LINK if word & LINK else ONE


@inline
def entry_of(word: np.uint64, side: np.ndarray, position: int) -> np.uint64:
    """Entry number `position` of the node whose word is given."""
    return side[(word >> HALF) + u64(position)] if word & LINK else word


@inline
def close_row(words: np.ndarray, row: int, side: np.ndarray, used: np.uint64, count: np.uint64) -> np.uint64:
    """Make a row of the `count` entries just put at `side[used:]`; return the new `used`."""
    if count == ONE:
        words[row] = side[used]
        return used
    words[row] = (LINK + count) | (used << HALF)
    return used + count


@kernel
def pack(
    indptr: np.ndarray, columns: np.ndarray, values: np.ndarray, words: np.ndarray, side: np.ndarray
) -> int:
    """Pack a CSR matrix with sorted rows; return how much of `side` it fills."""
    used = u64(0)
    for row in range(len(words)):
        count = u64(0)
        for at in range(indptr[row], indptr[row + 1]):
            if values[at] > TINY:
                side[used + count] = entry(columns[at], values[at])
                count += ONE
        used = close_row(words, row, side, used, count)
    return int(used)


@kernel
def unpack(
    words: np.ndarray, side: np.ndarray, indptr: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    at = 0
    indptr[0] = 0
    for row in range(len(words)):
        for position in range(count_of(words[row])):
            item = entry_of(words[row], side, position)
            columns[at] = column_of(item)
            values[at] = value_of(item)
            at += 1
        indptr[row + 1] = at


@kernel
def densify(words: np.ndarray, side: np.ndarray, first_column: int, out: np.ndarray) -> None:
    """Write the columns from `first_column` on into the zeroed array `out`."""
    for row in range(len(words)):
        for position in range(count_of(words[row])):
            item = entry_of(words[row], side, position)
            column = np.int64(column_of(item)) - first_column
            if 0 <= column < out.shape[1]:
                out[row, column] = value_of(item)


@kernel
def relink(words: np.ndarray, shift: int, out: np.ndarray) -> None:
    """Copy words whose side table moves `shift` places on."""
    step = u64(shift) << HALF
    for row in range(len(words)):
        out[row] = words[row] + (step if words[row] & LINK else u64(0))


@kernel
def scale_columns(words: np.ndarray, factors: np.ndarray) -> None:
    """Scale in place the entries of `words`, which may also be a side table."""
    for row in range(len(words)):
        word = words[row]
        if not word & LINK:
            words[row] = entry(column_of(word), max(value_of(word) * factors[column_of(word)], TINY))


@kernel
def moments(words: np.ndarray, side: np.ndarray, sums: np.ndarray, gram: np.ndarray, pure: np.ndarray) -> int:
    """Add up the column sums, V'V and the pure nodes of each column; count the zero rows."""
    empty = 0
    for word in words:
        if not word & LINK:
            column, value = column_of(word), value_of(word)
            sums[column] += value
            gram[column, column] += value * value
            pure[column] += 1
            continue
        first, count = word >> HALF, count_of(word)
        empty += count == 0
        for a in range(first, first + count):
            column, value = column_of(side[a]), value_of(side[a])
            sums[column] += value
            for b in range(first, first + count):
                gram[column, column_of(side[b])] += value * value_of(side[b])
    return empty


@kernel
def difference_gram(
    words: np.ndarray,
    side: np.ndarray,
    other_words: np.ndarray,
    other_side: np.ndarray,
    gram: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add up D'D for D = V - other. `columns` and `values` are scratch, 2K long."""
    for row in range(len(words)):
        mine, theirs = words[row], other_words[row]
        if mine == theirs and not mine & LINK:
            continue
        a, b, size = 0, 0, 0
        a_end, b_end = np.int64(count_of(mine)), np.int64(count_of(theirs))
        while a < a_end or b < b_end:
            left = entry_of(mine, side, a) if a < a_end else LOW
            right = entry_of(theirs, other_side, b) if b < b_end else LOW
            column, value = min(column_of(left), column_of(right)), 0.0
            if column_of(left) == column:
                value += value_of(left)
                a += 1
            if column_of(right) == column:
                value -= value_of(right)
                b += 1
            columns[size], values[size] = column, value
            size += 1
        for a in range(size):
            for b in range(size):
                gram[columns[a], columns[b]] += values[a] * values[b]


@kernel
def count_entries(words: np.ndarray) -> np.int64:
    total = u64(0)
    for word in words:
        total += count_of(word)
    return np.int64(total)


@kernel
def normalise_rows(words: np.ndarray, side: np.ndarray) -> None:
    """Scale each row, in place, to sum 1."""
    for row in range(len(words)):
        word = words[row]
        if not word & LINK:
            words[row] = entry(column_of(word), 1.0)
            continue
        first, total = word >> HALF, 0.0
        for at in range(first, first + count_of(word)):
            total += value_of(side[at])
        for at in range(first, first + count_of(word)):
            side[at] = entry(column_of(side[at]), max(value_of(side[at]) / total, TINY))
