"""Louvain's scheme searches a graph in memory, for the map equation or for modularity."""

from dataclasses import dataclass, replace

import numpy as np

from ...graph.store import Block
from ...kernels.map_equation import MOVED
from .contraction import contract_block
from .extraction import inner_edges, renumbering
from .labels import node_words, numbered, row_weights
from .moves import RESTING, NodeStates, move_rows
from .tables import MapEquation, Modularity, MoveTerms, tabulate

ROUNDS = 12


@dataclass(frozen=True)
class Network:
    """A network is a graph with an objective to improve. A volume may count edges that the block lacks."""

    block: Block
    volumes: np.ndarray
    objective: MapEquation | Modularity

    @classmethod
    def of(cls, block: Block, volumes: np.ndarray) -> "Network":
        """Make a network whose objective is modularity."""
        if block.weights is None:
            block = replace(block, weights=np.ones(len(block.indices), np.float32))
        return cls(block, volumes, Modularity.at(1.0, volumes))

    @property
    def n(self) -> int:
        return self.block.rows

    @property
    def nbytes(self) -> int:
        """Give the size in bytes, by which Dask weighs a task's result."""
        return self.block.nbytes + 2 * self.volumes.nbytes

    def at(self, resolution: float) -> "Network":
        return replace(self, objective=Modularity.at(resolution, self.volumes))

    def within(self, labels: np.ndarray) -> "Network":
        """Keep only the edges inside a group. The volumes stay."""
        every = np.arange(self.n)
        return replace(self, block=inner_edges(self.block, renumbering(labels, every), every))

    def contracted(self, labels: np.ndarray, k: int) -> "Network":
        volumes = np.bincount(labels, self.volumes, k)
        return Network(contract_block(self.block, labels, k), volumes, self.objective.contracted(labels, k))

    def moved(self, labels: np.ndarray | None, random: np.random.Generator) -> tuple[np.ndarray, int]:
        """Give the labels after local moves in turn, and their number. With none, every node starts alone."""
        words = node_words(labels, None, self.n)
        outside = np.zeros(self.n, np.float32)
        if isinstance(self.objective, MapEquation):  # Only it has a use for the cuts.
            outside = row_weights(self.block, words).outside
        nodes = NodeStates(words.astype(np.uint32), outside, awake=np.diff(self.block.indptr) > 0)
        tables = tabulate(words, outside, self.volumes, MoveTerms(self.n, self.objective, rounding=0.0))
        resting = RESTING * self.n
        move_rows(self.block, random.permutation(self.n), tables, self.volumes, nodes, ROUNDS, resting)
        return numbered(nodes.tagged_labels & ~MOVED)


def louvain(network: Network, random: np.random.Generator) -> tuple[np.ndarray, int]:
    labels, k = network.moved(None, random)
    if k == network.n:
        return labels, k
    above, _ = louvain(network.contracted(labels, k), random)
    return network.moved(above[labels], random)
