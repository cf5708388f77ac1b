"""An iteration divides the rows into more parts if its fit does not settle."""

from collections.abc import Sequence

RESTLESS = 0.01  # A fit that still moves this share of the nodes has not settled.
# A fit has stalled if moving[t] > STALLED * moving[t - PATIENCE].
PATIENCE = 6
STALLED = 0.6


def count_parts(moving: Sequence[float]) -> int:
    """Give 2, or 4 once the fit has stalled.

    Half of the nodes can still overshoot together, and swing a small community to and fro.
    """
    if not moving or moving[-1] <= RESTLESS / 4:
        return 2
    checks = range(PATIENCE, len(moving), PATIENCE)
    has_stalled = any(RESTLESS < moving[i] > STALLED * moving[i - PATIENCE] for i in checks)
    return 4 if has_stalled else 2
