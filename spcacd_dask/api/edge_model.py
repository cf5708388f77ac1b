"""This module has an estimator whose samples are edges, so scikit-learn and dask-ml can cross-validate it."""

import sys
import threading
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils.validation import check_is_fitted

from ..engine.budget import USABLE
from ..errors import python_terms
from ..fit.outcome import Outcome
from ..notices import notify
from ..read import edges
from ..result.result import outcome_of
from .functions import read_graph

LEAST_MIXING = 0.01
_ONE_FIT = threading.Lock()  # Fits that share a process take turns, so each has its whole budget and cache.


def _worker_resources() -> dict[str, Any]:
    """Give the threads and memory limit of the Dask worker that runs this, or nothing outside a worker."""
    try:
        worker = sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return {}
    limit = worker.memory_manager.memory_limit
    return {"n_threads": worker.state.nthreads, "memory_limit": int(USABLE * limit) if limit else None}


def _likelihood_ratios(result: Outcome, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give each pair's probability of an edge, divided by the one that the degrees alone give.

    The ratio is mixing + (1 - mixing) sum_k w_ik w_jk / share_k, or 1 if either node is in no community.
    """
    weights = result.matrix
    volumes = result.degrees @ weights
    shares = volumes / volumes.sum()
    inside = result.summary["quality"]["inner_edge_share"]
    mixing = np.clip((1 - inside) / max(1 - shares @ shares, 1e-9), LEAST_MIXING, 1)
    together = weights[first].multiply(weights[second]) @ (1 / np.where(shares > 0, shares, np.inf))
    is_placed = (result.labels[first] >= 0) & (result.labels[second] >= 0) & (first >= 0) & (second >= 0)
    return np.where(is_placed, mixing + (1 - mixing) * together, 1.0)


def _pair_keys(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give one number for each pair of nodes, in either direction. It is negative if a node is -1."""
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


class EdgeModel(MetaEstimatorMixin, BaseEstimator):
    """An edge model treats the rows of an edge table as samples, for `GridSearchCV` and its like.

    Parameters
    ----------
    estimator : SPCACD or SPCAEig
        The estimator to fit. A search names its parameters `estimator__level`, `estimator__lam` and so on.

    Attributes
    ----------
    estimator_ : SPCACD or SPCAEig
        A fitted copy of `estimator`.

    Examples
    --------
    >>> import networkx
    >>> from spcacd_dask import SPCACD
    >>> pairs = np.array(networkx.ring_of_cliques(8, 8).edges)
    >>> EdgeModel(SPCACD(None, random_state=0)).fit(pairs[::2]).score(pairs[1::2]) > 1
    True
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    @python_terms()
    def fit(self, X: Any, y: None = None) -> Self:
        """Fit the estimator to some edges.

        Parameters
        ----------
        X : table or array
            The training edges, one in each row.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model.
        """
        estimator = clone(self.estimator)
        unset = {
            name: value for name, value in _worker_resources().items() if getattr(estimator, name) is None
        }
        with _ONE_FIT:
            estimator.set_params(**unset).fit(X)
            graph = read_graph(X, weight=estimator.weight)
        self._trained_pairs = np.concatenate(
            [_pair_keys(piece["first"], piece["second"]) for piece in graph.edge_groups()]
        )
        self.estimator_ = estimator.set_params(**dict.fromkeys(unset))
        return self

    @python_terms()
    def score(self, X: Any, y: None = None) -> float:
        """Give the mean log-likelihood of held-out edges, less that of a model with no communities.

        An edge joins two members of one community, or any two nodes, each drawn by its degree. Too many
        communities miss held-out edges, and too few say little of them.

        Parameters
        ----------
        X : table or array
            The held-out edges. One with an end that the fit never saw counts 0. One that the fit did see,
            in either direction, is left out, unless it saw them all.
        y : None
            Ignored.

        Returns
        -------
        float
            The score, in nats for an edge. Higher is better.
        """
        check_is_fitted(self)
        result = outcome_of(self.estimator_.result_.level(self.estimator_.level))
        with _ONE_FIT:
            graph = read_graph(X, weight=self.estimator_.weight)
        rows = edges.positions(graph.ids(), result.ids)
        trained = getattr(self, "_trained_pairs", ())  # A model that an earlier release pickled has none.
        totals = np.zeros(2)  # In these two, entry 0 sums the held-out edges, and entry 1 the fitted ones.
        weights = np.zeros(2)
        for piece in graph.edge_groups():
            first = rows[piece["first"]]
            second = rows[piece["second"]]
            counts = piece.get("weight", np.ones(len(first)))
            was_seen = np.isin(_pair_keys(first, second), trained)
            log_ratios = np.log(_likelihood_ratios(result, first, second))
            totals += np.bincount(was_seen, counts * log_ratios, 2)
            weights += np.bincount(was_seen, counts, 2)
        if weights[0]:
            return float(totals[0] / weights[0])
        notify(
            "The fit saw all of these edges, perhaps in the other direction, so their score flatters it. To "
            "cross-validate, list each edge once"
        )
        return float(totals[1] / weights[1])
