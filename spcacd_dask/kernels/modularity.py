"""Moving nodes so as to raise modularity, and copying the edges that they move by."""

import numpy as np

from .jit import HALF, LOW, ONE, inline, kernel, prefetch, smaller, u64

AHEAD = u64(48)
LEAST_GAIN = 1e-9  # of a node's volume; below it, rounding could move a node to and fro


@kernel
def move_nodes(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    volumes: np.ndarray,
    charges: np.ndarray,
    order: np.ndarray,
    rounds: int,
    labels: np.ndarray,
    totals: np.ndarray,
    awake: np.ndarray,
    pulls: np.ndarray,
    met: np.ndarray,
) -> None:
    """Each node in turn joins the neighbouring community k with the most `pull[k] - charge volume total[k]`.

    `totals` are the communities' volumes. A node that has stayed sleeps until a neighbour moves elsewhere.
    `pulls` is zeroed, and like `met` has a place for each community and one more.
    """
    for _ in range(rounds):
        moved = False
        for node in order:
            if not awake[node]:
                continue
            awake[node] = False
            start, stop, count = u64(indptr[node]), u64(indptr[node + ONE]), u64(0)
            for at in range(start, stop):
                label = labels[indices[at]]
                met[count] = label
                count += u64(pulls[label] == 0.0)
                pulls[label] += weights[at] * (indices[at] != node) + 1e-300
            own, volume = labels[node], volumes[node]
            price = charges[node] * volume
            best = own
            most = pulls[own] - price * (totals[own] - volume) + LEAST_GAIN * volume
            for place in range(count):
                label = met[place]
                gain = pulls[label] - price * totals[label]
                pulls[label] = 0.0
                if gain > most:
                    best, most = label, gain
            if best == own:
                continue
            labels[node] = best
            totals[own] -= volume
            totals[best] += volume
            moved = True
            for at in range(start, stop):
                awake[indices[at]] |= labels[indices[at]] != best
        if not moved:
            return


@inline
def _gain(
    group: int,
    own: int,
    volume: float,
    lineages: np.ndarray,
    totals: np.ndarray,
    charges: np.ndarray,
    pulls: np.ndarray,
) -> float:
    gain = 0.0
    for level in range(len(charges)):
        ancestor = lineages[group, level]
        others = totals[ancestor] - volume * (ancestor == lineages[own, level])
        gain += pulls[ancestor] - charges[level] * volume * others
    return gain


@kernel
def choose_groups(
    indptr: np.ndarray,
    far_groups: np.ndarray,
    weights: np.ndarray,
    volumes: np.ndarray,
    lineages: np.ndarray,
    totals: np.ndarray,
    charges: np.ndarray,
    pulls: np.ndarray,
    groups: np.ndarray,
) -> None:
    """Replace each row's group by the neighbouring one that gains most modularity, summed over the levels.

    No row sees another's move. `far_groups` has the group at the far end of each edge, and there are no
    loops. `lineages[group, level]` is a place in `totals`, the volumes, and in the zeroed scratch `pulls`.
    """
    for row in range(len(groups)):
        start = u64(indptr[row])
        stop = u64(indptr[row + 1])
        for at in range(start, stop):
            for level in range(len(charges)):
                pulls[lineages[far_groups[at], level]] += weights[at]
        own = groups[row]
        volume = volumes[row]
        most = _gain(own, own, volume, lineages, totals, charges, pulls) + LEAST_GAIN * volume
        for at in range(start, stop):
            gain = _gain(far_groups[at], own, volume, lineages, totals, charges, pulls)
            if gain > most:
                most = gain
                groups[row] = far_groups[at]
        for at in range(start, stop):
            for level in range(len(charges)):
                pulls[lineages[far_groups[at], level]] = 0.0


@kernel
def copy_inner_edges(
    offset: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    words: np.ndarray,
    rows: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """Of each of `rows`, the edges that stay in its community, with their far ends renumbered.

    A node's word holds its community in the low half, and its new number in the high one.
    """
    filled, last = u64(0), u64(len(indices) - 1)
    out_indptr[0] = 0
    for number in range(len(rows)):
        row = rows[number]
        own = words[offset + row] & LOW
        for at in range(u64(indptr[row]), u64(indptr[row + 1])):
            prefetch(words, u64(indices[smaller(at + AHEAD, last)]))
            word = words[indices[at]]
            out_indices[filled] = word >> HALF
            if weights is not None:
                out_weights[filled] = weights[at]
            filled += u64((word & LOW) == own)
        out_indptr[number + 1] = filled


@kernel
def place_nodes(words: np.ndarray, cursors: np.ndarray) -> None:
    """Number each node, in its word, by its community's cursor. That moves on, unless it is all ones."""
    for node in range(len(words)):
        label = words[node] & LOW
        words[node] = label | u64(cursors[label]) << HALF
        cursors[label] += u64(cursors[label]) != LOW
