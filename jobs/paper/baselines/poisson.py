"""BKN and BNMF share a Poisson mean for each edge, and the paper's cut of continuous memberships."""

from typing import Any

import numpy as np
import scipy.sparse


def over_means(counts: Any, left: np.ndarray, right: np.ndarray) -> tuple[Any, float]:
    """Give the counts divided by their means `left @ right.T`, and the log-likelihood up to a constant."""
    left_rows = np.repeat(left, np.diff(counts.indptr), axis=0)
    means = np.maximum(np.einsum("ek,ek->e", left_rows, right.take(counts.indices, axis=0)), 1e-300)
    ratios = scipy.sparse.csr_array((counts.data / means, counts.indices, counts.indptr), counts.shape)
    return ratios, float(counts.data @ np.log(means) - left.sum(axis=0) @ right.sum(axis=0))


def cut(weights: np.ndarray) -> np.ndarray:
    """Scale the rows to length 1, as OCCAM's are, and set the entries below 1 / K to zero."""
    unit = weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-300)
    return np.where(unit >= 1 / weights.shape[1], unit, 0)
