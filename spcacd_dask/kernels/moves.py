"""In a local move, a node joins the neighbouring community that improves an objective most.

The objective is the map equation, or modularity. A node's word holds its community and its scale, and an
edge's weight is multiplied by the scales of both its ends. The *candidates* are the other communities that a
node has edges to.
"""

from typing import NamedTuple

import numpy as np

from . import map_equation, modularity
from .contraction import prefetch_neighbours
from .inner import FACTORS
from .jit import HALF, ONE, inline, kernel, larger, prefetch_row, u64
from .map_equation import MOVED, MoveCandidates, Node
from .packed import column_of, entry, value_of

FEWEST_SLOTS = 256  # With so many, two candidates seldom meet in the hash table.


class RowEdges(NamedTuple):
    """The edges of one row are `indices[start:stop]`."""

    indices: np.ndarray
    start: np.uint64
    stop: np.uint64


def scratch(rows: int, longest_row: int, groups: int) -> dict[str, np.ndarray]:
    """Make the last arguments of `move_rows`."""
    return {
        "queue": np.empty(rows, np.int64),
        "labels": np.empty(longest_row + 1, np.uint32),
        "label_weights": np.empty(longest_row + 1),
        "slots": np.zeros(max(8 * longest_row, FEWEST_SLOTS), np.uint32),
        "used_slots": np.empty(longest_row + 1, np.uint32),
        "group_weights": np.zeros(groups),
    }


@inline
def _merged(edges: MoveCandidates, slots: np.ndarray, used_slots: np.ndarray) -> MoveCandidates:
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
    return MoveCandidates(labels, weights, np.int64(count))


@inline
def _list_edges(
    node: np.uint64,
    edges: RowEdges,
    weights: np.ndarray | None,
    words: np.ndarray,
    labels: np.ndarray,
    label_weights: np.ndarray,
) -> tuple[MoveCandidates, float, float]:
    """List a node's edges to other communities. Also gives its weight inside its own, and outside."""
    node_word = words[node]
    count = u64(0)
    inside = 0.0
    outside = 0.0
    for at in range(edges.start, edges.stop):  # It has no branch, since none could be predicted.
        word = words[edges.indices[at]]
        weight = value_of(node_word) * value_of(word) * FACTORS[u64(edges.indices[at] != node)]
        if weights is not None:
            weight *= weights[at]
        leaves = u64(column_of(word) != column_of(node_word))
        labels[count] = column_of(word)
        label_weights[count] = weight
        count += leaves
        outside += weight * FACTORS[leaves]
        inside += weight * FACTORS[leaves ^ ONE]
    return MoveCandidates(labels, label_weights, np.int64(count)), inside, outside


@kernel
def move_rows(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    order: np.ndarray,
    words: np.ndarray,
    table: np.ndarray,
    total_cut: float,
    lineages: np.ndarray | None,
    scaled_resolutions: np.ndarray | None,
    cut_factor: float,
    pairs_up: bool,
    rounds_in_turn: int,
    resting: float,
    volumes: np.ndarray,
    tagged_labels: np.ndarray,
    outside: np.ndarray,
    awake: np.ndarray,
    queue: np.ndarray,
    labels: np.ndarray,
    label_weights: np.ndarray,
    slots: np.ndarray,
    used_slots: np.ndarray,
    group_weights: np.ndarray,
) -> None:
    """Visit those of the rows in `order` that are awake, and give each that moves a new tagged label.

    With `scaled_resolutions`, the objective is modularity, and with `lineages` it has several levels.
    Otherwise it is the map equation, with `cut_factor` and `pairs_up`.

    With no `rounds_in_turn`, there is one round, in which no row sees another's move. With some, the block is
    the whole graph, and each move at once changes `words` and `table`, and wakes the neighbours in other
    communities. The rounds then end early once no more than `resting` rows have moved in one.
    """
    for _ in range(larger(rounds_in_turn, 1)):
        length = 0
        for row in order:
            queue[u64(length)] = row
            length += awake[u64(row)]
        rows = queue[:length]
        movers = 0
        for number in range(length):
            prefetch_row(indptr, indices, rows, number)
            prefetch_neighbours(indptr, indices, words, rows, number)
            row = u64(rows[number])
            edges = RowEdges(indices, u64(indptr[row]), u64(indptr[row + ONE]))
            listed, inside, leaving = _list_edges(
                u64(offset) + row, edges, weights, words, labels, label_weights
            )
            node = Node(column_of(words[u64(offset) + row]), np.float64(volumes[row]), inside, leaving)
            awake[row] = False
            outside[row] = leaving
            if scaled_resolutions is not None and lineages is not None:
                candidates = _merged(listed, slots, used_slots)
                best = modularity.best_nested_move(
                    table, lineages, scaled_resolutions, node, candidates, group_weights
                )
            elif scaled_resolutions is not None:
                if leaving <= modularity.gain_of_staying(table, node, scaled_resolutions[row]):
                    continue
                best = modularity.best_move(
                    table, scaled_resolutions[row], node, _merged(listed, slots, used_slots)
                )
            else:
                if leaving < map_equation.LEAST_WEIGHT * inside:
                    continue
                candidates = _merged(listed, slots, used_slots)
                best = map_equation.best_move(table, total_cut, cut_factor, pairs_up, node, candidates)
            if best < 0:
                continue

            label = u64(labels[best])
            movers += 1
            tagged_labels[row] = np.uint32(label) | MOVED
            outside[row] = inside + leaving - label_weights[best]
            if not rounds_in_turn:
                awake[row] = True  # The others' moves may spoil this one.
                continue
            words[row] = entry(label, value_of(words[row]))
            total_cut += map_equation.follow_move(table, cut_factor, node, label, label_weights[best])
            for at in range(edges.start, edges.stop):
                awake[indices[at]] |= column_of(words[indices[at]]) != label
        if movers <= resting:
            return
