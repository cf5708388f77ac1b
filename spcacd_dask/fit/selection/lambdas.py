"""This module fits the path over lambda at one K, and chooses a point on it."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...engine.progress import Progress
from ...errors import ResourceError
from ...methods import sizes
from ...methods.iteration import IterationRecord, LambdaFit, Stop
from ...methods.matrix.adjacency import Adjacency
from ...methods.matrix.basis import Basis
from ...methods.matrix.leaders import Leaders
from ...methods.matrix.sharded import ShardedBasis
from ...methods.snapshots import Snapshot, Snapshots
from ...notices import notify
from ...options import named
from ...storage.arrays import digest
from .batch import ALL_LAMBDAS, BatchRunner, Scored, neighbours
from .likelihood import BlockModel, penalties
from .records import Record

log = logging.getLogger(__name__)

FIRST_LAMBDAS = (0.7, 0.6, 0.5)
TRACKED_NODES = 160


def _hubs(rows: slice, degrees: np.ndarray) -> Leaders:
    return Leaders.among(np.arange(rows.start, rows.stop), degrees, TRACKED_NODES // 8)


def _tracked_nodes(matrix: Adjacency) -> np.ndarray:
    """Pick the nodes whose memberships are kept at every lambda: the best connected, and an even sample."""
    if matrix.n <= TRACKED_NODES:
        return np.arange(matrix.n)
    hubs = matrix.slices().reduce(_hubs, matrix.degrees.rows).nodes
    return np.union1d(hubs, np.linspace(0, matrix.n - 1, TRACKED_NODES - len(hubs)).astype(int))


def _entries(basis: Basis, nodes: np.ndarray) -> list[list[float]]:
    return [array.tolist() for array in basis[nodes].csr()]


def _saved(fits: Sequence[LambdaFit], **state: Any) -> Snapshot:
    state["fits"] = [
        {
            "lambda": fit.lam,
            "unit_columns": fit.basis.unit_columns,
            "history": [step._asdict() for step in fit.history],
            "stop_reason": fit.stop_reason,
            "abandon": fit.abandon,
            "nonzeros": fit.nonzeros,
            "overlapping": fit.overlapping,
            "start": fit.start,
        }
        | fit.model.state()
        for fit in fits
    ]
    rows = {str(number): fit.basis.rows for number, fit in enumerate(fits)}
    rows |= {f"flags{number}": fit.flags for number, fit in enumerate(fits) if fit.flags is not None}
    return Snapshot(state, rows)


@dataclass
class LambdaPath:
    """A path fits every lambda from the same V, so the order in which they are fitted changes nothing."""

    batches: BatchRunner
    starts: Sequence[ShardedBasis]
    criterion: Callable[[Record], float]  # Lower is better.
    batch: int
    snapshots: Snapshots
    records: list[Record] = field(default_factory=list)
    leader: LambdaFit | None = None  # This is the fit of the best record.

    def __post_init__(self) -> None:
        self.matrix = self.batches.loss.matrix
        self.k = self.starts[0].k
        self.tracked = _tracked_nodes(self.matrix)
        self.tracks: dict[str, list[list[float]]] = {}  # Each lambda has the tracked rows, in CSR form.
        self._model: BlockModel | None = None  # This is the leader's.
        self._round: list[float] = []  # The search is now trying these lambdas.
        self._begun: dict[float, LambdaFit] = {}

    @property
    def best(self) -> Record:
        """Give the best record by standing, and then by the criterion. A tie goes to the larger lambda."""

        def rank(record: Record) -> tuple[int, float, float]:
            return (
                record["standing"],
                0 if record["loss"] is None else self.criterion(record),
                -record["lambda"],
            )

        return min(self.records, key=rank)

    def run(self, lambdas: Sequence[float] | None) -> BlockModel:
        self._resume()
        with Progress("Iterating") as self._progress:
            if lambdas is None and not sizes.is_small(self.matrix.graph.n_edges):
                self._search()
            else:
                self._fit_new(lambdas or ALL_LAMBDAS, self.batches)
        self.records.sort(key=lambda record: record["lambda"])
        dense = ", ".join(f"{r['lambda']:g}" for r in self.records if r["stop_reason"] == Stop.TOO_DENSE)
        fault = f"At lambda {dense}, nodes joined so many communities that V outgrew the memory limit"
        if self.leader is None:
            raise ResourceError(f"{fault}. Raise {named('lam')} or {named('memory_limit')}.")
        if dense:
            notify(f"{fault}, so that was left out. Raise {named('memory_limit')} to include it")
        return self._model or self.batches.model.of(self.matrix, [self.leader.basis])[0]

    def _search(self) -> None:
        """Search from coarse to fine. Each lambda gets a short trial, and only the best runs to its end."""
        trial = self.batches.for_trials()
        self._round = self._round or list(FIRST_LAMBDAS)
        while self._round:  # It is saved with each result, so that a resumed search takes the same turns.
            self._fit_new(self._round, trial)
            self._round = neighbours(self.best["lambda"], [record["lambda"] for record in self.records])
        while self.best["loss"] is not None and (
            self.best["stop_reason"] == Stop.TRIAL or self.leader is None
        ):
            if self.leader is not None:
                self.leader.stop_reason = None
                self._begun.setdefault(self.leader.lam, self.leader)
            self._fit_batch([self.best["lambda"]], self.batches)

    def _fit_new(self, lambdas: Sequence[float], batches: BatchRunner) -> None:
        done = {record["lambda"] for record in self.records}
        waiting = [lam for lam in lambdas if lam not in done]
        for first in range(0, len(waiting), self.batch):
            self._fit_batch(waiting[first : first + self.batch], batches)

    def _fit_batch(self, lambdas: Sequence[float], batches: BatchRunner) -> None:
        for result in batches.score(self._iterate(lambdas, batches)):
            leading = self.best["lambda"] if self.records else None
            others = [record for record in self.records if record["lambda"] != result.fit.lam]
            self.records = [*others, self._record(result)]
            if self.best is self.records[-1] and result.model is not None:
                self.leader = result.fit
                self._model = result.model
            elif leading == result.fit.lam:  # The leader was run to its end, and fell behind.
                self.leader = self._model = None
        leader = [self.leader] if self.leader else []
        self.snapshots.save(
            "path", _saved(leader, records=self.records, round=self._round, tracks=self.tracks)
        )
        self.snapshots.drop("running")

    def _iterate(self, lambdas: Sequence[float], batches: BatchRunner) -> list[Scored]:
        if len(self.starts) > 1:
            return batches.best_of(self.starts, lambdas)
        fits = [self._begun.pop(fit.lam, fit) for fit in batches.begin(self.starts[0], lambdas)]

        def after_each() -> None:
            slowest = max(fits, key=lambda fit: len(fit.history))
            change = slowest.history[-1].change if slowest.history else math.nan
            self._progress.advance(
                f"lambda {slowest.lam:g}, iteration {len(slowest.history)}, change {change:.2g}"
            )
            if self.snapshots.is_due():
                self.snapshots.save("running", _saved(fits, after=self._progress_mark()))

        return batches.finish(fits, after_each)

    def _record(self, result: Scored) -> Record:
        fit = result.fit
        graph = self.matrix.graph
        record = result.record()
        per_nonzero = penalties(graph.n_nodes, graph.n_edges, self.k)
        record["bic"], record["degree_bic"] = (
            None if result.loss is None else result.loss + per_nonzero[name] * fit.nonzeros
            for name in ("bic", "degree_bic")
        )
        record["overlapping_nodes"] = fit.overlapping
        record["standing"] = int(self.batches.standing(result))
        self.tracks[str(fit.lam)] = self.matrix.engine.gather(_entries, fit.basis.whole, self.tracked)
        return record

    def _progress_mark(self) -> str:
        """Give a digest that ties running fits to the results before them, as a run may die between saves."""
        return digest([[record["lambda"], record["stop_reason"]] for record in self.records])

    def _restored(self, saved: Snapshot) -> list[LambdaFit]:
        fits = []
        for number, state in enumerate(saved.state["fits"]):
            start = state.get("start", 0)
            (begun,) = self.batches.begin(self.starts[start], [state["lambda"]], start)
            rows = saved.rows[str(number)]
            fit = LambdaFit(
                model=begun.model.with_state(state),
                basis=ShardedBasis(self.matrix.engine, rows, self.k, state["unit_columns"]),
                history=[IterationRecord(**step) for step in state["history"]],
                stop_reason=state["stop_reason"],
                abandon=state["abandon"],
                nonzeros=state["nonzeros"],
                overlapping=state["overlapping"],
                flags=saved.rows.get(f"flags{number}"),
                start=start,
            )
            fits.append(fit)
        return fits

    def _resume(self) -> None:
        """Load the saved fits, except any that outgrew the memory limit, since this run's may be higher."""
        saved = self.snapshots.load("path")
        # A search may have turned aside at such a fit, so the whole path is then redone.
        if saved and all(record["stop_reason"] != Stop.TOO_DENSE for record in saved.state["records"]):
            self.records = saved.state["records"]
            self._round = saved.state["round"]
            self.tracks = saved.state["tracks"]
            self.leader = next(iter(self._restored(saved)), None)
            fitted = ", ".join(f"{record['lambda']:g}" for record in self.records)
            log.info("Resuming: lambda %s already fitted", fitted)
        running = self.snapshots.load("running")
        if running is None or running.state["after"] != self._progress_mark():
            return
        for fit in self._restored(running):
            if fit.stop_reason != Stop.TOO_DENSE:
                self._begun[fit.lam] = fit
                log.info("Resuming: lambda %g from iteration %d", fit.lam, len(fit.history))
