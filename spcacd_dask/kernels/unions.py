"""These kernels find the connected pieces of each community of a packed V, by hooking and shortcutting.

Every entry of V has a number: the node's own if that is its only entry, else n plus its place in the side
table. `roots[number]` leads to the lowest number in its piece.
"""

import numpy as np

from .jit import HALF, inline, kernel, larger, prefetch, smaller, u64
from .packed import LINK, column_of, count_of, entry_of

AHEAD = 32


@inline
def _number(node: int, word: np.uint64, position: int, n: int) -> np.int64:
    return n + np.int64(word >> HALF) + np.int64(position) if word & LINK else np.int64(node)


@inline
def _find(roots: np.ndarray, number: np.int64) -> np.int64:
    while roots[number] != number:
        roots[number] = roots[roots[number]]
        number = np.int64(roots[number])
    return number


@kernel
def find_floors(words: np.ndarray, side: np.ndarray, floors: np.ndarray) -> None:
    """Lower each community's item of `floors` to the lowest number of any of its entries."""
    for node in range(len(words)):
        for position in range(count_of(words[node])):
            column = column_of(entry_of(words[node], side, position))
            floors[column] = smaller(floors[column], _number(node, words[node], position, len(words)))


@kernel
def find_hooks(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    roots: np.ndarray,
    floors: np.ndarray,
    enough: int,
    awake: np.ndarray,
    out: np.ndarray,
) -> int:
    """List each entry's root with the lowest one next to it in its community, if that is lower.

    An entry looks no further once it has seen `enough` lower ones. A row falls asleep when no edge leaves
    its pieces, since that stays so. Returns the number of pairs.
    """
    filled = 0
    n = len(words)
    for row in range(len(awake)):
        if not awake[row]:
            continue
        awake[row] = False
        word = words[offset + row]
        for position in range(count_of(word)):
            column = column_of(entry_of(word, side, position))
            entry_root = roots[_number(offset + row, word, position, n)]
            if entry_root == floors[column]:  # No root is lower, and the other ends see these edges too.
                continue
            start = u64(indptr[row])
            stop = u64(indptr[row + 1])
            for edge in range(start, smaller(stop, start + u64(smaller(8 * enough, AHEAD)))):
                prefetch(words, u64(indices[edge]))
                prefetch(roots, u64(indices[edge]))
            lowest = entry_root
            seen = 0
            for edge in range(start, stop):
                node = np.int64(indices[edge])
                other = words[node]
                for at in range(count_of(other)):
                    if column_of(entry_of(other, side, at)) == column:
                        root = roots[_number(node, other, at, n)]
                        awake[row] |= root != entry_root
                        seen += root < entry_root
                        lowest = smaller(lowest, root)
                if seen >= enough:
                    break
            if seen:
                out[filled, 0] = entry_root
                out[filled, 1] = lowest
                filled += 1
    return filled


@kernel
def hook(roots: np.ndarray, pairs: np.ndarray) -> None:
    """Make the first root of each pair lead to the lowest second one that it is listed with."""
    for at in range(len(pairs)):
        roots[u64(pairs[at, 0])] = smaller(roots[u64(pairs[at, 0])], pairs[at, 1])


@kernel
def shortcut(roots: np.ndarray) -> None:
    """Make every number lead straight to its root. Each leads to a lower one, so one sweep will do."""
    for number in range(u64(len(roots))):
        roots[number] = roots[u64(roots[number])]


@kernel
def unite(roots: np.ndarray, pairs: np.ndarray) -> None:
    """Join each pair by union and find, for a graph that one task holds."""
    for at in range(len(pairs)):
        ahead = smaller(at + AHEAD, len(pairs) - 1)
        prefetch(roots, u64(pairs[ahead, 1]))
        a = _find(roots, np.int64(pairs[at, 0]))
        b = _find(roots, np.int64(pairs[at, 1]))
        roots[larger(a, b)] = smaller(a, b)


@kernel
def mark_heaviest(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    best: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Mark each row's loop, and as many of its heaviest other entries as the scratch `best` is long."""
    for row in range(len(indptr) - 1):
        count = 0
        for at in range(indptr[row], indptr[row + 1]):
            if indices[at] == offset + row:
                kept[at] = True
            elif count < len(best) or weights[at] > weights[best[count - 1]]:
                to = smaller(count, len(best) - 1)
                count = to + 1
                while to and weights[best[to - 1]] < weights[at]:
                    best[to] = best[to - 1]
                    to = to - 1
                best[to] = at
        for to in range(count):
            kept[best[to]] = True
