"""Finding the connected pieces of each community of a packed V, by union and find.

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
def find_bridges(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    roots: np.ndarray,
    largest: np.ndarray,
    out: np.ndarray,
) -> int:
    """List, for each entry, up to two edges to other pieces of its community; return how many.

    The entries of a community's `largest` piece are skipped, since the other end sees their edges too.
    """
    filled, n = 0, len(words)
    for row in range(len(indptr) - 1):
        word = words[offset + row]
        for position in range(count_of(word)):
            column, own = (
                column_of(entry_of(word, side, position)),
                roots[_number(offset + row, word, position, n)],
            )
            if own == largest[column]:
                continue
            enough, start, length = filled + 2, indptr[row], indptr[row + 1] - indptr[row]
            for step in range(length):  # from both ends, so that the two edges are unlike
                node = np.int64(indices[u64(start + (length - 1 - step // 2 if step & 1 else step // 2))])
                other = words[node]
                for at in range(count_of(other)):
                    if column_of(entry_of(other, side, at)) == column:
                        root = roots[_number(node, other, at, n)]
                        if root != own:
                            out[filled, 0], out[filled, 1] = own, root
                            filled += 1
                if filled == enough:
                    break
    return filled


@kernel
def unite(roots: np.ndarray, pairs: np.ndarray, is_last: bool) -> None:
    """Join each pair. After the last pairs, make every number lead straight to its root."""
    for at in range(len(pairs)):
        ahead = smaller(at + AHEAD, len(pairs) - 1)
        prefetch(roots, u64(pairs[ahead, 1]))
        a, b = _find(roots, np.int64(pairs[at, 0])), _find(roots, np.int64(pairs[at, 1]))
        roots[larger(a, b)] = smaller(a, b)
    for number in range(len(roots) if is_last else 0):
        roots[number] = roots[roots[number]]


@kernel
def find_largest(
    words: np.ndarray, side: np.ndarray, roots: np.ndarray, sizes: np.ndarray, largest: np.ndarray
) -> None:
    """Count each piece's entries in the zeroed `sizes`, and find each column's largest piece."""
    for node in range(len(words)):
        for position in range(count_of(words[node])):
            column = column_of(entry_of(words[node], side, position))
            root = roots[_number(node, words[node], position, len(words))]
            sizes[root] += 1
            if largest[column] < 0 or sizes[root] > sizes[largest[column]]:
                largest[column] = root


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
                    best[to], to = best[to - 1], to - 1
                best[to] = at
        for to in range(count):
            kept[best[to]] = True
