"""This module computes the cells of a sweep. A cell is the held-out loss at one fold, K and lambda."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np

from ...engine.budget import PROCESS_BYTES, Budget, Need
from ...engine.shards import Call, Part, Reduce, substitute
from ...engine.teams import workers_worth_a_pass
from ...engine.threads import Engine
from ...errors import ResourceError
from ...graph.graph import Graph
from ...methods.iteration import Iteration
from ...methods.matrix.adjacency import Adjacency
from ...methods.matrix.folds import fold_of
from ...methods.matrix.sharded import ShardedBasis
from ...methods.model import MembershipModel
from ...methods.spectral.eigensolver import most_served
from ...methods.spectral.lowrank import LowRank
from ...methods.start import Settings, Start
from ...storage.location import Location
from ..memory import GraphShape, MemoryModel, MemoryPlan, plan_fit
from .batch import ALL_LAMBDAS, BatchRunner, Scored
from .likelihood import Loss
from .records import Record

Wanted = dict[int, dict[int, list[float]]]  # This maps a fold, and then a K, to the lambdas.
Saver = Callable[[list[Record]], None]
TASKS_A_THREAD = 4  # Fewer cannot be shared out evenly.


@dataclass(frozen=True)
class Design:
    """A design holds everything that decides a cell's value, besides the graph and its place in the grid."""

    iteration: Iteration
    memberships: MembershipModel
    start: type[Start] | None  # This is None for a start that the user gave.
    settings: Settings
    folds: int
    completion: str
    loss: str


class PreparedCell(NamedTuple):
    """A fold's cells at one K share this. It comes from the training edges alone.

    `rows` are the candidate starts and then the factors of any completion, as handles or as they are.
    """

    fold: int
    k: int
    values: np.ndarray | None  # These are the eigenvalues of any completion.
    rows: Any


class Work(NamedTuple):
    cell: PreparedCell
    lambdas: list[float]


class Training(NamedTuple):
    """This holds the edges that one fold leaves, and the loss on those that it holds out."""

    fold: int
    matrix: Adjacency
    loss: Loss


class _SharedPasses(NamedTuple):
    plan: MemoryPlan
    lanes: int


@dataclass(frozen=True)
class _Context:
    store: Location
    design: Design
    plan: MemoryPlan
    in_full: bool  # If this is false, its fits get only a trial.
    lanes: int  # So many fits share their passes. With 0, each is a task of its own.

    def training(self, fold: int, engine: Engine) -> Training:
        seed = self.design.settings.seed
        matrix = Adjacency(Graph(self.store), engine, fold_of(seed, self.design.folds, fold))
        return Training(fold, matrix, Loss(matrix, self.design.loss, seed))

    def prepare(self, training: Training, ks: Sequence[int], given: Any) -> list[PreparedCell]:
        """Find each K's starts, and the factors of any completion.

        The size of an eigensolve follows from K alone, so no cell depends on the rest of the grid.
        """
        matrix = training.matrix
        cells = []
        for size, group in groupby(ks, lambda k: min(most_served(k), matrix.n)):
            served = list(group)
            settings = replace(self.design.settings, largest_k=size, panels=self.plan.panels)
            factors = None
            if self.design.completion == "svd":
                factors = LowRank.of(matrix, size, settings.panels, settings.seed)
            for k, starts in zip(served, self._starts(matrix, settings, served, given), strict=True):
                values, vectors = (factors.values[:k], factors.vectors) if factors else (None, None)
                cells.append(PreparedCell(training.fold, k, values, (starts, vectors)))
        return cells

    def _starts(self, matrix: Adjacency, settings: Settings, ks: list[int], given: Any) -> list[Any]:
        """Give the rows of each K's candidate starts."""
        if self.design.start is None:
            return [(given,)] * len(ks)
        start = self.design.start(matrix, settings)

        def candidates(k: int) -> tuple[Any, ...]:
            return tuple(basis.rows for basis in start.of(k))

        # The first K finds the eigenvectors. Clustering them takes little room, so the others go together.
        first = candidates(ks[0])
        return [first, *matrix.engine.together(candidates, ks[1:], len(ks) if start.solves else 1)]

    def evaluate(
        self, training: Training, cell: PreparedCell, lambdas: Sequence[float]
    ) -> Iterator[list[Record]]:
        _, matrix, loss = training
        starts = [ShardedBasis(matrix.engine, rows, cell.k) for rows in cell.rows[0]]
        operator = matrix if cell.values is None else LowRank(matrix, cell.rows[1], cell.values)
        design = self.design
        batches = BatchRunner(
            operator,
            loss,
            design.iteration,
            design.memberships,
            self.plan.side_limit,
            protected=ALL_LAMBDAS[1],
            scratch=design.settings.scratch,
        )
        batches = batches if self.in_full else batches.for_trials()
        for first in range(0, len(lambdas), self.plan.batch):
            batch = lambdas[first : first + self.plan.batch]
            began = time.perf_counter()
            results = batches.score(batches.best_of(starts, batch))
            records = [result.record() for result in results]
            for record, result in zip(records, results, strict=True):
                record["k"] = cell.k
                record["fold"] = cell.fold
                record["seconds"] = (time.perf_counter() - began) / len(batch)
                record["reason"] = _reason(result)
            yield records


def _reason(result: Scored) -> str | None:
    """Say why a cell is not valid, or give None if it is."""
    if result.model is None:
        return str(result.fit.stop_reason)
    if not result.model.basis.moments.sizes.all():
        return "a community died"
    return None if result.valid else "a community has no pure node"


def _prepare_fold(
    fold: int, ks: list[int], given: Any, context: _Context
) -> Part[tuple[Any, ...], list[PreparedCell]]:
    engine = Engine.in_task()
    cells = context.prepare(context.training(fold, engine), ks, given and engine.shard(given))
    rows = substitute(tuple(cell.rows for cell in cells), engine.fetch)
    return Part(rows, [cell._replace(rows=None) for cell in cells])


def _evaluate_cell(cell: PreparedCell, rows: Any, lambdas: list[float], context: _Context) -> list[Record]:
    engine = Engine.in_task()
    (starts, vectors) = rows
    cell = cell._replace(rows=(tuple(map(engine.shard, starts)), engine.shard(vectors)))
    return list(chain.from_iterable(context.evaluate(context.training(cell.fold, engine), cell, lambdas)))


class Cells:
    """A cell is one task if there are many and a thread can hold the graph. Otherwise cells share passes."""

    def __init__(self, graph: Graph, engine: Engine, design: Design, given: ShardedBasis | None) -> None:
        self.graph = graph
        self.engine = engine
        self.design = design
        self.given = given and given.rows
        self._kept: dict[tuple[int, int], PreparedCell] = {}  # The key is the fold and K.
        self._trainings: dict[int, Training] = {}

    def compute(self, wanted: Wanted, in_full: bool, save: Saver) -> None:
        design = self.design
        most = max(len(ks) for ks in wanted.values())
        largest_k = most_served(max(max(ks) for ks in wanted.values()))
        starts = most * design.settings.count
        memory = MemoryModel(
            GraphShape.of(self.graph), largest_k, design.start, starts, design.completion == "svd"
        )
        in_task = self._plan_in_task(memory, len(wanted))
        if in_task is None and self._plan_passes(memory, len(wanted), len(wanted)).lanes < len(wanted):
            rounds = [{fold: ks} for fold, ks in wanted.items()]  # There is room for one fold at a time.
        else:
            rounds = [wanted]
        for folds in rounds:
            if self._missing(folds) and not self._has_room_to_keep(memory):
                self._kept = {}
                self._trainings = {}
            if missing := self._missing(folds):
                self._prepare(missing, self._context(memory, in_task, len(folds), len(missing), in_full))
            count = sum(map(len, folds.values()))
            self._evaluate(folds, self._context(memory, in_task, len(folds), count, in_full), save)

    def _context(
        self, memory: MemoryModel, in_task: MemoryPlan | None, folds: int, count: int, in_full: bool
    ) -> _Context:
        """Settle how `count` pieces of work are run, and give the engine the memory for that."""
        if in_task and not self._are_too_few(count, folds):
            self.engine.use_memory(self.engine.budget.threads * min(in_task.cache, in_task.start_cache))
            return _Context(self.graph.place, self.design, in_task, in_full, lanes=0)
        plan, lanes = self._plan_passes(memory, folds, count)
        self.engine.use_memory(min(plan.cache, plan.start_cache), plan.rows_on_disk)
        return _Context(self.graph.place, self.design, plan, in_full, lanes)

    def _plan_passes(self, memory: MemoryModel, folds: int, count: int) -> _SharedPasses:
        """Plan for as many of `count` fits at once as leave each the room that it would like."""
        budget = self.engine.budget
        memory = replace(
            memory, candidates=folds * memory.candidates + self.design.settings.count * len(self._kept)
        )
        lanes = count if budget.workers else 1  # Threads gain nothing by running several at once.
        while lanes > 1:
            with suppress(ResourceError):
                plan = plan_fit(replace(memory, lanes=lanes), budget)
                if _is_roomy(plan, memory, cached=folds * memory.shape.nbytes / budget.workers):
                    return _SharedPasses(plan, lanes)
            lanes //= 2
        return _SharedPasses(plan_fit(memory, budget), 1)

    def _has_room_to_keep(self, memory: MemoryModel) -> bool:
        each = memory.shape.nodes * (12 * self.design.settings.count + 4 * memory.k * memory.factors)
        return each * len(self._kept) <= self.engine.budget.spare(Need()) / 20

    def _plan_in_task(self, memory: MemoryModel, folds: int) -> MemoryPlan | None:
        """Plan a cell as one task. Give None unless each thread has room for the graph and its own fit."""
        budget = self.engine.budget
        starts = memory.shape.nodes * (12 * memory.candidates + 4 * memory.k * memory.factors) * folds
        share = budget.spare(Need(rows=starts)) / budget.threads
        try:
            plan = plan_fit(memory, Budget(int(PROCESS_BYTES + share), 1))
        except ResourceError:
            return None
        return plan if _is_roomy(plan, memory, cached=memory.shape.nbytes) else None

    def _are_too_few(self, count: int, folds: int) -> bool:
        """Tell whether so few tasks would leave threads idle, which passes over the blocks could use."""
        budget = self.engine.budget
        sharers = min(len(self.graph.blocks), budget.slots)
        if budget.workers:
            worth = budget.threads * workers_worth_a_pass(count * 2 * self.graph.n_edges)
            sharers = min(folds * len(self.graph.blocks), budget.slots, worth)  # Each fold has a team.
        return count < TASKS_A_THREAD * budget.slots and sharers > min(count, max(budget.slots / 2, 1))

    def _missing(self, wanted: Wanted) -> dict[int, list[int]]:
        lacking = {fold: [k for k in ks if (fold, k) not in self._kept] for fold, ks in wanted.items()}
        return {fold: ks for fold, ks in lacking.items() if ks}

    def _training(self, fold: int, context: _Context) -> Training:
        """Give a fold's training edges for shared passes, whose fits then share its degrees."""
        if fold not in self._trainings:
            self._trainings.setdefault(fold, context.training(fold, self.engine))
        return self._trainings[fold]

    def _prepare(self, missing: dict[int, list[int]], context: _Context) -> None:
        def in_passes(fold: int) -> list[PreparedCell]:
            return context.prepare(self._training(fold, context), missing[fold], self.given)

        def keep(cells: Iterable[PreparedCell]) -> None:
            self._kept |= {(cell.fold, cell.k): cell for cell in cells}

        def keep_from_task(_number: int, part: Part) -> None:
            keep(cell._replace(rows=rows) for cell, rows in zip(part.report, part.rows, strict=True))

        if context.lanes:
            keep(
                chain.from_iterable(self.engine.together(in_passes, list(missing), context.lanes, apart=True))
            )
        else:
            calls = [Call(_prepare_fold, fold, ks, self.given, context) for fold, ks in missing.items()]
            self.engine.submit(calls, keep_from_task)

    def _evaluate(self, wanted: Wanted, context: _Context, save: Saver) -> None:
        # Within a fold, the largest K goes first, since it takes longest.
        items = [Work(self._kept[fold, k], ks[k]) for fold, ks in wanted.items() for k in sorted(ks)[::-1]]
        if context.lanes:
            self._evaluate_in_passes(items, context, save)
            return
        if len(items) < TASKS_A_THREAD * self.engine.budget.slots:
            items = [Work(cell, [lam]) for cell, lambdas in items for lam in lambdas]
        calls = [
            Reduce(_evaluate_cell, cell._replace(rows=None), cell.rows, lambdas, context)
            for cell, lambdas in items
        ]
        self.engine.submit(calls, lambda _, part: save(part.report))

    def _evaluate_in_passes(self, items: list[Work], context: _Context, save: Saver) -> None:
        """Evaluate each fold on workers of its own, on which its cells share their passes."""
        by_fold = [list(fold_items) for _, fold_items in groupby(items, lambda item: item.cell.fold)]
        saving = threading.Lock()

        def evaluate_cell(item: Work) -> None:
            training = self._training(item.cell.fold, context)
            for records in context.evaluate(training, item.cell, item.lambdas):
                with saving:
                    save(records)

        def evaluate_fold(fold_items: list[Work]) -> None:
            self.engine.together(evaluate_cell, fold_items, math.ceil(context.lanes / len(by_fold)))

        self.engine.together(evaluate_fold, by_fold, context.lanes, apart=True)


def _is_roomy(plan: MemoryPlan, memory: MemoryModel, cached: float) -> bool:
    """Tell whether the plan keeps everything in memory, with so many bytes of blocks and a well filled V."""
    return (
        min(plan.cache, plan.start_cache) >= cached
        and not plan.panels.on_disk
        and not plan.rows_on_disk
        and plan.side_limit >= min(memory.k, 4) * memory.shape.nodes
    )
