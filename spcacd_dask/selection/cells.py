"""Computing the cells of a sweep: the held-out loss at one fold, K and lambda."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engine.budget import PROCESS_BYTES, Budget, Need
from ..engine.threads import Engine
from ..errors import ResourceError
from ..graph.graph import Graph
from ..matrix.adjacency import Adjacency, Fold
from ..matrix.basis import Basis
from ..methods.iteration import Method
from ..methods.starts import Starts
from ..spectral.lowrank import LowRank
from ..storage.location import Location
from .batch import ALL_LAMBDAS, Fitter, Scored
from .likelihood import Loss
from .memory import BATCHES, Job, Plan, Shape, plan_fit

Row = dict[str, Any]
Wanted = dict[int, dict[int, list[float]]]  # fold -> K -> lambdas
Saver = Callable[[list[Row]], None]
# With fewer edges, a pass shared among worker processes costs more to send out than it saves.
SPLIT_EDGES = 10_000_000


@dataclass(frozen=True)
class Design:
    """Everything that decides a cell's value, besides the graph and its place in the grid."""

    method: Method
    start: str
    n_init: int
    seed: int
    folds: int
    completion: str
    loss: str

    def fold(self, index: int) -> Fold:
        return Fold(
            int(np.random.SeedSequence([self.seed, 2]).generate_state(1, np.uint64)[0]), self.folds, index
        )


@dataclass(frozen=True)
class Prepared:
    """What a fold's cells at one K share. It comes from the training edges alone."""

    fold: int
    starts: list[Basis]
    factors: LowRank | None


@dataclass(frozen=True)
class _Context:
    store: Location
    design: Design
    plan: Plan
    largest_k: int
    given: Basis | None
    in_full: bool  # else a large graph's fits get only a short trial

    def training(self, fold: int, engine: Engine) -> Adjacency:
        return Adjacency(Graph(self.store), engine, self.design.fold(fold))

    def prepare(self, fold: int, ks: Sequence[int], engine: Engine) -> list[Prepared]:
        """One eigensolve at the largest K serves them all."""
        design, matrix, factors = self.design, self.training(fold, engine), None
        if design.completion == "svd":
            factors = LowRank.of(matrix, self.largest_k, self.plan.panels, design.seed)
        starts = Starts(design.start, matrix, self.largest_k, self.plan.panels, design.seed, design.n_init)
        return [
            Prepared(fold, [self.given] if self.given else starts.of(k), factors and factors.truncated(k))
            for k in ks
        ]

    def evaluate(self, cell: Prepared, lambdas: Sequence[float], engine: Engine) -> Iterator[list[Row]]:
        design, matrix = self.design, self.training(cell.fold, engine)
        loss = Loss(matrix, design.loss, design.seed)
        fitter = Fitter(cell.factors or matrix, loss, design.method, self.plan.room, ALL_LAMBDAS[1])
        fitter = fitter if self.in_full else fitter.for_trials()
        for first in range(0, len(lambdas), self.plan.batch):
            batch, began = lambdas[first : first + self.plan.batch], time.perf_counter()
            results = fitter.score(fitter.best_of(cell.starts, batch))
            place = {
                "k": cell.starts[0].k,
                "fold": cell.fold,
                "seconds": (time.perf_counter() - began) / len(batch),
            }
            yield [place | result.record() | {"reason": _reason(result)} for result in results]


def _reason(result: Scored) -> str | None:
    """Why a cell is not valid."""
    if result.model is None:
        return str(result.fit.stop_reason)
    if not result.model.basis.moments.sums.all():
        return "a community died"
    return None if result.valid else "a community has no pure node"


def _prepare_fold(item: tuple[int, list[int]], context: _Context) -> list[Prepared]:
    return context.prepare(*item, Engine.in_task())


def _evaluate_cell(item: tuple[Prepared, list[float]], context: _Context) -> list[Row]:
    return [row for rows in context.evaluate(*item, Engine.in_task()) for row in rows]


class Cells:
    """Runs a (fold, K) as one task where a thread can hold the graph, and otherwise splits it over blocks."""

    def __init__(self, graph: Graph, engine: Engine, design: Design, given: Basis | None) -> None:
        self.graph, self.engine, self.design, self.given = graph, engine, design, given
        self._kept: dict[tuple[int, int], Prepared] = {}  # by fold and K, all from one size of eigensolve
        self._kept_at = 0

    def compute(self, wanted: Wanted, largest_k: int, in_full: bool, save: Saver) -> None:
        design, budget = self.design, self.engine.budget
        most = max(len(ks) for ks in wanted.values())
        job = Job(
            Shape.of(self.graph), largest_k, design.start, most * design.n_init, design.completion == "svd"
        )
        plan = self._plan_in_task(job, len(wanted))
        if plan is None or largest_k != self._kept_at:
            self._kept, self._kept_at = {}, largest_k
        run = self._in_tasks
        if plan is None or self._too_few(wanted):
            job = replace(job, candidates=job.candidates + design.n_init * len(self._kept))
            run, plan = self._split, plan_fit(job, budget, BATCHES[0])
        run(_Context(self.graph.place, design, plan, largest_k, self.given, in_full), wanted, save)

    def _plan_in_task(self, job: Job, folds: int) -> Plan | None:
        """None unless each thread has room for the graph and a fit of its own."""
        budget = self.engine.budget
        starts = job.shape.nodes * (12 * job.candidates + 4 * job.k * job.factors) * folds
        share = budget.spare(Need(held=starts)) / budget.threads
        try:
            plan = plan_fit(job, Budget(int(PROCESS_BYTES + share), 1), BATCHES[0])
        except ResourceError:
            return None
        holds_graph = min(plan.cache, plan.start_cache) >= job.shape.nbytes and not plan.panels.on_disk
        return plan if holds_graph and plan.room >= min(job.k, 4) * job.shape.nodes else None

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
        for cells in self.engine.gather(_prepare_fold, list(missing.items()), context, "Starts"):
            self._kept |= {(cell.fold, cell.starts[0].k): cell for cell in cells}
        items = [(self._kept[fold, k], ks[k]) for fold, ks in wanted.items() for k in sorted(ks)[::-1]]
        if len(items) < 4 * budget.slots:  # too few to share out evenly
            items = [(cell, [lam]) for cell, lambdas in items for lam in lambdas]
        self.engine.each(_evaluate_cell, items, context, lambda _, rows: save(rows))

    def _split(self, context: _Context, wanted: Wanted, save: Saver) -> None:
        missing = self._missing(wanted)
        for fold, ks in wanted.items():
            fresh = []
            if fold in missing:
                self.engine.set_cache(context.plan.start_cache)
                fresh = context.prepare(fold, missing[fold], self.engine)
            self.engine.set_cache(context.plan.cache)
            for k, lambdas in ks.items():
                for rows in context.evaluate(self._kept.get((fold, k)) or fresh.pop(0), lambdas, self.engine):
                    save(rows)
