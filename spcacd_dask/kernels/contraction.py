"""Contraction makes the rows of V'AV, which is the graph that has a node for each community."""

import numpy as np

from .jit import ONE, inline, kernel, prefetch, prefetch_row, smaller, u64
from .packed import column_of, count_of, entry, entry_of, value_of

MOST_PREFETCHED = u64(64)


@inline
def prefetch_neighbours(
    indptr: np.ndarray, indices: np.ndarray, words: np.ndarray, rows: np.ndarray, number: int
) -> None:
    """Start fetching the words of the neighbours of a row that comes a little after `rows[number]`."""
    soon = rows[smaller(number + 2, len(rows) - 1)]
    start = u64(indptr[soon])
    for at in range(start, smaller(u64(indptr[soon + 1]), start + MOST_PREFETCHED)):
        prefetch(words, u64(indices[at]))


@kernel
def sum_rows(
    rows: np.ndarray,
    factors: np.ndarray,
    bounds: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    words: np.ndarray | None,
    side: np.ndarray,
    rounding: float,
    places: np.ndarray,
    out_indptr: np.ndarray,
    out_columns: np.ndarray,
    out_values: np.ndarray,
) -> int:
    """Make row g the sum of the rows `rows[bounds[g]:bounds[g + 1]]` of A V, each times its factor.

    With no `words`, V is the identity. Each term is rounded to the `Grid` whose offset is `rounding`. Columns
    come in the order in which they are met. `places` has a zero for each column. Returns the number of rows
    made, which is too low if the output might have overflowed.
    """
    filled = u64(0)
    out_indptr[0] = 0
    for group in range(len(bounds) - 1):
        first = filled
        if first + u64(len(places)) >= u64(len(out_columns)):
            return group
        for number in range(bounds[group], bounds[group + 1]):
            prefetch_row(indptr, indices, rows, number)
            if words is not None:
                prefetch_neighbours(indptr, indices, words, rows, number)
            for at in range(u64(indptr[rows[number]]), u64(indptr[rows[number] + 1])):
                weight = factors[number]
                if weights is not None:
                    weight *= weights[at]
                word = entry(indices[at], 1.0)
                if words is not None:
                    word = words[indices[at]]
                for position in range(count_of(word)):
                    item = entry_of(word, side, position)
                    column = column_of(item)
                    term = weight * value_of(item) + rounding - rounding
                    if u64(places[column]) > first:
                        out_values[u64(places[column]) - ONE] += term
                        continue
                    out_columns[filled] = column
                    out_values[filled] = term
                    filled += ONE
                    places[column] = filled
        out_indptr[group + 1] = filled
    return len(bounds) - 1
