"""These kernels judge local moves by Rosvall and Bergstrom's two-level code, from a table of communities.

Up to a constant, the code's length is f(Q) - 2 sum f(q) + sum f(q + volume), with f(x) = x log x, q a
community's cut and Q their total. Each cut is multiplied by `cut_factor`. `moves` describes the words.
"""

import math
from typing import NamedTuple

import numpy as np

from .inner import FACTORS
from .jit import (
    ONE,
    bits_from_float,
    float_from_bits,
    inline,
    kernel,
    larger,
    prefetch,
    smaller,
    u64,
)
from .packed import column_of, value_of

MOVED = np.uint32(1 << 31)  # This bit of a tagged label tells that the node has moved.
CUT, VOLUME = range(2)
AHEAD = u64(48)
# A node tries no community to which it has under this share of the weight that it has to another, or its own.
LEAST_WEIGHT = 1 / 3


class Node(NamedTuple):
    label: np.uint64
    volume: float
    inside: float  # This is the weight of its edges to the other members of its community.
    outside: float


class MoveCandidates(NamedTuple):
    labels: np.ndarray
    weights: np.ndarray  # Each has the weight of the node's edges into it.
    length: np.int64


@inline
def plogp(x: float) -> float:
    return x * math.log(x) if x > 1e-12 else 0.0


@inline
def _rough_log(x: float) -> float:
    """Give the logarithm to four decimals, with no library call."""
    bits = np.int64(bits_from_float(np.float32(x)))
    m = np.float64(float_from_bits(np.uint32((bits & 0x7FFFFF) | 0x3F800000)))
    series = -1.7417939 + (2.8212026 + (-1.4699568 + (0.44717955 - 0.056570851 * m) * m) * m) * m
    return series + 0.69314718 * ((bits >> 23) - 127)


@kernel
def tabulate(
    words: np.ndarray,
    outside: np.ndarray,
    volumes: np.ndarray,
    cut_factor: float,
    rounding: float,
    table: np.ndarray,
) -> float:
    """Add some nodes to their communities' cuts and volumes.

    Returns what that adds to the total cut. `rounding` is the offset of a `Grid`.
    """
    total = 0.0
    last = u64(len(words) - 1)
    for node in range(u64(len(words))):
        prefetch(table, column_of(words[smaller(node + AHEAD, last)]) << ONE)
        label = column_of(words[node])
        cut = cut_factor * outside[node] + rounding - rounding
        table[label, CUT] += cut
        table[label, VOLUME] += volumes[node] + rounding - rounding
        total += cut
    return total


@kernel
def follow_moves(
    nodes: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    has_moved: np.ndarray,
    labels: np.ndarray,
    volumes: np.ndarray,
    cut_factor: float,
    rounding: float,
    words: np.ndarray,
    table: np.ndarray,
    moved: np.ndarray,
) -> float:
    """Change what `tabulate` added for some nodes, whose weights to other communities were `before`.

    `labels` and `volumes` have an item for each node that `has_moved`, and its bit in `moved` is set.
    Returns the change in the total cut.
    """
    total = 0.0
    mover = 0
    for at in range(len(nodes)):
        prefetch(table, column_of(words[nodes[smaller(at + 16, len(nodes) - 1)]]) << ONE)
        node = nodes[at]
        old = new = column_of(words[node])
        if has_moved[at]:
            prefetch(table, u64(labels[smaller(mover + 16, len(labels) - 1)]) << ONE)
            new = u64(labels[mover])
            volume = volumes[mover] + rounding - rounding
            words[node] = words[node] ^ old ^ new
            table[old, VOLUME] -= volume
            table[new, VOLUME] += volume
            moved[node >> 3] |= 1 << (node & 7)
            mover += 1
        old_cut = cut_factor * before[at] + rounding - rounding
        new_cut = cut_factor * after[at] + rounding - rounding
        table[old, CUT] -= old_cut
        table[new, CUT] += new_cut
        total += new_cut - old_cut
    return total


@kernel
def wake(indptr: np.ndarray, indices: np.ndarray, moved: np.ndarray, awake: np.ndarray) -> None:
    """Wake each row that has a neighbour whose bit is set in `moved`."""
    for row in range(len(awake)):
        if not awake[row]:
            seen = u64(0)
            for at in range(u64(indptr[row]), u64(indptr[row + 1])):
                seen |= u64(moved[indices[at] >> np.uint32(3)]) >> u64(indices[at] & np.uint32(7))
            awake[row] = seen & ONE


@kernel
def weigh_rows(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    words: np.ndarray,
    volumes: np.ndarray,
    outside: np.ndarray,
) -> None:
    """Give each row its scaled weight, and the part of that which leads to other communities."""
    last = u64(len(indices) - 1)
    for row in range(len(volumes)):
        node_word = words[offset + row]
        total = 0.0
        leaving = 0.0
        for at in range(u64(indptr[row]), u64(indptr[row + 1])):
            prefetch(words, u64(indices[smaller(at + AHEAD, last)]))
            word = words[indices[at]]
            value = value_of(word)
            if weights is not None:
                value *= weights[at]
            total += value
            leaving += value * FACTORS[u64(column_of(word) != column_of(node_word))]
        volumes[row] = value_of(node_word) * total
        outside[row] = value_of(node_word) * leaving


@inline
def _shortlist(table: np.ndarray, node: Node, candidates: MoveCandidates) -> np.int64:
    """Move the candidates that are worth trying to the front, and return their number."""
    labels, weights, length = candidates
    highest = node.inside
    for place in range(u64(length)):
        highest = larger(highest, weights[place])
    kept = u64(0)
    for place in range(u64(length)):
        labels[kept] = labels[place]
        weights[kept] = weights[place]
        kept += u64(weights[place] >= LEAST_WEIGHT * highest)
    for place in range(kept):
        prefetch(table, u64(labels[place]) << ONE)
    return np.int64(kept)


@inline
def _change(table: np.ndarray, label: np.uint64, more_cut: float, more_volume: float) -> float:
    """Give the change in one community's terms of the code's length."""
    cut = table[label, CUT]
    both = cut + table[label, VOLUME]
    return plogp(both + more_cut + more_volume) - plogp(both) - 2.0 * (plogp(cut + more_cut) - plogp(cut))


@inline
def best_move(
    table: np.ndarray,
    total_cut: float,
    cut_factor: float,
    pairs_up: bool,
    node: Node,
    candidates: MoveCandidates,
) -> int:
    """Give the place of the candidate that shortens the code most, or -1 if none does.

    With `pairs_up`, a node that is alone moves in any case.
    """
    length = _shortlist(table, node, candidates)
    if not length:
        return -1
    must_move = pairs_up and table[node.label, VOLUME] <= 1.00001 * node.volume
    degree = node.inside + node.outside
    left = cut_factor * (node.inside - node.outside)  # The cut of its own community grows by this.
    log_total = _rough_log(larger(total_cut + left, 1e-6 * node.volume))
    best = 0
    lowest = np.inf
    # The candidates are ranked by the midpoint rule, f(x + d) - f(x) = d (1 + log(x + d / 2)).
    for place in range(length if length > 1 else 0):
        label = candidates.labels[u64(place)]
        weight = candidates.weights[u64(place)]
        joined = cut_factor * (degree - 2.0 * weight)
        cut = table[label, CUT] + joined / 2
        both = cut + table[label, VOLUME] + node.volume / 2
        change = joined * (log_total - 2.0 * _rough_log(larger(cut, cut_factor * weight / 2)))
        change += (joined + node.volume) * _rough_log(larger(both, weight))
        if must_move:
            change = -weight / table[label, VOLUME]
        best = place if change < lowest else best
        lowest = smaller(lowest, change)
    joined = cut_factor * (degree - 2.0 * candidates.weights[best])
    change = _change(table, node.label, left, -node.volume)
    change += _change(table, u64(candidates.labels[best]), joined, node.volume)
    change += plogp(total_cut + left + joined) - plogp(total_cut)
    return best if must_move or change < -1e-5 * degree else -1


@inline
def follow_move(table: np.ndarray, cut_factor: float, node: Node, label: np.uint64, weight: float) -> float:
    """Move a node to a community into which it has this weight. Returns the change in the total cut."""
    left = cut_factor * (node.inside - node.outside)
    joined = cut_factor * (node.inside + node.outside - 2.0 * weight)
    table[node.label, CUT] += left
    table[node.label, VOLUME] -= node.volume
    table[label, CUT] += joined
    table[label, VOLUME] += node.volume
    return left + joined
