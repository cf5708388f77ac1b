"""The multilevel scheme: move nodes, contract their communities, recurse, and polish."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...engine.shards import Part, broadcast
from ...graph.blocks import StoredBlock
from ...graph.store import Block
from ...storage.location import Location
from ..matrix.snapshots import Snapshots
from .contraction import contract_block, contracted, in_memory
from .labels import Level, Partition, looked_up, node_words, numbered, row_weights
from .moves import move_in_halves, move_in_turn

# A contracted graph this small is finished by one task. Only its size decides, so any machine agrees.
IN_MEMORY_NONZEROS = 1 << 20
ROUNDS, POLISHING_ROUNDS = 10, 5
LEAST_SHRINKING = 0.98  # a level that keeps more of its nodes than this is the last
COARSER = 2.0  # A search with so many times the cost of a cut proposes merges of many communities.
FEWEST_MERGED = 8  # Fewer pieces are often real ones, and the level above then shows their whole.


def partition_block(block: Block, cut_factor: float, random: np.random.Generator) -> tuple[np.ndarray, int]:
    labels, k = move_in_turn(block, None, cut_factor, 2 * ROUNDS, random)
    if 1 < k < block.rows:
        above, fewer = partition_block(contract_block(block, labels, k), cut_factor, random)
        if fewer < k:
            return move_in_turn(block, above[labels], cut_factor, 2 * POLISHING_ROUNDS, random)
    return labels, k


def _plogp(x: np.ndarray) -> np.ndarray:
    return x * np.log(np.where(x > 0, x, 1))


class _Code(NamedTuple):
    """The terms of the map equation for some communities."""

    cuts: np.ndarray
    lengths: np.ndarray  # Each has its part of the code's length, but for that of the total cut.

    @classmethod
    def of(cls, coarse: Block, cut_factor: float) -> "_Code":
        """Each row of the block is a community."""
        volumes, outside = row_weights(coarse, node_words(None, None, coarse.rows))
        cuts = cut_factor * outside.astype(np.float64)
        return cls(cuts, _plogp(cuts + volumes) - 2 * _plogp(cuts))


def _merged_at_once(coarse: Block, cut_factor: float, random: np.random.Generator) -> np.ndarray | None:
    """Merge those groups of communities that shorten the code only if all their members merge at once.

    Moves can leave one large community in pieces of which no two gain by merging. A search in which cuts
    cost more proposes the groups. None is given if no group gains.
    """
    groups, count = partition_block(coarse, COARSER * cut_factor, random)
    apart = _Code.of(coarse, cut_factor)
    together = _Code.of(contract_block(coarse, groups, count), cut_factor)
    total_cut = apart.cuts.sum()
    cut_saved = np.bincount(groups, apart.cuts) - together.cuts
    saved = np.bincount(groups, apart.lengths) - together.lengths
    gains = saved + _plogp(total_cut) - _plogp(total_cut - cut_saved)
    is_merged = (gains > 0) & (np.bincount(groups) >= FEWEST_MERGED)
    gain = saved[is_merged].sum() + _plogp(total_cut) - _plogp(total_cut - cut_saved[is_merged].sum())
    if gain <= 0:
        return None
    return numbered(np.where(is_merged[groups], groups, count + np.arange(coarse.rows)))[0]


def search_block(block: Block, cut_factor: float, random: np.random.Generator) -> tuple[np.ndarray, int]:
    """Give the communities of a graph in memory, and their number."""
    labels, k = partition_block(block, cut_factor, random)
    groups = (
        _merged_at_once(contract_block(block, labels, k), cut_factor, random) if k >= FEWEST_MERGED else None
    )
    if groups is None:
        return labels, k
    return move_in_turn(block, groups[labels], cut_factor, 2 * POLISHING_ROUNDS, random)


def _search_small_graph(
    files: list[StoredBlock], cut_factor: float, seed: list[int]
) -> Part[np.ndarray, int]:
    return Part(*search_block(in_memory(files), cut_factor, np.random.default_rng(seed)))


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
