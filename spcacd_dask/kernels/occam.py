"""This kernel draws the edges of an OCCAM graph between two blocks of nodes, in time linear in the edges."""

import math

import numpy as np

from .jit import HALF, inline, kernel, scramble, smaller, u64

GOLDEN = u64(0x9E3779B97F4A7C15)


@inline
def _uniform(state: np.uint64) -> float:
    return (np.int64(scramble(state) >> u64(11)) + 0.5) / 2.0**53


@inline
def _affinity(communities: np.ndarray, a: int, b: int) -> tuple[float, int]:
    """Give z_a . z_b, and the first community that the two share, or -1."""
    shared = 0
    first = -1
    size_a = 0
    size_b = 0
    for x in range(communities.shape[1]):
        community = communities[a, x]
        size_a += community >= 0
        size_b += communities[b, x] >= 0
        for y in range(communities.shape[1]):
            if community >= 0 and community == communities[b, y]:
                shared += 1
                first = community if first < 0 else first
    return shared / (size_a * size_b), first


@kernel
def draw_tile(
    seed: np.uint64,
    low_starts: np.ndarray,
    high_starts: np.ndarray,
    members: np.ndarray,
    communities: np.ndarray,
    alpha: float,
    rho: float,
    hub_theta: float,
    emit_low: bool,
    emit_high: bool,
    keys: np.ndarray,
    filled: int,
) -> int:
    """Draw the edges between a lower block and a higher one (or itself) as `row << 32 | column`.

    `members[starts[g]:starts[g + 1]]` are a block's nodes in group g = 2 * (community + 1) + is_hub,
    where community -1 holds everyone. Within each pair of groups, candidates are found by geometric
    skips at the highest possible probability, then thinned. A pair of nodes is kept only from the
    first community they share, or from -1 if there is none, so it is one exact Bernoulli trial.
    Returns the new `filled`, or -1 if `keys` is too short.
    """
    state = scramble(seed)
    for group in range(len(low_starts) - 1):
        community = group // 2 - 1
        for hub in range(2):
            other = group - group % 2 + hub
            height = np.int64(low_starts[group + 1] - low_starts[group])
            width = np.int64(high_starts[other + 1] - high_starts[other])
            scale = alpha * (hub_theta if group % 2 else 1.0) * (hub_theta if hub else 1.0)
            bound = smaller(scale * (rho if community < 0 else 1.0), 1.0)
            if bound <= 0.0:
                continue
            stride = 0.0 if bound == 1.0 else 1.0 / math.log1p(-bound)
            cell = np.int64(-1)
            while True:
                state += GOLDEN
                cell += 1 + np.int64(smaller(math.log(_uniform(state)) * stride, 4e18))
                if cell >= height * width:
                    break
                a = members[low_starts[group] + cell // width]
                b = members[high_starts[other] + cell % width]
                affinity, first = _affinity(communities, a, b)
                if a >= b or first != community:
                    continue
                state += GOLDEN
                if _uniform(state) * bound >= scale * (rho + (1.0 - rho) * affinity):
                    continue
                if filled + 2 > len(keys):
                    return -1
                keys[filled] = (u64(a) << HALF) | u64(b)
                filled += emit_low
                keys[filled] = (u64(b) << HALF) | u64(a)
                filled += emit_high
    return filled
