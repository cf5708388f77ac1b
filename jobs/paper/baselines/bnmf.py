"""Psorakis, Roberts, Ebden and Sheldon (2011) fit Poisson NMF with a half-normal prior on each community."""

from typing import Any

import numpy as np
import scipy.sparse

from .poisson import cut, over_means

# A community's precision has a Gamma prior with this shape and rate.
SHAPE = 5.0
RATE = 2.0
RESTARTS = 3
MAX_STEPS = 500
TOLERANCE = 1e-6


def _climb(counts: Any, left: np.ndarray, right: np.ndarray) -> tuple[float, np.ndarray]:
    """Update H' (`right`), W (`left`) and the precisions by their rules, until the posterior settles."""
    power = len(left) + SHAPE - 1
    precisions = np.ones(left.shape[1])
    before = -np.inf

    def updated(own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, float]:
        """Give one factor's update and the log-likelihood. By symmetry, one rule serves both factors."""
        ratios, likelihood = over_means(counts, own, other)
        return own * (ratios @ other) / np.maximum(other.sum(axis=0) + own * precisions, 1e-300), likelihood

    for _ in range(MAX_STEPS):
        right = updated(right, left)[0]
        left, likelihood = updated(left, right)
        precisions = power / ((np.square(left) + np.square(right)).sum(axis=0) / 2 + RATE)
        posterior = likelihood + power * np.log(precisions).sum()
        if abs(posterior - before) <= TOLERANCE * abs(posterior):
            break
        before = posterior
    return posterior, left


def bnmf(adjacency: Any, k: int, seed: int = 0) -> np.ndarray:
    counts = scipy.sparse.csr_array(adjacency, dtype=float)
    random = np.random.default_rng(seed)
    runs = (_climb(counts, *random.random((2, counts.shape[0], k))) for _ in range(RESTARTS))
    return cut(max(runs, key=lambda run: run[0])[1])
