"""This module runs k-means and k-medians on a sample of rows.

scikit-learn's k-means takes longer to import than a start on a million nodes takes to cluster, and
it has no k-medians.
"""

import math

import numpy as np

MAX_STEPS = 50


def _squared_distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Give the squared distances less each point's own squared length, which no choice of centre changes."""
    distances = points @ (-2 * centres.T)
    distances += np.square(centres).sum(axis=1)
    return distances


def nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return _squared_distances(points, centres).argmin(axis=1)


def _seed(points: np.ndarray, lengths: np.ndarray, k: int, random: np.random.Generator) -> np.ndarray:
    """Choose first centres by greedy k-means++, which keeps the best of a few candidates for each."""
    chosen: list[int] = []
    gaps = np.full(len(points), np.inf)
    for _ in range(k):
        cumulative = np.cumsum(gaps if chosen else np.ones(len(points)))
        draws = random.random(4 + int(math.log(k))) * cumulative[-1]
        candidates = np.minimum(np.searchsorted(cumulative, draws), len(points) - 1)
        trials = np.maximum(_squared_distances(points, points[candidates]).T + lengths, 0)
        trials = np.minimum(trials, gaps)
        best = trials.sum(axis=1).argmin()
        chosen.append(candidates[best])
        gaps = trials[best]
    return points[chosen]


def find_centres(
    points: np.ndarray, k: int, restarts: int, random: np.random.Generator, *, medians: bool = False
) -> np.ndarray:
    """Give the best centres of several runs of Lloyd's algorithm. Geometric medians use Weiszfeld's steps."""
    lengths = np.square(points).sum(axis=1)
    every = np.arange(len(points))
    columns = np.ascontiguousarray(points.T)
    runs = []
    for _ in range(restarts):
        centres = _seed(points, lengths, k, random)
        cost = np.inf
        for step in range(MAX_STEPS):
            distances = _squared_distances(points, centres)
            labels = distances.argmin(axis=1)
            gaps = np.maximum(distances[every, labels] + lengths, 0)
            previous_cost = cost
            cost = np.sqrt(gaps).sum() if medians else gaps.sum()
            if previous_cost - cost <= 1e-4 * cost and step > 2:
                break
            # Weiszfeld's step cannot leave a data point, so the first step is a plain mean.
            weights = 1 / np.sqrt(gaps + 1e-12) if medians and step else np.ones(len(points))
            mass = np.bincount(labels, weights, k)[:, None]
            sums = np.column_stack([np.bincount(labels, column * weights, k) for column in columns])
            centres = np.where(mass > 0, sums / np.maximum(mass, 1e-300), centres)
        runs.append((cost, centres))
    return min(runs, key=lambda run: run[0])[1]
