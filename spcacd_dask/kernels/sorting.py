"""These stable sorts order integers digit by digit, in time that is linear in their number.

Labels and node numbers have few digits. NumPy's sorts cannot use that, and take several times as long.
"""

import math

import numpy as np

from .jit import ONE, kernel, u64

DIGIT_BITS = 12  # The cursors of so wide a digit stay in the processor's nearest cache.
HALF_BITS = 32


@kernel
def sort_by_digit(
    keys: np.ndarray,
    values: np.ndarray | None,
    first: int,
    shift: int,
    cursors: np.ndarray,
    out_keys: np.ndarray,
    out_values: np.ndarray,
) -> None:
    """Copy the keys and their values in the order of one digit, which is `(key - first) >> shift`.

    `cursors` has a zero for each value of the digit, and their number is a power of two.
    """
    mask = u64(len(cursors)) - ONE
    for key in keys:
        cursors[(u64(key) - u64(first)) >> u64(shift) & mask] += ONE
    before = u64(0)
    for digit in range(len(cursors)):
        count = cursors[digit]
        cursors[digit] = before
        before += count
    for at in range(u64(len(keys))):
        key_digit = (u64(keys[at]) - u64(first)) >> u64(shift) & mask
        place = cursors[key_digit]
        cursors[key_digit] = place + ONE
        out_keys[place] = keys[at]
        if values is not None:
            out_values[place] = values[at]


def _sort_bits(keys: np.ndarray, values: np.ndarray | None, first: int, fields: list[range]) -> None:
    """Sort in place by some ranges of the bits of `key - first`. The least significant range is first."""
    source = (keys, values)
    target = (np.empty_like(keys), None if values is None else np.empty_like(values))
    for bits in filter(None, fields):
        width = math.ceil(len(bits) / math.ceil(len(bits) / DIGIT_BITS))
        for shift in bits[::width]:
            cursors = np.zeros(1 << min(width, bits.stop - shift), np.uint64)
            sort_by_digit(*source, first, shift, cursors, *target)
            source, target = target, source
    if source[0] is not keys:
        keys[:] = source[0]
        if values is not None:
            values[:] = source[1]


def sort_integers(keys: np.ndarray) -> None:
    """Sort in place. There must be at least one key."""
    first = int(keys.min())
    _sort_bits(keys, None, first, [range((int(keys.max()) - first).bit_length())])


def sort_pairs(keys: np.ndarray, values: np.ndarray | None = None, *, by_row_only: bool = False) -> None:
    """Sort unsigned keys `row << 32 | column` in place, with their values. Equal ones keep their order."""
    if not len(keys):
        return
    first_row = int(keys.min()) >> HALF_BITS
    row_bits = ((int(keys.max()) >> HALF_BITS) - first_row).bit_length()
    column_bits = 0 if by_row_only else (int(np.bitwise_or.reduce(keys)) % 2**HALF_BITS).bit_length()
    fields = [range(column_bits), range(HALF_BITS, HALF_BITS + row_bits)]
    _sort_bits(keys, values, first_row << HALF_BITS, fields)


def pairs_of(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Give the keys that `sort_pairs` takes."""
    keys = np.empty(len(rows), np.uint64)
    rows_of(keys)[:] = rows
    columns_of(keys)[:] = columns
    return keys


def rows_of(keys: np.ndarray) -> np.ndarray:
    return keys.view(np.uint32)[1::2]


def columns_of(keys: np.ndarray) -> np.ndarray:
    return keys.view(np.uint32)[::2]


def stable_order(labels: np.ndarray) -> np.ndarray:
    """Give the positions of the labels, from the lowest label up. No two may differ by 2^32 or more."""
    keys = pairs_of(labels - labels.min(initial=0), np.arange(len(labels), dtype=np.uint32))
    sort_pairs(keys, by_row_only=True)
    return columns_of(keys).astype(np.int64)


@kernel
def number_rows(keys: np.ndarray, distinct: np.ndarray, places: np.ndarray) -> int:
    """List the distinct rows of sorted keys, and give each key's column the place of its row in that list.

    Returns the length of the list.
    """
    count = 0
    last = np.int64(-1)
    for key in keys:
        row = np.int64(key >> u64(HALF_BITS))
        count += row != last
        last = row
        distinct[u64(count - 1)] = row
        places[np.uint32(key)] = count - 1
    return count
