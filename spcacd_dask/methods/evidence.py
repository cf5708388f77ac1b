"""The evidence threshold: a node takes the communities that explain its edges, best first.

With u edges still unexplained, x of them into community k, and s that community's share of the remaining
volume, the gain of k is the log-likelihood ratio of x in u against s, plus the logarithms of those
neighbours' weights in k. The best is always kept. A later one needs a gain of one more than the entropy of
the volumes, and x above lambda times the first one's. The weights are the x, scaled to sum 1.

A node's own volume is left out of its communities', and the ranking favours larger communities and those that
it is in already. This is the project's own heuristic. It allows for a community's size itself, so it does not
divide by it.
"""

import numpy as np

from ..graph.store import Block
from ..kernels import evidence
from .matrix.basis import Basis
from .matrix.product import Operand, Rule, Threshold, take_rows

DEAD = 1e-300  # the share of a community with no edges


class Evidence(Threshold):
    lambdas = (0.5,)
    reads_edges = True

    def operand(self, basis: Basis) -> Operand:
        return Operand(basis, [np.log(basis.side.view(np.float32)[1::2])])

    def columns(self, basis: Basis, rule: Rule, volumes: np.ndarray | None) -> np.ndarray:
        assert volumes is not None
        shares = np.maximum(volumes / (volumes.sum() or 1), DEAD)
        return np.vstack([np.column_stack([shares, -np.log(shares)]), [volumes.sum() or 1, 0]])

    def step(
        self, block: Block, chosen: np.ndarray, old: Basis, operand: Operand, table: np.ndarray, rule: Rule
    ) -> Basis:
        block, own = take_rows(block, chosen), old.words[chosen]
        basis, k, charge = operand.basis, operand.basis.k, 1 + float(table[:, 0] @ table[:, 1])
        shares = table[:k, evidence.VOLUME]
        most, least = shares.max(), shares.min(initial=1, where=shares > DEAD)
        rules = (table, rule.lam, charge, (most / max(1 - most, 1e-9), -np.log(least)))
        longest = int(np.diff(block.indptr).max(initial=0))
        words, side = np.empty(block.rows, np.uint64), np.empty(len(block.indices) + 1, np.uint64)
        scratch = (np.empty(longest, np.uint64), np.empty(longest))
        by_column = (np.zeros(k, np.uint32), np.empty(k, np.uint32), np.empty((k, 2)))
        inputs = (*block.csr, own, basis.words, basis.side, operand.panels[0], *rules)
        used = evidence.explain_rows(*inputs, words, side, *scratch, *by_column)
        return Basis(words, side[:used], k)
