"""The evidence threshold, row by row. `methods.evidence` has the rule."""

import math

import numpy as np

from .inner import FACTORS
from .jit import HALF, LOW, ONE, count_ones, inline, kernel, larger, prefetch, smaller, u64
from .map_equation import plogp
from .packed import LINK, close_row, column_of, count_of, entry, entry_of, value_of

AHEAD = u64(48)
# Candidates are ranked as if a community's chance grew with this power of its volume, against splinters.
PRIOR = 0.7
# A node's present communities get this much more, so that near ties do not flip for ever.
LOYALTY = 0.2
BELOW_THE_ANCHOR = 0.99
LOG_2 = math.log(2)  # the most entropy that an edge can have
VOLUME, SURPRISE = range(2)  # of a community: its share of all the volume, and minus the log of that
FAMILY, RATIO = range(2)  # see `methods.partition.families`


@inline
def _gain(x: float, u: float, logs: float, share: float) -> float:
    gain = logs - x * math.log(share) - (u - x) * math.log1p(-share) - plogp(u) + plogp(x) + plogp(u - x)
    return gain if x > u * share else -abs(gain)


@inline
def _poisson(x: float, expected: float) -> float:
    return x * math.log(x / expected) - (x - expected)


@inline
def _weight_in(word: np.uint64, side: np.ndarray, column: np.uint64) -> float:
    found = 0.0
    for position in range(count_of(word)):
        item = entry_of(word, side, position)
        found += value_of(item) * (column_of(item) == column)
    return found


@inline
def _strongest(word: np.uint64, side: np.ndarray) -> np.uint64:
    """Its column; LOW for a zero row."""
    column, top = LOW, 0.0
    for position in range(count_of(word)):
        item = entry_of(word, side, position)
        if value_of(item) > top:
            column, top = column_of(item), value_of(item)
    return column


@inline
def _clearly_stays(
    column: np.uint64,
    size: np.uint64,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    start: np.uint64,
    unit: float,
    side: np.ndarray,
    side_logs: np.ndarray,
    table: np.ndarray,
    lam: float,
    extremes: tuple[float, float],
) -> bool:
    """Do bounds, which need no logarithm and no list of candidates, show that this column is all it takes?

    The other columns set bits of one register. No column is commoner than the distinct ones leave room for.
    """
    seen, others, x, logs, heaviest = u64(0), u64(0), 0.0, 0.0, 0.0
    for at in range(size):
        word, weight = neighbours[at], 1.0
        if weights is not None:
            weight = weights[start + at] * unit
        heaviest = larger(heaviest, weight)
        if not word & LINK:
            hit = u64(column_of(word) == column)
            x, others = x + weight * FACTORS[hit], others + (hit ^ ONE)
            seen |= (hit ^ ONE) << (word & u64(63))
            continue
        for position in range(word >> HALF, (word >> HALF) + count_of(word)):
            hit = u64(column_of(side[position]) == column)
            x, others = x + weight * FACTORS[hit], others + (hit ^ ONE)
            seen |= (hit ^ ONE) << (side[position] & u64(63))
            logs += weight * FACTORS[hit] * side_logs[position]
    u, rival = np.float64(size), heaviest * (np.int64(others) - count_ones(seen) + 1)
    if x <= larger(u * table[column, VOLUME], PRIOR) or smaller(rival, u - x) > lam * x:
        return False
    least = logs + (x - PRIOR) * table[column, SURPRISE] - u * LOG_2
    return not others or least > larger(rival - PRIOR, 0.0) * extremes[1] + u * extremes[0]


@kernel
def explain_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    own_words: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    side_logs: np.ndarray,
    table: np.ndarray,
    lam: float,
    charge: float,
    mixing: float,
    anchored: bool,
    families: np.ndarray,
    extremes: tuple[float, float],
    out_words: np.ndarray,
    out_side: np.ndarray,
    left: np.ndarray,
    left_weights: np.ndarray,
    places: np.ndarray,
    found: np.ndarray,
    sums: np.ndarray,
) -> np.int64:
    """Returns how much of `out_side` is filled. V's rows sum to 1; `side_logs` are of its side table.

    `table` has a last row, with the whole volume. `extremes` are the largest odds and surprise of a
    community. `left` and `left_weights` are scratch as long as any row; the rest have a place for each
    community.
    """
    used, last = u64(0), u64(len(indices) - 1)
    for row in range(len(out_words)):
        size, u, unit = u64(0), 0.0, 1.0
        for at in range(u64(indptr[row]), u64(indptr[row + 1])):
            prefetch(words, u64(indices[smaller(at + AHEAD, last)]))
            word = words[indices[at]]
            prefetch(side, word >> HALF if word & LINK else u64(0))
            prefetch(side_logs, word >> HALF if word & LINK else u64(0))
            left[size], left_weights[size] = word, 1.0
            if weights is not None:
                left_weights[size] = weights[at]
            u += left_weights[size]
            size += ONE
        if size:
            unit = size / u  # the evidence of a row is its number of edges, however heavy they are
        own, own_share = own_words[row], u / table[len(places), VOLUME]
        if not own & LINK and _clearly_stays(
            column_of(own), size, left, weights, u64(indptr[row]), unit, side, side_logs, table, lam, extremes
        ):
            out_words[row] = entry(column_of(own), 1.0)
            continue
        taken, first, total, rest, u = u64(0), 0.0, 0.0, 1.0, np.float64(size)
        degree, home = u, u64(0)
        while size > 0 and u > lam * first:
            count, top = u64(0), u64(0)
            for at in range(size):
                word, weight = left[at], left_weights[at] * unit
                for position in range(count_of(word)):
                    column = column_of(entry_of(word, side, position))
                    if not places[column]:
                        prefetch(table, column << ONE)
                        found[count], sums[count, 0], sums[count, 1] = column, 0.0, 0.0
                        count += ONE
                        places[column] = count
                    place = u64(places[column]) - ONE
                    sums[place, 0] += weight
                    if word & LINK:
                        sums[place, 1] += weight * side_logs[(word >> HALF) + position]
                    top = place if sums[place, 0] > sums[top, 0] else top
            best, most, edges = u64(0), -np.inf, 0.0
            present = _strongest(own, side) if taken == 0 else LOW  # LOW for none
            present = present if present != LOW and places[present] else LOW
            density = 0.0 if present == LOW else sums[places[present] - ONE, 0] / table[present, VOLUME]
            for turn in range(count):  # the commonest first, which rules most others out with no logarithm
                place = top if turn == 0 else (u64(0) if turn == top else u64(turn))
                column, x = u64(found[place]), sums[place, 0]
                places[column] = 0
                if taken > 0 and x <= lam * first:
                    continue
                if present != LOW and column != present:
                    is_sibling = len(families) > 0 and families[column, FAMILY] == families[present, FAMILY]
                    if anchored or (is_sibling and x <= density * table[column, VOLUME]):
                        continue
                volume, surprise, bonus = table[column, VOLUME], table[column, SURPRISE], 0.0
                held = _weight_in(own, side, column)
                if held > 0.0:  # the node's own edges are no evidence for it
                    volume = larger(table[column, VOLUME] - held * own_share, 1e-6 * table[column, VOLUME])
                    surprise, bonus = -math.log(volume), LOYALTY
                share = smaller(volume / larger(rest, volume), 0.999)
                bound = sums[place, 1] + x * surprise + u * share / (1.0 - share) + bonus
                if taken == 0 and bound - PRIOR * surprise < most:
                    continue
                gain = _gain(x, u, sums[place, 1], share) + bonus
                expected = mixing * degree * volume
                if taken > 0 and x > expected:
                    gain = larger(gain, sums[place, 1] + _poisson(x, expected) + bonus)
                if taken > 0 and len(families) and families[column, FAMILY] == families[home, FAMILY]:
                    expected = first * families[home, RATIO]
                    gain = smaller(gain, _poisson(x, expected) + bonus if x > expected else 0.0)
                if gain - PRIOR * surprise > most and (taken == 0 or gain >= charge):
                    best, most, edges = column, gain - PRIOR * surprise, x
            if edges == 0.0:
                break
            to = used + taken
            while to > used and column_of(out_side[to - ONE]) > best:
                out_side[to] = out_side[to - ONE]
                to -= ONE
            weight = smaller(edges, BELOW_THE_ANCHOR * first) if anchored and taken > 0 else edges
            out_side[to] = entry(best, weight)
            if taken == 0:
                first, home = edges, best
            taken, total = taken + ONE, total + weight
            rest, u = rest - table[best, VOLUME], u - edges
            if u > lam * first:
                kept = u64(0)
                for at in range(size):
                    left[kept], left_weights[kept] = left[at], left_weights[at]
                    kept += u64(_weight_in(left[at], side, best) == 0.0)
                size = kept
        for at in range(used, used + taken):
            out_side[at] = entry(column_of(out_side[at]), larger(value_of(out_side[at]) / total, 1e-30))
        used = close_row(out_words, row, out_side, used, taken)
    return np.int64(used)
