"""The sums that describe the groups at every level, in one pass over the edges.

The communities and the groups are the rows of one tree. `parents` has each row's parent, and `first_groups`
the group at level 1 of each column of V. Whatever has no group hangs from the root, which is its own parent.
"""

import numpy as np

from .jit import inline, kernel, larger, prefetch, smaller, u64
from .packed import column_of, count_of, entry, entry_of, value_of

AHEAD = u64(48)
# The columns of a group's row. Weights are in fixed point, so that their sums are the same in any order.
SIZE, PURE, ENDS, WEIGHT, PRODUCT, REACH, SHARED_ENDS, COLUMNS = range(8)


@inline
def _meeting(first_groups: np.ndarray, parents: np.ndarray, a: np.uint64, b: np.uint64) -> int:
    """How many levels above the first two columns come together. At the latest, they do in the root."""
    one, other = first_groups[a], first_groups[b]
    level = 0
    while one != other:
        one, other = parents[one], parents[other]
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
    first_groups: np.ndarray,
    parents: np.ndarray,
    places: np.ndarray,
    table_parents: np.ndarray,
    unit: float,
    table: np.ndarray,
    first_met: np.ndarray,
    earliest: np.ndarray,
) -> None:
    """Fill `table`, which is full of zeros, and has only the groups that the block's nodes are in.

    `counts` is empty, or has each row's further neighbours that are wholly in each community.
    `places` has, for each of the block's entries of V, the table's row for its group at level 1, or -1.
    `table_parents` leads from each of the table's rows to its parent's, or is -1.
    `first_met` is scratch, full of zeros: a row for each level, and one more, which is never read.
    `earliest` is scratch: each edge of a row gets the lowest level at which the row's entries so far meet it.
    """
    levels, last = len(first_met) - 1, u64(len(indices) - 1)
    counted_columns = u64(len(first_groups) if counts.shape[1] else 0)
    done = 0
    for row in range(len(indptr) - 1):
        word, stop = words[offset + row], u64(indptr[row + 1])
        for position in range(count_of(word)):
            own = entry_of(word, side, position)
            community = column_of(own)
            # From `repeated` up, an earlier entry of the row stands for the node in this group.
            repeated, alone = levels, 0
            for other in range(count_of(word)):
                meeting = _meeting(first_groups, parents, community, column_of(entry_of(word, side, other)))
                alone = larger(alone, meeting)
                repeated = smaller(repeated, meeting) if other < position else repeated
            degree, top = 0.0, alone  # Above `top`, the entry adds the same to every group.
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
                    meeting = _meeting(first_groups, parents, community, column_of(item))
                    first_met[meeting, PRODUCT] += weight * value_of(item)
                    nearest = smaller(nearest, meeting)
                    top = larger(top, meeting)
                first_met[nearest, ENDS] += edges
                first_met[nearest, WEIGHT] += weight
                edge = at - u64(indptr[row])
                if position:
                    shared_from = larger(earliest[edge], nearest)
                    first_met[shared_from, SHARED_ENDS] += edges
                    top = larger(top, shared_from)
                earliest[edge] = smaller(earliest[edge], nearest) if position else nearest
            ends, inner, product, counted = 0.0, 0.0, 0.0, 0.0
            group = places[done]
            done += 1
            for level in range(top + 1):
                if group < 0:
                    break
                ends += first_met[level, ENDS]
                inner += first_met[level, WEIGHT]
                product += first_met[level, PRODUCT]
                counted += first_met[level, SHARED_ENDS]
                # The parent will inherit what this group gets. Where it has a sum of its own, that is undone.
                parent = table_parents[group]
                undone = parent if level < top else -1
                _add(table, group, undone, PRODUCT, np.int64(value_of(own) * product * unit))
                _add(table, group, undone, SHARED_ENDS, np.int64(ends - counted))
                if level < repeated:
                    _add(table, group, undone, SIZE, 1)
                    _add(table, group, undone, PURE, np.int64(level >= alone))
                    _add(table, group, undone, ENDS, np.int64(ends))
                    _add(table, group, undone, WEIGHT, np.int64(inner * unit))
                    _add(table, group, undone, REACH, np.int64(degree * unit))
                group = parent
            for level in range(top + 1):
                for column in range(COLUMNS):
                    first_met[level, column] = 0.0
    for group in range(len(table)):  # A parent comes after its children.
        for column in range(COLUMNS if table_parents[group] >= 0 else 0):
            table[table_parents[group], column] += table[group, column]


@inline
def _add(table: np.ndarray, group: int, undone: int, column: int, amount: int) -> None:
    table[group, column] += amount
    if undone >= 0:
        table[undone, column] -= amount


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
