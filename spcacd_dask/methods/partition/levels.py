"""The multilevel scheme: move nodes, contract their communities, recurse, and polish."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...engine.shards import Part, broadcast
from ...graph.blocks import StoredBlock
from ...graph.store import Block
from ...storage.location import Location
from ..matrix.snapshots import Snapshots
from .contraction import contract_block, contracted, in_memory
from .labels import Level, Partition, looked_up
from .moves import move_in_halves, move_in_turn

# A contracted graph this small is finished by one task. Only its size decides, so any machine agrees.
IN_MEMORY_NONZEROS = 1 << 20
ROUNDS, POLISHING_ROUNDS = 10, 5
LEAST_SHRINKING = 0.98  # a level that keeps more of its nodes than this is the last


def partition_block(block: Block, cut_factor: float, random: np.random.Generator) -> tuple[np.ndarray, int]:
    labels, k = move_in_turn(block, None, cut_factor, 2 * ROUNDS, random)
    if 1 < k < block.rows:
        above, fewer = partition_block(contract_block(block, labels, k), cut_factor, random)
        if fewer < k:
            return move_in_turn(block, above[labels], cut_factor, 2 * POLISHING_ROUNDS, random)
    return labels, k


def _search_small_graph(
    files: list[StoredBlock], cut_factor: float, seed: list[int]
) -> Part[np.ndarray, int]:
    return Part(*partition_block(in_memory(files), cut_factor, np.random.default_rng(seed)))


@dataclass(frozen=True)
class Search:
    seed: int
    cut_factor: float  # what a unit of cut counts for; one over the resolution
    scratch: Location

    def _salts(self, depth: int, stage: int, count: int) -> list[int]:
        return np.random.SeedSequence([self.seed, depth, stage]).generate_state(count, np.uint64).tolist()

    def above(self, level: Level, partition: Partition, depth: int = 0) -> Partition:
        """Group whole communities, by a search on the graph that has a node for each."""
        engine = level.blocks.engine
        with contracted(level, partition.labels, partition.k, self.scratch) as coarse:
            if coarse.blocks.nonzeros <= IN_MEMORY_NONZEROS:
                small = (coarse.blocks.files, self.cut_factor, [self.seed, depth])
                above = Partition(*engine.gather_part(_search_small_graph, *small))
            else:
                above = self.partition(coarse, Snapshots.none(coarse.blocks), depth + 1)
        return Partition(
            level.blocks.slices().map(looked_up, partition.labels, broadcast(above.labels)), above.k
        )

    def partition(self, level: Level, snapshots: Snapshots, depth: int = 0) -> Partition:
        """Only the moves on the graph itself are saved. The levels above it are redone after a kill."""
        merged = None
        if not (saved := snapshots.load("polish")):
            save, salts = partial(snapshots.save_if_due, "moves"), self._salts(depth, 0, ROUNDS)
            labels, k = move_in_halves(level, None, self.cut_factor, salts, snapshots.load("moves"), save)
            if k == 1 or k > (LEAST_SHRINKING if depth else 1) * level.blocks.n - 1:
                return Partition(labels, k)
            merged = self.above(level, Partition(labels, k), depth)
            if merged.k in (1, k):
                return merged
        salts = self._salts(depth, 1, POLISHING_ROUNDS)
        save = partial(snapshots.save_if_due, "polish")
        return move_in_halves(level, merged, self.cut_factor, salts, saved, save)
