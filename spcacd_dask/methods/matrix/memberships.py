"""`Memberships` are V as a result holds it: unpacked, with rows that sum to 1."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .basis import Basis


@dataclass(frozen=True)
class Memberships:
    """Memberships are plain CSR arrays, since SciPy is slow to import and the main job needs none of it."""

    indptr: np.ndarray
    communities: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, basis: Basis, numbers: np.ndarray) -> "Memberships":
        """Unpack V, keeping the order of its entries. `numbers` has each column's community."""
        indptr, columns, values = basis.csr()
        rows = cls(indptr, numbers[columns], values)
        owners = rows.owners()
        values /= np.bincount(owners, values, len(basis))[owners]
        return rows

    def sorting(self) -> np.ndarray:
        """Give the order of the entries in which each row's communities rise."""
        order = np.arange(len(self.communities))
        counts = np.diff(self.indptr)
        overlapping = np.flatnonzero(np.repeat(counts > 1, counts))  # Only these entries can move.
        keys = self.owners()[overlapping].astype(np.int64) << 32 | self.communities[overlapping]
        order[overlapping] = overlapping[np.argsort(keys, kind="stable")]
        return order

    def owners(self) -> np.ndarray:
        """Give the node of each entry."""
        return np.repeat(np.arange(len(self.indptr) - 1, dtype=np.int32), np.diff(self.indptr))

    def strongest(self) -> tuple[np.ndarray, np.ndarray]:
        """Give each node's strongest community (the larger one in a tie, -1 if none), and its weight."""
        owners = self.owners()
        top = np.zeros(len(self.indptr) - 1)
        np.maximum.at(top, owners, self.weights)
        labels = np.full(len(top), 2**31 - 1, np.int32)
        leading = self.weights == top[owners]
        np.minimum.at(labels, owners[leading], self.communities[leading])
        return np.where(top > 0, labels, -1), top

    def basis(self, k: int) -> Basis:
        return Basis.from_csr(self.indptr, self.communities, self.weights, k)

    def scaled(self, factors: np.ndarray) -> "Memberships":
        """Multiply each node's weights by its factor."""
        return Memberships(self.indptr, self.communities, self.weights * factors[self.owners()])

    def of_nodes(self, nodes: np.ndarray) -> "Memberships":
        """Give the rows of these nodes. A node of -1 gets an empty row."""
        counts = np.where(nodes >= 0, np.diff(self.indptr)[nodes], 0)
        indptr = np.append(0, np.cumsum(counts))
        entries = np.repeat(self.indptr[nodes] - indptr[:-1], counts) + np.arange(indptr[-1])
        return Memberships(indptr, self.communities[entries], self.weights[entries])

    def grouped(self, parents: np.ndarray) -> "Memberships":
        """Give each node's weight in each group: the sum of its weights in the group's communities.

        A community may have no group. The weight there goes to the node's groups, so that the sum stays 1.
        """
        groups = parents[self.communities]
        width = int(parents.max()) + 1
        known = groups >= 0
        entry_keys = self.owners()[known].astype(np.int64) * width + groups[known]
        keys, places = np.unique(entry_keys, return_inverse=True)
        owners, groups = np.divmod(keys, width)
        indptr = np.append(0, np.cumsum(np.bincount(owners, minlength=len(self.indptr) - 1)))
        weights = np.bincount(places, self.weights[known]).astype(float)
        lost = np.bincount(self.owners()[~known], self.weights[~known], len(indptr) - 1)
        return Memberships(indptr, groups.astype(np.int32), weights / (1 - lost[owners]))

    def matrix(self, k: int) -> Any:
        import scipy.sparse

        indptr = self.indptr.astype(np.int32) if len(self.weights) < 2**31 else self.indptr
        return scipy.sparse.csr_array((self.weights, self.communities, indptr), shape=(len(indptr) - 1, k))

    def as_lists(self) -> list[list[tuple[int, float]]]:
        pairs = list(zip(self.communities.tolist(), self.weights.tolist(), strict=True))
        return [pairs[start:stop] for start, stop in pairwise(self.indptr.tolist())]
