"""The stage that makes the last pass over the edges, for the quality of the communities and the groups."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...engine.shards import Broadcast
from ...graph.store import Block
from ...methods.matrix.adjacency import block_degrees
from ...methods.matrix.basis import Basis
from ...methods.matrix.inner import sum_inside
from ...methods.matrix.memberships import Memberships
from ...methods.matrix.product import Operand
from ...methods.matrix.sums import add_fields
from ...methods.partition.links import Links
from ...notices import notify
from ..groups import GroupRows, sum_groups
from ..levels import count_overlapping
from ..matching import follow, shared_members
from ..quality import Measures
from ..run import Given, Run
from ..selection.batch import STRANDED
from ..summary import Lineage
from ..survey import Survey
from .group import Grouped, untamed_links
from .iterate import Fitted


class Sums(NamedTuple):
    """What a block adds. Communities are numbered by falling size."""

    measures: Measures
    survey: Survey
    shared_ends: int
    stranded: int
    unreached: int  # nodes with edges and no community
    overlapping: np.ndarray  # at each level above
    groups: np.ndarray  # what `sum_groups` gives


@dataclass(frozen=True)
class Measured:
    ranks: np.ndarray  # each column's community
    sums: Sums
    links: Links  # between V's columns
    group_sums: list[np.ndarray]  # for each level, its rows of `sums.groups`
    lineage: Lineage | None


def _sum_block(
    block: Block, operand: Operand, ranks: np.ndarray, groups: GroupRows | None, total: float
) -> Sums:
    basis = operand.basis
    degrees = block_degrees(block)
    counted = operand.counted(block)
    inside = sum_inside(counted, basis)
    rows = Memberships.of(basis[block.span], ranks)
    by_column = Memberships(*basis[block.span].csr())
    return Sums(
        measures=Measures.of(block.offset, rows, inside.entries, degrees, basis.k, total),
        survey=Survey.of(block.offset, rows, degrees, basis.k),
        shared_ends=inside.shared_ends,
        stranded=inside.stranded,
        unreached=int(np.count_nonzero((np.diff(rows.indptr) == 0) & (degrees > 0))),
        overlapping=count_overlapping(by_column, list(groups.parents.T) if groups else []),
        groups=sum_groups(counted, basis, groups, total) if groups else np.zeros(0),
    )


def measure(run: Run, fitted: Fitted, grouped: Grouped) -> Measured:
    """On the graph's own weights, whatever was fitted."""
    matrix, weights = run.matrix, fitted.basis
    with run.stage("summary"):
        links = run.engine.fetch(grouped.links if fitted.matrix is matrix else untamed_links(run, fitted))
        ranks = run.engine.fetch(fitted.basis.ranks_by_size(matrix))
        levels = run.engine.fetch(grouped.levels)
        if run.method.has_degree_parameters:
            weights = weights.changed(matrix, Basis.with_unit_rows)
        groups = GroupRows.of(levels) if levels else None
        operand = Broadcast(Operand.packed, weights.whole)
        sums = matrix.reduce(_sum_block, operand, ranks, groups, matrix.degrees.total, combine=add_fields)
        lineage = _lineage(run, run.given, fitted, np.argsort(ranks)) if run.given else None
    _warn(run, sums)
    return Measured(ranks, sums, links, np.split(sums.groups, groups.bounds[1:-1]) if groups else [], lineage)


def _lineage(run: Run, start: Given, fitted: Fitted, order: np.ndarray) -> Lineage:
    before = shared_members(run.matrix, start.basis, start.basis)
    after = shared_members(run.matrix, start.basis, fitted.basis)[:, order]
    origin = fitted.origin[order]
    return follow(before, after, start.names, np.where(origin < start.basis.k, origin, -1))


def _warn(run: Run, sums: Sums) -> None:
    if sums.stranded > STRANDED * run.matrix.n and run.options.tol:
        notify(
            f"{sums.stranded / run.matrix.n:.1%} of the nodes share no community with any neighbour. Try "
            "another method, a smaller K or no K"
        )
    if sums.unreached and (run.given or run.following):
        notify(
            f"{sums.unreached:,} nodes have edges but no community, since none of the start's reached them. "
            "Fit with no K to give them their own, or raise --max-iter if they lie far away"
        )
