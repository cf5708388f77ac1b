"""These are the fits that the studies compare. Each runs inside one Dask task, on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse

from jobs.paper.baselines.bkn import bkn
from jobs.paper.baselines.bnmf import bnmf
from jobs.paper.baselines.osbm import osbm
from jobs.paper.baselines.spectral import mixed_score, occam
from spcacd_dask import SPCACD, Graph, Result, SPCAEig
from spcacd_dask.engine.connect import Resources, open_engine
from spcacd_dask.fit.selection.batch import ALL_LAMBDAS, BatchRunner
from spcacd_dask.fit.selection.likelihood import Loss
from spcacd_dask.methods.iteration import Iteration
from spcacd_dask.methods.matrix.adjacency import Adjacency
from spcacd_dask.methods.model import model_of
from spcacd_dask.methods.registry import STARTS
from spcacd_dask.methods.spectral.embedding import Embedding, Ratios, ShrunkRows
from spcacd_dask.methods.spectral.panels import Panels
from spcacd_dask.methods.start import Settings
from spcacd_dask.result.metrics import nvi

ESTIMATORS = {"SPCA-CD": SPCACD, "SPCA-eig": SPCAEig}
BASELINES = {"OCCAM": (ShrunkRows, occam), "Mixed-SCORE": (Ratios, mixed_score)}
IN_MEMORY = {"BKN": bkn, "OSBM": osbm, "BNMF": bnmf}
WITHOUT_K = "Ours, no K"
METHODS = (*ESTIMATORS, *BASELINES, *IN_MEMORY, WITHOUT_K)


@contextmanager
def _adjacency(graph: Graph) -> Iterator[Adjacency]:
    with open_engine(Resources(threads=1)) as engine:
        engine.use_memory(graph.nbytes * 2)
        yield Adjacency(graph, engine)


def fit(name: str, graph: Graph, k: Any, **settings: Any) -> Result:
    """Fit SPCA-CD or SPCA-eig, by default as the paper does: from SCORE, with lambda chosen by its BIC."""
    model = ESTIMATORS[name](k, init="score", select="bic", n_threads=1, random_state=0)
    return model.set_params(**settings).fit(graph).result_


def memberships(name: str, graph: Graph, k: int, cut: bool = True) -> Any:
    """Give the memberships that a method finds. `cut` applies only to the spectral baselines."""
    if name == WITHOUT_K:
        return SPCACD(None, n_threads=1, random_state=0).fit(graph).result_.memberships
    if name in IN_MEMORY:
        return scipy.sparse.csr_array(IN_MEMORY[name](graph.to_dask().compute(scheduler="sync"), k))
    if name in ESTIMATORS:
        return fit(name, graph, k).memberships
    kind, estimate = BASELINES[name]
    with _adjacency(graph) as matrix:
        return estimate(Embedding(kind, matrix, k, Panels(), seed=0), k, cut).fetch().matrix()


def best_on_path(name: str, start: str, graph: Graph, truth: Any) -> float:
    """Give the highest NVI over the paper's 19 lambdas."""
    k = truth.shape[1]
    model = model_of(name.removeprefix("SPCA-").lower())
    with _adjacency(graph) as matrix:
        starts = STARTS.load(start)(matrix, Settings(k, count=5)).of(k)
        runner = BatchRunner(matrix, Loss(matrix), Iteration(), model, np.inf, 0)
        results = runner.best_of(starts, ALL_LAMBDAS)
    return max(nvi(result.fit.basis.fetch().matrix(), truth) for result in results)
