"""The measures of the groups at every level. A node's weight in a group is the sum over its communities."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels import groups as kernel
from ..methods.matrix.basis import Basis
from ..methods.matrix.product import Counted
from .quality import Measures

FIXED_POINT = 2.0**61  # stands for the graph's whole volume


class GroupRows(NamedTuple):
    """Where each group stands in one table of all the levels."""

    parents: np.ndarray  # K x levels; -1 where a community has no group
    bounds: np.ndarray  # of each level's rows

    @classmethod
    def of(cls, levels: list[np.ndarray]) -> "GroupRows":
        bounds = np.cumsum([0, *(int(groups.max()) + 1 for groups in levels)])
        rows = [
            np.where(groups >= 0, groups + first, -1) for groups, first in zip(levels, bounds, strict=False)
        ]
        return cls(np.column_stack(rows).astype(np.int32), bounds)


def sum_groups(counted: Counted, basis: Basis, rows: GroupRows, volume: float) -> np.ndarray:
    """What a block adds to the table. V's rows sum to 1."""
    block, counts = counted
    table = np.zeros((rows.bounds[-1], kernel.COLUMNS), np.int64)
    kernel.sum_groups(
        block.offset,
        *block.csr,
        counts=counts,
        words=basis.words,
        side=basis.side,
        parents=rows.parents,
        unit=FIXED_POINT / volume,
        table=table,
        first_met=np.empty((len(rows.bounds), kernel.COLUMNS)),
    )
    return table


@dataclass(frozen=True)
class GroupLevel:
    """One level, with its groups numbered by falling size."""

    parents: np.ndarray  # of each community
    measures: Measures
    shared_ends: int

    @classmethod
    def of(cls, parents: np.ndarray, table: np.ndarray, finest: Measures, total: float) -> "GroupLevel":
        """`table` has this level's rows of what `sum_groups` gave."""
        order = np.argsort(-table[:, kernel.SIZE], kind="stable")
        parents = np.where(parents >= 0, np.argsort(order)[parents], -1).astype(np.int32)
        return cls.as_numbered(parents, table[order], finest, total)

    @classmethod
    def as_numbered(
        cls, parents: np.ndarray, table: np.ndarray, finest: Measures, total: float
    ) -> "GroupLevel":
        weight, product, reach = (
            table[:, column] * (total / FIXED_POINT)
            for column in (kernel.WEIGHT, kernel.PRODUCT, kernel.REACH)
        )
        known = parents >= 0
        measures = Measures(
            size=table[:, kernel.SIZE].copy(),
            pure_members=table[:, kernel.PURE].copy(),
            inner_ends=table[:, kernel.ENDS].copy(),
            reach=reach,
            inner_weight=weight,
            volume=np.bincount(parents[known], finest.volume[known], len(table)),
            product=product,
            central=finest.central.of_groups(parents, len(table)),
            total=total,
        )
        return cls(parents, measures, int(table[:, kernel.SHARED_ENDS].sum()))
