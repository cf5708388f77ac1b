"""How good the communities are, by the graph alone. docs/method.md has the formulas."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ..methods.matrix.inner import EDGES, PRODUCT, WEIGHT
from ..methods.matrix.memberships import Memberships
from ..methods.matrix.sums import Grid
from ..read import edges
from ..read.edges import Ids
from .central import Central
from .summary import Quality


@dataclass
class Measures:
    """Of each community, or each group of a level. Those of the blocks add up to the graph's."""

    size: np.ndarray
    pure_members: np.ndarray
    inner_ends: np.ndarray  # of the edges between members
    reach: np.ndarray  # the sum of its members' degrees
    inner_weight: np.ndarray  # the part of that which leads to members
    volume: np.ndarray  # V'd
    product: np.ndarray  # the diagonal of V'AV
    central: Central
    total: float  # the graph's volume

    @classmethod
    def of(
        cls, first: int, rows: Memberships, inside: np.ndarray, degrees: np.ndarray, k: int, total: float
    ) -> "Measures":
        """Of the nodes from `first` on. `inside` is what `matrix.inner` gives for each membership."""
        owners = rows.owners()
        communities = rows.communities.astype(np.int64)
        grid = Grid.up_to(total)
        return cls(
            size=np.bincount(communities, minlength=k),
            pure_members=np.bincount(communities[np.diff(rows.indptr)[owners] == 1], minlength=k),
            inner_ends=np.bincount(communities, inside[:, EDGES], k).astype(np.int64),
            reach=grid.sum_by(communities, degrees[owners], k),
            inner_weight=grid.sum_by(communities, inside[:, WEIGHT], k),
            volume=grid.sum_by(communities, degrees[owners] * rows.weights, k),
            product=grid.sum_by(communities, rows.weights * inside[:, PRODUCT], k),
            central=Central.among(rows.communities, first + owners, rows.weights * inside[:, WEIGHT], k),
            total=total,
        )

    def __add__(self, other: "Measures") -> "Measures":
        names = (field.name for field in fields(self) if field.name != "total")
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in names})

    @property
    def inner_edges(self) -> np.ndarray:
        return self.inner_ends // 2

    @cached_property
    def conductance(self) -> np.ndarray:
        cut = np.maximum(self.reach - self.inner_weight, 0)
        smaller = np.minimum(self.reach, self.total - self.reach)
        return np.where(smaller > 1e-9 * self.total, np.minimum(cut / np.maximum(smaller, 1e-300), 1), 0.0)

    @property
    def modularity(self) -> float:
        return float(self.product.sum() / self.total - np.square(self.volume / self.total).sum())

    def columns(self, ids_of: Callable[[np.ndarray], Ids]) -> dict[str, Any]:
        """Of communities.parquet."""
        known = self.central.nodes >= 0
        offsets = np.append(0, np.cumsum(known.sum(axis=1))).astype(np.int32)
        members = ids_of(self.central.nodes[known])
        return {
            "community": np.arange(len(self.size), dtype=np.int32),
            "size": self.size,
            "pure_members": self.pure_members,
            "inner_edges": self.inner_edges,
            "conductance": self.conductance,
            "volume": self.volume,
            "central_members": pa.ListArray.from_arrays(edges.to_arrow(offsets), edges.to_arrow(members)),
        }

    def quality(self, inner_edge_share: float, stranded: int | None) -> Quality:
        return {
            "modularity": self.modularity,
            "inner_edge_share": inner_edge_share,
            "median_conductance": median(self.conductance),
            "stranded_nodes": stranded,
        }


def median(values: np.ndarray) -> float:
    """NumPy's own imports `numpy.ma`, which takes longer than a small fit's measures."""
    ordered, middle = np.sort(values), len(values) // 2
    return float((ordered[middle] + ordered[-1 - middle]) / 2)
