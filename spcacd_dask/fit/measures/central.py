"""The most central members of each community: those with the highest weight times inner degree."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa

from ...kernels.groups import keep_highest
from ...read import edges
from ...read.edges import Ids

CENTRAL_MEMBERS = 5
_LAST_NODE = 2**31 - 1


@dataclass(frozen=True)
class Central:
    """A key holds the score above the node's number, so that one comparison orders by both."""

    keys: np.ndarray  # a row for each community, the highest first, padded with -1

    @classmethod
    def among(cls, communities: np.ndarray, nodes: np.ndarray, scores: np.ndarray, k: int) -> "Central":
        keys = scores.astype(np.float32).view(np.int32).astype(np.int64) << 32 | (_LAST_NODE - nodes)
        central = cls.empty(k)
        keep_highest(communities.astype(np.int32, copy=False), keys, central.keys)
        return central

    @classmethod
    def empty(cls, k: int) -> "Central":
        return cls(np.full((k, CENTRAL_MEMBERS), -1))

    def admit(self, other: "Central", rows: np.ndarray) -> None:
        """The members in each of the other's rows compete for the places in one of these `rows`."""
        owners = np.repeat(rows.astype(np.int32, copy=False), CENTRAL_MEMBERS)
        keep_highest(owners, other.keys.ravel(), self.keys)

    def of_groups(self, parents: np.ndarray, count: int) -> "Central":
        """A group's are those of its children's central members that are most central there."""
        groups = self.empty(count)
        groups.admit(self, parents)
        return groups

    @property
    def nodes(self) -> np.ndarray:
        """Their numbers, with -1 in the places that are empty."""
        nodes = np.where(self.keys < 0, -1, _LAST_NODE - (self.keys & 0xFFFFFFFF))
        for earlier, later in combinations(nodes.T, 2):  # a node may be central in two communities of a group
            later[later == earlier] = -1
        return nodes

    def to_column(self) -> Any:
        """The keys, as a column of an Arrow table."""
        return pa.FixedSizeListArray.from_arrays(edges.to_arrow(self.keys.ravel()), CENTRAL_MEMBERS)

    @classmethod
    def of_column(cls, column: Any) -> "Central":
        return cls(edges.to_numpy(column.combine_chunks().flatten()).reshape(-1, CENTRAL_MEMBERS))

    def members(self, ids_of: Callable[[np.ndarray], Ids]) -> Any:
        """Their ids, as an Arrow array with a list for each community."""
        nodes = self.nodes
        known = nodes >= 0
        offsets = np.append(0, np.cumsum(known.sum(axis=1))).astype(np.int32)
        return pa.ListArray.from_arrays(edges.to_arrow(offsets), edges.to_arrow(ids_of(nodes[known])))
