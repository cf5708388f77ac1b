"""This module finds each earlier group's successor among today's, and the events that the rest make."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# A group keeps an id only if its Jaccard index with the earlier one is this high.
CONTINUITY = 0.25
MAJORITY = 0.5  # Over this share of a group makes a split if from one source, or a merge if to one target.
EVENTS = ("born", "split", "merged", "ended")


class Flows(NamedTuple):
    """Flows count the nodes that went from each earlier group to each of today's. The largest is first."""

    old: np.ndarray
    new: np.ndarray
    nodes: np.ndarray

    @classmethod
    def of(cls, old: np.ndarray, new: np.ndarray, nodes: np.ndarray | None = None) -> "Flows":
        """Count pairs of groups, in which -1 is none. Each pair stands for one node, or for `nodes`."""
        known = (old >= 0) & (new >= 0)
        width = int(new.max(initial=0)) + 1
        keys, where = np.unique(old[known].astype(np.int64) * width + new[known], return_inverse=True)
        counts = np.bincount(where, None if nodes is None else nodes[known])
        order = np.argsort(-counts, kind="stable")
        sources, targets = np.divmod(keys[order], width)
        return cls(sources, targets, counts[order])

    def reversed(self) -> "Flows":
        return Flows(self.new, self.old, self.nodes)

    def main_sources(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Give, for each new group, the old one that gave it most nodes (or -1), and how many."""
        sources = np.full(count, -1)
        nodes = np.zeros(count)
        targets, firsts = np.unique(self.new, return_index=True)
        sources[targets] = self.old[firsts]
        nodes[targets] = self.nodes[firsts]
        return sources, nodes


class Event(NamedTuple):
    event: str
    community: int
    other: int | None  # It split from this one, or merged into it.
    nodes: int
    jaccard: float  # This is with the other, or else with the closest group of the other day.


@dataclass(frozen=True)
class Succession:
    """A succession says how today's groups at one level go on from the earlier ones."""

    predecessors: np.ndarray  # Each group has the number of the earlier one whose id it keeps, or -1.
    ids: np.ndarray
    jaccard: np.ndarray  # This is with the predecessor, or else with the closest earlier group.
    next_id: int
    events: list[Event]


class Overlaps(NamedTuple):
    """Overlaps are the pairs of an earlier group and one of today's that share members."""

    old: np.ndarray
    new: np.ndarray
    shared: np.ndarray
    jaccard: np.ndarray

    @classmethod
    def of(cls, old_members: Any, old_sizes: np.ndarray, members: Any, counts: np.ndarray) -> "Overlaps":
        """Find the overlaps of two sparse 0/1 matrices, whose rows stand for `counts` of today's nodes.

        `old_sizes` count the nodes that have gone too.
        """
        counted = members.multiply(counts[:, None]).tocsr()
        pairs = (old_members.T @ counted).tocoo()
        sizes = np.bincount(counted.indices, counted.data, members.shape[1])
        jaccard = pairs.data / (old_sizes[pairs.row] + sizes[pairs.col] - pairs.data)
        return cls(pairs.row, pairs.col, pairs.data, jaccard)

    def reversed(self) -> "Overlaps":
        return self._replace(old=self.new, new=self.old)

    def with_partners(self, partners: np.ndarray) -> np.ndarray:
        """Give each new group's index with its partner among the old, or with the closest if that is -1."""
        is_candidate = (partners[self.new] == self.old) | (partners[self.new] < 0)
        found = np.zeros(len(partners))
        np.maximum.at(found, self.new[is_candidate], self.jaccard[is_candidate])
        return found


def paired(overlaps: Overlaps, count: int, namesakes: Mapping[int, int] | None = None) -> np.ndarray:
    """Give each of so many new groups the old one that it goes on from, or -1.

    `namesakes` are paired whatever their members: each is a new group's old one. Then the most alike are
    paired first. One shared node is no continuity, unless it is all that both have.
    """
    goes_on = (overlaps.jaccard >= CONTINUITY) & ((overlaps.shared > 1) | (overlaps.jaccard == 1))
    olds = overlaps.old[goes_on]
    news = overlaps.new[goes_on]
    order = np.lexsort((news, olds, -overlaps.jaccard[goes_on]))
    predecessors = [-1] * count
    taken = set()
    by_name = [(old, new) for new, old in (namesakes or {}).items()]
    for old, new in [*by_name, *zip(olds[order].tolist(), news[order].tolist(), strict=True)]:
        if old not in taken and predecessors[new] < 0:
            predecessors[new] = old
            taken.add(old)
    return np.array(predecessors, np.int64)


def succession(
    flows: Flows,
    overlaps: Overlaps,
    old_ids: np.ndarray,
    old_sizes: np.ndarray,
    sizes: np.ndarray,
    next_id: int,
    namesakes: Mapping[int, int] | None = None,
) -> Succession:
    """Give today's groups at one level their ids, and list those that were born, split, merged or ended.

    Flows and sizes go by each node's strongest community, and overlaps by all its communities.
    """
    predecessors = paired(overlaps, len(sizes), namesakes)
    fresh = np.flatnonzero(predecessors < 0)
    ids = np.append(old_ids, 0)[predecessors].astype(np.int32)
    ids[fresh] = next_id + np.arange(len(fresh))
    events = []

    sources, received = flows.main_sources(len(sizes))
    sources = np.where(received > MAJORITY * sizes, sources, -1)
    for new, jaccard in zip(fresh, overlaps.with_partners(sources)[fresh], strict=True):
        source = int(old_ids[sources[new]]) if sources[new] >= 0 else None
        kind = "born" if source is None else "split"
        events.append(Event(kind, int(ids[new]), source, int(sizes[new]), jaccard))

    gone = np.setdiff1d(np.arange(len(old_ids)), predecessors)
    targets, given = flows.reversed().main_sources(len(old_ids))
    targets = np.where(given > MAJORITY * old_sizes, targets, -1)
    for old, jaccard in zip(gone, overlaps.reversed().with_partners(targets)[gone], strict=True):
        target = int(ids[targets[old]]) if targets[old] >= 0 else None
        kind = "ended" if target is None else "merged"
        events.append(Event(kind, int(old_ids[old]), target, int(old_sizes[old]), jaccard))

    jaccard_indices = overlaps.with_partners(predecessors)
    return Succession(predecessors, ids, jaccard_indices, next_id + len(fresh), events)
