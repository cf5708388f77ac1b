"""This stage makes the last pass over the edges, for the quality of the communities and the groups."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...engine.shards import Broadcast, Sharded, added, broadcast
from ...graph.store import Block
from ...methods.matrix.adjacency import Adjacency, block_degrees
from ...methods.matrix.basis import Basis
from ...methods.matrix.by_label import LabelSums, Touched
from ...methods.matrix.inner import sum_inside
from ...methods.matrix.memberships import Memberships
from ...methods.matrix.product import Operand
from ...methods.matrix.sharded import ShardedBasis
from ...methods.partition.links import Links
from ..describing.sides import undescribed_side
from ..measures.groups import Ancestry, GroupSums, GroupTree, sum_groups
from ..measures.matching import count_overruled, follow, shared_members
from ..measures.quality import CommunitySums
from ..measures.survey import Survey
from ..run import Given, Run
from ..summary import Lineage, Overruled
from .group import Grouped, uncapped_links
from .iterate import Fitted, among_first


class MeasuredSums(NamedTuple):
    """A block adds these sums to the measures. Communities are numbered by falling size."""

    communities: CommunitySums
    groups: GroupSums
    survey: Survey
    shared_ends: int
    stranded: int
    unreached: int  # So many nodes have edges but no community.


@dataclass(frozen=True)
class BlockSums:
    """The sums of some blocks are kept apart, so that a worker sends on only what its own blocks touch.

    They are added once their total, with its row for every community and group, would be the smaller.
    """

    terms: list[MeasuredSums]

    def __add__(self, other: "BlockSums") -> "BlockSums":
        both = BlockSums(self.terms + other.terms)
        tables = [(term.communities.sums, term.groups.terms) for term in both.terms]
        held = sum(_held_rows(table) for pair in tables for table in pair)
        return both if held < sum(table.k for table in tables[0]) else BlockSums([both.total()])

    def total(self) -> MeasuredSums:
        """Add up the terms. That changes only a full one, which `__add__` never leaves beside others."""
        return reduce(added, self.terms)


def _held_rows(sums: LabelSums) -> int:
    return sums.k if sums.labels is None else len(sums.labels)


@dataclass(frozen=True)
class Measured:
    tree: Sharded[GroupTree]
    sums: Sharded[BlockSums]
    links: Sharded[Links]  # These are between V's columns.
    lineage: Lineage | None
    start_labels: Overruled | None


def _build_tree(levels: list[np.ndarray], ranks: np.ndarray) -> GroupTree:
    return GroupTree.of(levels, ranks)


def _measure_block(
    block: Block, operand: Operand, tree: GroupTree, ancestry: Ancestry, total: float, undescribed: range
) -> BlockSums:
    basis = operand.basis
    degrees = block_degrees(block)
    counted = operand.counted(block)
    inside = sum_inside(counted, basis)
    rows = Memberships.of(basis[block.span], tree.ranks)
    touched = Touched.by(rows.communities)
    sums = MeasuredSums(
        communities=CommunitySums.of(
            block.offset, rows, touched, inside.entries, degrees, basis.k, total, undescribed
        ),
        groups=sum_groups(block, counted, basis, tree, ancestry, total),
        survey=Survey.of(block.offset, rows, touched, degrees, basis.k),
        shared_ends=inside.shared_ends,
        stranded=inside.stranded,
        unreached=int(np.count_nonzero((np.diff(rows.indptr) == 0) & (degrees > 0))),
    )
    return BlockSums([sums])


def sum_measures(
    matrix: Adjacency,
    weights: ShardedBasis,
    tree: Sharded[GroupTree] | GroupTree,
    undescribed: range = range(0),
) -> Sharded[BlockSums]:
    """Measure the communities and all their groups in one pass. The rows of `weights` sum to 1."""
    operand = Broadcast(Operand.packed, weights.whole)
    whole_tree = tree if isinstance(tree, GroupTree) else broadcast(tree)
    ancestry = Broadcast(Ancestry.of, tree)
    return matrix.total(_measure_block, operand, whole_tree, ancestry, matrix.degrees.total, undescribed)


def measure(run: Run, fitted: Fitted, grouped: Grouped) -> Measured:
    """Measure by the graph's own weights, even if capped ones were fitted. The sums stay with the workers."""
    matrix = run.matrix
    weights = fitted.basis
    with run.stage("summary"):
        links = grouped.links if fitted.matrix is matrix else uncapped_links(run, fitted)
        ranks = fitted.basis.ranks_by_size(matrix)
        tree = run.engine.gather_rows(_build_tree, grouped.levels, ranks)
        if run.method.has_degree_parameters:
            weights = weights.changed(matrix, Basis.with_unit_rows)
        sums = sum_measures(matrix, weights, tree, undescribed_side(run.graph, run.features))
        lineage, start_labels = _lineage(run, run.given, fitted, ranks) if run.given else (None, None)
    return Measured(tree, sums, links, lineage, start_labels)


def _lineage(run: Run, start: Given, fitted: Fitted, ranks: Sharded[np.ndarray]) -> tuple[Lineage, Overruled]:
    before = shared_members(run.matrix, start.basis, start.basis)
    after = shared_members(run.matrix, start.basis, fitted.basis)
    origin = Broadcast(among_first, fitted.origin, start.basis.k)
    return run.engine.gather(_follow_start, before, after, start.names, origin, ranks)


def _follow_start(
    before: Any, after: Any, names: list[str], origin: np.ndarray, ranks: np.ndarray
) -> tuple[Lineage, Overruled]:
    order = np.argsort(ranks)
    return follow(before, after[:, order], names, origin[order]), count_overruled(before, after, origin)
