"""Ball, Karrer and Newman (2011) give edges colours, and make A[i, j] Poisson with mean theta_i . theta_j."""

from typing import Any

import numpy as np
import scipy.sparse

from .poisson import cut, over_means

RESTARTS = 3
MAX_STEPS = 500
TOLERANCE = 1e-6


def _climb(edges: Any, theta: np.ndarray) -> tuple[float, np.ndarray]:
    """Run their EM algorithm until the log-likelihood stops rising, and give it with theta."""
    before = -np.inf
    for _ in range(MAX_STEPS):
        ratios, likelihood = over_means(edges, theta, theta)
        if likelihood - before <= TOLERANCE * abs(likelihood):
            break
        ends = theta * (ratios @ theta)  # This is how many of each node's edges have each colour.
        theta = ends / np.sqrt(np.maximum(ends.sum(axis=0), 1e-300))
        before = likelihood
    return likelihood, theta


def bkn(adjacency: Any, k: int, seed: int = 0) -> np.ndarray:
    edges = scipy.sparse.csr_array(adjacency, dtype=float)
    random = np.random.default_rng(seed)
    runs = (_climb(edges, random.random((edges.shape[0], k))) for _ in range(RESTARTS))
    return cut(max(runs, key=lambda run: run[0])[1])
