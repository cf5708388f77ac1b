"""A fold divides a graph's edges into training and held-out ones. Each part can be fitted like any graph."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from ...graph.blocks import Passes
from ...graph.graph import Graph
from ...graph.store import Block, BlockFile
from .adjacency import Adjacency, Fold
from .passes import salt_of


@dataclass(frozen=True)
class _FoldBlock:
    whole: BlockFile
    fold: Fold
    index: int
    start: int
    stop: int
    nonzeros: int

    def read(self) -> Block:
        return self.fold.select(self.whole.read())


def fold_of(seed: int, folds: int, index: int) -> Fold:
    return Fold(salt_of(seed, 2), folds, index)


class Divided(NamedTuple):
    training: Graph
    held_out: Graph


def _count_nonzeros(block: Block, folds: list[Fold]) -> list[list[int]]:
    return [[len(replace(fold, held_out=True).select(block).indices) for fold in folds]]


def divided(matrix: Adjacency, folds: list[Fold]) -> list[Divided]:
    """Divide the edges by each of the folds. One pass counts them, and nothing is written."""
    whole_blocks = Passes(matrix.engine, matrix.files, matrix.load, costs=matrix.costs)
    held_out = np.array(whole_blocks.reduce(_count_nonzeros, folds)).T
    graph = matrix.graph
    totals = np.array([file.nonzeros for file in graph.blocks])
    return [
        Divided(_part(graph, fold, totals - counts), _part(graph, replace(fold, held_out=True), counts))
        for fold, counts in zip(folds, held_out, strict=True)
    ]


def _part(graph: Graph, fold: Fold, nonzeros: np.ndarray) -> Graph:
    blocks = [
        cast(BlockFile, _FoldBlock(file, fold, file.index, file.start, file.stop, count))
        for file, count in zip(graph.blocks, nonzeros.tolist(), strict=True)
    ]
    return graph.with_blocks(blocks, repr(fold))
