"""Two estimators that the paper compares with. As there, `cut` makes memberships below 1 / K zero."""

from collections.abc import Iterable
from functools import partial
from itertools import combinations, islice

import numpy as np

from ...kernels.packed import TINY
from ..matrix.sharded import ShardedBasis
from .embedding import Embedding

MAX_SIMPLICES = 2000


def _cut(memberships: np.ndarray, least: float) -> np.ndarray:
    """No node is left in nothing: its largest entry is spared, and is made 1 if it is not positive."""
    rows = np.arange(len(memberships))
    largest = memberships.argmax(axis=1)
    kept = np.where(memberships >= least, memberships, 0)
    top = memberships[rows, largest]
    kept[rows, largest] = np.where(top > TINY, top, 1)
    return kept


def project(points: np.ndarray, centres: np.ndarray, cut: bool = True) -> np.ndarray:
    projected = points @ np.linalg.pinv(centres)
    lengths = np.maximum(np.linalg.norm(projected, axis=1, keepdims=True), 1e-300)
    return _cut(projected / lengths, cut / len(centres))


def occam(embedding: Embedding, k: int, cut: bool = True) -> ShardedBasis:
    """Zhang, Levina and Zhu (2020): project the embedding on its k-medians; rows get length 1."""
    seats = embedding.seats(k)
    return embedding.memberships(seats, embedding.centres(seats), partial(project, cut=cut))


def _mix(points: np.ndarray, vertices: np.ndarray, values: np.ndarray, cut: bool) -> np.ndarray:
    scales = np.sqrt(np.abs(values[0] + np.square(vertices) @ values[-vertices.shape[1] :]))
    weights = np.maximum(_barycentric(points, vertices) * scales, 0)
    return _cut(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300), cut / len(vertices))


def mixed_score(embedding: Embedding, k: int, cut: bool = True) -> ShardedBasis:
    """Jin, Ke and Luo (2017): barycentric coordinates in the simplex that SCORE's ratios fill."""
    seats = embedding.seats(k)
    pairs = zip(embedding.centres(seats, lambda k: 2 * k + 1), seats.counts, strict=True)
    vertices = [_hunt_vertices(centres, count) if count > 1 else centres for centres, count in pairs]
    return embedding.memberships(seats, vertices, partial(_mix, values=embedding.pairs.values[:k], cut=cut))


def _barycentric(points: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    def lifted(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(rows)), rows])

    return lifted(points) @ np.linalg.pinv(lifted(vertices))


def _hunt_vertices(centres: np.ndarray, k: int) -> np.ndarray:
    """The k centres whose simplex leaves the others least far outside. Outer centres are tried first."""
    centres = centres[np.argsort(-np.linalg.norm(centres - centres.mean(axis=0), axis=1))]

    def worst_gap(chosen: Iterable[int]) -> float:
        vertices = centres[list(chosen)]
        weights = np.maximum(_barycentric(centres, vertices), 0)
        inside = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300) @ vertices
        return float(np.linalg.norm(inside - centres, axis=1).max())

    return centres[list(min(islice(combinations(range(len(centres)), k), MAX_SIMPLICES), key=worst_gap))]
