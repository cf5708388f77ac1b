"""Sums of a loss over pairs of nodes, for the fitted matrix P = V B V'.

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
    """`out = v B` for one node."""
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
def upper_half(
    indptr: np.ndarray, indices: np.ndarray, words: np.ndarray, row: int, offset: int
) -> np.uint64:
    """Where a row's neighbours above the diagonal begin. Starts fetching their words."""
    first, stop, node = u64(indptr[row]), u64(indptr[row + 1]), np.uint32(offset + row)
    for at in range(u64(indptr[row]), stop):
        first += u64(indices[at] < node)
    for at in range(first, smaller(stop, first + u64(256))):
        prefetch(words, u64(indices[at]))
    return first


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
) -> float:
    """What the block's edges add to the loss, each edge once. Weights count in units of `unit`."""
    total, rows = 0.0, len(indptr) - 1
    present, absent = 1.0, 1.0
    upcoming = upper_half(indptr, indices, words, np.int64(0), offset)
    for row in range(rows):
        first = upcoming
        if row + 1 < rows:
            upcoming = upper_half(indptr, indices, words, row + 1, offset)
        _spread(words[offset + row], side, connectivity, row_of_vb)
        for at in range(first, u64(indptr[row + 1])):
            p, y = _dot(words[indices[at]], side, row_of_vb), 1.0
            if weights is not None:
                y = weights[at] / unit
            if kind == SQUARED:
                total += y * (y - 2.0 * p)
            elif kind == POISSON:
                total += 2.0 * y * (math.log(y / larger(p, clip)) - 1.0)
            else:
                p = smaller(larger(p, clip), 1.0 - clip)
                present, absent = present * p, absent * (1.0 - p)
                if smaller(present, absent) < SMALL:
                    total, present, absent = total + 2.0 * math.log(absent / present), 1.0, 1.0
    return total + 2.0 * math.log(absent / present)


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
    """`absent(p)` over every pair in the fold. With one fold, that is all pairs."""
    total, product = 0.0, 1.0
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
                    total, product = total - 2.0 * math.log(product), 1.0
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
    """The sums of P's diagonal and of its squares."""
    total, squares = 0.0, 0.0
    for word in words:
        p = _fitted(word, word, side, connectivity)
        total, squares = total + p, squares + p * p
    return total, squares
