"""How well one grouping of the nodes comes back in another."""

import numpy as np


def best_matches(one: np.ndarray, other: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each group of `one`, its highest Jaccard index with a group of `other`. A label of -1 is none."""
    one, other = one.astype(np.int64) + 1, other.astype(np.int64) + 1
    width = int(other.max()) + 1
    pairs, where = np.unique(one * width + other, return_inverse=True)
    a, b = np.divmod(pairs, width)
    both = np.bincount(where, weights)
    either = np.bincount(one, weights)[a] + np.bincount(other, weights)[b] - both
    best = np.zeros(int(one.max()) + 1)
    np.maximum.at(best, a, (b > 0) * both / np.maximum(either, 1e-300))
    return best[1:]


def comes_back(one: np.ndarray, others: list[np.ndarray], weights: np.ndarray) -> float:
    """The mean, over the nodes, of their group's best match in any of the others. At most 1."""
    if not others:
        return 0.0
    best = np.max([best_matches(one, other, weights) for other in others], axis=0)
    sizes = np.bincount(one[one >= 0], weights[one >= 0])
    return float(best @ sizes / (sizes.sum() or 1))
