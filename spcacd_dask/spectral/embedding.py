"""The spectral embeddings behind the starts and the baselines. One serves any K up to its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from .clustering import find_centres
from .eigensolver import Eigenpairs, Panels, leading_eigenpairs

SAMPLE_ROWS = 10_000
SAMPLE_ROWS_PER_CENTRE = 100


@dataclass
class Embedding:
    """`kind` is spectral, score or occam."""

    kind: str
    matrix: Adjacency
    pairs: Eigenpairs
    seed: int

    @classmethod
    def of(cls, kind: str, matrix: Adjacency, k: int, panels: Panels, seed: int) -> "Embedding":
        degrees = matrix.degrees
        # Adding the mean degree keeps small components and dangling trees out of the leading vectors.
        scale = degrees + degrees.mean() if kind == "spectral" else np.full(matrix.n, degrees.mean())
        gains = (1 / np.where(scale > 0, scale, 1)).astype(np.float32)
        del scale
        return cls(kind, matrix, leading_eigenpairs(matrix, k, gains, panels, seed), seed)

    def points(self, rows: slice, k: int, among: np.ndarray | slice = slice(None)) -> np.ndarray:
        vectors = self.pairs.vectors.get(rows, among)[:, :k]
        if self.kind == "score":
            first, bound = vectors[:, :1], math.log(self.matrix.n)
            return np.clip(vectors[:, 1:] / np.where(first == 0, 1, first), -bound, bound)
        if self.kind == "spectral":
            return vectors / np.maximum(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)), 1e-300)[:, None]
        # Zhang, Levina and Zhu: rows of U L^1/2, shrunk by their length plus tau. With G = 1 / mean
        # degree, our vectors are short by the root of that mean, and our values by the mean itself.
        n, mean = self.matrix.n, self.matrix.degrees.mean()
        density = mean / self.matrix.graph.mean_weight / (n - 1) / k
        vectors *= np.sqrt(np.abs(self.pairs.values[:k]) / self.matrix.graph.mean_weight) * mean
        tau = 0.1 * density**0.2 * k**1.5 / n**0.3
        return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + tau + 1e-300)

    def centres(self, k: int, count: int | None = None) -> np.ndarray:
        """`count` centres (by default k) of a sample of the nodes that have edges."""
        random = np.random.default_rng([self.seed, k])
        connected = np.flatnonzero(self.matrix.degrees > 0)
        size = max(SAMPLE_ROWS, SAMPLE_ROWS_PER_CENTRE * k)
        if not 0 < len(connected) <= size:
            connected = (
                np.sort(random.choice(connected, size, replace=False)) if len(connected) else np.arange(1)
            )
        sample = np.empty((len(connected), k - (self.kind == "score")))

        def pick(rows: slice) -> None:
            first, last = np.searchsorted(connected, [rows.start, rows.stop])
            sample[first:last] = self.points(rows, k, connected[first:last] - rows.start)

        self.pairs.vectors.map_rows(self.matrix.engine, pick)
        restarts = int(np.clip(5e6 / (len(sample) * k * k), 2, 10))
        return find_centres(sample, count or k, restarts, random, medians=self.kind == "occam")

    def memberships(self, k: int, assign: Callable[[np.ndarray], np.ndarray]) -> Basis:
        """Apply `assign`, from points to dense memberships, to every node that has edges."""
        pieces = {}

        def work(rows: slice) -> None:
            values = assign(self.points(rows, k)) * (self.matrix.degrees[rows, None] > 0)
            indptr = np.append(0, np.cumsum(np.count_nonzero(values, axis=1)))
            pieces[rows.start] = Basis.from_csr(indptr, np.nonzero(values)[1], values[values != 0], k)

        self.pairs.vectors.map_rows(self.matrix.engine, work)
        return Basis.stack([pieces[start] for start in sorted(pieces)])
