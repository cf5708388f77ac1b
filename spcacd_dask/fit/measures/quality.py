"""This module measures how good the communities are, by the graph alone. docs/method.md has the formulas."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...methods.matrix.by_label import LabelSums, Touched
from ...methods.matrix.inner import EDGES, PRODUCT, WEIGHT
from ...methods.matrix.memberships import Memberships
from ...methods.matrix.sums import Grid
from ..summary import Quality
from .central import Central


@dataclass(frozen=True)
class CommunitySums:
    """Some nodes add these sums to the `Measures` of the communities that they are in."""

    sums: LabelSums
    central: Central  # It has the same rows as the sums.
    total: float  # This is the graph's volume.

    @classmethod
    def of(
        cls,
        first: int,
        rows: Memberships,
        touched: Touched,
        inside: np.ndarray,
        degrees: np.ndarray,
        k: int,
        total: float,
        undescribed: range = range(0),
    ) -> "CommunitySums":
        """Add up the nodes from `first` on. `inside` is what `matrix.inner` gives for each membership.

        The `undescribed` nodes would make poor labels, so they are central only where there are no others.
        """
        owners = rows.owners()
        places = touched.places
        count = touched.count
        grid = Grid.up_to(total)
        columns = {
            "size": np.bincount(places, minlength=count),
            "pure_members": np.bincount(places[np.diff(rows.indptr)[owners] == 1], minlength=count),
            "inner_ends": np.bincount(places, inside[:, EDGES], count).astype(np.int64),
            "reach": grid.sum_by(places, degrees[owners], count),
            "inner_weight": grid.sum_by(places, inside[:, WEIGHT], count),
            "volume": grid.sum_by(places, degrees[owners] * rows.weights, count),
            "product": grid.sum_by(places, rows.weights * inside[:, PRODUCT], count),
        }
        nodes = first + owners
        scores = rows.weights * inside[:, WEIGHT]
        scores[(nodes >= undescribed.start) & (nodes < undescribed.stop)] = 0
        central = Central.among(places, nodes, scores, count)
        return cls(LabelSums(k, touched.labels, columns), central, total)

    def _all_central(self) -> Central:
        """Give the central members with a row for every community."""
        labels = self.sums.labels
        return self.central if labels is None else self.central.of_groups(labels, self.sums.k)

    def __add__(self, other: "CommunitySums") -> "CommunitySums":
        """Add the other's sums. As with `LabelSums`, this reuses the left operand's memory."""
        labels = other.sums.labels
        central = self._all_central()
        central.admit(other.central, np.arange(other.sums.k) if labels is None else labels)
        return CommunitySums(self.sums + other.sums, central, self.total)

    def measures(self) -> "Measures":
        columns = {name: self.sums[name] for name in self.sums.columns}
        return Measures(**columns, central=self._all_central(), total=self.total)


@dataclass
class Measures:
    """Each of these measures has a value for every community, or for every group of a level."""

    size: np.ndarray
    pure_members: np.ndarray
    inner_ends: np.ndarray  # This counts the ends of the edges between members.
    reach: np.ndarray  # This is the sum of the members' degrees.
    inner_weight: np.ndarray  # This is the part of that sum which leads to members.
    volume: np.ndarray  # This is V'd, where d has the degrees.
    product: np.ndarray  # This is the diagonal of V'AV.
    central: Central
    total: float  # This is the graph's volume.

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

    def columns(self) -> dict[str, Any]:
        """Give the columns of communities.parquet, with the central members' keys in place of their ids."""
        return {
            "community": np.arange(len(self.size), dtype=np.int32),
            "size": self.size,
            "pure_members": self.pure_members,
            "inner_edges": self.inner_edges,
            "conductance": self.conductance,
            "volume": self.volume,
            "central_members": self.central.to_column(),
        }

    def quality(self, inner_edge_share: float, stranded: int | None) -> Quality:
        return {
            "modularity": self.modularity,
            "inner_edge_share": inner_edge_share,
            "median_conductance": median(self.conductance),
            "stranded_nodes": stranded,
        }


def median(values: np.ndarray) -> float:
    """Give the median. NumPy's imports `numpy.ma`, which takes longer than a small fit's measures."""
    ordered = np.sort(values)
    middle = len(values) // 2
    return float((ordered[middle] + ordered[-1 - middle]) / 2)
