"""This module measures the groups at every level. A node's weight in one is the sum over its communities."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...graph.store import Block
from ...kernels import groups as kernel
from ...kernels.sorting import stable_order
from ...methods.matrix.adjacency import block_degrees
from ...methods.matrix.basis import Basis
from ...methods.matrix.by_label import LabelSums
from ...methods.matrix.product import Counted
from .quality import Measures

FIXED_POINT = 2.0**61  # In the kernel's integer sums, this stands for the graph's whole volume.


class GroupTree(NamedTuple):
    """The nested levels make one tree, whose rows are the communities, then the groups, then the root."""

    parents: np.ndarray  # Each row has one. The root is its own parent, and that of whatever has no group.
    bounds: list[int]  # Each level's rows begin at one of these, from level 0 on. The last is the root's row.
    ranks: np.ndarray  # Each column of V has its community.

    @classmethod
    def of(cls, levels: list[np.ndarray], ranks: np.ndarray) -> "GroupTree":
        """Build the tree from levels that each have the group of every column of V, or -1."""
        k = len(ranks)
        bounds = np.cumsum([0, k, *(int(groups.max()) + 1 for groups in levels)]).tolist()
        parents = np.full(bounds[-1] + 1, bounds[-1], np.uint32)
        columns = np.empty(k, np.int64)  # Each row of the level below has any one column under it.
        columns[ranks] = np.arange(k)
        for below, groups in enumerate(levels):
            start = bounds[below + 1]
            stop = bounds[below + 2]
            children = np.flatnonzero(groups[columns] >= 0)
            grouped_columns = columns[children]
            parent_groups = groups[grouped_columns]
            parents[bounds[below] + children] = start + parent_groups
            columns = np.zeros(stop - start, np.int64)
            columns[parent_groups] = grouped_columns
        return cls(parents, bounds, ranks)

    @property
    def root(self) -> int:
        return self.bounds[-1]

    @property
    def levels(self) -> int:
        """Count the levels above the communities."""
        return len(self.bounds) - 2

    def rows(self, level: int) -> slice:
        return slice(self.bounds[level], self.bounds[level + 1])


class Ancestry(NamedTuple):
    """From these tables, `kernels.groups` reads the lowest group that holds two columns of V."""

    leaves: np.ndarray
    joins: np.ndarray
    spans: np.ndarray
    heights: np.ndarray

    @classmethod
    def of(cls, tree: GroupTree) -> "Ancestry":
        columns = _columns_from_left_to_right(tree)
        k = len(columns)
        parents = tree.parents[tree.ranks[columns]]
        runs = np.zeros((k // kernel.RUN + 1, kernel.RUN), np.uint32)
        joins = runs.ravel()
        joins[: k - 1] = _common_ancestors(tree, parents[:-1], parents[1:])
        from_start = np.maximum.accumulate(runs, axis=1)
        to_end = np.maximum.accumulate(runs[:, ::-1], axis=1)[:, ::-1]
        leaves = np.empty((k, 4), np.uint32)
        leaves[columns, kernel.POSITION] = np.arange(k)
        leaves[columns, kernel.PARENT] = parents
        leaves[columns, kernel.WITH_RUN] = np.pad(from_start[:, :-1], ((0, 0), (1, 0))).ravel()[:k]
        leaves[columns, kernel.WITH_NEXT_RUN] = to_end.ravel()[:k]
        spans = np.tile(to_end[:, 0], (len(runs).bit_length(), 1))
        for power in range(1, len(spans)):
            half = 1 << (power - 1)
            spans[power, :-half] = np.maximum(spans[power - 1, :-half], spans[power - 1, half:])
        return cls(leaves, joins, spans, _heights(tree))


def _heights(tree: GroupTree) -> np.ndarray:
    heights = np.full((tree.root + 1, 2), tree.levels + 1, np.uint8)
    for level in range(tree.levels, 0, -1):
        parents = tree.parents[tree.rows(level)]
        level_heights = heights[tree.rows(level)]
        level_heights[:, kernel.LEVEL] = level
        is_top = parents == tree.root
        inherited = heights[parents, kernel.FIRST_LEVEL_WITHOUT]
        level_heights[:, kernel.FIRST_LEVEL_WITHOUT] = np.where(is_top, level + 1, inherited)
    return heights


def _columns_from_left_to_right(tree: GroupTree) -> np.ndarray:
    """Order V's columns so that those of any group follow each other, and those in fewer levels come last."""
    positions = np.full(tree.root + 1, tree.root)
    for level in range(tree.levels, -1, -1):
        rows = tree.rows(level)
        order = stable_order(positions[tree.parents[rows]])
        positions[rows.start + order] = np.arange(len(order))
    return stable_order(positions[tree.ranks])


def _common_ancestors(tree: GroupTree, some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Give the lowest group above each pair of groups of one level."""
    found = some.copy()
    apart = np.arange(len(some))
    while (differs := found[apart] != others).any():
        apart = apart[differs]
        found[apart] = tree.parents[found[apart]]
        others = tree.parents[others[differs]]
    return found


class GroupSums(NamedTuple):
    terms: LabelSums  # It has the kernel's table, with no rows for the communities.
    shared_ends: np.ndarray  # Each level has the ends of the edges whose nodes have a group in common.
    overlapping: np.ndarray  # Each level has the nodes that are in several of its groups.


def sum_groups(
    block: Block, counted: Counted, basis: Basis, tree: GroupTree, ancestry: Ancestry, volume: float
) -> GroupSums:
    """Give what a block adds to the groups, before any inherits from its children. V's rows sum to 1."""
    most = min(tree.root, basis[block.span].row_lengths().sum() * tree.levels) + 2
    groups = np.zeros(most, np.int64)
    table = np.zeros((most, kernel.COLUMNS), np.int64)
    shared_ends = np.zeros(tree.levels + 2, np.int64)
    single_from = np.zeros_like(shared_ends)
    if tree.levels:
        kernel.sum_groups(
            block.offset,
            *counted.block.csr,
            counted.counts,
            basis.words,
            basis.side,
            block_degrees(block),
            *ancestry,
            unit=FIXED_POINT / volume,
            places=np.zeros(tree.root + 1, np.uint32),
            groups=groups,
            table=table,
            shared_ends=shared_ends,
            single_from=single_from,
            pairs=np.zeros((1 << kernel.PAIR_BITS, 3), np.int64),
            entries=np.empty(basis.k, np.uint64),
            forks=np.empty(basis.k, np.uint64),
        )
    used = 1 + np.flatnonzero(groups[1 : groups[0] + 1] != tree.root)
    terms = LabelSums(tree.root - basis.k, groups[used] - basis.k, {"table": table[used]})
    return GroupSums(terms, np.cumsum(shared_ends), single_from.sum() - np.cumsum(single_from))


def inherited_sums(tree: GroupTree, sums: LabelSums) -> np.ndarray:
    """Give each group's row of the kernel's table, with the terms of all the groups below it."""
    k = len(tree.ranks)
    table = np.zeros((kernel.COLUMNS, sums.k + 1), np.int64)  # The last is the root's.
    table[:, :-1] = sums["table"].T
    for level in range(1, tree.levels):
        rows = tree.rows(level)
        parents = tree.parents[rows].astype(np.int64) - k
        for column in table:
            np.add.at(column, parents, column[rows.start - k : rows.stop - k].copy())
    return table.T


@dataclass(frozen=True)
class GroupLevel:
    """This describes one level above the communities. A group of -1 is none."""

    parents: np.ndarray  # Each community has its group.
    next_groups: np.ndarray  # Each row of the level just below has its group.
    order: np.ndarray  # Each group has its number in the tree.
    measures: Measures
    shared_ends: int
    overlapping_nodes: int


def group_levels(
    tree: GroupTree, sums: GroupSums, finest: Measures, by_size: bool = True
) -> list[GroupLevel]:
    """Measure the levels from the total of `sum_groups`. With `by_size`, number groups by falling size."""
    k = len(tree.ranks)
    all_rows = inherited_sums(tree, sums.terms)
    levels = []
    below = finest
    order_below = np.arange(k)
    parents = np.arange(k, dtype=np.int32)
    for level in range(1, tree.levels + 1):
        rows = tree.rows(level)
        table = all_rows[rows.start - k : rows.stop - k]
        count = len(table)
        order = stable_order(-table[:, kernel.SIZE]) if by_size else np.arange(count)
        numbers = np.full(count + 1, -1, np.int32)  # The last place is for the root.
        numbers[order] = np.arange(count)
        above = tree.parents[tree.rows(level - 1)][order_below]
        next_groups = numbers[np.minimum(above - rows.start, count)]
        parents = np.append(next_groups, np.int32(-1)).take(parents)
        measures = _measures(table.take(order, axis=0), below, next_groups)
        counts = int(sums.shared_ends[level]), int(sums.overlapping[level])
        levels.append(GroupLevel(parents, next_groups, order, measures, *counts))
        below = measures
        order_below = order
    return levels


def _measures(table: np.ndarray, below: Measures, next_groups: np.ndarray) -> Measures:
    """Measure a level. Volumes and central members follow from the level below, and the rest from `table`."""
    unit = below.total / FIXED_POINT
    return Measures(
        size=table[:, kernel.SIZE].copy(),
        pure_members=table[:, kernel.PURE].copy(),
        inner_ends=table[:, kernel.ENDS].copy(),
        reach=table[:, kernel.REACH] * unit,
        inner_weight=table[:, kernel.WEIGHT] * unit,
        volume=np.bincount(next_groups + 1, below.volume, len(table) + 1)[1:],
        product=table[:, kernel.PRODUCT] * unit,
        central=below.central.of_groups(next_groups, len(table)),
        total=below.total,
    )
