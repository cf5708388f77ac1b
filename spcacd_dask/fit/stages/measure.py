"""The stage that makes the last passes over the edges, for the quality of the communities and the groups."""

from dataclasses import dataclass, replace

import numpy as np

from ...methods.matrix.basis import Basis
from ...methods.matrix.inner import Inner, inner_sums
from ...methods.matrix.sharded import ShardedBasis
from ...methods.partition.links import Links
from ...notices import notify
from ..groups import GroupRows, sum_groups
from ..run import Run
from ..selection.batch import STRANDED
from .group import Grouped, community_graph
from .iterate import Fitted


@dataclass(frozen=True)
class Measured:
    inner: Inner
    links: Links
    group_sums: list[np.ndarray]  # for each level, what `sum_groups` gives


def measure(run: Run, fitted: Fitted, grouped: Grouped) -> Measured:
    """On the graph's own weights, whatever was fitted."""
    weights, links, group_sums = fitted.basis, grouped.links, []
    with run.stage("summary"):
        if run.method.has_degree_parameters:
            weights = weights.changed(Basis.with_unit_rows)
        inner = inner_sums(run.matrix, weights)
        if fitted.matrix is not run.matrix:
            links, _ = community_graph(run, replace(fitted, matrix=run.matrix))
    if grouped.levels:
        with run.stage("levels"):
            rows = GroupRows.of(grouped.levels)
            table = run.matrix.reduce(sum_groups, weights.whole, rows, run.matrix.degrees.total)
            group_sums = np.split(table, rows.bounds[1:-1])
    if inner.stranded > STRANDED * run.matrix.n and run.options.tol:
        notify(
            f"{inner.stranded / run.matrix.n:.1%} of the nodes share no community with any neighbour. Try "
            "another method, a smaller K or no K"
        )
    if run.given or run.following:
        _tell_unreached(run, weights)
    return Measured(inner, links, group_sums)


def _count_unreached(basis: Basis, degrees: np.ndarray) -> int:
    return int(np.count_nonzero((basis.labels() < 0) & (degrees > 0)))


def _tell_unreached(run: Run, basis: ShardedBasis) -> None:
    if count := run.engine.gather(_count_unreached, basis.whole, run.matrix.degrees.rows):
        notify(
            f"{count:,} nodes have edges but no community, since none of the start's reached them. "
            "Fit with no K to give them their own, or raise --max-iter if they lie far away"
        )
