"""The measures of the groups at every level. A node's weight in a group is the sum over its communities."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels import groups as kernel
from ..kernels.sorting import stable_order
from ..methods.matrix.basis import Basis
from ..methods.matrix.by_label import LabelSums, Touched
from ..methods.matrix.memberships import Memberships
from ..methods.matrix.product import Counted
from .quality import Measures

FIXED_POINT = 2.0**61  # stands for the graph's whole volume


class GroupTree(NamedTuple):
    """The nested levels as one tree, whose rows are the communities, then the groups, then the root."""

    parents: np.ndarray  # Each row's parent. The root is its own, and that of whatever has no group.
    bounds: list[int]  # Where each level's rows begin, from level 0 on. The last is the root's row.
    ranks: np.ndarray  # The community of each column of V.
    first_groups: np.ndarray  # The parent of each column's community.

    @classmethod
    def of(cls, levels: list[np.ndarray], ranks: np.ndarray) -> "GroupTree":
        """Each level has the group of every column of V, or -1."""
        k = len(ranks)
        bounds = np.cumsum([0, k, *(int(groups.max()) + 1 for groups in levels)]).tolist()
        parents = np.full(bounds[-1] + 1, bounds[-1], np.uint32)
        columns = np.empty(k, np.int64)  # For each row of the level below, any one column under it.
        columns[ranks] = np.arange(k)
        for below, groups in enumerate(levels):
            start, stop = bounds[below + 1], bounds[below + 2]
            children = np.flatnonzero(groups[columns] >= 0)
            grouped_columns = columns[children]
            own = groups[grouped_columns]
            parents[bounds[below] + children] = start + own
            columns = np.zeros(stop - start, np.int64)
            columns[own] = grouped_columns
        return cls(parents, bounds, ranks, parents[ranks])

    @property
    def root(self) -> int:
        return self.bounds[-1]

    @property
    def levels(self) -> int:
        """How many there are above the communities."""
        return len(self.bounds) - 2

    def rows(self, level: int) -> slice:
        return slice(self.bounds[level], self.bounds[level + 1])

    def groups_above(self, communities: np.ndarray) -> np.ndarray:
        """The rows of all the groups that hold any of these communities, in rising order."""
        found = [np.empty(0, np.int64)]
        rows = communities
        for _ in range(self.levels):
            rows = Touched.by(self.parents[rows]).labels
            found.append(rows[rows != self.root])
        return np.concatenate(found)


def sum_groups(counted: Counted, basis: Basis, touched: Touched, tree: GroupTree, volume: float) -> LabelSums:
    """What a block adds to the groups above the communities that it has `touched`. V's rows sum to 1."""
    block, counts = counted
    groups = tree.groups_above(touched.labels)
    table = np.zeros((len(groups), kernel.COLUMNS), np.int64)

    def parents_in_table(rows: np.ndarray) -> np.ndarray:
        parents = tree.parents[rows]
        return np.where(parents == tree.root, -1, np.searchsorted(groups, parents))

    if len(groups):
        kernel.sum_groups(
            block.offset,
            *block.csr,
            counts=counts,
            words=basis.words,
            side=basis.side,
            first_groups=tree.first_groups,
            parents=tree.parents,
            places=parents_in_table(touched.labels)[touched.places],
            table_parents=parents_in_table(groups),
            unit=FIXED_POINT / volume,
            table=table,
            first_met=np.zeros((tree.levels + 1, kernel.COLUMNS)),
            earliest=np.empty(int(np.diff(block.indptr).max(initial=0)) + counts.shape[1], np.int64),
        )
    k = len(tree.ranks)  # The communities have no rows in these sums.
    return LabelSums(tree.root - k, groups - k, {"table": table})


def count_overlapping(rows: Memberships, tree: GroupTree) -> np.ndarray:
    """At each level, the nodes that are in several groups. Only one in several communities can be."""
    counts = np.diff(rows.indptr)
    several = counts[counts > 1]
    groups = rows.communities[np.repeat(counts > 1, counts)]
    firsts = np.cumsum(several) - several
    found = np.zeros(tree.levels, np.int64)
    for number in range(tree.levels if len(several) else 0):
        groups = tree.parents[groups]
        highest = np.maximum.reduceat(np.where(groups == tree.root, 0, groups), firsts)
        found[number] = np.count_nonzero(np.minimum.reduceat(groups, firsts) < highest)
    return found


@dataclass(frozen=True)
class GroupLevel:
    """One level above the communities. A group of -1 is none."""

    parents: np.ndarray  # The group of each community.
    next_groups: np.ndarray  # The group of each row of the level just below.
    measures: Measures
    shared_ends: int


def group_levels(
    tree: GroupTree, sums: LabelSums, finest: Measures, by_size: bool = True
) -> list[GroupLevel]:
    """From the sum of what `sum_groups` gave. With `by_size`, groups are numbered anew by falling size."""
    k = len(tree.ranks)
    all_rows = sums["table"]
    levels = []
    below, order_below = finest, np.arange(k)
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
        levels.append(GroupLevel(parents, next_groups, measures, int(table[:, kernel.SHARED_ENDS].sum())))
        below, order_below = measures, order
    return levels


def _measures(table: np.ndarray, below: Measures, next_groups: np.ndarray) -> Measures:
    """Volumes and central members follow from the level below. The rest is in the kernel's table."""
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
