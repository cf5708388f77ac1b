"""The local search finds the community around a few nodes from their surroundings alone.

1. The first members are those that short walks from all the given nodes reach.
2. The set then grows by the nodes to which walks of one and two steps lead most often, beyond chance.
3. Of all the sets on the way, the best is the one whose edges gain most against the background:

       gain = KL(share of the members' edges that stay inside || the members' share of the graph's volume)

   Two communities together keep no more inside than one does, and have twice the volume. So they gain less.
4. Each node in or beside that set is tested once, by the bar of the evidence model.
"""

from typing import NamedTuple

import numpy as np

from ..graph.row_reader import RowReader
from .statistics import divergence

MOST_MEMBERS = 10_000
FIRST_MEMBERS = 3  # So many are added to the given nodes in the first step.
GROWTH = 0.2  # Each later step adds this share.
DEGREE_POWER = 1 / 3  # A node's score is divided by its degree to this power, so that hubs are not all taken.
FEWEST_WALKED = 200  # The second step of a walk starts from so many nodes, or from twice the members.
CANDIDATES = 10  # So many times more nodes than that are weighed in one step.
PATIENCE = 3  # The search ends once the set is about so many times the size of the best one.
LEAST_INSIDE = 0.25  # It ends early only if the best set keeps more than this share of its edges inside.
LAMBDA = 0.5


class Amounts(NamedTuple):
    nodes: np.ndarray  # They are distinct, and in rising order.
    values: np.ndarray

    def at(self, nodes: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self.nodes, nodes)
        is_there = np.append(self.nodes, -1)[places] == nodes
        return np.where(is_there, np.append(self.values, 0)[places], 0)

    def highest(self, count: int) -> np.ndarray:
        return np.sort(self.nodes[np.argsort(-self.values, kind="stable")[:count]])


class LocalCommunity(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray  # A weight is the node's share of edges inside over the whole set's, and 1 at most.
    inside_share: float  # This share of the members' edges stays inside.
    hit_the_limit: bool


class _Set(NamedTuple):
    members: np.ndarray
    ties: Amounts  # Each node in or beside the set has this weight of edges into it.
    inside_share: float
    volume_share: float

    @property
    def gain(self) -> float:
        if self.inside_share <= self.volume_share:
            return 0.0
        return float(divergence(self.inside_share, self.volume_share))


class LocalSearch:
    def __init__(self, reader: RowReader) -> None:
        self._reader = reader
        self._volume = 2 * reader.graph.n_edges

    def around(self, given: np.ndarray) -> LocalCommunity:
        given = np.unique(given)
        best = current = self._measured(np.union1d(given, self._reached_by_all(given)))
        while len(current.members) < MOST_MEMBERS and len(added := self._next_members(current)):
            current = self._measured(np.union1d(current.members, added))
            if current.gain >= best.gain:
                best = current
            if len(current.members) > PATIENCE * (len(best.members) + 3) and best.inside_share > LEAST_INSIDE:
                break
        found = self._measured(np.union1d(given, self._admitted(best)))
        shares = found.ties.at(found.members) / np.maximum(self._reader.degrees(found.members), 1e-300)
        weights = np.minimum(shares / (found.inside_share or 1), 1)
        is_given = np.isin(found.members, given)
        weights[is_given] = 1
        hit_the_limit = len(current.members) >= MOST_MEMBERS and best.inside_share <= LEAST_INSIDE
        hit_the_limit |= len(best.members) >= MOST_MEMBERS
        return LocalCommunity(
            found.members[weights > 0], weights[weights > 0], found.inside_share, hit_the_limit
        )

    def _step(self, nodes: np.ndarray, amounts: np.ndarray | None = None) -> Amounts:
        """Give A x, for the x that has these amounts at these nodes, or ones."""
        rows = self._reader.rows(nodes)
        ends = np.concatenate([np.empty(0, np.int64), *(row.neighbours for row in rows)])
        weights = np.concatenate([np.empty(0), *(row.weights for row in rows)])
        if amounts is not None:
            weights *= np.repeat(amounts, [len(row.neighbours) for row in rows])
        reached, places = np.unique(ends, return_inverse=True)
        return Amounts(reached, np.bincount(places, weights, len(reached)))

    def _second_step(self, first: Amounts, count: int) -> Amounts:
        """Walk on from the `count` nodes that have the largest share of their edges in the first step."""
        near = first.highest(CANDIDATES * count)
        shares = Amounts(near, first.at(near) / self._reader.degrees(near))
        walked = shares.highest(count)
        return self._step(walked, shares.at(walked))

    def _measured(self, members: np.ndarray) -> _Set:
        ties = self._step(members)
        volume = self._reader.degrees(members).sum()
        return _Set(members, ties, float(ties.at(members).sum() / (volume or 1)), volume / self._volume)

    def _reached_by_all(self, given: np.ndarray) -> np.ndarray:
        """Give the few nodes that short walks from all the given nodes reach most often.

        A node in several communities leads into all of them. The product of the walks' visits finds the
        community that the given nodes share.
        """
        first_steps = [self._step(given[at : at + 1]) for at in range(len(given))]
        second_steps = [self._second_step(first, FEWEST_WALKED) for first in first_steps]
        nodes = np.setdiff1d(np.concatenate([walk.nodes for walk in (*first_steps, *second_steps)]), given)
        logarithms = np.zeros(len(nodes))
        for first, second in zip(first_steps, second_steps, strict=True):
            visits = first.at(nodes) + second.at(nodes)
            if visits.any():  # A node that one walk has missed is only unlikely.
                logarithms += np.log(visits + visits[visits > 0].mean() / 20)
        scores = Amounts(nodes, logarithms / len(given))
        near = scores.highest(FEWEST_WALKED)
        discounted = scores.at(near) - DEGREE_POWER * np.log(self._reader.degrees(near))
        return Amounts(near, discounted).highest(FIRST_MEMBERS)

    def _next_members(self, current: _Set) -> np.ndarray:
        count = max(FEWEST_WALKED, 2 * len(current.members))
        second = self._second_step(current.ties, count)
        outside = np.setdiff1d(current.ties.nodes, current.members)
        visits = Amounts(outside, current.ties.at(outside) + second.at(outside))
        near = visits.highest(count)
        degrees = self._reader.degrees(near)
        scores = (visits.at(near) - 2 * degrees * current.volume_share) / degrees**DEGREE_POWER
        return Amounts(near, scores).highest(max(int(GROWTH * len(current.members)), 1))

    def _admitted(self, best: _Set) -> np.ndarray:
        """Give the nodes whose edges into the set pass the bar, or half of it if chance cannot explain them.

        The bar is lambda times the smaller of a typical member's weight and that which its own degree gives.
        """
        most_candidates = CANDIDATES * max(FEWEST_WALKED, len(best.members))
        nodes = np.union1d(best.ties.highest(most_candidates), best.members)
        nodes = nodes[best.ties.at(nodes) > 0]
        ties = best.ties.at(nodes)
        degrees = self._reader.degrees(nodes)
        counts = self._counts(nodes, best.members)
        expected = degrees * best.volume_share
        bar = LAMBDA * np.minimum(np.median(best.ties.at(best.members)), degrees * best.inside_share)
        passes = (ties - expected >= bar * (1 - best.volume_share)) & ((counts > 1) | (2 * ties > degrees))
        surprise = ties * np.log(ties / expected) - (ties - expected)
        is_no_chance = (counts > 1) & (surprise > np.log(self._reader.graph.n_nodes / len(best.members)))
        return nodes[passes | (is_no_chance & (ties - expected >= bar / 2))]

    def _counts(self, nodes: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Count each node's edges into the members. One edge alone is never evidence, whatever it weighs."""
        ends = np.concatenate([row.neighbours for row in self._reader.rows(members)])
        return Amounts(*np.unique(ends, return_counts=True)).at(nodes)
