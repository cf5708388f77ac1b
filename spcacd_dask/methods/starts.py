"""Where an iteration starts."""

import threading
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..graph.graph import Graph
from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..spectral.baselines import occam
from ..spectral.clustering import nearest
from ..spectral.eigensolver import Panels
from ..spectral.embedding import Embedding

SCORE_CHUNK_BYTES = 32 << 20
_DASK_ML = threading.Lock()  # its scheduler is chosen through Dask's global configuration


class Starts:
    """Starts for any K up to `largest_k`, from one eigensolve."""

    def __init__(
        self, kind: str, matrix: Adjacency, largest_k: int, panels: Panels, seed: int, count: int
    ) -> None:
        self.kind, self.matrix, self.seed, self.count = kind, matrix, seed, count
        self._solve = (largest_k, panels)

    @cached_property
    def embedding(self) -> Embedding:
        return Embedding.of(self.kind, self.matrix, *self._solve, self.seed)

    def of(self, k: int) -> list[Basis]:
        """One start or, if they are random, `count` candidates."""
        if self.kind == "occam":
            return [occam(self.embedding, k)]
        if self.kind == "random":
            random = np.random.default_rng([self.seed, k])
            draws = (random.integers(k, size=self.matrix.n, dtype=np.int32) for _ in range(self.count))
            return [self._from_labels(labels, k) for labels in draws]
        cluster = _score_labels if self.kind == "score" else _spectral_labels
        return [self._from_labels(cluster(self.embedding, k), k)]

    def _from_labels(self, labels: np.ndarray, k: int) -> Basis:
        labels[self.matrix.degrees == 0] = -1
        return Basis.from_labels(labels, k)


def _spectral_labels(embedding: Embedding, k: int) -> np.ndarray:
    centres, labels = embedding.centres(k), np.empty(embedding.matrix.n, np.int32)

    def assign(rows: slice) -> None:
        labels[rows] = nearest(embedding.points(rows, k), centres)

    embedding.pairs.vectors.map_rows(embedding.matrix.engine, assign)
    return labels


def _score_labels(embedding: Embedding, k: int) -> np.ndarray:
    """k-means over all rows. dask-ml's own seeding is faulty, so it starts from a sample's centres."""
    import dask.array
    from dask_ml.cluster import KMeans

    n, engine = embedding.matrix.n, embedding.matrix.engine
    step = max(SCORE_CHUNK_BYTES // (8 * k), 1)

    def chunk(block_id: tuple[int, int]) -> np.ndarray:
        return embedding.points(slice(block_id[0] * step, min((block_id[0] + 1) * step, n)), k)

    sizes = dask.array.core.normalize_chunks((step, -1), (n, k - 1))
    points = dask.array.map_blocks(
        chunk, chunks=sizes, meta=np.empty((0, 0)), name=f"ratios-{id(embedding)}-{k}"
    )
    model = KMeans(k, init=embedding.centres(k), max_iter=20, random_state=0)
    with (
        _DASK_ML,
        dask.config.set(scheduler="sync" if engine.nested else "threads", num_workers=engine.budget.threads),
    ):
        return np.asarray(model.fit(points).labels_.compute(), np.int32)


def given_start(given: Any, graph: Graph, k: int) -> Basis:
    """The user's start, in any form that a truth may have."""
    from ..covers.opening import read_cover

    start = read_cover(given, graph.ids(), "start")
    if start.shape[1] != k:
        raise InputError(
            f"The start has shape {start.shape}, and must be {graph.n_nodes:,} nodes by K = {k} communities. "
            "Change K, or give another start."
        )
    if not np.isfinite(start.data).all() or (start.data < 0).any() or not start.data.any():
        raise InputError("The start must be finite, non-negative and not all zero. Give another start.")
    return Basis.from_matrix(start / start.data.max())
