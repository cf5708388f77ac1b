"""These kernels sum a loss over pairs of nodes, for the fitted matrix P = V B V'.

The loss of a pair is split as `absent(p)`, its value with no edge, plus what an edge adds to that.
The second part is a sum over edges alone.
"""

import math

import numpy as np

from .jit import inline, kernel, larger, prefetch, smaller, u64
from .packed import LINK, column_of, count_of, entry_of, value_of
from .rows import fold_of

BERNOULLI, POISSON, SQUARED = range(3)
# Logarithms are taken of running products, whenever these fall below this.
SMALL = 1e-200


@inline
def _fitted(a: np.uint64, b: np.uint64, side: np.ndarray, connectivity: np.ndarray) -> float:
    if not (a | b) & LINK:
        return value_of(a) * value_of(b) * connectivity[column_of(a), column_of(b)]
    total = 0.0
    for x in range(count_of(a)):
        left = entry_of(a, side, x)
        for y in range(count_of(b)):
            right = entry_of(b, side, y)
            total += value_of(left) * value_of(right) * connectivity[column_of(left), column_of(right)]
    return total


@inline
def _spread(word: np.uint64, side: np.ndarray, connectivity: np.ndarray, out: np.ndarray) -> None:
    """Set `out = v B` for one node."""
    for column in range(len(out)):
        out[column] = 0.0
    for position in range(count_of(word)):
        item = entry_of(word, side, position)
        for column in range(len(out)):
            out[column] += value_of(item) * connectivity[column_of(item), column]


@inline
def _dot(word: np.uint64, side: np.ndarray, row: np.ndarray) -> float:
    if not word & LINK:
        return value_of(word) * row[column_of(word)]
    total = 0.0
    for position in range(count_of(word)):
        item = entry_of(word, side, position)
        total += value_of(item) * row[column_of(item)]
    return total


@inline
def own_edges(
    indptr: np.ndarray, indices: np.ndarray, words: np.ndarray, row: int, offset: int
) -> tuple[np.uint64, np.uint64]:
    """Give the first of the edges that a row scores, and their number. Start fetching their words.

    With the nodes on a circle, each scores its edges into the half that follows it. So every edge is scored
    once, and every block has as much to do. The edges go on from the row's end to its start; see `wrapped`.
    """
    node = np.uint32(offset + row)
    n = np.uint32(len(words))
    reach = np.uint32((len(words) - (1 if 2 * (offset + row) >= len(words) else 0)) // 2)
    start = u64(indptr[row])
    stop = u64(indptr[row + 1])
    first = start
    count = u64(0)
    for at in range(start, stop):
        is_lower = indices[at] < node
        first += u64(is_lower)
        count += u64(np.uint32(indices[at] - node + (n if is_lower else np.uint32(0))) <= reach)
    for step in range(first, first + smaller(count, u64(256))):
        prefetch(words, u64(indices[wrapped(step, start, stop)]))
    return first, count


@inline
def wrapped(position: np.uint64, start: np.uint64, stop: np.uint64) -> np.uint64:
    return position - (stop - start if position >= stop else u64(0))


@kernel
def sum_over_edges(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    words: np.ndarray,
    side: np.ndarray,
    connectivity: np.ndarray,
    kind: int,
    clip: float,
    unit: float,
    row_of_vb: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill in what each row's own edges add to the loss. Weights count in units of `unit`."""
    upcoming = own_edges(indptr, indices, words, np.int64(0), offset)
    for row in range(len(out)):
        first, count = upcoming
        if row + 1 < len(out):
            upcoming = own_edges(indptr, indices, words, row + 1, offset)
        _spread(words[offset + row], side, connectivity, row_of_vb)
        start = u64(indptr[row])
        stop = u64(indptr[row + 1])
        total = 0.0
        present = 1.0
        absent = 1.0
        for step in range(first, first + count):
            at = wrapped(step, start, stop)
            p = _dot(words[indices[at]], side, row_of_vb)
            y = 1.0
            if weights is not None:
                y = weights[at] / unit
            if kind == SQUARED:
                total += y * (y - 2.0 * p)
            elif kind == POISSON:
                total += 2.0 * y * (math.log(y / larger(p, clip)) - 1.0)
            else:
                p = smaller(larger(p, clip), 1.0 - clip)
                present = present * p
                absent = absent * (1.0 - p)
                if smaller(present, absent) < SMALL:
                    total = total + 2.0 * math.log(absent / present)
                    present = 1.0
                    absent = 1.0
        out[row] = total + 2.0 * math.log(absent / present)


@kernel
def sum_over_pairs(
    words: np.ndarray,
    side: np.ndarray,
    connectivity: np.ndarray,
    kind: int,
    clip: float,
    salt: np.uint64,
    folds: int,
    fold: int,
    row_of_vb: np.ndarray,
) -> float:
    """Sum `absent(p)` over every pair in the fold. With one fold, that is all pairs."""
    total = 0.0
    product = 1.0
    for a in range(len(words)):
        _spread(words[a], side, connectivity, row_of_vb)
        for b in range(a + 1, len(words)):
            if folds > 1 and fold_of(a, b, salt, folds) != fold:
                continue
            p = _dot(words[b], side, row_of_vb)
            if kind == SQUARED:
                total += p * p
            elif kind == POISSON:
                total += 2.0 * larger(p, clip)
            else:
                product *= 1.0 - smaller(larger(p, clip), 1.0 - clip)
                if product < SMALL:
                    total = total - 2.0 * math.log(product)
                    product = 1.0
    return total - 2.0 * math.log(product)


@kernel
def fitted_values(
    first: np.ndarray,
    second: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    connectivity: np.ndarray,
    out: np.ndarray,
) -> None:
    for at in range(len(out)):
        out[at] = _fitted(words[first[at]], words[second[at]], side, connectivity)


@kernel
def diagonal_sums(words: np.ndarray, side: np.ndarray, connectivity: np.ndarray) -> tuple[float, float]:
    """Give the sums of P's diagonal and of its squares."""
    total = 0.0
    squares = 0.0
    for word in words:
        p = _fitted(word, word, side, connectivity)
        total = total + p
        squares = squares + p * p
    return total, squares
