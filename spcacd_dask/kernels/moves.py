"""Local moves: each node joins the neighbouring community that improves an objective most.

The objective is the map equation, or modularity. A node's word holds its community and its scale, and an
edge's weight is multiplied by the scales of both its ends. The *candidates* are the other communities that a
node has edges to.
"""

import numpy as np

from . import map_equation
from .contraction import prefetch_neighbours
from .inner import FACTORS
from .jit import HALF, ONE, inline, kernel, larger, prefetch_row, u64
from .map_equation import CUT, MOVED, VOLUME, Candidates, Node
from .packed import column_of, entry, value_of

LEAST_GAIN = 1e-9  # With a lower share of a node's volume, rounding could move the node to and fro.
FEWEST_SLOTS = 256  # With so many, two candidates seldom meet in the hash table.
STAYS = -1


def scratch(longest_row: int) -> dict[str, np.ndarray]:
    """Make the last arguments of `move_rows`."""
    return {
        "labels": np.empty(longest_row + 1, np.uint32),
        "label_weights": np.empty(longest_row + 1),
        "slots": np.zeros(max(8 * longest_row, FEWEST_SLOTS), np.uint32),
        "used_slots": np.empty(longest_row + 1, np.uint32),
    }


@inline
def _merged(edges: Candidates, slots: np.ndarray, used_slots: np.ndarray) -> Candidates:
    """Add up the edges to each community, in place. A slot of the hash table has a place plus 1, or 0."""
    labels, weights, length = edges
    mask = u64(FEWEST_SLOTS - 1)
    while mask < u64(4 * length):
        mask += mask + ONE
    count = u64(0)
    for edge in range(u64(length)):
        label = labels[edge]
        slot = (u64(label) * u64(0x9E3779B97F4A7C15) >> HALF) & mask
        while slots[slot] and labels[u64(slots[slot]) - ONE] != label:
            slot = (slot + ONE) & mask
        if slots[slot]:
            weights[u64(slots[slot]) - ONE] += weights[edge]
            continue
        labels[count] = label
        weights[count] = weights[edge]
        used_slots[count] = slot
        count += ONE
        slots[slot] = count
    for place in range(count):
        slots[used_slots[place]] = 0
    return Candidates(labels, weights, np.int64(count))


@inline
def _modularity_of_staying(table: np.ndarray, node: Node, price: float) -> float:
    return node.inside - price * (table[node.label, VOLUME] - node.volume) + LEAST_GAIN * node.volume


@inline
def _best_by_modularity(table: np.ndarray, node: Node, candidates: Candidates, price: float) -> int:
    """A candidate gains the weight of the edges into it, less its volume times the price."""
    best = STAYS
    most = _modularity_of_staying(table, node, price)
    for place in range(candidates.length):
        gain = candidates.weights[u64(place)] - price * table[candidates.labels[u64(place)], VOLUME]
        best = place if gain > most else best
        most = larger(gain, most)
    return best


@kernel
def move_rows(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    rows: np.ndarray,
    words: np.ndarray,
    table: np.ndarray,
    total_cut: float,
    charges: np.ndarray | None,
    cut_factor: float,
    pairs_up: bool,
    in_turn: bool,
    volumes: np.ndarray,
    marks: np.ndarray,
    outside: np.ndarray,
    awake: np.ndarray,
    labels: np.ndarray,
    label_weights: np.ndarray,
    slots: np.ndarray,
    used_slots: np.ndarray,
) -> tuple[int, float]:
    """Visit some rows, and return how many of them moved, and the total cut.

    With `charges`, the objective is modularity. Otherwise it is the map equation, with the next two
    arguments. If the moves are `in_turn`, the block is the whole graph, and each move at once changes
    `words` and `table`, and wakes the neighbours in other communities.
    """
    movers = 0
    for number in range(len(rows)):
        prefetch_row(indptr, indices, rows, number)
        prefetch_neighbours(indptr, indices, words, rows, number)
        row = u64(rows[number])
        start = u64(indptr[row])
        stop = u64(indptr[row + ONE])
        own = words[u64(offset) + row]
        count = u64(0)
        inside = 0.0
        leaving = 0.0
        for at in range(start, stop):  # It has no branch, since none could be predicted.
            word = words[indices[at]]
            weight = value_of(own) * value_of(word) * FACTORS[u64(indices[at] != u64(offset) + row)]
            if weights is not None:
                weight *= weights[at]
            leaves = u64(column_of(word) != column_of(own))
            labels[count] = column_of(word)
            label_weights[count] = weight
            count += leaves
            leaving += weight * FACTORS[leaves]
            inside += weight * FACTORS[leaves ^ ONE]
        awake[row] = False
        outside[row] = leaving

        node = Node(column_of(own), np.float64(volumes[row]), inside, leaving)
        edges = Candidates(labels, label_weights, np.int64(count))
        if charges is not None:
            price = charges[row] * node.volume
            if leaving <= _modularity_of_staying(table, node, price):
                continue
            best = _best_by_modularity(table, node, _merged(edges, slots, used_slots), price)
        else:
            if leaving < map_equation.LEAST_WEIGHT * inside:
                continue
            candidates = _merged(edges, slots, used_slots)
            best = map_equation.best_move(table, total_cut, cut_factor, pairs_up, node, candidates)
        if best < 0:
            continue

        label = u64(labels[best])
        movers += 1
        marks[row] = np.uint32(label) | MOVED
        outside[row] = inside + leaving - label_weights[best]
        awake[row] = not in_turn  # A move that others made at the same time may have spoilt this one.
        if in_turn:
            words[row] = entry(label, value_of(own))
            left = cut_factor * (inside - leaving)
            joined = cut_factor * (inside + leaving - 2.0 * label_weights[best])
            total_cut += left + joined
            table[node.label, CUT] += left
            table[node.label, VOLUME] -= node.volume
            table[label, CUT] += joined
            table[label, VOLUME] += node.volume
            for at in range(start, stop):
                awake[indices[at]] |= column_of(words[indices[at]]) != label
    return movers, total_cut
