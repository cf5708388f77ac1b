"""Moving nodes so as to raise modularity, and copying the edges that they move by."""

import numpy as np

from .jit import inline, kernel, u64

AHEAD = u64(48)
LEAST_GAIN = 1e-9  # of a node's volume; below it, rounding could move a node to and fro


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
