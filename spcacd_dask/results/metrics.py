"""Agreement between two overlapping covers of the same nodes. Only who is in what counts, not weights."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import linear_sum_assignment
from scipy.special import entr


class _Comparison:
    """Entropies of every community of one cover (rows) with every community of another (columns)."""

    def __init__(self, one: Any, other: Any) -> None:
        one, other = (
            scipy.sparse.csr_array(scipy.sparse.csr_array(x) != 0, dtype=np.int32) for x in (one, other)
        )
        n, x, y = one.shape[0], one.sum(axis=0), other.sum(axis=0)
        both = (one.T @ other).toarray()[x > 0][:, y > 0]
        x, y = x[x > 0, None], y[None, y > 0]
        self.agreeing = entr(both / n) + entr((n - x - y + both) / n)
        self.differing = entr((x - both) / n) + entr((y - both) / n)
        self.joint = self.agreeing + self.differing
        self.x, self.y = entr(x / n) + entr(1 - x / n), entr(y / n) + entr(1 - y / n)
        self.same = (both == x) & (both == y)


def nvi(one: Any, other: Any) -> float:
    """The paper's normalised variation of information: 1 for equal covers, 0 for independent ones.

    Communities are matched by optimal assignment. One that is left without a match, or that holds
    every node while its match does not, counts as wholly unexplained.
    """
    pair = _Comparison(one, other)
    if not pair.joint.size:
        return 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        cost = ((pair.joint - pair.y) / pair.x + (pair.joint - pair.x) / pair.y) / 2
    gain = np.where(pair.same, 1, np.where((pair.x > 0) & (pair.y > 0), np.clip(1 - cost, 0, 1), 0))
    return float(gain[linear_sum_assignment(gain, maximize=True)].sum() / max(gain.shape))


def onmi(one: Any, other: Any) -> float:
    """McDaid, Greene and Hurley's overlapping NMI, normalised by the larger entropy."""
    pair = _Comparison(one, other)
    if not pair.joint.size:
        return 0.0
    if not (scale := max(pair.x.sum(), pair.y.sum())):
        return 1.0
    # A community is not explained by its complement.
    mutual = np.where(pair.agreeing >= pair.differing, pair.x + pair.y - pair.joint, 0)
    return float(np.clip((mutual.max(axis=1).sum() + mutual.max(axis=0).sum()) / 2 / scale, 0, 1))


def scores(memberships: Any, truth: Any) -> dict[str, Any]:
    nodes, communities = memberships.shape
    measures = {"nvi": nvi(memberships, truth), "onmi": onmi(memberships, truth)}
    return measures | {"nodes": nodes, "communities": communities, "truth_communities": truth.shape[1]}
