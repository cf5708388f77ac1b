"""Agreement between two overlapping covers of the same nodes. Only who is in what counts, not weights."""

import logging
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse
from scipy.optimize import linear_sum_assignment
from scipy.special import entr

from ..errors import InputError
from ..readers.edges import Ids
from ..readers.labels import Labels, positions, read_labels
from ..storage.location import Location

log = logging.getLogger(__name__)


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


def score_against(memberships: Any, ids: Ids, truth: Any, kind: str | None) -> dict[str, Any]:
    n, labels = memberships.shape[0], None
    if Location.accepts(truth):
        labels = read_labels(Location.of(truth), ids, kind)
    elif not hasattr(truth, "shape"):
        groups = [[str(node) for node in group] for group in truth]
        names = pa.array([name for group in groups for name in group], pa.large_string())
        numbers = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        labels = Labels(positions(names, ids), numbers, np.ones(len(names)), "node sets")
    elif len(truth.shape) != 2 or truth.shape[0] != n:
        raise InputError(f"The truth has shape {truth.shape}, and needs a row for each of the {n:,} nodes.")
    if labels is not None:
        truth = labels.matrix(n)
        log.info("Read the truth as %s: %d communities", labels.description, truth.shape[1])
        if absent := int((labels.rows < 0).sum()):
            log.warning(
                "%s of the truth's memberships name nodes that the graph lacks; they are left out",
                f"{absent:,}",
            )
    return {"nvi": nvi(memberships, truth), "onmi": onmi(memberships, truth), "nodes": n} | {
        "communities": memberships.shape[1],
        "truth_communities": truth.shape[1],
    }
