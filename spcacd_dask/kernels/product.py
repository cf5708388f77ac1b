"""These kernels multiply a row block by a packed V, and finish each row of the product in the same loop.

A row of T = A V is summed in `total`, which has one more slot than V has columns: links are added
there, which keeps the loop over the edges free of branches. With many columns the non-zeros of the
row are listed as they appear, so the cost follows the non-zeros of V and not K.
"""

import numpy as np

from .counting import WIDTHS
from .jit import (
    HALF,
    LOW,
    ONE,
    inline,
    kernel,
    larger,
    magnitude_bits,
    magnitude_from_bits,
    prefetch,
    smaller,
    trailing_zeros,
    u64,
)
from .lanes import LANES, sum_in_lanes
from .packed import LINK, TINY, close_row, column_of, count_of, entry, entry_of, value_of

# A neighbour's word is fetched this many edges early, and a link's side entries a quarter as early.
AHEAD = u64(256)
# Edges are walked in runs of 64, whose links are marked in the bits of one register.
RUN = u64(64)
# Up to this many columns, scanning them all is cheaper than listing the non-zero ones.
FEW = 160


@inline
def _sum_neighbours(
    start: np.uint64,
    stop: np.uint64,
    indices: np.ndarray,
    weights: np.ndarray | None,
    words: np.ndarray,
    side: np.ndarray,
    total: np.ndarray,
    touched: np.ndarray,
    k: np.uint64,
    listing: bool,
) -> np.uint64:
    size = u64(0)
    while start < stop:
        end = smaller(stop, start + RUN)
        links = u64(0)
        ahead = AHEAD if end + AHEAD <= u64(len(indices)) else u64(0)
        if k <= LANES:
            links = sum_in_lanes(start, end, ahead, indices, weights, words, side, total)
            start = end
        for at in range(start, end):
            prefetch(words, u64(indices[at + ahead]))
            soon = words[indices[at + (ahead >> u64(2))]]
            prefetch(side, soon >> HALF if soon & LINK else u64(0))
            word = words[indices[at]]
            column = smaller(word & LOW, k)
            # A link's high half is no float: setting a bit keeps it off the slow denormal path.
            value = value_of(word | ((word & LINK) << u64(30)))
            if weights is not None:
                value *= weights[at]
            links = links + links + ((word >> u64(31)) & ONE)
            if listing:
                touched[size] = column
                size += u64((total[column] == 0.0) & (column != k))
            total[column] += value
        while links:
            edge = end - ONE - u64(trailing_zeros(links))
            links &= links - ONE
            word = words[indices[edge]]
            position = word >> HALF
            after = position + (word & LOW) - LINK
            while position < after:
                column = column_of(side[position])
                value = value_of(side[position])
                if weights is not None:
                    value *= weights[edge]
                if listing:
                    touched[size] = column
                    size += u64(total[column] == 0.0)
                total[column] += value
                position += ONE
        start = end
    return size


@inline
def _multiply_row(
    row: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    counts: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    total: np.ndarray,
    divisors: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> np.uint64:
    """Put a row of `(counts + A V) / divisors` in `columns` and `values`, and return their length."""
    start = u64(indptr[row])
    stop = u64(indptr[row + 1])
    k = u64(len(divisors))
    many = k > FEW  # Passing True and False in its place would have Numba compile the helper twice.
    if not many:
        for at in range(u64(counts.shape[1])):
            total[at] = counts[row, at]
        _sum_neighbours(start, stop, indices, weights, words, side, total, columns, k, many)
        for at in range(k):
            values[at] = total[at] / divisors[at]
            total[at] = 0.0
        return k
    size = _sum_neighbours(start, stop, indices, weights, words, side, total, columns, k, many)
    for at in range(size):
        values[at] = total[columns[at]] / divisors[columns[at]]
        total[columns[at]] = 0.0
    return size


@inline
def _threshold_row(
    columns: np.ndarray,
    values: np.ndarray,
    size: np.uint64,
    lam: float,
    soft: bool,
    unit_rows: bool,
    side: np.ndarray,
    used: np.uint64,
) -> np.uint64:
    """Put S(row, lambda) at `side[used:]`, and return the number of entries."""
    largest = np.int64(0)
    for at in range(size):
        largest = larger(largest, magnitude_bits(values[at]))
    bound = lam * magnitude_from_bits(largest)
    shrink = bound if soft else 0.0
    count = u64(0)
    where = u64(0)
    for at in range(size):
        above = values[at] > bound
        count += u64(above)
        where += at if above else u64(0)
    if count == ONE:
        value = 1.0 if unit_rows else values[where] - shrink
        side[used] = entry(columns[where], value)
        return u64(value > TINY)
    norm = 1.0
    if unit_rows:
        norm = 0.0
        for at in range(size):
            norm += values[at] - shrink if values[at] > bound else 0.0
    count = u64(0)
    for at in range(size):
        if values[at] > bound and values[at] - shrink > TINY * norm:
            to = used + count
            while to > used and column_of(side[to - ONE]) > columns[at]:
                side[to] = side[to - ONE]
                to -= ONE
            side[to] = entry(columns[at], (values[at] - shrink) / norm)
            count += ONE
    return count


@kernel
def step_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    counts: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    divisors: np.ndarray,
    mixing: np.ndarray | None,
    lam: float,
    soft: bool,
    unit_rows: bool,
    out_words: np.ndarray,
    out_side: np.ndarray,
    first_row: int,
    filled: int,
    floats: np.ndarray,
    lists: np.ndarray,
) -> tuple[int, np.int64]:
    """Multiply, rescale and threshold the rows from `first_row` on.

    A row of T is divided by `divisors`. It is then multiplied by `mixing`, if there is one,
    thresholded and, with `unit_rows`, scaled to sum 1. Stops early when `out_side` may
    overflow; returns the next row and how much of `out_side` is filled.
    """
    total = floats[0]
    values = floats[1]
    mixed = floats[2]
    columns = lists[0]
    all_columns = lists[1]
    k = u64(len(divisors))
    used = u64(filled)
    for row in range(first_row, len(out_words)):
        if used + k > u64(len(out_side)):
            return row, np.int64(used)
        size = _multiply_row(
            row, indptr, indices, weights, counts, words, side, total, divisors, columns, values
        )
        if mixing is None:
            count = _threshold_row(columns, values, size, lam, soft, unit_rows, out_side, used)
        else:
            for to in range(k):
                mixed[to] = 0.0
            for at in range(size):
                column = columns[at]
                value = values[at]
                for to in range(k):
                    mixed[to] += value * mixing[column, to]
            count = _threshold_row(all_columns, mixed, k, lam, soft, unit_rows, out_side, used)
        used = close_row(out_words, row, out_side, used, count)
    return len(out_words), np.int64(used)


@kernel
def threshold_rows(
    product: np.ndarray,
    lam: float,
    soft: bool,
    unit_rows: bool,
    out_words: np.ndarray,
    out_side: np.ndarray,
    every: np.ndarray,
) -> np.int64:
    """Threshold and pack a dense, rescaled product. `every` counts 0, 1, 2, ..."""
    k = u64(product.shape[1])
    used = u64(0)
    for row in range(len(out_words)):
        count = _threshold_row(every, product[row], k, lam, soft, unit_rows, out_side, used)
        used = close_row(out_words, row, out_side, used, count)
    return np.int64(used)


@kernel
def quadratic_form(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    counts: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    ones: np.ndarray,
    grid: np.ndarray,
    out: np.ndarray,
    floats: np.ndarray,
    lists: np.ndarray,
) -> None:
    """Add to `out` this block's share of V'AV. Its first row is node `offset`.

    Adding and taking away `grid[a] * grid[b]` rounds each term so that their sum is exact in any order.
    """
    total = floats[0]
    values = floats[1]
    columns = lists[0]
    for row in range(len(indptr) - 1):
        size = _multiply_row(row, indptr, indices, weights, counts, words, side, total, ones, columns, values)
        word = words[offset + row]
        for position in range(count_of(word)):
            item = entry_of(word, side, position)
            column = column_of(item)
            value = value_of(item)
            if len(ones) <= FEW:
                for at in range(size):
                    large = grid[column] * grid[at]
                    out[column, at] += (value * values[at] + large) - large
            else:
                for at in range(size):
                    large = grid[column] * grid[columns[at]]
                    out[column, columns[at]] += (value * values[at] + large) - large


def scratch(k: int) -> tuple[np.ndarray, np.ndarray]:
    """Make the `floats` and `lists` that the kernels above work in."""
    return np.zeros((3, max(k + 1, LANES, *WIDTHS))), np.array([np.arange(k + 1, dtype=np.uint32)] * 2)
