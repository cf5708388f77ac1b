"""The path over lambda at one K, and the choice of a point on it."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..engine.progress import Progress
from ..errors import ResourceError
from ..matrix.adjacency import is_small
from ..matrix.basis import Basis
from ..methods.iteration import TOO_DENSE, TRIAL, Fit
from ..storage.arrays import digest
from ..storage.checkpoint import Checkpoints
from .batch import ALL_LAMBDAS, Fitter, Scored, neighbours
from .likelihood import Model, penalties

log = logging.getLogger(__name__)

FIRST_LAMBDAS = (0.7, 0.6, 0.5)
TRACKED_NODES = 160
Record = dict[str, Any]


def tracked_nodes(degrees: np.ndarray) -> np.ndarray:
    """The nodes whose memberships are kept at every lambda: the best connected, and an even sample."""
    if len(degrees) <= TRACKED_NODES:
        return np.arange(len(degrees))
    hubs = np.argpartition(degrees, -TRACKED_NODES // 8)[-TRACKED_NODES // 8 :]
    return np.union1d(hubs, np.linspace(0, len(degrees) - 1, TRACKED_NODES - len(hubs)).astype(int))


@dataclass
class Path:
    """Every lambda starts from the same V, so the order in which they are fitted changes nothing."""

    fitter: Fitter
    starts: Sequence[Basis]
    criterion: Callable[[Record], float]  # the lower the better
    batch: int
    checkpoints: Checkpoints
    records: list[Record] = field(default_factory=list)
    model: Model | None = None  # of the best record

    def __post_init__(self) -> None:
        self.matrix, self.k = self.fitter.loss.matrix, self.starts[0].k
        self.tracked = tracked_nodes(self.matrix.degrees)
        self._round: list[float] = []  # the lambdas that the search is now trying
        self._interrupted: dict[float, Fit] = {}

    @property
    def best(self) -> Record:
        """Valid fits come first. Of equals, the one with the larger lambda."""

        def rank(record: Record) -> tuple[bool, float, float]:
            return (
                not record["valid"],
                math.inf if record["loss"] is None else self.criterion(record),
                -record["lambda"],
            )

        return min(self.records, key=rank)

    def run(self, lambdas: Sequence[float] | None) -> Model:
        self._resume()
        with Progress("Iterating") as self._progress:
            if lambdas is None and not is_small(self.matrix.graph):
                self._search()
            else:
                self._fit_new(lambdas or ALL_LAMBDAS, self.fitter)
        self.records.sort(key=lambda record: record["lambda"])
        dense = ", ".join(f"{r['lambda']:g}" for r in self.records if r["stop_reason"] == TOO_DENSE)
        fault = f"At lambda {dense}, nodes joined so many communities that V outgrew the memory limit"
        if self.model is None:
            raise ResourceError(f"{fault}. Raise --lambda or --memory-limit.")
        if dense:
            log.warning("%s, so that was left out. Raise --memory-limit to include it", fault)
        return self.model

    def _search(self) -> None:
        """From coarse to fine. Each lambda gets a short trial, and only the best goes on to its end."""
        trial = self.fitter.for_trials()
        self._round = self._round or list(FIRST_LAMBDAS)
        while self._round:  # saved with each result, so that a resumed search takes the same turns
            self._fit_new(self._round, trial)
            self._round = neighbours(self.best["lambda"], [record["lambda"] for record in self.records])
        while self.best["loss"] is not None and (self.best["stop_reason"] == TRIAL or self.model is None):
            self._fit_batch([self.best["lambda"]], self.fitter)

    def _fit_new(self, lambdas: Sequence[float], fitter: Fitter) -> None:
        done = {record["lambda"] for record in self.records}
        waiting = [lam for lam in lambdas if lam not in done]
        for first in range(0, len(waiting), self.batch):
            self._fit_batch(waiting[first : first + self.batch], fitter)

    def _fit_batch(self, lambdas: Sequence[float], fitter: Fitter) -> None:
        for result in fitter.score(self._iterate(lambdas, fitter)):
            if self.records and self.best["lambda"] == result.fit.lam:
                self.model = None  # the leader was run again, and may have fallen behind
            others = [record for record in self.records if record["lambda"] != result.fit.lam]
            self.records = [*others, self._record(result)]
            if self.best is self.records[-1]:
                self.model = result.model
        arrays = self.model and {**self.model.basis.arrays("best"), "b": self.model.connectivity}
        self.checkpoints.save("path", {"records": self.records, "round": self._round}, arrays or {})
        self.checkpoints.drop("running")

    def _iterate(self, lambdas: Sequence[float], fitter: Fitter) -> list[Scored]:
        if len(self.starts) > 1:
            return fitter.best_of(self.starts, lambdas)
        fits = [self._interrupted.pop(fit.lam, fit) for fit in fitter.begin(self.starts[0], lambdas)]

        def after_pass() -> None:
            slowest = max(fits, key=lambda fit: len(fit.changes))
            change = slowest.changes[-1][0] if slowest.changes else math.nan
            self._progress.advance(
                f"lambda {slowest.lam:g}, iteration {len(slowest.changes)}, change {change:.2g}"
            )
            if self.checkpoints.is_due():
                self._save_running(fits)

        return fitter.finish(fits, after_pass)

    def _record(self, result: Scored) -> Record:
        basis, graph = result.fit.basis, self.matrix.graph
        criteria = {
            name: None if result.loss is None else result.loss + charge * basis.nonzeros
            for name, charge in penalties(graph.n_nodes, graph.n_edges, self.k).items()
        }
        details = {
            "changes": result.fit.changes,
            "tracked": [a.tolist() for a in basis.rows(self.tracked).csr()],
        }
        return result.record() | criteria | {"overlapping_nodes": basis.overlapping} | details

    def _save_running(self, fits: Sequence[Fit]) -> None:
        arrays: dict[str, np.ndarray] = {}
        for i, fit in enumerate(fits):
            arrays |= fit.basis.arrays(f"current{i}") | (
                fit.previous.arrays(f"previous{i}") if fit.previous else {}
            )
        states = [[fit.lam, fit.changes, fit.stop_reason, fit.abandon] for fit in fits]
        self.checkpoints.save("running", {"fits": states, "after": self._progress_mark()}, arrays)

    def _progress_mark(self) -> str:
        """Ties running fits to the results before them, in case a run died between two saves."""
        return digest([[record["lambda"], record["stop_reason"]] for record in self.records])

    def _resume(self) -> None:
        if saved := self.checkpoints.load("path"):
            state, arrays = saved
            self.records, self._round = state["records"], state["round"]
            self.model = Model(Basis.from_arrays(arrays, "best", self.k), arrays["b"]) if arrays else None
            log.info(
                "Resuming: lambda %s already fitted", ", ".join(f"{r['lambda']:g}" for r in self.records)
            )
        state, arrays = self.checkpoints.load("running") or ({}, {})
        for i, (lam, *rest) in enumerate(
            state["fits"] if state.get("after") == self._progress_mark() else []
        ):
            previous = (
                Basis.from_arrays(arrays, f"previous{i}", self.k) if f"previous{i}_words" in arrays else None
            )
            self._interrupted[lam] = Fit(
                lam, Basis.from_arrays(arrays, f"current{i}", self.k), previous, *rest
            )
            log.info("Resuming: lambda %g from iteration %d", lam, len(rest[0]))
