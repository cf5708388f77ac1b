"""These kernels copy out the edges that lie inside communities."""

import numpy as np

from .jit import HALF, LOW, kernel, prefetch, smaller, u64

AHEAD = u64(48)


@kernel
def copy_inner_edges(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    words: np.ndarray,
    rows: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """Copy the edges of each of `rows` that stay in its community, and renumber their far ends.

    A node's word holds its community in the low half, and its new number in the high one.
    """
    filled = u64(0)
    last = u64(len(indices) - 1)
    out_indptr[0] = 0
    for number in range(len(rows)):
        row = rows[number]
        label = words[offset + row] & LOW
        for at in range(u64(indptr[row]), u64(indptr[row + 1])):
            prefetch(words, u64(indices[smaller(at + AHEAD, last)]))
            word = words[indices[at]]
            out_indices[filled] = word >> HALF
            if weights is not None:
                out_weights[filled] = weights[at]
            filled += u64((word & LOW) == label)
        out_indptr[number + 1] = filled


@kernel
def place_nodes(words: np.ndarray, cursors: np.ndarray) -> None:
    """Number each node, in its word, by its community's cursor. That moves on, unless it is all ones."""
    for node in range(len(words)):
        label = words[node] & LOW
        words[node] = label | u64(cursors[label]) << HALF
        cursors[label] += u64(cursors[label]) != LOW
