"""Weights that are out of all proportion to the rest, brought near them.

Without K, communities are judged against the whole graph's volume. One edge of 1e5 among ones, or one
component in other units, would make everything else look like nothing.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...engine.progress import in_stage
from ...engine.threads import Engine
from ...graph.blocks import RowBlocks, StoredBlock
from ...graph.graph import Graph
from ...graph.store import Block, BlockFile
from .adjacency import Adjacency

EXPONENTS = 256  # of a float32, which has 127 for the weights from 1 to 2
OUTLIERS = 0.001  # so many of the heaviest edges may be capped
FEWEST_OUTLIERS = 2
HEADROOM = 4  # the cap is so many doublings above the other edges
WIDEST_GAP = 20  # in doublings, between one band of weights and the next
CLOSED_GAP = 6


def _exponents(weights: np.ndarray) -> np.ndarray:
    return weights.view(np.uint32) >> 23


def _count_exponents(block: Block) -> np.ndarray:
    assert block.weights is not None
    return np.bincount(_exponents(block.weights), minlength=EXPONENTS)


@dataclass(frozen=True)
class _CappedBlock:
    file: StoredBlock
    factors: np.ndarray  # by exponent

    def __getattr__(self, name: str) -> int:
        if name not in ("index", "start", "stop", "nonzeros"):
            raise AttributeError(name)
        return getattr(self.file, name)

    def read(self) -> Block:
        block = self.file.read()
        assert block.weights is not None
        return replace(
            block, weights=(block.weights * self.factors[_exponents(block.weights)]).astype(np.float32)
        )


def _shifts(counts: np.ndarray) -> np.ndarray:
    """By how many doublings the weights of each exponent are lowered."""
    shifts = np.zeros(EXPONENTS, np.int64)
    present = np.flatnonzero(counts)
    gaps = np.diff(present, prepend=present[0])
    shifts[present] = np.cumsum(np.where(gaps > WIDEST_GAP, gaps - CLOSED_GAP, 0))
    edges = counts.sum() // 2
    outliers = min(max(OUTLIERS * edges, FEWEST_OUTLIERS), edges // 10)
    heavier = np.cumsum(counts[present][::-1])[::-1] // 2  # edges of each exponent or above
    levels = present - shifts[present]
    cap = levels[heavier > outliers].max() + HEADROOM
    shifts[present] += np.maximum(levels - cap, 0)
    return shifts


@in_stage("start")
def capped(graph: Graph, engine: Engine) -> Adjacency | None:
    """None if the weights are in proportion."""
    if not graph.weighted:
        return None
    shifts = _shifts(RowBlocks(engine, graph.blocks, (graph.fingerprint, None)).reduce(_count_exponents))
    if not shifts.any():
        return None
    blocks = [cast(BlockFile, _CappedBlock(file, 0.5**shifts)) for file in graph.blocks]
    # The word is a part of the names of saved checkpoints, and so cannot change.
    return Adjacency(graph.with_blocks(blocks, "tamed"), engine)
