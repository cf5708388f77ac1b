"""These kernels list a node's ties to the communities around it, and make the evidence rule's sums.

A *candidate* is a community that some neighbour is in, and a *tie* is one neighbour's membership in one
candidate. An edge's *rate* is its background, plus what the communities that the node has taken add.
"""

import math
from typing import NamedTuple

import numpy as np

from .jit import LOW, ONE, inline, larger, u64
from .packed import column_of, count_of, entry_of, value_of

NONE = LOW  # It stands for no candidate, and ends a candidate's chain of ties.
FAINT = 0.03  # A smaller membership makes no tie. Hubs have many such, which all their neighbours would list.
LARGEST_PRODUCT = 1e100


class EdgeScratch(NamedTuple):
    homes: np.ndarray  # Each has the candidate that is the neighbour's strongest community, or NONE.
    weights: np.ndarray
    backgrounds: np.ndarray
    added_rates: np.ndarray


class Ties(NamedTuple):
    edges: np.ndarray
    earlier: np.ndarray  # Each has the tie before it in the same candidate, or NONE.
    values: np.ndarray  # These are the neighbours' entries of V.


class Candidates(NamedTuple):
    columns: np.ndarray
    tie_counts: np.ndarray
    last_ties: np.ndarray
    weights: np.ndarray  # Each has the weight of the edges to its members.
    pure_weights: np.ndarray  # Each has the weight of the edges to those that are in no other community.
    home_weights: np.ndarray  # Each has the weight of the edges to those whose strongest community it is.
    affinities: np.ndarray  # Each has (1 - mixing) over its share of the volume.
    loyalties: np.ndarray
    backgrounds: np.ndarray  # Each has the background of the edges to the neighbours whose home it is.
    explained: np.ndarray  # Each has the weight that it explains, or 0 if the node has not taken it.
    scores: np.ndarray  # These rank the candidates for further memberships.


class RowScratch(NamedTuple):
    """This scratch space serves one node at a time."""

    edges: EdgeScratch
    ties: Ties
    candidates: Candidates
    places: np.ndarray  # Each community has one more than its place among the candidates, or 0.
    taken: np.ndarray  # These are the places of the node's communities, in the order of their taking.
    ranked: np.ndarray  # These are the places of the candidates to try, the best first.


def scratch(most_edges: int, most_ties: int, most_memberships: int, k: int) -> dict[str, np.ndarray]:
    """Make the arrays that `as_row` takes. The parts that no row reaches take no memory."""
    most_candidates = min(k, most_ties)
    return {
        "edge_numbers": np.empty(most_edges, np.uint32),
        "edge_values": np.empty((3, most_edges)),
        "tie_numbers": np.empty((2, most_ties), np.uint32),
        "tie_values": np.empty(most_ties),
        "candidate_numbers": np.empty((3, most_candidates), np.uint32),
        "candidate_values": np.empty((8, most_candidates)),
        "places": np.zeros(k, np.uint32),
        "lists": np.empty((2, most_memberships), np.uint32),
    }


@inline
def as_row(
    edge_numbers: np.ndarray,
    edge_values: np.ndarray,
    tie_numbers: np.ndarray,
    tie_values: np.ndarray,
    numbers: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    lists: np.ndarray,
) -> RowScratch:
    """Name the parts of the scratch arrays. A kernel's own arguments must be plain arrays."""
    edges = EdgeScratch(edge_numbers, edge_values[0], edge_values[1], edge_values[2])
    ties = Ties(tie_numbers[0], tie_numbers[1], tie_values)
    candidates = Candidates(
        numbers[0],
        numbers[1],
        numbers[2],
        values[0],
        values[1],
        values[2],
        values[3],
        values[4],
        values[5],
        values[6],
        values[7],
    )
    return RowScratch(edges, ties, candidates, places, lists[0], lists[1])


@inline
def place_of(row: RowScratch, column: np.uint64) -> np.uint64:
    """Give a community's place among the candidates, or NONE."""
    return u64(row.places[column]) - ONE if row.places[column] else NONE


@inline
def list_ties(
    row: RowScratch,
    indices: np.ndarray,
    start: np.uint64,
    size: np.uint64,
    words: np.ndarray,
    side: np.ndarray,
) -> np.uint64:
    """List the ties of the edges from `start` on, whose weights are set. Returns the number of candidates."""
    candidates = row.candidates
    count = u64(0)
    tie = u64(0)
    for edge in range(size):
        word = words[indices[start + u64(edge)]]
        faint = FAINT if FAINT * count_of(word) < 1.0 else 0.0  # A fuller row might have no tie left.
        home = NONE
        largest = 0.0
        for position in range(count_of(word)):
            item = entry_of(word, side, position)
            if value_of(item) < faint:
                continue
            column = column_of(item)
            if not row.places[column]:
                candidates.columns[count] = column
                candidates.tie_counts[count] = 0
                candidates.pure_weights[count] = 0.0
                candidates.last_ties[count] = NONE
                candidates.explained[count] = 0.0
                candidates.weights[count] = 0.0
                candidates.home_weights[count] = 0.0
                count += ONE
                row.places[column] = count
            place = u64(row.places[column]) - ONE
            row.ties.edges[tie] = edge
            row.ties.earlier[tie] = candidates.last_ties[place]
            row.ties.values[tie] = value_of(item)
            candidates.last_ties[place] = tie
            candidates.tie_counts[place] += 1
            candidates.pure_weights[place] += row.edges.weights[edge] * (count_of(word) == ONE)
            candidates.weights[place] += row.edges.weights[edge]
            tie += ONE
            if value_of(item) > largest:
                home = place
                largest = value_of(item)
        row.edges.homes[edge] = home
        if home != NONE:
            candidates.home_weights[home] += row.edges.weights[edge]
    return count


class _LogSum(NamedTuple):
    """This sum adds weighted logarithms. Terms of weight 1 are multiplied, and so share one logarithm."""

    logs: float
    product: float


@inline
def _plus_log(total: _LogSum, weight: float, term: float) -> _LogSum:
    if weight != 1.0:
        return _LogSum(total.logs + weight * math.log(term), total.product)
    product = total.product * term
    if 1 / LARGEST_PRODUCT < product < LARGEST_PRODUCT:
        return _LogSum(total.logs, product)
    return _LogSum(total.logs + math.log(product), 1.0)


@inline
def _value(total: _LogSum) -> float:
    return total.logs + math.log(total.product)


@inline
def total_affinity(row: RowScratch, place: np.uint64) -> float:
    """Give the candidate's entry of A V, times its affinity."""
    total = 0.0
    tie = u64(row.candidates.last_ties[place])
    while tie != NONE:
        total += row.edges.weights[row.ties.edges[tie]] * row.ties.values[tie]
        tie = u64(row.ties.earlier[tie])
    return total * row.candidates.affinities[place]


@inline
def gain_alone(row: RowScratch, place: np.uint64, mixing: float) -> float:
    """Give what the candidate gains on a flat background: the sum of w log(1 + affinity V / mixing)."""
    odds = row.candidates.affinities[place] / mixing
    gain = _LogSum(0.0, 1.0)
    tie = u64(row.candidates.last_ties[place])
    while tie != NONE:
        gain = _plus_log(gain, row.edges.weights[row.ties.edges[tie]], 1.0 + odds * row.ties.values[tie])
        tie = u64(row.ties.earlier[tie])
    return _value(gain)


@inline
def explained_alone(row: RowScratch, place: np.uint64, affinity: float, mixing: float) -> float:
    """Give the weight that the candidate explains on a flat background."""
    candidates = row.candidates
    if candidates.pure_weights[place] == candidates.weights[place]:
        return candidates.weights[place] * affinity / (mixing + affinity)
    total = 0.0
    tie = u64(candidates.last_ties[place])
    while tie != NONE:
        added = affinity * row.ties.values[tie]
        total += row.edges.weights[row.ties.edges[tie]] * added / (mixing + added)
        tie = u64(row.ties.earlier[tie])
    return total


@inline
def set_rates(row: RowScratch, size: np.uint64, memberships: np.uint64) -> float:
    """Give each edge the rate that the communities taken add. Returns the weight that those explain."""
    candidates = row.candidates
    explained = 0.0
    for number in range(memberships):
        explained += candidates.explained[row.taken[number]]
    for edge in range(size):
        row.edges.added_rates[edge] = 0.0
    for number in range(memberships):
        place = row.taken[number]
        affinity = candidates.affinities[place] * candidates.explained[place] / explained
        tie = u64(candidates.last_ties[place])
        while tie != NONE:
            row.edges.added_rates[row.ties.edges[tie]] += affinity * row.ties.values[tie]
            tie = u64(row.ties.earlier[tie])
    return explained


@inline
def refit_shares(row: RowScratch, size: np.uint64, memberships: np.uint64) -> None:
    """Make one EM step, in which each community taken explains its part of each edge's rate."""
    candidates = row.candidates
    explained = set_rates(row, size, memberships)
    for number in range(memberships):
        place = row.taken[number]
        total = 0.0
        tie = u64(candidates.last_ties[place])
        while tie != NONE:
            edge = row.ties.edges[tie]
            rate = row.edges.backgrounds[edge] + row.edges.added_rates[edge]
            total += row.edges.weights[edge] * row.ties.values[tie] / rate
            tie = u64(row.ties.earlier[tie])
        share = candidates.explained[place] / explained
        candidates.explained[place] = larger(share * candidates.affinities[place] * total, 1e-30)


@inline
def would_explain(row: RowScratch, place: np.uint64, share: float) -> float:
    """Give the weight that a further candidate would explain, if it were added with this share."""
    affinity = share * row.candidates.affinities[place]
    total = 0.0
    tie = u64(row.candidates.last_ties[place])
    while tie != NONE:
        edge = row.ties.edges[tie]
        added = affinity * row.ties.values[tie]
        rate = row.edges.backgrounds[edge] + row.edges.added_rates[edge]
        total += row.edges.weights[edge] * added / (added + rate)
        tie = u64(row.ties.earlier[tie])
    return total


@inline
def gain_of_taking(row: RowScratch, place: np.uint64, share: float) -> float:
    """Give the log-likelihood that a candidate's ties gain from a share that the others have given up."""
    affinity = share * row.candidates.affinities[place]
    gain = _LogSum(0.0, 1.0)
    tie = u64(row.candidates.last_ties[place])
    while tie != NONE:
        edge = row.ties.edges[tie]
        rate = row.edges.backgrounds[edge] + (1.0 - share) * row.edges.added_rates[edge]
        gain = _plus_log(gain, row.edges.weights[edge], 1.0 + affinity * row.ties.values[tie] / rate)
        tie = u64(row.ties.earlier[tie])
    return _value(gain)


@inline
def loss_of_giving_up(row: RowScratch, size: np.uint64, share: float) -> float:
    """Give the log-likelihood that the edges lose, if the communities taken give up this share."""
    kept = _LogSum(0.0, 1.0)
    for edge in range(size):
        added = row.edges.added_rates[edge]
        lost = share * added / (row.edges.backgrounds[edge] + added)
        kept = _plus_log(kept, row.edges.weights[edge], 1.0 - lost)
    return -_value(kept)


@inline
def weight_explained(row: RowScratch, size: np.uint64) -> float:
    """Give the weight of the edges that the present rates put down to the communities taken."""
    total = 0.0
    for edge in range(size):
        added = row.edges.added_rates[edge]
        total += row.edges.weights[edge] * added / (row.edges.backgrounds[edge] + added)
    return total
