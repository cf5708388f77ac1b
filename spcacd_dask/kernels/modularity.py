"""These kernels find the best local move by modularity, at one level or summed over nested ones."""

import numpy as np

from .jit import inline, larger, u64
from .map_equation import VOLUME, MoveCandidates, Node

LEAST_GAIN = 1e-9  # With a lower share of a node's volume, rounding could move the node to and fro.


@inline
def gain_of_staying(table: np.ndarray, node: Node, scaled_resolution: float) -> float:
    others = table[node.label, VOLUME] - node.volume
    return node.inside - scaled_resolution * node.volume * others + LEAST_GAIN * node.volume


@inline
def best_move(table: np.ndarray, scaled_resolution: float, node: Node, candidates: MoveCandidates) -> int:
    """Give the place of the candidate that gains most, or -1 if the node's own community does."""
    best = -1
    most = gain_of_staying(table, node, scaled_resolution)
    for place in range(candidates.length):
        volume = table[candidates.labels[u64(place)], VOLUME]
        gain = candidates.weights[u64(place)] - scaled_resolution * node.volume * volume
        best = place if gain > most else best
        most = larger(gain, most)
    return best


@inline
def best_nested_move(
    table: np.ndarray,
    lineages: np.ndarray,
    scaled_resolutions: np.ndarray,
    node: Node,
    candidates: MoveCandidates,
    weights: np.ndarray,
) -> int:
    """Do as `best_move` does, for the sum over the levels, each of which has its own resolution.

    `lineages[label, level]` is a row of `table`, and an item of the scratch `weights`, which has zeros.
    """
    labels = candidates.labels
    labels[candidates.length] = node.label  # The node's own community is listed last.
    candidates.weights[candidates.length] = node.inside
    for place in range(candidates.length + 1):
        for level in range(len(scaled_resolutions)):
            weights[lineages[labels[place], level]] += candidates.weights[place]
    best = -1
    most = -np.inf
    for place in range(candidates.length, -1, -1):
        gain = LEAST_GAIN * node.volume * (place == candidates.length)
        for level in range(len(scaled_resolutions)):
            group = lineages[labels[place], level]
            others = table[group, VOLUME] - node.volume * (group == lineages[node.label, level])
            gain += weights[group] - scaled_resolutions[level] * node.volume * others
        best = place if gain > most else best
        most = larger(gain, most)
    for place in range(candidates.length + 1):
        for level in range(len(scaled_resolutions)):
            weights[lineages[labels[place], level]] = 0.0
    return best if best < candidates.length else -1
