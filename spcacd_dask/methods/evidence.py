"""The evidence threshold: a node takes the communities that explain its edges, best first.

With u edges still unexplained, x of them into community k, and s that community's share of the remaining
volume, the gain of k is the log-likelihood ratio of x in u against s, plus the logarithms of those
neighbours' weights in k. The best is always kept. A later one needs a gain of one more than the entropy of
the volumes, and x above lambda times the first one's. The weights are the x, scaled to sum 1.

A node that is in every community leaves no remaining volume to stand out from. So a later community gets the
larger of that gain and the Poisson ratio of x against `mixing * degree * share`, which is what a node outside
it would have. `mixing` is the start's share of edges between communities, over that share by chance.

Pieces of one split community have many edges to each other, and would all take each other's nodes. So for a
sibling of the first community, the gain is at most the Poisson ratio of x against what its members have.
And a node leaves its community for a sibling only if it has more edges there for the volume.

A node's own volume is left out of its communities', and the ranking favours larger communities and those that
it is in already. This is the project's own heuristic. It allows for a community's size itself, so it does not
divide by it.
"""

from typing import NamedTuple

import numpy as np

from ..graph.store import Block
from ..kernels import evidence
from .matrix.adjacency import Adjacency
from .matrix.basis import Basis
from .matrix.inner import inner_sums
from .matrix.product import Operand, Rule, Threshold, take_rows
from .matrix.sharded import ShardedBasis

DEAD = 1e-300  # the share of a community with no edges


class Shares(NamedTuple):
    """What the rule needs to know of the communities."""

    table: np.ndarray  # each one's share s of the volume, and -log s; then a row with the whole volume
    charge: float  # the gain that a later community needs
    largest_odds: float
    largest_surprise: float
    families: np.ndarray  # See `partition.families`. It is empty if no community was split.

    @classmethod
    def of(cls, volumes: np.ndarray, families: np.ndarray | None) -> "Shares":
        total = volumes.sum() or 1
        shares = np.maximum(volumes / total, DEAD)
        table = np.vstack([np.column_stack([shares, -np.log(shares)]), [total, 0]])
        entropy = float(table[:, evidence.VOLUME] @ table[:, evidence.SURPRISE])
        most = shares.max()
        least = shares.min(initial=1, where=shares > DEAD)
        families = np.empty((0, 2)) if families is None else families
        return cls(table, 1 + entropy, most / max(1 - most, 1e-9), -np.log(least), families)


class Evidence(Threshold):
    lambdas = (0.5,)
    reads_edges = True

    def calibrate(self, matrix: Adjacency, start: ShardedBasis) -> float:
        sums = inner_sums(matrix, start)
        total = matrix.degrees.total or 1.0
        between = 1 - sums.product / total
        by_chance = 1 - sums.squared_volumes / total**2
        one_edge = 1 / matrix.graph.n_edges
        return float(max(between, one_edge) / max(by_chance, one_edge))

    def operand(self, basis: Basis) -> Operand:
        values = basis.side.view(np.float32)[1::2]
        return Operand(basis, [], side_logs=np.log(values))

    def columns(
        self, basis: Basis, rule: Rule, volumes: np.ndarray | None, families: np.ndarray | None
    ) -> Shares:
        assert volumes is not None
        return Shares.of(volumes, families)

    def step(
        self, block: Block, chosen: np.ndarray, old: Basis, operand: Operand, shares: Shares, rule: Rule
    ) -> Basis:
        block = take_rows(block, chosen)
        basis = operand.basis
        longest = int(np.diff(block.indptr).max(initial=0))
        words = np.empty(block.rows, np.uint64)
        side = np.empty(len(block.indices) + 1, np.uint64)
        used = evidence.explain_rows(
            *block.csr,
            own_words=old.words[chosen],
            words=basis.words,
            side=basis.side,
            side_logs=operand.side_logs,
            table=shares.table,
            lam=rule.lam,
            charge=shares.charge,
            anchored=self.anchored,
            families=shares.families,
            mixing=self.mixing or np.inf,
            extremes=(shares.largest_odds, shares.largest_surprise),
            out_words=words,
            out_side=side,
            left=np.empty(longest, np.uint64),
            left_weights=np.empty(longest),
            places=np.zeros(basis.k, np.uint32),
            found=np.empty(basis.k, np.uint32),
            sums=np.empty((basis.k, 2)),
        )
        return Basis(words, side[:used], basis.k)
