"""Which of today's groups goes on from which earlier one, and the events that the rest make."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

KIN = 0.25  # two groups are related if they share this much of the smaller one
MOST = 0.5  # of a group: so much from one source makes a split, and so much to one target a merge
EVENTS = ("born", "split", "merged", "ended")


class Flows(NamedTuple):
    """How many nodes went from each earlier group to each of today's. The largest flow is first."""

    old: np.ndarray
    new: np.ndarray
    nodes: np.ndarray

    @classmethod
    def of(cls, old: np.ndarray, new: np.ndarray, nodes: np.ndarray | None = None) -> "Flows":
        """From pairs of groups, in which -1 is none. Each pair stands for one node, or for `nodes`."""
        known, width = (old >= 0) & (new >= 0), int(new.max(initial=0)) + 1
        keys, where = np.unique(old[known].astype(np.int64) * width + new[known], return_inverse=True)
        counts = np.bincount(where, None if nodes is None else nodes[known])
        order = np.argsort(-counts, kind="stable")
        sources, targets = np.divmod(keys[order], width)
        return cls(sources, targets, counts[order])

    def reversed(self) -> "Flows":
        return Flows(self.new, self.old, self.nodes)

    def main_sources(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For each new group, the old one that gave it most (or -1), and how many nodes."""
        sources, nodes = np.full(count, -1), np.zeros(count)
        targets, firsts = np.unique(self.new, return_index=True)
        sources[targets], nodes[targets] = self.old[firsts], self.nodes[firsts]
        return sources, nodes


class Event(NamedTuple):
    event: str
    community: int
    other: int | None  # that it split from, or merged into
    nodes: int


@dataclass(frozen=True)
class Succession:
    """At one level."""

    forebears: np.ndarray  # the earlier group whose id each one keeps, by number, or -1
    ids: np.ndarray
    next_id: int
    events: list[Event]


def _forebears(
    flows: Flows, old_sizes: np.ndarray, sizes: np.ndarray, origin: np.ndarray | None
) -> np.ndarray:
    """The largest heir is served first. A community that is nobody's strongest goes by its `origin`."""
    are_kin = flows.nodes >= KIN * np.minimum(old_sizes[flows.old], sizes[flows.new])
    pairs = list(zip(flows.old[are_kin].tolist(), flows.new[are_kin].tolist(), strict=True))
    if origin is not None:
        pairs += [(int(origin[new]), new) for new in np.flatnonzero((sizes == 0) & (origin >= 0))]
    forebears, taken = [-1] * len(sizes), set()
    for old, new in pairs:
        if old not in taken and forebears[new] < 0:
            forebears[new] = old
            taken.add(old)
    return np.array(forebears, np.int64)


def succession(
    flows: Flows,
    old_ids: np.ndarray,
    old_sizes: np.ndarray,
    sizes: np.ndarray,
    next_id: int,
    origin: np.ndarray | None = None,
) -> Succession:
    forebears = _forebears(flows, old_sizes, sizes, origin)
    fresh = np.flatnonzero(forebears < 0)
    ids = np.append(old_ids, 0)[forebears].astype(np.int32)
    ids[fresh] = next_id + np.arange(len(fresh))
    events = []
    sources, received = flows.main_sources(len(sizes))
    for new in fresh:
        source = int(old_ids[sources[new]]) if received[new] > MOST * sizes[new] else None
        events.append(Event("born" if source is None else "split", int(ids[new]), source, int(sizes[new])))
    targets, given = flows.reversed().main_sources(len(old_ids))
    for old in np.setdiff1d(np.arange(len(old_ids)), forebears):
        target = int(ids[targets[old]]) if given[old] > MOST * old_sizes[old] else None
        kind = "ended" if target is None else "merged"
        events.append(Event(kind, int(old_ids[old]), target, int(old_sizes[old])))
    return Succession(forebears, ids, next_id + len(fresh), events)
