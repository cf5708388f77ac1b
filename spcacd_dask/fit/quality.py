"""How good the communities are, by the graph alone. docs/method.md has the formulas."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ..methods.matrix.inner import EDGES, PRODUCT, WEIGHT
from ..methods.matrix.memberships import Memberships
from ..read import edges
from ..read.edges import Ids
from .summary import Quality

CENTRAL_MEMBERS = 5
_LAST_NODE = 2**31 - 1


@dataclass
class Measures:
    """Of each community, or each group of a level."""

    size: np.ndarray
    pure_members: np.ndarray
    inner_edges: np.ndarray
    reach: np.ndarray  # the sum of its members' degrees
    inner_weight: np.ndarray  # the part of that which leads to members
    volume: np.ndarray  # V'd
    product: np.ndarray  # the diagonal of V'AV
    central: np.ndarray  # node numbers, the most central first, padded with -1
    centrality: np.ndarray  # their weight times their inner degree
    total: float  # the graph's volume

    @classmethod
    def of(cls, rows: Memberships, inner: np.ndarray, degrees: np.ndarray, k: int) -> "Measures":
        """`inner` is what `matrix.inner` gives for each membership."""
        owners = rows.owners()

        def add(values: np.ndarray | None) -> np.ndarray:
            return np.bincount(rows.communities, values, k)

        central, centrality = _most_central(rows, owners, rows.weights * inner[:, WEIGHT], k)
        return cls(
            size=add(None),
            pure_members=add(np.diff(rows.indptr)[owners] == 1).astype(np.int64),
            inner_edges=(add(inner[:, EDGES]) / 2).astype(np.int64),
            reach=add(degrees[owners]),
            inner_weight=add(inner[:, WEIGHT]),
            volume=add(degrees[owners] * rows.weights),
            product=add(rows.weights * inner[:, PRODUCT]),
            central=central,
            centrality=centrality,
            total=float(degrees.sum()),
        )

    @cached_property
    def conductance(self) -> np.ndarray:
        cut = np.maximum(self.reach - self.inner_weight, 0)
        smaller = np.minimum(self.reach, self.total - self.reach)
        return np.where(smaller > 1e-9 * self.total, np.minimum(cut / np.maximum(smaller, 1e-300), 1), 0.0)

    @property
    def modularity(self) -> float:
        return float(self.product.sum() / self.total - np.square(self.volume / self.total).sum())

    @cached_property
    def by_centrality(self) -> np.ndarray:
        """The flat positions in `central`, from the most central down."""
        return np.argsort(-self.centrality.ravel(), kind="stable")

    def columns(self, ids: Ids) -> dict[str, Any]:
        """Of communities.parquet."""
        known = self.central >= 0
        offsets = np.append(0, np.cumsum(known.sum(axis=1))).astype(np.int32)
        members = edges.take(ids, self.central[known])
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


def _most_central(
    rows: Memberships, owners: np.ndarray, scores: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """A key holds the score above the node's number, so that a maximum finds both."""
    keys = scores.astype(np.float32).view(np.int32).astype(np.int64) << 32 | (_LAST_NODE - owners)
    best = np.full((CENTRAL_MEMBERS, k), -1)
    for place in best:
        np.maximum.at(place, rows.communities, keys)
        keys[keys == place[rows.communities]] = -1
    best = np.ascontiguousarray(best.T)
    central = np.where(best < 0, -1, _LAST_NODE - (best & 0xFFFFFFFF))
    return central, (np.maximum(best, 0) >> 32).astype(np.int32).view(np.float32)
