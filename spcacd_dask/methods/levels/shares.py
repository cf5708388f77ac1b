"""These passes share out the work on the graph of the communities, which every task can read whole.

A task's rows are a list with one item, so that a handle has one row for each share.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...engine.threads import Engine
from ...graph.blocks import Passes

LINKS_A_SHARE = 1 << 16
LINK_COST = 16  # A link takes about as long as so many non-zeros do in a pass over the graph.
FEWEST_SHARES = 16
MOST_SHARES = 256


@dataclass(frozen=True)
class Share:
    """A share is one of `count` equal parts of some work."""

    index: int
    count: int

    @property
    def start(self) -> int:
        return self.index

    @property
    def stop(self) -> int:
        return self.index + 1

    def of(self, work_before: np.ndarray) -> slice:
        """Give this share's run of items. `work_before` has the work before each item, and then the total."""
        total = int(work_before[-1])
        start = int(np.searchsorted(work_before, total * self.start // self.count))
        stop = int(np.searchsorted(work_before, total * self.stop // self.count))
        return slice(start, len(work_before) - 1 if self.stop == self.count else stop)


def shares_for(engine: Engine, link_count: int) -> Passes:
    """Give passes over the shares. Their number, and so the result, depends on the graph, not the workers."""
    wanted = 2 ** math.ceil(math.log2(max(link_count / LINKS_A_SHARE, 1)))
    count = min(max(wanted, FEWEST_SHARES), MOST_SHARES)
    costs = [LINK_COST * link_count / count] * count
    return Passes(engine, [Share(index, count) for index in range(count)], costs=costs)
