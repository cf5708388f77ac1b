"""The multilevel search moves nodes, contracts their communities, recurses, and polishes the result."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...engine.shards import Part, Sharded, broadcast
from ...graph.blocks import RowBlocks, StoredBlock
from ...graph.store import Block
from ...storage.location import Location
from .. import sizes
from ..matrix.adjacency import block_degrees
from ..matrix.by_label import LabelSums
from ..snapshots import Snapshot, Snapshots
from .contraction import contracted_graph, in_memory
from .extraction import Counts, count_by_community
from .labels import Partition, ScaledGraph, looked_up
from .moves import move_in_halves
from .network import Network, louvain
from .splinters import merged_splinters
from .tables import MapEquation

ROUNDS = 10
POLISHING_ROUNDS = 5
MERGING_ROUNDS = 3
LEAST_SHRINKING = 0.98  # A level that keeps a larger share of its nodes is the last.
COARSER = 2.0  # A search with so many times the cost of a cut proposes the groups of splinters.


def search_block(
    block: Block, cut_factor: float, random: np.random.Generator, counts: Counts | None
) -> tuple[np.ndarray, int]:
    """Give the communities of a graph in memory, and their number.

    With the `counts` of what each row stands for, splinters are merged.
    """
    network = Network(block, block_degrees(block), MapEquation(cut_factor))
    labels, k = louvain(network, random)
    if counts is None:
        return labels, k
    for _ in range(MERGING_ROUNDS):
        coarse = replace(network.contracted(labels, k), objective=MapEquation(COARSER * cut_factor))
        groups, _ = louvain(coarse, random)
        merged = merged_splinters(coarse.block, groups, counts.summed_by(labels))
        if merged is None:
            break
        labels, k = network.moved(merged[labels], random)
    return labels, k


def _search_small_graph(
    files: list[StoredBlock], cut_factor: float, seed: list[int], sums: LabelSums | None
) -> Part[np.ndarray, int]:
    counts = Counts.of_sums(sums) if sums else None
    return Part(*search_block(in_memory(files), cut_factor, np.random.default_rng(seed), counts))


class _Contraction(NamedTuple):
    """A contraction has a graph, and the partition whose communities are the nodes of the next one."""

    blocks: RowBlocks
    partition: Partition

    def inherited(self, above: Partition) -> Partition:
        """Give each node the label that its community has in a partition of the next graph."""
        labels = self.blocks.slices().map(looked_up, self.partition.labels, broadcast(above.labels))
        return Partition(labels, above.k)


def _counts_after(contractions: tuple[_Contraction, ...]) -> Sharded[LabelSums]:
    """Count the first graph's nodes and ends of edges in each community of the last partition."""
    partition = contractions[-1].partition
    for contraction in reversed(contractions[:-1]):
        partition = contraction.inherited(partition)
    return contractions[0].blocks.total(count_by_community, partition.labels, partition.k)


@dataclass(frozen=True)
class Search:
    seed: int
    cut_factor: float  # A unit of cut counts for so much. It is one over the resolution.
    scratch: Location
    merges_splinters: bool = False

    def above(
        self, level: ScaledGraph, partition: Partition, earlier: tuple[_Contraction, ...] = ()
    ) -> Partition:
        """Group whole communities, by a search on the graph that has a node for each.

        `earlier` has the contractions that have led to this level.
        """
        engine = level.blocks.engine
        contractions = (*earlier, _Contraction(level.blocks, partition))
        with contracted_graph(level, partition, self.scratch) as coarse:
            if coarse.blocks.nonzeros <= sizes.TASK_NONZEROS:
                counts = _counts_after(contractions) if self.merges_splinters else None
                arguments = (coarse.blocks.files, self.cut_factor, [self.seed, len(earlier)], counts)
                above = Partition(*engine.gather_part(_search_small_graph, *arguments))
            else:
                above = self.partition(coarse, Snapshots.none(coarse.blocks), contractions)
        return contractions[-1].inherited(above)

    def partition(
        self, level: ScaledGraph, snapshots: Snapshots, earlier: tuple[_Contraction, ...] = ()
    ) -> Partition:
        """Move the nodes, group their communities, and polish the groups by moving the nodes again.

        Only the moves on the graph itself are saved. The search of its contraction is redone after a kill.
        """
        depth = len(earlier)

        def moved(name: str, start: Partition | None, rounds: int, saved: Snapshot | None) -> Partition:
            seeds = np.random.SeedSequence([self.seed, depth, int(name == "polish")])
            salts = seeds.generate_state(rounds, np.uint64).tolist()
            save = partial(snapshots.save_if_due, name)
            return move_in_halves(level, start, self.cut_factor, salts, saved, save)

        if polishing := snapshots.load("polish"):
            return moved("polish", None, POLISHING_ROUNDS, polishing)
        first = moved("moves", None, ROUNDS, snapshots.load("moves"))
        if first.k == 1 or first.k > (LEAST_SHRINKING if depth else 1) * level.blocks.n - 1:
            return first
        grouped = self.above(level, first, earlier)
        return grouped if grouped.k == 1 else moved("polish", grouped, POLISHING_ROUNDS, None)
