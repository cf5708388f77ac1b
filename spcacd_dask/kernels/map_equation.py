"""Moving nodes between communities so as to shorten Rosvall and Bergstrom's two-level code.

Up to a constant, its length is f(Q) - 2 sum f(q) + sum f(q + volume), with f(x) = x log x, q a community's
cut and Q their total. Each cut is multiplied by `cut_factor`. A node's word holds its community,
and its scale: an edge's weight is multiplied by the scales of both ends.
"""

import math

import numpy as np

from .inner import FACTORS
from .jit import (
    LOW,
    ONE,
    bits_from_float,
    float_from_bits,
    inline,
    kernel,
    larger,
    prefetch,
    prefetch_row,
    smaller,
    u64,
)
from .packed import column_of, entry, value_of

MOVED = np.uint32(1 << 31)  # in a node's mark, beside its community
CUT, VOLUME = range(2)
AHEAD = u64(48)


@inline
def plogp(x: float) -> float:
    return x * math.log(x) if x > 1e-12 else 0.0


@inline
def _rough_log(x: float) -> float:
    """To four decimals, with no call."""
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
    total, last = 0.0, u64(len(words) - 1)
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
    total, mover = 0.0, 0
    for at in range(len(nodes)):
        prefetch(table, column_of(words[nodes[smaller(at + 16, len(nodes) - 1)]]) << ONE)
        node = nodes[at]
        old = new = column_of(words[node])
        if has_moved[at]:
            prefetch(table, u64(labels[smaller(mover + 16, len(labels) - 1)]) << ONE)
            new, volume = u64(labels[mover]), volumes[mover] + rounding - rounding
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
        own = words[offset + row]
        total = 0.0
        leaving = 0.0
        for at in range(u64(indptr[row]), u64(indptr[row + 1])):
            prefetch(words, u64(indices[smaller(at + AHEAD, last)]))
            word = words[indices[at]]
            value = value_of(word)
            if weights is not None:
                value *= weights[at]
            total += value
            leaving += value * FACTORS[u64(column_of(word) != column_of(own))]
        volumes[row] = value_of(own) * total
        outside[row] = value_of(own) * leaving


@kernel
def move_rows(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    rows: np.ndarray,
    words: np.ndarray,
    table: np.ndarray,
    total: float,
    cut_factor: float,
    in_turn: bool,
    pairs_up: bool,
    volumes: np.ndarray,
    marks: np.ndarray,
    outside: np.ndarray,
    awake: np.ndarray,
    keys: np.ndarray,
    pulls: np.ndarray,
    slots: np.ndarray,
) -> float:
    """Move each of `rows` to the neighbouring community that shortens the code most, if any does.

    `in_turn`: each move changes `words` and `table` at once. `pairs_up`: a node that is alone moves in
    any case. Returns the total cut. The last three arrays are a
    hash table of the neighbours' communities, with `keys` all ones, and room for twice any row.
    """
    for number in range(len(rows)):
        row = rows[number]
        prefetch_row(indptr, indices, rows, number)
        if number + 2 < len(rows):
            soon = rows[number + 2]
            for at in range(u64(indptr[soon]), smaller(u64(indptr[soon + 1]), u64(indptr[soon]) + u64(128))):
                prefetch(words, u64(indices[at]))
        node, start, stop = u64(offset + row), u64(indptr[row]), u64(indptr[row + 1])
        own, scale, mask = column_of(words[node]), value_of(words[node]), u64(15)
        while mask < (stop - start) << ONE:
            mask += mask + ONE
        count, out, stay = u64(0), 0.0, 0.0
        for at in range(start, stop):
            word = words[indices[at]]
            label, value = column_of(word), scale * value_of(word) * (indices[at] != node)
            if weights is not None:
                value *= weights[at]
            out += value
            if label == own:
                stay += value
                continue
            slot = (label * u64(0x9E3779B97F4A7C15) >> u64(32)) & mask
            while keys[slot] != label and keys[slot] != LOW:
                slot = (slot + ONE) & mask
            if keys[slot] == LOW:
                prefetch(table, label << ONE)
                keys[slot], pulls[slot], slots[count] = label, 0.0, slot
                count += ONE
            pulls[slot] += value
        # Candidates are ranked by the midpoint rule, f(x + d) - f(x) = d (1 + log(x + d / 2)).
        volume, leave = np.float64(volumes[row]), cut_factor * (2.0 * stay - out)
        best, best_pull, lowest = own, stay, np.inf
        must_move = pairs_up and table[own, VOLUME] <= 1.00001 * volume
        log_total = _rough_log(larger(total + leave, 1e-6 * volume))
        for at in range(count):
            label, pull = u64(keys[slots[at]]), pulls[slots[at]]
            keys[slots[at]] = LOW
            join, cut = cut_factor * (out - 2.0 * pull), table[label, CUT]
            change = join * (log_total - 2.0 * _rough_log(larger(cut + join / 2, cut_factor * pull / 2)))
            change += (join + volume) * _rough_log(
                larger(cut + table[label, VOLUME] + (join + volume) / 2, pull)
            )
            if must_move:
                change = -pull / table[label, VOLUME]
            if change < lowest:
                best, best_pull, lowest = label, pull, change
        join, moves = cut_factor * (out - 2.0 * best_pull), False
        if count:
            cut, mass = table[own, CUT], table[own, CUT] + table[own, VOLUME]
            change = plogp(mass + leave - volume) - plogp(mass) - 2.0 * (plogp(cut + leave) - plogp(cut))
            cut, mass = table[best, CUT], table[best, CUT] + table[best, VOLUME]
            change += plogp(mass + join + volume) - plogp(mass) - 2.0 * (plogp(cut + join) - plogp(cut))
            moves = change + plogp(total + leave + join) - plogp(total) < -1e-5 * out
            moves = moves or must_move
        awake[row], outside[row] = moves, out - (best_pull if moves else stay)
        if moves:
            marks[row] = np.uint32(best) | MOVED
        if moves and in_turn:
            words[node], total = entry(best, scale), total + leave + join
            table[own, CUT], table[own, VOLUME] = table[own, CUT] + leave, table[own, VOLUME] - volume
            table[best, CUT], table[best, VOLUME] = table[best, CUT] + join, table[best, VOLUME] + volume
    return total
