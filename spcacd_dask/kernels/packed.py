"""This module has the packed layout of a sparse, non-negative V, and the loops that need no edges.

Each node has one 64-bit word in `words`. An *entry* holds a column in its low half and a float32
in its high half. The word of a node with exactly one non-zero is that entry. Any other word is a
*link*: its low half is `LINK + count`, and its high half is the position in the table `side` of
`count` entries, sorted by column. A zero row is a link to no entries.
"""

import numpy as np

from .jit import HALF, LOW, ONE, bits_from_float, float_from_bits, inline, kernel, larger, u64

LINK = u64(1 << 31)
ONE_BITS = u64(np.float32(1).view(np.uint32)) << HALF  # This is the value 1, in an entry.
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
    """Give entry number `position` of the node that has this word."""
    return side[(word >> HALF) + u64(position)] if word & LINK else word


@inline
def close_row(words: np.ndarray, row: int, side: np.ndarray, used: np.uint64, count: np.uint64) -> np.uint64:
    """Make a row of the `count` entries just put at `side[used:]`; return the new `used`."""
    if count == ONE:
        words[row] = side[used]
        return used
    words[row] = (LINK + count) | (used << HALF)
    return used + count


def row_lengths(words: np.ndarray) -> np.ndarray:
    """Give `count_of` for many words at once."""
    counts = words.astype(np.uint32).astype(np.int64) - int(LINK)
    return np.where(counts < 0, 1, counts)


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
def copy_rows(
    words: np.ndarray, side: np.ndarray, out_words: np.ndarray, out_side: np.ndarray, filled: int
) -> np.int64:
    """Copy rows, with their entries put in `out_side` from `filled` on.

    Returns how much of that is filled.
    """
    used = u64(filled)
    for row in range(len(words)):
        word = out_words[row] = words[row]
        if word & LINK:
            for position in range(count_of(word)):
                out_side[used + u64(position)] = side[(word >> HALF) + u64(position)]
            used = close_row(out_words, row, out_side, used, count_of(word))
    return np.int64(used)


@kernel
def scale_columns(words: np.ndarray, factors: np.ndarray) -> None:
    """Scale in place the entries of `words`, which may also be a side table."""
    for row in range(len(words)):
        word = words[row]
        if not word & LINK:
            words[row] = entry(column_of(word), larger(value_of(word) * factors[column_of(word)], TINY))


@kernel
def moments(words: np.ndarray, side: np.ndarray, out: np.ndarray) -> int:
    """Add to each column's row of `out` its sum, its squares, its members and its pure ones.

    Returns the number of zero rows.
    """
    empty = 0
    for word in words:
        count = count_of(word)
        empty += count == 0
        for position in range(count):
            item = entry_of(word, side, position)
            column = column_of(item)
            value = value_of(item)
            out[column, 0] += value
            out[column, 1] += value * value
            out[column, 2] += 1.0
            out[column, 3] += count == ONE
    return empty


@kernel
def gram(words: np.ndarray, side: np.ndarray, out: np.ndarray) -> None:
    """Add up V'V."""
    for word in words:
        for a in range(count_of(word)):
            left = entry_of(word, side, a)
            for b in range(count_of(word)):
                right = entry_of(word, side, b)
                out[column_of(left), column_of(right)] += value_of(left) * value_of(right)


@kernel
def strongest(words: np.ndarray, side: np.ndarray, ranks: np.ndarray, out: np.ndarray) -> None:
    """Give each row the column of its largest entry, or -1 if it has none. The lowest rank wins a tie."""
    for row in range(len(words)):
        out[row] = -1
        top = 0.0
        for position in range(count_of(words[row])):
            item = entry_of(words[row], side, position)
            if value_of(item) > top or (value_of(item) == top and ranks[column_of(item)] < ranks[out[row]]):
                out[row] = column_of(item)
                top = value_of(item)


@inline
def _weigh_row(
    word: np.uint64, side: np.ndarray, weight: float, rounding: float, sign: float, out: np.ndarray
) -> None:
    for position in range(count_of(word)):
        item = entry_of(word, side, position)
        out[column_of(item)] += sign * (value_of(item) * weight + rounding - rounding)


@kernel
def weigh_columns(
    words: np.ndarray, side: np.ndarray, weights: np.ndarray, rounding: float, out: np.ndarray
) -> None:
    """Add V'w to `out`. Empty weights stand for ones, and `rounding` is the offset of a `Grid`."""
    for row in range(len(words)):
        _weigh_row(words[row], side, weights[row] if len(weights) else 1.0, rounding, 1.0, out)


@kernel
def reweigh_columns(
    words: np.ndarray,
    side: np.ndarray,
    nodes: np.ndarray,
    new_words: np.ndarray,
    new_side: np.ndarray,
    weights: np.ndarray,
    rounding: float,
    out: np.ndarray,
) -> None:
    """Change what `weigh_columns` gave into what it would give if these nodes had the new rows."""
    for row in range(len(nodes)):
        weight = weights[nodes[row]] if len(weights) else 1.0
        _weigh_row(words[nodes[row]], side, weight, rounding, -1.0, out)
        _weigh_row(new_words[row], new_side, weight, rounding, 1.0, out)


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
        first = word >> HALF
        total = 0.0
        for at in range(first, first + count_of(word)):
            total += value_of(side[at])
        for at in range(first, first + count_of(word)):
            side[at] = entry(column_of(side[at]), larger(value_of(side[at]) / total, TINY))


@kernel
def count_members(words: np.ndarray, side: np.ndarray, sign: int, out: np.ndarray) -> None:
    """Add each column's non-zeros to `out`, or with a sign of -1 take them away."""
    for word in words:
        for position in range(count_of(word)):
            out[column_of(entry_of(word, side, position))] += sign
