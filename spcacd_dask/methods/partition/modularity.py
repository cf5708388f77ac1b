"""Modularity with a resolution, on a graph in memory: Louvain's moves and Leiden's refinement."""

from dataclasses import dataclass, replace

import numpy as np

from ...graph.store import Block
from ...kernels import modularity
from .contraction import contract_block
from .labels import numbered

ROUNDS = 12
REFINEMENTS = 2
LEAST_SHRINKING = 0.95  # refinement stops at a level that keeps more of its nodes


def inner_edges(
    block: Block, words: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The CSR arrays that `kernels.modularity.copy_inner_edges` describes."""
    indptr = np.empty(len(rows) + 1, np.int64)
    indices = np.empty(len(block.indices) + 1, np.uint32)
    weights = np.empty(0 if block.weights is None else len(indices), np.float32)
    modularity.copy_inner_edges(block.offset, *block.csr, words, rows, indptr, indices, weights)
    kept = slice(indptr[-1])
    return indptr, indices[kept], None if block.weights is None else weights[kept]


def renumbering(labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The words that `inner_edges` takes."""
    return labels.astype(np.uint64) | numbers.astype(np.uint64) << np.uint64(32)


@dataclass(frozen=True)
class Network:
    """Two nodes gain `weight - charge * volume * volume` by being together.

    A volume may count edges that the block lacks. The charge is the resolution over the total volume, and
    may differ between components, which are then searched as graphs of their own.
    """

    block: Block
    volumes: np.ndarray
    charges: np.ndarray

    @classmethod
    def of(cls, block: Block, volumes: np.ndarray) -> "Network":
        if block.weights is None:
            block = replace(block, weights=np.ones(len(block.indices), np.float32))
        return cls(block, volumes, np.zeros(len(volumes))).at(1.0)

    @property
    def n(self) -> int:
        return self.block.rows

    @property
    def nbytes(self) -> int:
        """Dask weighs a task's result by this."""
        return self.block.nbytes + self.volumes.nbytes + self.charges.nbytes

    def at(self, resolution: float) -> "Network":
        return replace(self, charges=np.full(self.n, resolution / (self.volumes.sum() or 1)))

    def within(self, labels: np.ndarray) -> "Network":
        """With only the edges inside a group. The volumes stay."""
        every = np.arange(self.n)
        return replace(self, block=Block(0, *inner_edges(self.block, renumbering(labels, every), every)))

    def contracted(self, labels: np.ndarray, k: int) -> "Network":
        charges = np.empty(k)
        charges[labels] = self.charges
        return Network(contract_block(self.block, labels, k), np.bincount(labels, self.volumes, k), charges)

    def moved(self, labels: np.ndarray | None, random: np.random.Generator) -> tuple[np.ndarray, int]:
        """The labels after local moves, and their number. With none, every node starts alone."""
        labels = np.arange(self.n, dtype=np.uint32) if labels is None else labels.astype(np.uint32)
        modularity.move_nodes(
            *self.block.csr,
            volumes=self.volumes,
            charges=self.charges,
            order=random.permutation(self.n).astype(np.uint64),
            rounds=ROUNDS,
            labels=labels,
            totals=np.bincount(labels, self.volumes, self.n),
            awake=np.ones(self.n, bool),
            pulls=np.zeros(self.n + 1),
            met=np.empty(self.n + 1, np.uint32),
        )
        return numbered(labels)


def louvain(network: Network, random: np.random.Generator) -> tuple[np.ndarray, int]:
    labels, k = network.moved(None, random)
    if k == network.n:
        return labels, k
    above, fewer = louvain(network.contracted(labels, k), random)
    return network.moved(above[labels], random) if fewer < k else (labels, k)


def _refined(network: Network, labels: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, int]:
    """Build pieces inside the groups, level on level, and let each piece change its group."""
    pieces, count = network.within(labels).moved(None, random)
    if count < LEAST_SHRINKING * network.n:
        groups = np.empty(count, np.uint32)
        groups[pieces] = labels
        labels = _refined(network.contracted(pieces, count), numbered(groups)[0], random)[0][pieces]
    return network.moved(labels, random)


def leiden(
    network: Network, random: np.random.Generator, refinements: int = REFINEMENTS
) -> tuple[np.ndarray, int]:
    labels, k = louvain(network, random)
    for _ in range(refinements):
        labels, k = _refined(network, labels, random)
    return labels, k
