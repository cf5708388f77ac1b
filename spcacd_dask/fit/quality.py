"""How good the communities are, by the graph alone. docs/method.md has the formulas."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ..methods.matrix.inner import EDGES, PRODUCT, WEIGHT
from ..methods.matrix.memberships import Memberships
from ..read import edges
from ..read.edges import Ids
from .summary import Quality

CENTRAL_MEMBERS = 5


@dataclass
class Measures:
    """Of each community."""

    size: np.ndarray
    pure_members: np.ndarray
    inner_edges: np.ndarray
    conductance: np.ndarray
    volume: np.ndarray  # V'd
    central: np.ndarray  # node numbers, the most central first, padded with -1
    modularity: float

    @classmethod
    def of(cls, rows: Memberships, inner: np.ndarray, degrees: np.ndarray, k: int) -> "Measures":
        """`inner` is what `matrix.inner` gives for each membership."""
        owners, total = rows.owners(), degrees.sum()

        def add(values: np.ndarray | None) -> np.ndarray:
            return np.bincount(rows.communities, values, k)

        reach, volume = add(degrees[owners]), add(degrees[owners] * rows.weights)
        cut, smaller = np.maximum(reach - add(inner[:, WEIGHT]), 0), np.minimum(reach, total - reach)
        conductance = np.where(smaller > 1e-9 * total, np.minimum(cut / np.maximum(smaller, 1e-300), 1), 0.0)
        modularity = (rows.weights @ inner[:, PRODUCT] - volume @ volume / total) / total
        pure, inner_edges = add(np.diff(rows.indptr)[owners] == 1), add(inner[:, EDGES]) / 2
        central = _most_central(rows, owners, rows.weights * inner[:, WEIGHT], k)
        return cls(
            add(None),
            pure.astype(np.int64),
            inner_edges.astype(np.int64),
            conductance,
            volume,
            central,
            float(modularity),
        )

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

    def quality(self, inner_edge_share: float, stranded: int) -> Quality:
        return {
            "modularity": self.modularity,
            "inner_edge_share": inner_edge_share,
            "median_conductance": float(
                np.sort(self.conductance)[[len(self.size) // 2, ~(len(self.size) // 2)]].mean()
            ),
            "stranded_nodes": stranded,
        }


def _most_central(rows: Memberships, owners: np.ndarray, scores: np.ndarray, k: int) -> np.ndarray:
    """A key holds the score above the node's number, so that a maximum finds both."""
    keys = scores.astype(np.float32).view(np.int32).astype(np.int64) << 32 | (2**31 - 1 - owners)
    central = np.full((k, CENTRAL_MEMBERS), -1)
    for place in range(CENTRAL_MEMBERS):
        best = np.full(k, -1)
        np.maximum.at(best, rows.communities, keys)
        central[:, place] = np.where(best < 0, -1, 2**31 - 1 - (best & 0xFFFFFFFF))
        keys[keys == best[rows.communities]] = -1
    return central
