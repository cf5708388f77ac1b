"""The adjacency matrix acts as an operator, and each of its methods is one pass over the row blocks."""

import copy
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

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
from .passes import (
    Operator,
    RowRule,
    RowUpdate,
    Turn,
    Updated,
    awake_rows,
    flagged,
    merge_rows,
    recent_changes,
)
from .product import Operand
from .sharded import ShardedBasis
from .sums import RowSum, cross


@dataclass(frozen=True)
class Fold:
    """A fold selects the edges outside one hashed part of the node pairs or, if `held_out`, those in it."""

    salt: int
    count: int
    index: int
    held_out: bool = False

    @property
    def hashing(self) -> tuple[np.uint64, int, int]:
        return np.uint64(self.salt), self.count, self.index

    def select(self, block: Block) -> Block:
        indptr = np.empty_like(block.indptr)
        indices = np.empty_like(block.indices)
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
    """A node's degree is the sum of its edges' weights, or their number if there are no weights."""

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
    """Give each row's sum of squared weights."""
    if block.weights is None:
        return block_degrees(block)
    return block_degrees(replace(block, weights=np.square(block.weights, dtype=np.float64)))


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


class _PreparedUpdate(NamedTuple):
    """Each process works out these inputs of a rule once a pass."""

    basis: Basis
    operand: Any
    columns: Any


def _prepare(basis: Basis, rule: RowRule, tables: tuple[Any, ...]) -> _PreparedUpdate:
    return _PreparedUpdate(basis, rule.operand(basis), rule.columns(basis, *tables))


def _update_memberships(
    block: Block,
    old: Basis,
    prepared: _PreparedUpdate,
    rule: RowRule,
    turn: Turn,
    movable: np.ndarray | None,
    flags: np.ndarray | None,
    recent: np.ndarray | None,
    lists_changes: bool,
    *row_inputs: Any,
) -> Part[tuple[Basis, list[ChangedRows] | None, np.ndarray | None], np.ndarray]:
    chosen = np.ones(block.rows, bool) if turn.half is None else turn.half.of(block.offset, block.rows)
    if movable is not None:
        chosen = chosen & movable
    awake = chosen if flags is None or recent is None else awake_rows(block, chosen, flags, recent)
    present = prepared.basis[block.span]
    new = rule.update_rows(block, awake, present, prepared.operand, prepared.columns, *row_inputs)
    merged, tally = merge_rows(block.offset, awake, old, new.rows, counted=chosen)
    changes = None
    if lists_changes or turn.keeps_flags:
        changes = ChangedRows.between(block.offset, awake, old, merged)
    if turn.keeps_flags and changes is not None:
        flags = np.zeros(block.rows, np.uint8) if flags is None else flags
        flags = flagged(flags, changes.nodes - block.offset, turn.begins_iteration)
    listed = [changes] if lists_changes and changes is not None else None
    return Part((merged, listed, flags), np.append(tally, new.sums))


def _measure_connectivity(block: Block, operand: Operand, largest_degree: float) -> RowSum | np.ndarray:
    basis = operand.basis
    k = operand.basis.k
    if operand.panels:
        block_rows = basis[block.span].dense()
        side_by_side = np.concatenate([block_rows, operand.dense_product(block)], axis=1, dtype=np.float32)
        return RowSum(partial(cross, k), block.offset, side_by_side)
    # No entry of V'AV is above the largest degree times the lengths of its two columns.
    grid = 2.0 ** np.frexp(np.sqrt(2 * largest_degree * basis.moments.squares))[1]
    out = np.zeros((k, k))
    (block, counts) = operand.counted(block)
    arrays = (counts, basis.words, basis.side, np.ones(k), grid)
    product.quadratic_form(block.offset, *block.csr, *arrays, out, *product.scratch(k))
    return out


def gram_once(first_row: int, basis: Basis) -> np.ndarray | None:
    return None if first_row else basis.gram()


def _gram(block: Block, basis: Basis) -> np.ndarray | None:
    return gram_once(block.offset, basis)


class Adjacency(RowBlocks, Operator):
    movable: Sharded[np.ndarray] | None = None  # If this is set, `update` changes only these rows.

    def __init__(self, graph: Graph, engine: Engine, fold: Fold | None = None) -> None:
        super().__init__(engine, graph.blocks, (graph.fingerprint, None))
        self.graph = graph
        self.fold = fold
        if fold is not None:
            self.load = partial(_load_fold, graph.fingerprint, fold)

    def moving_only(self, movable: Sharded[np.ndarray] | None) -> "Adjacency":
        restricted = copy.copy(self)
        restricted.movable = movable
        return restricted

    def held_out(self) -> "Adjacency":
        assert self.fold is not None
        return Adjacency(self.graph, self.engine, replace(self.fold, held_out=True))

    @lazy_property
    def degrees(self) -> Degrees:
        handle, sums = self.run([Call(_measure_degrees, combine=_DegreeSums.joined)])[0]
        return Degrees(handle, replica(handle), float(sums.total), sums.largest)

    @property
    def mean_weight(self) -> float:
        """Give the mean weight of an edge, which has the same bits whatever the blocks."""
        return self.degrees.total / self.nonzeros

    @lazy_property
    def components(self) -> Sharded:
        return find_components(self)

    def measure(self, bases: Sequence[ShardedBasis]) -> None:
        if not (unmeasured := [basis for basis in bases if basis.products is None]):
            return
        operands = [Broadcast(Operand.of, basis.whole) for basis in unmeasured]
        calls = [Reduce(_measure_connectivity, operand, self.degrees.largest) for operand in operands]
        parts = self.run(calls + [Reduce(_gram, basis.whole) for basis in unmeasured])
        for basis, quadratic, gram in zip(unmeasured, parts, parts[len(unmeasured) :], strict=False):
            basis.products = np.asarray(quadratic.report), gram.report

    def links_between(self, basis: ShardedBasis) -> np.ndarray:
        """Give V'AV. Unlike `measure`, this leaves the basis as it is."""
        operand = Broadcast(Operand.of, basis.whole)
        return np.asarray(self.reduce(_measure_connectivity, operand, self.degrees.largest))

    def volumes(self, basis: ShardedBasis) -> Broadcast[np.ndarray]:
        return Broadcast(Basis.volumes, basis.whole, self.degrees.whole)

    def update(self, updates: Sequence[RowUpdate], turns: Sequence[Turn]) -> list[Updated]:
        calls = [self._update_call(update, turn) for update, turn in zip(updates, turns, strict=True)]
        return [Updated(rows, changes, tally, flags) for (rows, changes, flags), tally in self.run(calls)]

    def _update_call(self, update: RowUpdate, turn: Turn) -> Call:
        prepared = Broadcast(_prepare, update.basis.whole, update.rule, update.tables)
        recent = None
        if turn.lets_rows_sleep and turn.flags is not None:
            recent = Broadcast(recent_changes, turn.flags, turn.begins_iteration)
        lists_changes = len(self.files) > 1  # The rows of a single block are all of V already.
        return Call(
            _update_memberships,
            update.basis.rows,
            prepared,
            update.rule,
            turn._replace(flags=None),
            self.movable,
            turn.flags,
            recent,
            lists_changes,
            *update.row_inputs,
        )
