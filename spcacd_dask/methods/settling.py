"""When a fit counts as settled, and into how many parts an iteration divides the rows until then."""

from collections.abc import Sequence

RESTLESS = 0.01  # A fit that still moves this share of the nodes has not settled.

# A fit has stalled if moving[t] > STALLED * moving[t - PATIENCE]. Each stall doubles the number of parts.
PATIENCE = 6
STALLED = 0.6
MOST_PARTS = 32
FEW_PARTS = 4  # This is the most where a part costs a pass of its own, or V is large.
CHEAP_NONZEROS = 50_000  # A V with more is large.


def count_parts(moving: Sequence[float], is_cheap: bool) -> int:
    """Half of the nodes can still overshoot together, and swing a small community to and fro."""
    if not moving or moving[-1] <= RESTLESS / 4:
        return 2
    checks = range(PATIENCE, len(moving), PATIENCE)
    stalls = sum(RESTLESS < moving[i] > STALLED * moving[i - PATIENCE] for i in checks)
    return min(2 << stalls, MOST_PARTS if is_cheap else FEW_PARTS)
