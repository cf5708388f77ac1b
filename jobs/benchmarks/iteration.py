"""This module times one SPCA-CD iteration on one thread, beside the bare products of SciPy and GraphBLAS."""

import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from jobs.benchmarks.peers import load_adjacency
from spcacd_dask import read_graph
from spcacd_dask.engine.connect import Resources, open_engine
from spcacd_dask.kernels.jit import prefetch, u64
from spcacd_dask.methods.iteration import Iteration, LambdaFit
from spcacd_dask.methods.matrix.adjacency import Adjacency
from spcacd_dask.methods.matrix.basis import Basis
from spcacd_dask.methods.matrix.sharded import ShardedBasis
from spcacd_dask.methods.model import model_of


def _fastest(work: Callable[[], Any], repeats: int) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats))


@numba.njit
def _only_read(indices: np.ndarray, words: np.ndarray) -> np.uint64:
    """Make the memory reads of an iteration, with none of its arithmetic."""
    total = u64(0)
    last = u64(len(indices) - 1)
    for at in range(u64(len(indices))):
        prefetch(words, u64(indices[min(at + u64(64), last)]))
        total ^= words[indices[at]]
    return total


def time_iteration(store: Path, truth: Path, repeats: int, peers: bool = True) -> dict[str, float]:
    """Time one iteration from the planted V. Ours includes the threshold, normalisation and stopping test."""
    import pandas as pd
    import scipy.sparse

    table = pd.read_parquet(truth)
    planted = scipy.sparse.csr_array((table.weight, (table.node, table.community)))
    basis = Basis.from_matrix(planted)
    with open_engine(Resources(threads=1)) as engine:
        engine.use_memory(np.inf)
        matrix = Adjacency(read_graph(store), engine)

        def ours() -> None:
            Iteration(max_iter=1).run(
                matrix, [LambdaFit(model_of(lam=0.6), ShardedBasis.of(engine, basis[:]))]
            )

        seconds = {"ours": _fastest(ours, repeats + 2)}
    if not peers:
        return seconds
    adjacency = load_adjacency(str(store))
    dense = planted.toarray()
    indices = adjacency.indices.view(np.uint32)
    seconds["stream"] = _fastest(indices.max, repeats)
    seconds["gather"] = _fastest(lambda: _only_read(indices, basis.words), repeats + 1)
    seconds["scipy"] = _fastest(lambda: adjacency @ dense, min(repeats, 2))
    return seconds | {
        "graphblas": _time_graphblas(adjacency, planted, min(repeats, 2)),
        "bytes": indices.nbytes,
    }


def _time_graphblas(adjacency: Any, planted: Any, repeats: int) -> float:
    """Time GraphBLAS's product with a sparse and a dense V in float32, A being a pattern. Give the faster."""
    import graphblas

    graphblas.ss.config["nthreads"] = 1
    left = graphblas.io.from_scipy_sparse(adjacency.astype(np.float32))
    values = planted.astype(np.float32)
    forms = graphblas.io.from_scipy_sparse(values), graphblas.Matrix.from_dense(values.toarray())

    def multiply(right: Any) -> float:
        return _fastest(lambda: left.mxm(right, graphblas.semiring.plus_second).new().wait(), repeats)

    return min(map(multiply, forms))
