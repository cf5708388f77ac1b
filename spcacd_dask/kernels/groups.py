"""The sums that describe the groups at every level, in one pass over the edges.

`parents[c, l]` is community c's group at level l + 1, as a row of the table, or -1. The levels are nested,
so two communities that share a group share all those above it.
"""

import numpy as np

from .jit import inline, kernel, larger, prefetch, smaller, u64
from .packed import column_of, count_of, entry, entry_of, value_of

AHEAD = u64(48)
# The columns of a group's row. Weights are in fixed point, so that their sums are the same in any order.
SIZE, PURE, ENDS, WEIGHT, PRODUCT, REACH, SHARED_ENDS, COLUMNS = range(8)


@inline
def _meeting(parents: np.ndarray, a: np.uint64, b: np.uint64) -> int:
    """The first level at which two communities are together, or the number of levels."""
    level = 0
    while level < parents.shape[1] and parents[a, level] != parents[b, level]:
        level += 1
    return level


@kernel
def sum_groups(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    counts: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    parents: np.ndarray,
    unit: float,
    table: np.ndarray,
    first_met: np.ndarray,
) -> None:
    """Add the block's rows to `table`. `first_met` is scratch: a row for each level, and one more.

    `counts` is empty, or has each row's further neighbours that are wholly in each community.
    """
    levels, last = parents.shape[1], u64(len(indices) - 1)
    counted_columns = u64(len(parents) if counts.shape[1] else 0)
    for row in range(len(indptr) - 1):
        word, stop = words[offset + row], u64(indptr[row + 1])
        for position in range(count_of(word)):
            own = entry_of(word, side, position)
            community = column_of(own)
            # From `repeated` up, an earlier entry of the row stands for the node in this group.
            repeated, alone = levels, 0
            for other in range(count_of(word)):
                meeting = _meeting(parents, community, column_of(entry_of(word, side, other)))
                alone = larger(alone, meeting)
                repeated = smaller(repeated, meeting) if other < position else repeated
            for level in range(levels + 1):
                for column in range(COLUMNS):
                    first_met[level, column] = 0.0
            degree = 0.0
            for at in range(u64(indptr[row]), stop + counted_columns):
                if at < stop:
                    prefetch(words, u64(indices[smaller(at + AHEAD, last)]))
                    far, edges = words[indices[at]], 1.0
                else:  # all the counted neighbours in one community
                    far, edges = entry(at - stop, 1.0), np.float64(counts[row, at - stop])
                weight, nearest = edges, levels
                if weights is not None:
                    weight = weights[at]
                degree += weight
                for place in range(count_of(far)):
                    item = entry_of(far, side, place)
                    meeting = _meeting(parents, community, column_of(item))
                    first_met[meeting, PRODUCT] += weight * value_of(item)
                    nearest = smaller(nearest, meeting)
                first_met[nearest, ENDS] += edges
                first_met[nearest, WEIGHT] += weight
                if position:
                    earliest = _earlier_meeting(word, position, far, side, parents)
                    first_met[larger(earliest, nearest), SHARED_ENDS] += edges
            ends, inner, product, counted = 0.0, 0.0, 0.0, 0.0
            for level in range(levels):
                group = parents[community, level]
                if group < 0:
                    break
                ends += first_met[level, ENDS]
                inner += first_met[level, WEIGHT]
                product += first_met[level, PRODUCT]
                counted += first_met[level, SHARED_ENDS]
                table[group, PRODUCT] += np.int64(value_of(own) * product * unit)
                table[group, SHARED_ENDS] += np.int64(ends - counted)
                if level < repeated:
                    table[group, SIZE] += 1
                    table[group, PURE] += level >= alone
                    table[group, ENDS] += np.int64(ends)
                    table[group, WEIGHT] += np.int64(inner * unit)
                    table[group, REACH] += np.int64(degree * unit)


@inline
def _earlier_meeting(
    word: np.uint64, position: int, far: np.uint64, side: np.ndarray, parents: np.ndarray
) -> int:
    """The level from which an earlier entry of the row has already counted this edge as shared."""
    earliest = parents.shape[1]
    for other in range(position):
        community = column_of(entry_of(word, side, other))
        for place in range(count_of(far)):
            earliest = smaller(earliest, _meeting(parents, community, column_of(entry_of(far, side, place))))
    return earliest


@kernel
def keep_highest(owners: np.ndarray, keys: np.ndarray, highest: np.ndarray) -> None:
    """Put each key in its owner's row of `highest`, which is in falling order. An owner of -1 is none."""
    last = highest.shape[1] - 1
    for at in range(len(keys)):
        owner, key = owners[at], keys[at]
        if owner < 0 or key <= highest[owner, last]:
            continue
        place = last
        while place and highest[owner, place - 1] < key:
            highest[owner, place] = highest[owner, place - 1]
            place -= 1
        highest[owner, place] = key
