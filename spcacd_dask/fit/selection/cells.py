"""Computing the cells of a sweep: the held-out loss at one fold, K and lambda."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...engine.budget import PROCESS_BYTES, Budget, Need
from ...engine.shards import Call, Part, Reduce, substitute
from ...engine.threads import Engine
from ...errors import ResourceError
from ...graph.graph import Graph
from ...methods.iteration import Iteration, salt_of
from ...methods.matrix.adjacency import Adjacency, Fold
from ...methods.matrix.sharded import ShardedBasis
from ...methods.spectral.eigensolver import most_served
from ...methods.spectral.lowrank import LowRank
from ...methods.start import Settings, Start
from ...storage.location import Location
from ..memory import Job, Plan, Shape, plan_fit
from .batch import ALL_LAMBDAS, Batches, Scored
from .likelihood import Loss
from .records import Record

Wanted = dict[int, dict[int, list[float]]]  # fold -> K -> lambdas
Saver = Callable[[list[Record]], None]
# With fewer edges, a pass shared among worker processes costs more to send out than it saves.
SPLIT_EDGES = 10_000_000


def fold_of(seed: int, folds: int, index: int) -> Fold:
    return Fold(salt_of(seed, 2), folds, index)


@dataclass(frozen=True)
class Design:
    """Everything that decides a cell's value, besides the graph and its place in the grid."""

    iteration: Iteration
    start: type[Start] | None  # None for the user's own
    settings: Settings
    folds: int
    completion: str
    loss: str


class Prepared(NamedTuple):
    """What a fold's cells at one K share. It comes from the training edges alone.

    `rows` are the candidate starts and then the factors of any completion, as handles or as they are.
    """

    fold: int
    k: int
    values: np.ndarray | None  # of the completion
    rows: Any


@dataclass(frozen=True)
class _Context:
    store: Location
    design: Design
    plan: Plan
    in_full: bool  # else its fits get only a trial

    def training(self, fold: int, engine: Engine) -> Adjacency:
        return Adjacency(
            Graph(self.store), engine, fold_of(self.design.settings.seed, self.design.folds, fold)
        )

    def prepare(self, fold: int, ks: Sequence[int], given: Any, engine: Engine) -> list[Prepared]:
        """The size of an eigensolve follows from K alone, so no cell depends on the rest of the grid."""
        design, matrix, cells = self.design, self.training(fold, engine), []
        for size, served in groupby(ks, lambda k: min(most_served(k), matrix.n)):
            settings = replace(design.settings, largest_k=size, panels=self.plan.panels)
            factors = (
                LowRank.of(matrix, size, settings.panels, settings.seed)
                if design.completion == "svd"
                else None
            )
            start = None if design.start is None else design.start(matrix, settings)
            for k in served:
                starts = tuple(basis.rows for basis in start.of(k)) if start else (given,)
                values, vectors = (factors.values[:k], factors.vectors) if factors else (None, None)
                cells.append(Prepared(fold, k, values, (starts, vectors)))
        return cells

    def evaluate(self, cell: Prepared, lambdas: Sequence[float], engine: Engine) -> Iterator[list[Record]]:
        design, matrix = self.design, self.training(cell.fold, engine)
        starts = [ShardedBasis(engine, rows, cell.k) for rows in cell.rows[0]]
        operator = matrix if cell.values is None else LowRank(matrix, cell.rows[1], cell.values)
        loss = Loss(matrix, design.loss, design.settings.seed)
        iteration = design.iteration.calibrated(matrix, starts[0])
        batches = Batches(operator, loss, iteration, self.plan.side_limit, ALL_LAMBDAS[1])
        batches = batches if self.in_full else batches.for_trials()
        for first in range(0, len(lambdas), self.plan.batch):
            batch, began = lambdas[first : first + self.plan.batch], time.perf_counter()
            results = batches.score(batches.best_of(starts, batch))
            records = [result.record() for result in results]
            for record, result in zip(records, results, strict=True):
                record["k"], record["fold"] = cell.k, cell.fold
                record["seconds"], record["reason"] = (
                    (time.perf_counter() - began) / len(batch),
                    _reason(result),
                )
            yield records


def _reason(result: Scored) -> str | None:
    """Why a cell is not valid."""
    if result.model is None:
        return str(result.fit.stop_reason)
    if not result.model.basis.moments.sizes.all():
        return "a community died"
    return None if result.valid else "a community has no pure node"


def _prepare_fold(
    fold: int, ks: list[int], given: Any, context: _Context
) -> Part[tuple[Any, ...], list[Prepared]]:
    engine = Engine.in_task()
    cells = context.prepare(fold, ks, given and engine.shard(given), engine)
    rows = substitute(tuple(cell.rows for cell in cells), engine.fetch)
    return Part(rows, [cell._replace(rows=None) for cell in cells])


def _evaluate_cell(cell: Prepared, rows: Any, lambdas: list[float], context: _Context) -> list[Record]:
    engine, (starts, vectors) = Engine.in_task(), rows
    cell = cell._replace(rows=(tuple(map(engine.shard, starts)), engine.shard(vectors)))
    return [record for records in context.evaluate(cell, lambdas, engine) for record in records]


class Cells:
    """Runs a (fold, K) as one task where a thread can hold the graph, and otherwise splits it over blocks."""

    def __init__(self, graph: Graph, engine: Engine, design: Design, given: ShardedBasis | None) -> None:
        self.graph, self.engine, self.design, self.given = graph, engine, design, given and given.rows
        self._kept: dict[tuple[int, int], Prepared] = {}  # by fold and K

    def compute(self, wanted: Wanted, in_full: bool, save: Saver) -> None:
        design, budget = self.design, self.engine.budget
        most, count = max(len(ks) for ks in wanted.values()), design.settings.count
        largest_k = most_served(max(max(ks) for ks in wanted.values()))
        job = Job(Shape.of(self.graph), largest_k, design.start, most * count, design.completion == "svd")
        plan = self._plan_in_task(job, len(wanted))
        if plan is None or (self._missing(wanted) and not self._has_room_to_keep(job)):
            self._kept = {}
        run = self._in_tasks
        if plan is None or self._too_few(wanted):
            job = replace(job, candidates=job.candidates + count * len(self._kept))
            run, plan = self._split, plan_fit(job, budget)
            self.engine.park_rows(plan.parks_rows)
        run(_Context(self.graph.place, design, plan, in_full), wanted, save)

    def _has_room_to_keep(self, job: Job) -> bool:
        each = job.shape.nodes * (12 * self.design.settings.count + 4 * job.k * job.factors)
        return each * len(self._kept) <= self.engine.budget.spare(Need()) / 20

    def _plan_in_task(self, job: Job, folds: int) -> Plan | None:
        """None unless each thread has room for the graph and a fit of its own."""
        budget = self.engine.budget
        starts = job.shape.nodes * (12 * job.candidates + 4 * job.k * job.factors) * folds
        share = budget.spare(Need(rows=starts)) / budget.threads
        try:
            plan = plan_fit(job, Budget(int(PROCESS_BYTES + share), 1))
        except ResourceError:
            return None
        holds_graph = (
            min(plan.cache, plan.start_cache) >= job.shape.nbytes
            and not plan.panels.on_disk
            and not plan.parks_rows
        )
        return plan if holds_graph and plan.side_limit >= min(job.k, 4) * job.shape.nodes else None

    def _too_few(self, wanted: Wanted) -> bool:
        """Would these cells leave threads idle that sharing out the blocks could use?"""
        budget = self.engine.budget
        if budget.workers and self.graph.n_edges < SPLIT_EDGES:
            return False
        return sum(map(len, wanted.values())) < budget.slots <= len(self.graph.blocks)

    def _missing(self, wanted: Wanted) -> dict[int, list[int]]:
        lacking = {fold: [k for k in ks if (fold, k) not in self._kept] for fold, ks in wanted.items()}
        return {fold: ks for fold, ks in lacking.items() if ks}

    def _in_tasks(self, context: _Context, wanted: Wanted, save: Saver) -> None:
        budget, missing = self.engine.budget, self._missing(wanted)
        self.engine.set_cache(budget.threads * min(context.plan.cache, context.plan.start_cache))

        def keep(_: int, part: Part) -> None:
            for cell, rows in zip(part.report, part.rows, strict=True):
                self._kept[cell.fold, cell.k] = cell._replace(rows=rows)

        self.engine.submit(
            [Call(_prepare_fold, *item, self.given, context) for item in missing.items()], keep
        )
        items = [(self._kept[fold, k], ks[k]) for fold, ks in wanted.items() for k in sorted(ks)[::-1]]
        if len(items) < 4 * budget.slots:  # too few to share out evenly
            items = [(cell, [lam]) for cell, lambdas in items for lam in lambdas]
        calls = [
            Reduce(_evaluate_cell, cell._replace(rows=None), cell.rows, own, context) for cell, own in items
        ]
        self.engine.submit(calls, lambda _, part: save(part.report))

    def _split(self, context: _Context, wanted: Wanted, save: Saver) -> None:
        """Where there are more threads than blocks, teams of workers take a fold each."""
        missing, waiting, lock = self._missing(wanted), list(wanted.items()), threading.Lock()

        def work(engine: Engine) -> None:
            while True:
                with lock:
                    if not waiting:
                        return
                    fold, ks = waiting.pop(0)
                engine.set_cache(context.plan.start_cache if fold in missing else context.plan.cache)
                fresh = context.prepare(fold, missing[fold], self.given, engine) if fold in missing else []
                engine.set_cache(context.plan.cache)
                for k, lambdas in ks.items():
                    for records in context.evaluate(
                        self._kept.get((fold, k)) or fresh.pop(0), lambdas, engine
                    ):
                        with lock:
                            save(records)

        self.engine.side_by_side(work, len(self.graph.blocks), len(wanted))
