"""A community's most central members are those with the highest weight times inner degree."""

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
    """Central members are keys with the score above the node's number, so one comparison sorts by both."""

    keys: np.ndarray  # Each community has a row, with the highest key first, padded with -1.

    @classmethod
    def among(cls, communities: np.ndarray, nodes: np.ndarray, scores: np.ndarray, k: int) -> "Central":
        score_bits = scores.astype(np.float32).view(np.int32).astype(np.int64)
        keys = score_bits << 32 | (_LAST_NODE - nodes)
        central = cls.empty(k)
        keep_highest(communities.astype(np.int32, copy=False), keys, central.keys)
        return central

    @classmethod
    def empty(cls, k: int) -> "Central":
        return cls(np.full((k, CENTRAL_MEMBERS), -1))

    def admit(self, other: "Central", rows: np.ndarray) -> None:
        """Let the members in each of the other's rows compete for the places in one of these `rows`."""
        owners = np.repeat(rows.astype(np.int32, copy=False), CENTRAL_MEMBERS)
        keep_highest(owners, other.keys.ravel(), self.keys)

    def of_groups(self, parents: np.ndarray, count: int) -> "Central":
        """Give each group those of its children's central members that have the highest scores."""
        groups = self.empty(count)
        groups.admit(self, parents)
        return groups

    @property
    def nodes(self) -> np.ndarray:
        """Give the members' node numbers, with -1 in the places that are empty."""
        nodes = np.where(self.keys < 0, -1, _LAST_NODE - (self.keys & 0xFFFFFFFF))
        # A node may be central in two communities of a group.
        for earlier, later in combinations(nodes.T, 2):
            later[later == earlier] = -1
        return nodes

    def to_column(self) -> Any:
        """Give the keys as a column of an Arrow table."""
        return pa.FixedSizeListArray.from_arrays(edges.to_arrow(self.keys.ravel()), CENTRAL_MEMBERS)

    @classmethod
    def of_column(cls, column: Any) -> "Central":
        return cls(edges.to_numpy(column.combine_chunks().flatten()).reshape(-1, CENTRAL_MEMBERS))

    def members(self, ids_of: Callable[[np.ndarray], Ids]) -> Any:
        """Give the members' ids, as an Arrow array with a list for each community."""
        nodes = self.nodes
        known = nodes >= 0
        offsets = np.append(0, np.cumsum(known.sum(axis=1))).astype(np.int32)
        return pa.ListArray.from_arrays(edges.to_arrow(offsets), edges.to_arrow(ids_of(nodes[known])))
