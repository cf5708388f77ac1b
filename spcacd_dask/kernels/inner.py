"""Sums over the edges that lie inside communities. Their cost does not grow with K."""

import math

import numpy as np

from .jit import kernel, prefetch, u64
from .packed import LINK, column_of, count_of, entry_of, value_of

AHEAD = u64(64)


@kernel
def sum_inside(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    words: np.ndarray,
    side: np.ndarray,
    out: np.ndarray,
) -> tuple[int, int]:
    """Fill the rows that `matrix.inner.Inner` describes, and return its two counts."""
    first, shared, stranded, last = 0, 0, 0, u64(len(indices) - 1)
    for row in range(len(indptr) - 1):
        word, before = words[offset + row], shared
        count, edges, total, product = np.int64(count_of(word)), 0, 0.0, 0.0
        for at in range(u64(indptr[row]), u64(indptr[row + 1]) if count else u64(0)):
            prefetch(words, u64(indices[min(at + AHEAD, last)]))
            other, weight = words[indices[at]], 1.0
            if weights is not None:
                weight = weights[at]
            if not (word | other) & LINK:
                same = column_of(word) == column_of(other)
                edges, total, product = (
                    edges + same,
                    total + same * weight,
                    product + same * weight * value_of(other),
                )
                continue
            found = False
            for a in range(count):
                for b in range(count_of(other)):
                    item = entry_of(other, side, b)
                    if column_of(item) == column_of(entry_of(word, side, a)):
                        found = True
                        out[first + a, 0] += 1.0
                        out[first + a, 1] += weight
                        out[first + a, 2] += weight * value_of(item)
            shared += found
        if count == 1:
            out[first, 0] += edges
            out[first, 1] += total
            out[first, 2] += product
        shared += edges
        stranded += count > 0 and shared == before
        first += count
    return shared, stranded


@kernel
def planted_deviance(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    words: np.ndarray,
    side: np.ndarray,
    excess: np.ndarray,
    background: float,
    unit: float,
) -> float:
    """What the block's edges add to the Poisson deviance of P = background + V diag(excess) V'."""
    total = 0.0
    for row in range(len(indptr) - 1):
        word = words[offset + row]
        for at in range(indptr[row], indptr[row + 1]):
            if indices[at] > offset + row:
                other, p, y = words[indices[at]], background, 1.0
                if weights is not None:
                    y = weights[at] / unit
                for a in range(count_of(word)):
                    for b in range(count_of(other)):
                        left, right = entry_of(word, side, a), entry_of(other, side, b)
                        if column_of(left) == column_of(right):
                            p += value_of(left) * value_of(right) * excess[column_of(left)]
                total += 2.0 * y * (math.log(y / p) - 1.0)
    return total
