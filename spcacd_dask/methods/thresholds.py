"""The paper's thresholds keep what is strictly above lambda times the row's largest magnitude."""

import numpy as np

from ..graph.store import Block
from ..kernels import product
from .matrix.basis import Basis
from .matrix.product import Operand, Rule, Threshold


class Hard(Threshold):
    shrinks = False

    def pack(self, rows: np.ndarray, rule: Rule) -> Basis:
        words = np.empty(len(rows), np.uint64)
        side = np.empty(rows.size, np.uint64)
        every = np.arange(rows.shape[1], dtype=np.uint32)
        rows = np.ascontiguousarray(rows)
        used = product.threshold_rows(rows, rule.lam, self.shrinks, rule.unit_rows, words, side, every)
        return Basis(words, side[:used].copy(), rows.shape[1])

    def operand(self, basis: Basis) -> Operand:
        return Operand.of(basis)

    def step(
        self, block: Block, chosen: np.ndarray, old: Basis, operand: Operand, divisors: np.ndarray, rule: Rule
    ) -> Basis | None:
        """Threshold each chosen row as it is made, so that the product of a sparse V is never stored."""
        if operand.panels:
            return super().step(block, chosen, old, operand, divisors, rule)
        block, counts = operand.counted(block, chosen)
        basis = operand.basis
        words = np.empty(block.rows, np.uint64)
        side = np.empty(block.rows + basis.k, np.uint64)
        row = used = 0
        while True:  # The kernel stops where the side table is full, and goes on with a longer one.
            row, used = product.step_rows(
                *block.csr,
                counts,
                basis.words,
                basis.side,
                divisors,
                rule.mixing,
                rule.lam,
                self.shrinks,
                rule.unit_rows,
                words,
                side,
                row,
                used,
                *product.scratch(basis.k),
            )
            if row == block.rows:
                return Basis(words, side[:used], basis.k)
            if used > rule.side_limit:
                return None
            side = np.concatenate([side, np.empty_like(side)])


class Soft(Hard):
    """The soft threshold also subtracts the bound, lambda times the largest magnitude, from what it keeps."""

    shrinks = True
