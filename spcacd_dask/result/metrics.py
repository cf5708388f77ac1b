"""These scores measure how well two overlapping covers of the same nodes agree. They ignore the weights."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.special import entr

ALL_PAIRS = 1 << 22  # With more pairs of communities, those that share no node are mostly left out.
LARGE = 0.2  # Two disjoint communities can explain each other only if one has this share of the nodes.


class _PairEntropies:
    """This holds the entropies of pairs (a, b), where a is a community of one cover and b of the other."""

    def __init__(self, one: Any, other: Any) -> None:
        one, other = (
            scipy.sparse.csc_array(scipy.sparse.csr_array(x) != 0, dtype=np.int32) for x in (one, other)
        )
        one, other = (x[:, np.diff(x.indptr) > 0] for x in (one, other))
        n = one.shape[0]
        x = one.sum(axis=0)
        y = other.sum(axis=0)
        self.shape = (len(x), len(y))
        keeps_all = len(x) * len(y) <= ALL_PAIRS
        pairs = scipy.sparse.csr_array(one.T @ other, dtype=np.float64)
        # Adding a quarter gives a disjoint pair an entry. The floor below takes the quarters off again.
        by_row = (keeps_all | (x >= LARGE * n), y > 0)
        by_column = (x > 0, (y >= LARGE * n) & (not keeps_all))
        for rows, columns in (by_row, by_column):
            pairs = pairs + scipy.sparse.csr_array(rows[:, None] / 4) @ scipy.sparse.csr_array(
                columns[None] * 1.0
            )
        pairs = pairs.tocoo()
        self.a = pairs.row
        self.b = pairs.col
        both = np.floor(pairs.data)
        self.x = entr(x / n) + entr(1 - x / n)
        self.y = entr(y / n) + entr(1 - y / n)
        x = x[self.a]
        y = y[self.b]
        self.agreeing = entr(both / n) + entr((n - x - y + both) / n)
        self.differing = entr((x - both) / n) + entr((y - both) / n)
        independent = both * n == x.astype(np.float64) * y
        self.mutual = np.where(
            independent, 0, self.x[self.a] + self.y[self.b] - self.agreeing - self.differing
        )
        self.f1 = 2 * both / (x + y)

    def best(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each community's highest value among its pairs, for the one cover and for the other."""
        tops = np.zeros(self.shape[0]), np.zeros(self.shape[1])
        for top, which in zip(tops, (self.a, self.b), strict=True):
            np.maximum.at(top, which, values)
        return tops

    def nvi(self) -> float:
        if not all(self.shape):
            return 0.0
        (height, width) = self.shape
        x = self.x[self.a]
        y = self.y[self.b]
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = np.clip((self.mutual / x + self.mutual / y) / 2, 0, 1)
        gain = np.where(self.f1 == 1, 1, np.where((x > 0) & (y > 0), gain, 0))
        # Each row may also take a column of its own, for no gain, so that a full matching exists.
        rows = np.append(self.a, np.arange(height))
        columns = np.append(self.b, width + np.arange(height))
        costs = scipy.sparse.csr_array(
            (2 - np.append(gain, np.zeros(height)), (rows.astype(np.int32), columns.astype(np.int32)))
        )
        return float(np.sum(2 - costs[min_weight_full_bipartite_matching(costs)]) / max(self.shape))

    def onmi(self) -> float:
        if not all(self.shape):
            return 0.0
        if not (scale := max(self.x.sum(), self.y.sum())):
            return 1.0
        # A community is not explained by its complement.
        tops = self.best(np.where(self.agreeing >= self.differing, self.mutual, 0))
        return float(np.clip((tops[0].sum() + tops[1].sum()) / 2 / scale, 0, 1))

    def mean_f1(self) -> float:
        return float(np.mean([top.mean() for top in self.best(self.f1)])) if all(self.shape) else 0.0


def nvi(one: Any, other: Any) -> float:
    """Give the paper's normalised variation of information: 1 for equal covers, 0 for independent ones.

    Communities are matched by optimal assignment. One that is left without a match, or that holds
    every node while its match does not, counts as wholly unexplained.
    """
    return _PairEntropies(one, other).nvi()


def onmi(one: Any, other: Any) -> float:
    """Give McDaid, Greene and Hurley's overlapping NMI, normalised by the larger entropy."""
    return _PairEntropies(one, other).onmi()


def scores(memberships: Any, truth: Any, labelled_only: bool = False) -> dict[str, Any]:
    """Score a cover against a truth. `f1` is the mean F1 of each community with its best match, both ways."""
    truth = scipy.sparse.csr_array(truth != 0)
    labelled = np.flatnonzero(np.diff(truth.indptr))
    sizes = {"communities": memberships.shape[1], "truth_communities": truth.shape[1]}
    if labelled_only:
        memberships = memberships[labelled]
        truth = truth[labelled]
    pair = _PairEntropies(memberships, truth)
    measures = {"nvi": pair.nvi(), "onmi": pair.onmi(), "f1": pair.mean_f1()}
    return measures | {"nodes": memberships.shape[0], "labelled_nodes": len(labelled)} | sizes
