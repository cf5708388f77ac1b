"""The paper compares with OCCAM and Mixed-SCORE. As there, `cut` drops memberships below 1 / K."""

from collections.abc import Iterable
from functools import partial
from itertools import combinations, islice

import numpy as np

from spcacd_dask.methods.matrix.sharded import ShardedBasis
from spcacd_dask.methods.spectral.embedding import Embedding
from spcacd_dask.methods.spectral.projection import project, without_faint

MAX_SIMPLICES = 2000


def occam(embedding: Embedding, k: int, cut: bool = True) -> ShardedBasis:
    """Project the embedding on its k-medians, with rows of length 1, after Zhang, Levina and Zhu (2020)."""
    seats = embedding.seats(k)
    return embedding.memberships(seats, embedding.centres(seats), partial(project, cut=cut))


def _mix(points: np.ndarray, vertices: np.ndarray, values: np.ndarray, cut: bool) -> np.ndarray:
    scales = np.sqrt(np.abs(values[0] + np.square(vertices) @ values[-vertices.shape[1] :]))
    weights = np.maximum(_barycentric(points, vertices) * scales, 0)
    return without_faint(
        weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300), cut / len(vertices)
    )


def mixed_score(embedding: Embedding, k: int, cut: bool = True) -> ShardedBasis:
    """Give barycentric coordinates in the simplex that SCORE's ratios fill, after Jin, Ke and Luo (2017)."""
    seats = embedding.seats(k)
    pairs = zip(embedding.centres(seats, lambda k: 2 * k + 1), seats.counts, strict=True)
    vertices = [_hunt_vertices(centres, count) if count > 1 else centres for centres, count in pairs]
    return embedding.memberships(seats, vertices, partial(_mix, values=embedding.pairs.values[:k], cut=cut))


def _barycentric(points: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    def lifted(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(rows)), rows])

    return lifted(points) @ np.linalg.pinv(lifted(vertices))


def _hunt_vertices(centres: np.ndarray, k: int) -> np.ndarray:
    """Give the k centres whose simplex leaves the others least far outside. Outer centres are tried first."""
    centres = centres[np.argsort(-np.linalg.norm(centres - centres.mean(axis=0), axis=1))]

    def worst_gap(chosen: Iterable[int]) -> float:
        vertices = centres[list(chosen)]
        weights = np.maximum(_barycentric(centres, vertices), 0)
        inside = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300) @ vertices
        return float(np.linalg.norm(inside - centres, axis=1).max())

    simplices = islice(combinations(range(len(centres)), k), MAX_SIMPLICES)
    return centres[list(min(simplices, key=worst_gap))]
