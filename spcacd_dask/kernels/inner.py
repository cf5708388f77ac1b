"""These kernels sum over the edges that lie inside communities. Their cost does not grow with K."""

import math

import numpy as np

from .jit import HALF, ONE, count_ones, inline, kernel, prefetch, smaller, trailing_zeros, u64
from .losses import SMALL, own_edges, wrapped
from .packed import LINK, column_of, count_of, entry_of, value_of

AHEAD = u64(128)
RUN = u64(64)
FACTORS = np.array([0.0, 1.0])  # A factor is looked up, since LLVM would make a choice into a branch.


@inline
def _sum_run(
    start: np.uint64,
    end: np.uint64,
    column: np.uint64,
    indices: np.ndarray,
    weights: np.ndarray | None,
    words: np.ndarray,
    side: np.ndarray,
) -> tuple[np.uint64, float, float]:
    """Find which of up to 64 edges enter a community. Returns their bits, weight and part of A V."""
    inside = u64(0)
    links = u64(0)
    total = 0.0
    product = 0.0
    ahead = AHEAD if end + AHEAD <= u64(len(indices)) else u64(0)
    for at in range(start, end):  # Links wait for the next loop, so that this one has no branch.
        prefetch(words, u64(indices[at + ahead]))
        word = words[indices[at]]
        hit = u64(column_of(word) == column)
        inside = inside + inside + hit
        links = links + links + ((word >> u64(31)) & ONE)
        weight = FACTORS[hit]
        if weights is not None:
            weight *= weights[at]
            total += weight
        # A link's high half is no float: setting a bit keeps it off the slow denormal path.
        product += weight * value_of(word | ((word & LINK) << u64(30)))
    while links:
        bit = u64(trailing_zeros(links))
        links = links & (links - ONE)
        word = words[indices[end - ONE - bit]]
        for position in range(word >> HALF, (word >> HALF) + count_of(word)):
            hit = u64(column_of(side[position]) == column)
            inside |= hit << bit
            weight = FACTORS[hit]
            if weights is not None:
                weight *= weights[end - ONE - bit]
                total += weight
            product += weight * value_of(side[position])
    return inside, total, product


@kernel
def sum_inside(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    counts: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    out: np.ndarray,
) -> tuple[int, int]:
    """Fill the rows that `matrix.inner.Inside` describes, and return its two counts."""
    first = u64(0)
    shared = 0
    stranded = 0
    for row in range(len(indptr) - 1):
        word = words[offset + row]
        before = shared
        start = u64(indptr[row])
        stop = u64(indptr[row + 1])
        count = count_of(word)
        for position in range(count if counts.shape[1] else u64(0)):
            counted = counts[row, column_of(entry_of(word, side, position))]
            out[first + position, 0] = out[first + position, 1] = out[first + position, 2] = counted
            shared += counted
        while start < stop:
            end = smaller(stop, start + RUN)
            found = u64(0)
            for position in range(count):
                column = column_of(entry_of(word, side, position))
                inside, total, product = _sum_run(start, end, column, indices, weights, words, side)
                out[first + position, 0] += count_ones(inside)
                out[first + position, 1] += count_ones(inside) if weights is None else total
                out[first + position, 2] += product
                found |= inside
            start = end
            shared = shared + count_ones(found)
        stranded += 1 if count > 0 and shared == before else 0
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
    out: np.ndarray,
) -> None:
    """Fill in what each row's own edges add to the Poisson deviance of P = background + V diag(excess) V'."""
    upcoming = own_edges(indptr, indices, words, np.int64(0), offset)
    for row in range(len(out)):
        word = words[offset + row]
        first, count = upcoming
        if row + 1 < len(out):
            upcoming = own_edges(indptr, indices, words, row + 1, offset)
        start = u64(indptr[row])
        stop = u64(indptr[row + 1])
        total = 0.0
        product = 1.0
        for step in range(first, first + count):
            at = wrapped(step, start, stop)
            other = words[indices[at]]
            p = background
            for a in range(count_of(word)):
                near_item = entry_of(word, side, a)
                scale = value_of(near_item) * excess[column_of(near_item)]
                for b in range(count_of(other)):
                    far_item = entry_of(other, side, b)
                    p += (
                        scale * value_of(far_item) * FACTORS[u64(column_of(far_item) == column_of(near_item))]
                    )
            if weights is not None:
                total += 2.0 * weights[at] / unit * (math.log(weights[at] / unit / p) - 1.0)
            else:
                total = total - 2.0
                product = product * p
                if not SMALL < product < 1.0 / SMALL:
                    total = total - 2.0 * math.log(product)
                    product = 1.0
        out[row] = total - 2.0 * math.log(product)


@inline
def _dot(word: np.uint64, other: np.uint64, side: np.ndarray) -> float:
    total = 0.0
    for position in range(count_of(word)):
        item = entry_of(word, side, position)
        for other_position in range(count_of(other)):
            other_item = entry_of(other, side, other_position)
            if column_of(item) == column_of(other_item):
                total += value_of(item) * value_of(other_item)
    return total


@kernel
def sum_taken_pairs(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    ends: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    pairs: np.ndarray,
    inside: np.ndarray,
) -> None:
    """For each row i, sum `ends[i] ends[j]` over j = i and its neighbours; and that times `V[i] . V[j]`."""
    for row in range(len(pairs)):
        node = offset + row
        pairs[row] = ends[node]
        inside[row] = ends[node] * _dot(words[node], words[node], side)
        for at in range(indptr[row], indptr[row + 1]):
            pairs[row] += ends[indices[at]]
            inside[row] += ends[indices[at]] * _dot(words[node], words[indices[at]], side)
        pairs[row] *= ends[node]
        inside[row] *= ends[node]
