"""The adjacency matrix as an operator: each of its methods is one pass over the row blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..engine.cache import CACHE
from ..engine.threads import Engine
from ..graph.graph import Graph
from ..graph.store import Block, BlockFile
from ..kernels import rows
from .basis import Basis
from .step import Operand, Rule, quadratic_block, step_block

SMALL_EDGES = 100_000


def is_small(graph: Graph) -> bool:
    """Are passes nearly free? Then the eigensolver is thorough, and no lambda or fold is skipped."""
    return graph.n_edges <= SMALL_EDGES


class Operator(Protocol):
    """What an iteration needs of a matrix. Several bases share one pass."""

    def step(self, bases: Sequence[Basis], rules: Sequence[Rule]) -> list[Basis | None]: ...

    def quadratic(self, bases: Sequence[Basis]) -> list[np.ndarray]: ...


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


def _visit(file: BlockFile, shared: tuple[str, Fold | None, Callable[[Block, Any], Any], Any]) -> Any:
    graph, fold, task, operand = shared

    def load() -> Block:
        whole = CACHE.peek((graph, None), file.index) or file.read()
        return whole if fold is None else fold.select(whole)

    held_out = fold is not None and fold.held_out  # read too seldom to be worth a place
    return task(load() if held_out else CACHE.get((graph, fold), file.index, load), operand)


def _degrees(block: Block, _: None) -> np.ndarray:
    if block.weights is None:
        return np.diff(block.indptr).astype(np.float64)
    out = np.empty(block.rows)
    rows.sum_rows(block.indptr, block.weights, out)
    return out


def _steps(block: Block, work: list[tuple[Operand, Rule]]) -> list[Basis | None]:
    return [step_block(block, operand, rule) for operand, rule in work]


def _quadratics(block: Block, operands: list[Operand]) -> list[np.ndarray]:
    return [quadratic_block(block, operand) for operand in operands]


class Adjacency:
    def __init__(self, graph: Graph, engine: Engine, fold: Fold | None = None) -> None:
        self.graph, self.engine, self.fold = graph, engine, fold
        self.n = graph.n_nodes

    def held_out(self) -> "Adjacency":
        assert self.fold is not None
        return Adjacency(self.graph, self.engine, replace(self.fold, held_out=True))

    def scan(
        self, task: Callable[[Block, Any], Any], operand: Any, consume: Callable[[slice, Any], None]
    ) -> None:
        """Call `consume(rows, task(block, operand))` for each block, in order."""
        files = self.graph.blocks
        shared = (self.graph.fingerprint, self.fold, task, operand)
        self.engine.scan(
            _visit, files, shared, lambda i, result: consume(slice(files[i].start, files[i].stop), result)
        )

    def total(self, task: Callable[[Block, Any], list[Any]], operands: Sequence[Any]) -> list[Any]:
        """Sum over the blocks the results of a task that gives one for each operand."""
        totals: list[Any] = [0.0] * len(operands)

        def add(_: slice, terms: list[Any]) -> None:
            totals[:] = [total + term for total, term in zip(totals, terms, strict=True)]

        self.scan(task, operands, add)
        return totals

    @cached_property
    def degrees(self) -> np.ndarray:
        """Sums of weights, if there are any."""
        out = np.empty(self.n)
        self.scan(_degrees, None, out.__setitem__)
        return out

    def quadratic(self, bases: Sequence[Basis]) -> list[np.ndarray]:
        """V'AV for each V."""
        return self.total(_quadratics, [Operand.of(basis) for basis in bases])

    def step(self, bases: Sequence[Basis], rules: Sequence[Rule]) -> list[Basis | None]:
        """The next V for each V; None where it outgrows its room."""
        pieces: list[list[Basis]] = [[] for _ in bases]
        room = [rule.room for rule in rules]

        def collect(_: slice, results: list[Basis | None]) -> None:
            for i, piece in enumerate(results):
                room[i] -= np.inf if piece is None else len(piece.side)
                if piece is not None and room[i] >= 0:
                    pieces[i].append(piece)

        self.scan(_steps, list(zip(map(Operand.of, bases), rules, strict=True)), collect)
        return [Basis.stack(own) if left >= 0 else None for own, left in zip(pieces, room, strict=True)]
