"""A V is first only described. A method says what becomes of its rows, and one pass then does all of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...engine.pieces import aligned
from ...graph.store import Block
from ...kernels import counting, dense
from .basis import Basis
from .passes import NewRows, Operator, take_rows
from .sharded import ShardedBasis

# The dense kernel takes over when V has this many entries a node for each panel of columns.
DENSE_ENTRIES = 2.5
MOST_UNCOUNTED = 0.4  # If a larger share of the nodes cannot be counted, counting the rest saves nothing.
FEWEST_COUNTED = 2000  # With fewer nodes, the extra call costs more than it saves.
PANEL = dense.WIDTHS[-1]


def multiply_panel(block: Block, panel: np.ndarray) -> np.ndarray:
    out = np.empty((block.rows, panel.shape[1]), np.float32)
    dense.multiply_panel(*block.csr, panel, out)
    return out


class Counted(NamedTuple):
    """These rows lack the edges that were counted, which are those to nodes whose row of V is a single 1."""

    block: Block
    counts: np.ndarray  # Those edges add this to A V. It is empty if none were counted.


@dataclass(frozen=True)
class Operand:
    """An operand is V as a pass reads it.

    V is always packed. It also comes as dense panels if its rows are full, or as codes if most of them are a
    single 1.
    """

    basis: Basis
    panels: list[np.ndarray]
    codes: np.ndarray | None = None

    @classmethod
    def packed(cls, basis: Basis) -> "Operand":
        if basis.k <= counting.WIDTHS[-1] and len(basis) >= FEWEST_COUNTED:
            codes = basis.codes()
            if codes.others <= MOST_UNCOUNTED * len(basis):
                return cls(basis, [], codes.values)
        return cls(basis, [])

    @classmethod
    def of(cls, basis: Basis, as_panels: bool = False) -> "Operand":
        firsts = range(0, basis.k, PANEL)
        if not as_panels and basis.side_entries < DENSE_ENTRIES * len(basis) * len(firsts):
            return cls.packed(basis)
        width = next(width for width in dense.WIDTHS if width >= min(basis.k, PANEL))
        return cls(basis, [basis.dense(first, width) for first in firsts])

    def counted(self, block: Block, chosen: np.ndarray | None = None) -> Counted:
        if self.codes is None or block.weights is not None:
            return Counted(take_rows(block, chosen), np.empty((0, 0), np.uint8))
        rows = np.arange(block.rows) if chosen is None else np.flatnonzero(chosen)
        width = next(width for width in counting.WIDTHS if width >= self.basis.k)
        units, counts = (aligned((size, width), np.uint8) for size in (counting.OTHER + 1, len(rows)))
        np.fill_diagonal(units, 1)
        indptr = np.empty(len(rows) + 1, np.int64)
        indices = np.empty_like(block.indices)
        counting.count_pure(block.indptr, block.indices, rows, self.codes, units, counts, indptr, indices)
        return Counted(Block(block.offset, indptr, indices[: indptr[-1]], None), counts)

    def dense_product(self, block: Block) -> np.ndarray:
        products = [multiply_panel(block, panel) for panel in self.panels]
        return np.concatenate(products, axis=1, dtype=np.float64)[:, : self.basis.k]


@dataclass(frozen=True)
class Rule:
    """A rule says how a row of A V is divided, mixed, thresholded and scaled, in that order."""

    divide_by: Callable[[Basis], np.ndarray] | None = None
    mixing: np.ndarray | None = None
    threshold: "Threshold | None" = None
    lam: float = 0.0
    unit_rows: bool = False
    side_limit: float = np.inf  # The new side table may have at most so many entries.
    frozen_divisors: list[float] | None = None  # These stand in for what `divide_by` would give.

    def divisors(self, basis: Basis) -> np.ndarray:
        if self.divide_by is None:
            return np.ones(basis.k)
        found = self.divide_by(basis) if self.frozen_divisors is None else np.array(self.frozen_divisors)
        return np.where(found > 0, found, 1)

    def operand(self, basis: Basis) -> Operand:
        assert self.threshold is not None
        return self.threshold.operand(basis)

    def columns(self, basis: Basis, *tables: Any) -> np.ndarray:
        return self.divisors(basis)

    def update_rows(
        self,
        block: Block,
        chosen: np.ndarray,
        old: Basis,
        operand: Operand,
        columns: np.ndarray,
        *_row_inputs: Any,
    ) -> NewRows:
        assert self.threshold is not None
        return NewRows(self.threshold.step(block, chosen, old, operand, columns, self))

    def apply(self, rows: np.ndarray, divisors: np.ndarray) -> Basis:
        """Apply the rule to dense rows of A V."""
        assert self.threshold is not None
        rows = rows / divisors
        return self.threshold.pack(rows if self.mixing is None else rows @ self.mixing, self)


class Threshold:
    """A threshold is S(T, lambda). A subclass needs only `keep`; the other methods do the same faster."""

    # If these are set, `auto` tries them and does not search.
    lambdas: ClassVar[tuple[float, ...] | None] = None
    reads_edges: ClassVar[bool] = False  # A threshold sees only the rows of T.

    def keep(self, rows: np.ndarray, lam: float) -> np.ndarray:
        """Give the dense rows of T, with zero in place of each entry that is dropped."""
        raise NotImplementedError

    def pack(self, rows: np.ndarray, rule: Rule) -> Basis:
        kept = Basis.from_dense(self.keep(rows, rule.lam))
        return kept.with_unit_rows() if rule.unit_rows else kept

    def operand(self, basis: Basis) -> Operand:
        return Operand.of(basis, as_panels=True)

    def step(
        self, block: Block, chosen: np.ndarray, old: Basis, operand: Operand, divisors: Any, rule: Rule
    ) -> Basis | None:
        """Give the new values of the block's chosen rows, or None if they alone outgrow the limit."""
        return rule.apply(operand.dense_product(take_rows(block, chosen)), divisors)


@dataclass(frozen=True)
class Product:
    """A product stands for the rows of A V, and what is to be done to them. Nothing is computed yet."""

    operator: Operator
    basis: ShardedBasis
    rule: Rule = Rule()
    unit_columns: bool = False

    def divided_by(self, of_columns: Callable[[Basis], np.ndarray]) -> "Product":
        """Divide each column by its entry in a function of V."""
        return replace(self, rule=replace(self.rule, divide_by=of_columns))

    def __matmul__(self, mixing: np.ndarray) -> "Product":
        return replace(self, rule=replace(self.rule, mixing=mixing))

    def thresholded(self, threshold: Threshold, lam: float) -> "Product":
        return replace(self, rule=replace(self.rule, threshold=threshold, lam=lam))

    def with_unit_rows(self) -> "Product":
        return replace(self, rule=replace(self.rule, unit_rows=True))

    def with_unit_columns(self) -> "Product":
        return replace(self, unit_columns=True)

    def inner_products(self) -> tuple[np.ndarray, np.ndarray]:
        """Give V'T and V'V, for T = A V."""
        self.operator.measure([self.basis])
        assert self.basis.products is not None
        return self.basis.products


class Multiplier(NamedTuple):
    """A multiplier wraps an operator, so that a method's step can write `A @ V`."""

    operator: Operator

    def __matmul__(self, basis: ShardedBasis) -> Product:
        return Product(self.operator, basis)
