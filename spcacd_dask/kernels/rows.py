"""These kernels select the edges of a fold from a block, and sum its rows' degrees."""

import numpy as np

from .jit import HALF, LOW, inline, kernel, larger, scramble, smaller, u64


@inline
def fold_of(a: int, b: int, salt: np.uint64, folds: int) -> np.int64:
    """Give the fold of a pair of nodes, by a hash of the salt, the smaller index and the larger."""
    pair = (smaller(u64(a), u64(b)) << HALF) | larger(u64(a), u64(b))
    return np.int64(((scramble(pair ^ salt) & LOW) * u64(folds)) >> HALF)


@kernel
def select_fold(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    salt: np.uint64,
    folds: int,
    fold: int,
    held_out: bool,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """Copy the edges that are in the fold, or with `held_out` false those that are not."""
    to = u64(0)
    out_indptr[0] = 0
    for row in range(len(indptr) - 1):
        for at in range(u64(indptr[row]), u64(indptr[row + 1])):
            out_indices[to] = indices[at]
            if weights is not None:
                out_weights[to] = weights[at]
            to += u64((fold_of(offset + row, indices[at], salt, folds) == fold) == held_out)
        out_indptr[row + 1] = to


@kernel
def sum_rows(indptr: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        out[row] = 0.0
        for at in range(indptr[row], indptr[row + 1]):
            out[row] += weights[at]
