"""The most central members of each community: those with the highest weight times inner degree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..kernels.groups import keep_highest

CENTRAL_MEMBERS = 5
_LAST_NODE = 2**31 - 1


@dataclass(frozen=True)
class Central:
    """A key holds the score above the node's number, so that one comparison orders by both."""

    keys: np.ndarray  # a row for each community, the highest first, padded with -1

    @classmethod
    def among(cls, communities: np.ndarray, nodes: np.ndarray, scores: np.ndarray, k: int) -> "Central":
        keys = scores.astype(np.float32).view(np.int32).astype(np.int64) << 32 | (_LAST_NODE - nodes)
        return cls._none(k)._joined_by(communities, keys)

    @classmethod
    def _none(cls, k: int) -> "Central":
        return cls(np.full((k, CENTRAL_MEMBERS), -1))

    def _joined_by(self, owners: np.ndarray, keys: np.ndarray) -> "Central":
        highest = self.keys.copy()
        keep_highest(owners.astype(np.int32, copy=False), keys, highest)
        return Central(highest)

    def __add__(self, other: "Central") -> "Central":
        return self._joined_by(np.repeat(np.arange(len(self.keys)), CENTRAL_MEMBERS), other.keys.ravel())

    def of_groups(self, parents: np.ndarray, count: int) -> "Central":
        """A group's are those of its communities' central members that are most central there."""
        return self._none(count)._joined_by(np.repeat(parents, CENTRAL_MEMBERS), self.keys.ravel())

    @cached_property
    def nodes(self) -> np.ndarray:
        """Their numbers, with -1 in the places that are empty."""
        nodes = np.where(self.keys < 0, -1, _LAST_NODE - (self.keys & 0xFFFFFFFF))
        for place in range(1, CENTRAL_MEMBERS):  # a node may be central in two communities of a group
            nodes[(nodes[:, :place] == nodes[:, place, None]).any(axis=1), place] = -1
        return nodes
