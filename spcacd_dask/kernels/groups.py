"""These kernels make the sums that describe the groups at every level, in one pass over the edges.

The groups are the rows of one tree, in which a parent has a higher number than its children. Each term is
added only to the lowest group that it counts for, and the groups above inherit it later. So the time does not
grow with the number of levels. Whatever has no group hangs from the root, whose sums are never read.
"""

from typing import NamedTuple

import numpy as np

from .jit import HALF, LOW, inline, kernel, larger, leading_zeros, smaller, u64
from .losses import own_edges, wrapped
from .packed import LINK, column_of, count_of, entry, entry_of, value_of

# These are the columns of a group's row. Weights are in fixed point, so their sums are the same in any order.
SIZE, PURE, ENDS, WEIGHT, PRODUCT, REACH, COLUMNS = range(7)
# The columns of V are the tree's leaves. Each has its position from left to right, and its parent. It also
# has the lowest group that holds it and the first leaf of its run, and likewise the first of the next run.
POSITION, PARENT, WITH_RUN, WITH_NEXT_RUN = range(4)
LEVEL, FIRST_LEVEL_WITHOUT = range(2)  # A group has its own level, and the first at which it has no ancestor.
RUN = 8  # So many leaves that follow each other make a run.
# Most edges join pure nodes of the same few pairs of columns. They wait in a hash table, to be added as one.
PAIR, PAIR_ENDS, PAIR_WEIGHT = range(3)
PAIR_BITS = 10


class _Tree(NamedTuple):
    leaves: np.ndarray
    joins: np.ndarray  # Each position has the lowest group that holds its leaf and the next one.
    spans: np.ndarray  # Item [i, r] is the highest of the joins of 2^i runs, from run r on.
    heights: np.ndarray


class _GroupTotals(NamedTuple):
    places: np.ndarray  # Each group has its row of the table, or 0 if it has none yet.
    groups: np.ndarray  # Each row of the table has its group, but the first has the number of rows in use.
    table: np.ndarray
    shared_ends: np.ndarray


@inline
def _common_group(tree: _Tree, one: np.uint64, other: np.uint64) -> np.uint64:
    """Give the lowest group that holds two columns, which is the highest of the joins between them."""
    is_in_order = tree.leaves[one, POSITION] < tree.leaves[other, POSITION]
    left = one if is_in_order else other
    right = other if is_in_order else one
    start = u64(tree.leaves[left, POSITION])
    stop = u64(tree.leaves[right, POSITION])
    first_run = start // u64(RUN) + u64(1)
    last_run = stop // u64(RUN)
    if first_run > last_run:
        group = tree.leaves[left, PARENT]
        for position in range(start, stop):
            group = larger(group, tree.joins[position])
        return u64(group)
    group = larger(tree.leaves[left, WITH_NEXT_RUN], tree.leaves[right, WITH_RUN])
    if first_run < last_run:
        power = u64(63) - leading_zeros(last_run - first_run)
        group = larger(group, tree.spans[power, first_run])
        group = larger(group, tree.spans[power, last_run - (u64(1) << power)])
    return u64(group)


@inline
def _add(sums: _GroupTotals, group: np.uint64, column: int, amount: np.int64) -> None:
    if not sums.places[group]:
        sums.groups[0] += 1
        sums.places[group] = sums.groups[0]
        sums.groups[sums.groups[0]] = group
    sums.table[sums.places[group], column] += amount


@inline
def _add_edges(sums: _GroupTotals, group: np.uint64, ends: np.int64, weight: np.int64) -> None:
    _add(sums, group, ENDS, ends)
    sums.table[sums.places[group], WEIGHT] += weight


@inline
def _add_pair(tree: _Tree, sums: _GroupTotals, pairs: np.ndarray, slot: np.uint64) -> None:
    """Move a slot's edges to their group. Their nodes have one entry each, which is 1."""
    if not pairs[slot, PAIR_ENDS]:
        return
    group = _common_group(tree, u64(pairs[slot, PAIR]) >> HALF, u64(pairs[slot, PAIR]) & LOW)
    _add_edges(sums, group, pairs[slot, PAIR_ENDS], pairs[slot, PAIR_WEIGHT])
    _add(sums, group, PRODUCT, pairs[slot, PAIR_WEIGHT])
    sums.shared_ends[tree.heights[group, LEVEL]] += pairs[slot, PAIR_ENDS]
    sums.shared_ends[tree.heights[group, FIRST_LEVEL_WITHOUT]] -= pairs[slot, PAIR_ENDS]
    pairs[slot, PAIR_ENDS] = 0
    pairs[slot, PAIR_WEIGHT] = 0


@inline
def _list_entries(tree: _Tree, word: np.uint64, side: np.ndarray, entries: np.ndarray) -> None:
    """Copy a node's entries of V, in the order of their leaves."""
    for number in range(count_of(word)):
        item = entry_of(word, side, number)
        position = tree.leaves[column_of(item), POSITION]
        to = np.int64(number)
        while to and tree.leaves[column_of(entries[to - 1]), POSITION] > position:
            entries[to] = entries[to - 1]
            to -= 1
        entries[to] = item


@kernel
def sum_groups(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    counts: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    degrees: np.ndarray,
    leaves: np.ndarray,
    joins: np.ndarray,
    spans: np.ndarray,
    heights: np.ndarray,
    unit: float,
    places: np.ndarray,
    groups: np.ndarray,
    table: np.ndarray,
    shared_ends: np.ndarray,
    single_from: np.ndarray,
    pairs: np.ndarray,
    entries: np.ndarray,
    forks: np.ndarray,
) -> None:
    """Add up the terms of a block's nodes, and of the edges that are their own, for both ends.

    Unless `counts` is empty, it has each row's further neighbours that are wholly in each column. An edge may
    then be counted at one end and listed at the other, so each end adds its own terms.

    `shared_ends` gets, for each level, how many more ends of edges lie inside a group than at the one below.
    `single_from` counts the nodes by the level from which they are in one group at most.
    Both come as zeros, like the arrays beside them. `entries` and `forks` have room for any row of V. An
    entry's fork is the lowest group that it shares with the entry before: from there up, the node is counted.
    """
    tree = _Tree(leaves, joins, spans, heights)
    sums = _GroupTotals(places, groups, table, shared_ends)
    root = u64(len(places) - 1)
    counted_columns = u64(len(leaves) if counts.shape[1] else 0)
    upcoming = own_edges(indptr, indices, words, np.int64(0), offset)
    for row in range(len(degrees)):
        first, count = upcoming
        if counted_columns:
            first = u64(indptr[row])
            count = u64(indptr[row + 1]) - first
        elif row + 1 < len(degrees):
            upcoming = own_edges(indptr, indices, words, row + 1, offset)
        memberships = count_of(words[offset + row])
        if not memberships:
            continue
        _list_entries(tree, words[offset + row], side, entries)
        reach = np.int64(degrees[row] * unit)
        holds_all = u64(leaves[column_of(entries[0]), PARENT])
        single = np.uint8(0)
        for number in range(memberships):
            column = column_of(entries[number])
            _add(sums, u64(leaves[column, PARENT]), SIZE, np.int64(1))
            _add(sums, u64(leaves[column, PARENT]), REACH, reach)
            forks[number] = root
            if number:
                forks[number] = _common_group(tree, column_of(entries[np.int64(number) - 1]), column)
                holds_all = larger(holds_all, forks[number])
                without = heights[leaves[column, PARENT], FIRST_LEVEL_WITHOUT]
                if leaves[column, PARENT] != root:
                    single = larger(single, smaller(heights[forks[number], LEVEL], without))
                _add(sums, forks[number], SIZE, np.int64(-1))
                _add(sums, forks[number], REACH, -reach)
        _add(sums, holds_all, PURE, np.int64(1))
        single_from[single] += 1

        for step in range(count + counted_columns):
            if step < count:
                at = wrapped(first + u64(step), u64(indptr[row]), u64(indptr[row + 1]))
                far = words[indices[at]]
                ends = np.int64(1 if counted_columns else 2)
                weight = ends * unit
                if weights is not None:
                    weight *= weights[at]
            else:
                far = entry(u64(step) - count, 1.0)
                ends = np.int64(counts[row, u64(step) - count])
                weight = ends * unit
            if not (words[offset + row] | far) & LINK:
                pair = column_of(entries[0]) << HALF | column_of(far)
                slot = pair * u64(0x9E3779B97F4A7C15) >> u64(64 - PAIR_BITS)
                if u64(pairs[slot, PAIR]) != pair:
                    _add_pair(tree, sums, pairs, slot)
                    pairs[slot, PAIR] = pair
                pairs[slot, PAIR_ENDS] += ends
                pairs[slot, PAIR_WEIGHT] += np.int64(weight)
                continue
            shared_from = heights[root, LEVEL]  # From this level up, earlier entries have counted it.
            counted_from = root  # From this group up, earlier entries have counted the edge.
            for number in range(memberships):
                near_item = entries[number]
                nearest = root
                for place in range(count_of(far)):
                    far_item = entry_of(far, side, place)
                    group = _common_group(tree, column_of(near_item), column_of(far_item))
                    _add(sums, group, PRODUCT, np.int64(weight * value_of(near_item) * value_of(far_item)))
                    nearest = smaller(nearest, group)
                counted_from = larger(counted_from, forks[number])
                if nearest < counted_from:
                    _add_edges(sums, nearest, ends, np.int64(weight))
                    if counted_from < root:
                        _add_edges(sums, counted_from, -ends, -np.int64(weight))
                    counted_from = nearest
                if heights[nearest, LEVEL] < shared_from:  # No later entry's groups reach a higher level.
                    shared_ends[heights[nearest, LEVEL]] += ends
                    shared_ends[smaller(heights[nearest, FIRST_LEVEL_WITHOUT], shared_from)] -= ends
                    shared_from = heights[nearest, LEVEL]
    for index in range(len(pairs)):
        _add_pair(tree, sums, pairs, u64(index))


@kernel
def keep_highest(owners: np.ndarray, keys: np.ndarray, highest: np.ndarray) -> None:
    """Put each key in its owner's row of `highest`, which is in falling order. An owner of -1 is none."""
    last = highest.shape[1] - 1
    for at in range(len(keys)):
        owner = owners[at]
        key = keys[at]
        if owner < 0 or key <= highest[owner, last]:
            continue
        place = last
        while place and highest[owner, place - 1] < key:
            highest[owner, place] = highest[owner, place - 1]
            place -= 1
        highest[owner, place] = key
