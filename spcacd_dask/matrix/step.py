"""One step of either method on some rows: multiply, rescale, threshold."""

from dataclasses import dataclass

import numpy as np

from ..graph.store import Block
from ..kernels import dense, product
from .basis import Basis

# The dense kernel takes over when V has this many entries a node for each panel of columns.
DENSE_ENTRIES = 2.5
PANEL = dense.WIDTHS[-1]


@dataclass(frozen=True)
class Operand:
    """V in the form that multiplies faster: packed, or as dense panels when its rows are full."""

    k: int
    packed: Basis | None
    panels: list[np.ndarray]

    @classmethod
    def of(cls, basis: Basis) -> "Operand":
        firsts = range(0, basis.k, PANEL)
        if len(basis.side) < DENSE_ENTRIES * len(basis) * len(firsts):
            return cls(basis.k, basis, [])
        width = next(width for width in dense.WIDTHS if width >= min(basis.k, PANEL))
        return cls(basis.k, None, [basis.dense(first, width) for first in firsts])

    @property
    def nbytes(self) -> int:
        return self.packed.nbytes if self.packed is not None else sum(panel.nbytes for panel in self.panels)

    def dense_product(self, block: Block) -> np.ndarray:
        products = [multiply_panel(block, panel) for panel in self.panels]
        return np.concatenate(products, axis=1, dtype=np.float64)[:, : self.k]


@dataclass(frozen=True)
class Rule:
    """What becomes of a row of T = A V: it is divided, perhaps mixed, and thresholded."""

    divisors: np.ndarray
    mixing: np.ndarray | None  # None for SPCA-CD, whose rows then sum to 1
    lam: float
    soft: bool
    room: float  # the most entries that the new side table may have

    def apply(self, rows: np.ndarray) -> Basis:
        """For dense rows of T."""
        rows = rows / self.divisors
        rows = np.ascontiguousarray(rows if self.mixing is None else rows @ self.mixing)
        words, side = np.empty(len(rows), np.uint64), np.empty(rows.size, np.uint64)
        every = np.arange(rows.shape[1], dtype=np.uint32)
        used = product.threshold_rows(rows, self.lam, self.soft, self.mixing is None, words, side, every)
        return Basis(words, side[:used].copy(), rows.shape[1])


def multiply_panel(block: Block, panel: np.ndarray) -> np.ndarray:
    out = np.empty((block.rows, panel.shape[1]), np.float32)
    dense.multiply_panel(*block.csr, panel, out)
    return out


def step_block(block: Block, operand: Operand, rule: Rule) -> Basis | None:
    """The block's rows of the next V; None if they alone outgrow the room."""
    if (basis := operand.packed) is None:
        return rule.apply(operand.dense_product(block))
    words, side = np.empty(block.rows, np.uint64), np.empty(block.rows + basis.k, np.uint64)
    inputs = (*block.csr, basis.words, basis.side, rule.divisors, rule.mixing, rule.lam, rule.soft)
    row, used = 0, 0
    while True:
        row, used = product.step_rows(*inputs, words, side, row, used, *product.scratch(basis.k))
        if row == block.rows:
            return Basis(words, side[:used].copy(), basis.k)
        if used > rule.room:
            return None
        side = np.concatenate([side, np.empty_like(side)])


def quadratic_block(block: Block, operand: Operand) -> np.ndarray:
    """The block's share of V'AV."""
    k = operand.k
    if (basis := operand.packed) is None:
        own = [panel[block.offset : block.offset + block.rows] for panel in operand.panels]
        return np.concatenate(own, axis=1, dtype=np.float64)[:, :k].T @ operand.dense_product(block)
    out = np.zeros((k, k))
    product.quadratic_form(
        block.offset, *block.csr, basis.words, basis.side, np.ones(k), out, *product.scratch(k)
    )
    return out
