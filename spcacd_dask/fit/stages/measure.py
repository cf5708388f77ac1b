"""The stage that makes the last passes over the edges, for the quality of the communities and their links."""

from dataclasses import dataclass

import numpy as np

from ...methods.matrix.basis import Basis
from ...methods.matrix.inner import Inner, inner_sums
from ...methods.partition.levels import Partition
from ...methods.partition.links import Links, community_links
from ...methods.partition.moves import Level
from ...notices import notify
from ..run import Run
from ..selection.batch import STRANDED
from .iterate import Fitted


@dataclass(frozen=True)
class Measured:
    inner: Inner
    links: Links | None  # if no B is fitted


def measure(run: Run, fitted: Fitted) -> Measured:
    with run.stage("summary"):
        weights = fitted.basis
        if run.method.has_degree_parameters:
            weights = weights.changed(Basis.with_unit_rows)
        inner = inner_sums(run.matrix, weights)
        links = _links(run, fitted) if fitted.connectivity is None else None
    if inner.stranded > STRANDED * run.matrix.n and run.options.tol:
        notify(
            f"{inner.stranded / run.matrix.n:.1%} of the nodes share no community with any neighbour. Try "
            "another method, a smaller K or no K"
        )
    return Measured(inner, links)


def _labels(basis: Basis) -> np.ndarray:
    """Ties go as in the result's labels. Unassigned nodes get a label of their own, after the others."""
    labels = basis.labels(basis.by_size())
    return np.where(labels < 0, basis.k, labels).astype(np.uint32)


def _links(run: Run, fitted: Fitted) -> Links:
    k = fitted.basis.k
    run.engine.require_writable(run.space.scratch)
    partition = Partition(run.engine.gather_rows(_labels, fitted.basis.whole), k + 1)
    links, _ = community_links(Level(run.matrix), partition, run.space.scratch)
    return Links(*(array[links.second < k] for array in links))
