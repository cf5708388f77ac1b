"""Latouche, Birmelé and Ambroise (2011) fit an overlapping stochastic block model by variational EM.

A node is in each community or not. With a 1 appended to its row z, an edge has log-odds z_i' W z_j. Jaakkola
and Jordan's bound makes the expected log-likelihood quadratic in W.
"""

from typing import Any

import numpy as np
from scipy.special import expit, logit
from sklearn.cluster import KMeans

MAX_STEPS = 200
TOLERANCE = 1e-4
FIRST_STEPS = 10
GROUPS = 4  # The nodes are updated in this many groups in turn, and not one at a time.


def _second_moments(means: np.ndarray) -> np.ndarray:
    """Give E[z z'] for each node."""
    return means[:, :, None] * means[:, None] + (means * (1 - means))[:, :, None] * np.eye(means.shape[1])


def _curvatures(moments: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give the bound's lambda(xi) for each pair, where xi^2 is the expected square of the log-odds."""
    flat = moments.reshape(len(moments), -1)
    squared_log_odds = (weights.T @ moments @ weights).reshape(flat.shape) @ flat.T
    xi = np.sqrt(np.maximum(squared_log_odds, 1e-12))
    curvatures = np.tanh(xi / 2) / (4 * xi)
    np.fill_diagonal(curvatures, 0)
    return curvatures


def _best_weights(centred: np.ndarray, means: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    size = means.shape[1]
    flat = _second_moments(means).reshape(len(means), -1)
    kronecker = (flat.T @ curvatures @ flat).reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
    return np.linalg.lstsq(2 * kronecker, (means.T @ centred @ means).ravel(), 1e-10)[0].reshape(size, size)


def _update_nodes(
    centred: np.ndarray, means: np.ndarray, curvatures: np.ndarray, weights: np.ndarray
) -> None:
    priors = logit(np.clip(means.mean(axis=0), 1e-6, 1 - 1e-6))
    size = means.shape[1]
    for group in (slice(first, None, GROUPS) for first in range(GROUPS)):
        squares = (weights @ _second_moments(means) @ weights.T).reshape(len(means), -1)
        pull = centred[group] @ means @ weights.T
        push = (curvatures[group] @ squares).reshape(-1, size, size)
        for k in range(size - 1):
            others = np.sum(push[:, k] * means[group], axis=1) - push[:, k, k] * means[group, k]
            means[group, k] = expit(priors[k] + pull[:, k] - push[:, k, k] - 2 * others)


def _start(edges: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Cluster the rows by k-means. If a further cluster holds nodes with few edges, those start in none."""
    model = KMeans(k + 1, n_init=3, random_state=seed).fit(edges)
    degrees = model.cluster_centers_.sum(axis=1)
    if degrees.min() < edges.sum(axis=1).mean() / 2:
        return model.labels_[:, None] == np.argsort(-degrees)[:k]
    return KMeans(k, n_init=3, random_state=seed).fit_predict(edges)[:, None] == np.arange(k)


def osbm(adjacency: Any, k: int, seed: int = 0) -> np.ndarray:
    """Give the posterior probabilities of membership, where they are above a half."""
    edges = (adjacency != 0).toarray().astype(float)
    centred = edges - 0.5 + np.eye(len(edges)) / 2
    weights = np.zeros((k + 1, k + 1))
    means = np.column_stack([0.05 + 0.9 * _start(edges, k, seed), np.ones(len(edges))])
    for step in range(MAX_STEPS):
        before = means.copy()
        curvatures = _curvatures(_second_moments(means), weights)
        weights = _best_weights(centred, means, curvatures)
        if step >= FIRST_STEPS:  # Until then, the bound is too loose to judge a node by.
            _update_nodes(centred, means, curvatures, weights)
            if np.abs(means - before).mean() < TOLERANCE:
                break
    return np.where(means[:, :k] > 0.5, means[:, :k], 0)
