"""The adjacency matrix as an operator: each of its methods is one pass over the row blocks."""

import copy
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...engine.cache import CACHE
from ...engine.lazy import lazy_property
from ...engine.shards import Broadcast, Call, Part, Reduce, Replica, Sharded, replica
from ...engine.threads import Engine
from ...graph.blocks import RowBlocks
from ...graph.components import find_components
from ...graph.graph import Graph
from ...graph.store import Block, BlockFile
from ...kernels import product, rows
from .basis import Basis
from .changes import ChangedRows
from .product import Half, Operand, Operator, Product, Rule, Updated, merge_rows
from .sharded import ShardedBasis
from .sums import RowSum, cross

SMALL_EDGES = 100_000


def is_small(graph: Graph) -> bool:
    """Are passes nearly free? Then the eigensolver is thorough, and no lambda or fold is skipped."""
    return graph.n_edges <= SMALL_EDGES


@dataclass(frozen=True)
class Fold:
    """The edges outside one fold of the pairs of nodes or, if `held_out`, those in it."""

    salt: int
    count: int
    index: int
    held_out: bool = False

    @property
    def hashing(self) -> tuple[np.uint64, int, int]:
        return np.uint64(self.salt), self.count, self.index

    def select(self, block: Block) -> Block:
        indptr, indices = np.empty_like(block.indptr), np.empty_like(block.indices)
        weights = np.empty(0 if block.weights is None else len(indices), np.float32)
        rows.select_fold(block.offset, *block.csr, *self.hashing, self.held_out, indptr, indices, weights)
        kept = slice(indptr[-1])
        return Block(
            block.offset,
            indptr,
            indices[kept].copy(),
            None if block.weights is None else weights[kept].copy(),
        )


def _load_fold(graph: str, fold: Fold, file: BlockFile) -> Block:
    def load() -> Block:
        # The whole block is kept if there is free room, so that the other folds need not read it again.
        return fold.select(CACHE.get((graph, None), file.index, file.read, evicts=False))

    # Held-out edges are read seldom, so they are kept only where nothing must make room for them.
    return CACHE.get((graph, fold), file.index, load, evicts=not fold.held_out)


class Degrees(NamedTuple):
    """Sums of weights, if there are any."""

    rows: Sharded
    whole: Replica[np.ndarray]
    total: float
    largest: float


def block_degrees(block: Block) -> np.ndarray:
    if block.weights is None:
        return np.diff(block.indptr).astype(np.float64)
    out = np.empty(block.rows)
    rows.sum_rows(block.indptr, block.weights, out)
    return out


def block_squares(block: Block) -> np.ndarray:
    """Each row's sum of squared weights."""
    if block.weights is None:
        return block_degrees(block)
    return np.bincount(
        block.row_numbers() - block.offset, np.square(block.weights, dtype=np.float64), block.rows
    )


def sum_squares(block: Block) -> RowSum:
    return RowSum.of(block.offset, block_squares(block))


class _DegreeSums(NamedTuple):
    total: RowSum | int  # Edges without weights are simply counted.
    largest: float

    def joined(self, later: "_DegreeSums") -> "_DegreeSums":
        return _DegreeSums(operator.add(self.total, later.total), max(self.largest, later.largest))


def _measure_degrees(block: Block) -> Part[np.ndarray, _DegreeSums]:
    degrees = block_degrees(block)
    total = len(block.indices) if block.weights is None else RowSum.of(block.offset, degrees)
    return Part(degrees, _DegreeSums(total, float(degrees.max())))


def _prepare(
    basis: Basis, rule: Rule, degrees: np.ndarray | None, families: np.ndarray | None
) -> tuple[Operand, np.ndarray]:
    assert rule.threshold is not None
    volumes = None if degrees is None else basis.volumes(degrees)
    return rule.threshold.operand(basis), rule.threshold.columns(basis, rule, volumes, families)


def _update_memberships(
    block: Block,
    old: Basis,
    shared: tuple[Operand, np.ndarray],
    rule: Rule,
    half: Half | None,
    movable: np.ndarray | None,
    lists_changes: bool,
) -> Part[tuple[Basis, list[ChangedRows] | None], np.ndarray]:
    assert rule.threshold is not None
    chosen = np.ones(block.rows, bool) if half is None else half.of(block.offset, block.rows)
    if movable is not None:
        chosen = chosen & movable
    own = shared[0].basis[block.span]
    new = rule.threshold.step(block, chosen, own, *shared, rule)
    merged, tally = merge_rows(block.offset, chosen, old, new)
    return Part(
        (merged, [ChangedRows.between(block.offset, chosen, old, merged)] if lists_changes else None), tally
    )


def _measure_connectivity(block: Block, operand: Operand, largest_degree: float) -> RowSum | np.ndarray:
    basis, k = operand.basis, operand.basis.k
    if operand.panels:
        own = basis[block.span].dense()
        both = np.concatenate([own, operand.dense_product(block)], axis=1, dtype=np.float32)
        return RowSum(partial(cross, k), block.offset, both)
    # No entry of V'AV is above the largest degree times the lengths of its two columns.
    grid = 2.0 ** np.frexp(np.sqrt(2 * largest_degree * basis.moments.squares))[1]
    out, (block, counts) = np.zeros((k, k)), operand.counted(block)
    arrays = (counts, basis.words, basis.side, np.ones(k), grid)
    product.quadratic_form(block.offset, *block.csr, *arrays, out, *product.scratch(k))
    return out


def gram_once(first_row: int, basis: Basis) -> np.ndarray | None:
    return None if first_row else basis.gram()


def _gram(block: Block, basis: Basis) -> np.ndarray | None:
    return gram_once(block.offset, basis)


class Adjacency(RowBlocks, Operator):
    movable: Sharded[np.ndarray] | None = None  # the rows that `update` may change, if not all

    def __init__(self, graph: Graph, engine: Engine, fold: Fold | None = None) -> None:
        super().__init__(engine, graph.blocks, (graph.fingerprint, None))
        self.graph, self.fold = graph, fold
        if fold is not None:
            self.load = partial(_load_fold, graph.fingerprint, fold)

    def moving_only(self, movable: Sharded[np.ndarray]) -> "Adjacency":
        own = copy.copy(self)
        own.movable = movable
        return own

    def held_out(self) -> "Adjacency":
        assert self.fold is not None
        return Adjacency(self.graph, self.engine, replace(self.fold, held_out=True))

    @lazy_property
    def degrees(self) -> Degrees:
        handle, sums = self.run([Call(_measure_degrees, combine=_DegreeSums.joined)])[0]
        return Degrees(handle, replica(handle), float(sums.total), sums.largest)

    @property
    def mean_weight(self) -> float:
        """With the same bits whatever the blocks."""
        return self.degrees.total / self.nonzeros

    @lazy_property
    def components(self) -> Sharded:
        return find_components(self)

    def measure(self, bases: Sequence[ShardedBasis]) -> None:
        if not (fresh := [basis for basis in bases if basis.products is None]):
            return
        calls = [
            Reduce(_measure_connectivity, Broadcast(Operand.of, v.whole), self.degrees.largest) for v in fresh
        ]
        parts = self.run(calls + [Reduce(_gram, v.whole) for v in fresh])
        for basis, quadratic, gram in zip(fresh, parts, parts[len(fresh) :], strict=False):
            basis.products = np.asarray(quadratic.report), gram.report

    def update(self, products: Sequence[Product], chosen: Sequence[Half | None]) -> list[Updated]:
        lists_changes = len(self.files) > 1  # The rows of a single block are all of V already.
        calls = []
        for each, half in zip(products, chosen, strict=True):
            threshold = each.rule.threshold
            assert threshold is not None
            degrees = self.degrees.whole if threshold.reads_edges else None
            shared = Broadcast(_prepare, each.basis.whole, each.rule, degrees, threshold.families)
            calls.append(
                Call(
                    _update_memberships, each.basis.rows, shared, each.rule, half, self.movable, lists_changes
                )
            )
        return [Updated(rows, changes, tally) for (rows, changes), tally in self.run(calls)]
