"""How many workers share a pass, and which blocks each of them takes."""

import math
from collections.abc import Sequence
from typing import Any

# A task costs the scheduler about as long as a worker takes over this many non-zeros.
TASK_COST = 1 << 18
SMALLEST_TEAM = 16  # So few tasks cost the scheduler no more than the round trips that any step needs.


def workers_worth_a_pass(nonzeros: int) -> int:
    """A pass on W workers takes `nonzeros / W + TASK_COST * W`, which is least at the root of their ratio."""
    return round(math.sqrt(nonzeros / TASK_COST))


def team_size(nonzeros: int, blocks: int) -> int:
    """Give the most workers that share a pass over so many blocks."""
    return min(blocks, max(workers_worth_a_pass(nonzeros), SMALLEST_TEAM))


def runs_of(blocks: Sequence[Any], workers: int) -> list[Sequence[Any]]:
    """Cut the blocks into runs, as few as give the longest run that so many workers would have."""
    longest = math.ceil(len(blocks) / workers)
    count = math.ceil(len(blocks) / longest)
    return [blocks[i * len(blocks) // count : (i + 1) * len(blocks) // count] for i in range(count)]
