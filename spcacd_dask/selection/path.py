"""The path over lambda at one K, and the choice of a point on it."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..engine.progress import Progress
from ..errors import ResourceError
from ..methods.basis import Basis
from ..methods.iteration import TOO_DENSE, Fit
from ..storage.checkpoint import Checkpoints
from .batch import ALL_LAMBDAS, SMALL_EDGES, Fitter, Scored, neighbours
from .likelihood import Model, penalties

log = logging.getLogger(__name__)

FIRST_LAMBDAS = (0.8, 0.6)
STRIDES = (4, 2, 1)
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
        search = lambdas is None and self.matrix.graph.n_edges > SMALL_EDGES
        with Progress("Iterating", shown=not self.matrix.engine.nested) as progress:
            self._fit_all(lambdas or (FIRST_LAMBDAS if search else ALL_LAMBDAS), progress)
            # The round is saved with each result, so a resumed search takes the same turns.
            while search and (self._round or self._next_round()):
                self._fit_all(self._round, progress)
                self._round = []
        self.records.sort(key=lambda record: record["lambda"])
        dense = ", ".join(f"{r['lambda']:g}" for r in self.records if r["stop_reason"] == TOO_DENSE)
        fault = f"At lambda {dense}, nodes joined so many communities that V outgrew the memory limit"
        if self.model is None:
            raise ResourceError(f"{fault}. Raise --lambda or --memory-limit.")
        if dense:
            log.warning("%s, so that was left out. Raise --memory-limit to include it", fault)
        return self.model

    def _next_round(self) -> list[float]:
        self._round = neighbours(self.best["lambda"], [record["lambda"] for record in self.records], STRIDES)
        return self._round

    def _fit_all(self, lambdas: Sequence[float], progress: Progress) -> None:
        done = {record["lambda"] for record in self.records}
        waiting = [lam for lam in lambdas if lam not in done]
        for first in range(0, len(waiting), self.batch):
            for result in self.fitter.score(self._fit(waiting[first : first + self.batch], progress)):
                self.records.append(self._record(result))
                if self.best is self.records[-1]:
                    self.model = result.model
            arrays = (
                {}
                if self.model is None
                else {**self.model.basis.arrays("best"), "b": self.model.connectivity}
            )
            self.checkpoints.save("path", {"records": self.records, "round": self._round}, arrays)
            self.checkpoints.drop("running")

    def _fit(self, lambdas: Sequence[float], progress: Progress) -> list[Scored]:
        if len(self.starts) > 1:
            return self.fitter.best_of(self.starts, lambdas)
        fits = [self._interrupted.pop(fit.lam, fit) for fit in self.fitter.begin(self.starts[0], lambdas)]

        def after_pass() -> None:
            slowest = max(fits, key=lambda fit: len(fit.changes))
            change = slowest.changes[-1][0] if slowest.changes else math.nan
            progress.advance(f"lambda {slowest.lam:g}, iteration {len(slowest.changes)}, change {change:.2g}")
            if self.checkpoints.is_due():
                self._save_running(fits)

        return self.fitter.finish(fits, after_pass)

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
        self.checkpoints.save("running", states, arrays)

    def _resume(self) -> None:
        if saved := self.checkpoints.load("path"):
            state, arrays = saved
            self.records, self._round = state["records"], state["round"]
            self.model = Model(Basis.from_arrays(arrays, "best", self.k), arrays["b"]) if arrays else None
            log.info(
                "Resuming: lambda %s already fitted", ", ".join(f"{r['lambda']:g}" for r in self.records)
            )
        states, arrays = self.checkpoints.load("running") or ([], {})
        for i, (lam, *rest) in enumerate(states):
            previous = (
                Basis.from_arrays(arrays, f"previous{i}", self.k) if f"previous{i}_words" in arrays else None
            )
            self._interrupted[lam] = Fit(
                lam, Basis.from_arrays(arrays, f"current{i}", self.k), previous, *rest
            )
            log.info("Resuming: lambda %g from iteration %d", lam, len(rest[0]))
