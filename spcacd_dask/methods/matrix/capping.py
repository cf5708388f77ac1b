"""Capping brings weights that are out of all proportion near the rest.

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

EXPONENTS = 256  # A float32 has so many exponents. That of the weights from 1 to 2 is 127.
OUTLIERS = 0.001  # This share of the edges, the heaviest, may be capped.
FEWEST_OUTLIERS = 2
HEADROOM = 4  # The cap is so many doublings above the other edges.
WIDEST_GAP = 20  # A gap of more doublings than this between two bands of weights is narrowed.
CLOSED_GAP = 6  # A narrowed gap keeps so many doublings.


def _exponents(weights: np.ndarray) -> np.ndarray:
    return weights.view(np.uint32) >> 23


def _count_exponents(block: Block) -> np.ndarray:
    assert block.weights is not None
    return np.bincount(_exponents(block.weights), minlength=EXPONENTS)


@dataclass(frozen=True)
class _CappedBlock:
    file: StoredBlock
    factors: np.ndarray  # There is one for each exponent.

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
    """Give the number of doublings by which the weights of each exponent are lowered."""
    shifts = np.zeros(EXPONENTS, np.int64)
    present = np.flatnonzero(counts)
    gaps = np.diff(present, prepend=present[0])
    shifts[present] = np.cumsum(np.where(gaps > WIDEST_GAP, gaps - CLOSED_GAP, 0))
    edges = counts.sum() // 2
    outliers = min(max(OUTLIERS * edges, FEWEST_OUTLIERS), edges // 10)
    heavier = np.cumsum(counts[present][::-1])[::-1] // 2  # So many edges have each exponent or more.
    narrowed = present - shifts[present]
    cap = narrowed[heavier > outliers].max() + HEADROOM
    shifts[present] += np.maximum(narrowed - cap, 0)
    return shifts


@in_stage("start")
def capped(graph: Graph, engine: Engine) -> Adjacency | None:
    """Give the matrix with capped weights, or None if the weights are in proportion already."""
    if not graph.weighted:
        return None
    shifts = _shifts(RowBlocks(engine, graph.blocks, (graph.fingerprint, None)).reduce(_count_exponents))
    if not shifts.any():
        return None
    blocks = [cast(BlockFile, _CappedBlock(file, 0.5**shifts)) for file in graph.blocks]
    # The word is a part of the names of saved checkpoints, and so cannot change.
    return Adjacency(graph.with_blocks(blocks, "tamed"), engine)
