"""The main job, from an input to a result. The command line and the estimators both call `run_fit`."""

import logging
import math
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from typing import Any

from .engine.budget import require_disk
from .engine.connect import Resources, open_engine
from .engine.progress import Stopwatch
from .engine.threads import Engine
from .errors import InputError
from .graph.graph import Graph
from .graph.opening import Input, graph_for_run
from .matrix.adjacency import Adjacency, is_small
from .matrix.basis import Basis
from .methods.iteration import CYCLE, MAX_ITER, Method
from .methods.starts import Starts, given_start
from .options import FitOptions
from .results import files
from .results.assemble import assemble
from .results.result import Result
from .selection.batch import ALL_LAMBDAS, Fitter
from .selection.cells import Cells, Design
from .selection.likelihood import Loss
from .selection.memory import Job, Plan, Shape, plan_fit
from .selection.path import Path
from .selection.sweep import Sweep
from .spectral.eigensolver import Panels
from .storage.arrays import checksum, digest
from .storage.checkpoint import Checkpoints
from .storage.location import Location
from .storage.output import Output, claim

log = logging.getLogger(__name__)

LARGE_CYCLE = 0.5  # a relative change in V that is more than a few nodes flipping


@dataclass(frozen=True)
class Destination:
    """Where the result and the checkpoints go."""

    place: Location
    overwrite: bool = False
    report: bool = True
    checkpoint_every: float = 60.0


def run_fit(
    given: Input, options: FitOptions, resources: Resources, destination: Destination | None
) -> Result:
    if (
        options.start_name == "given"
        and Location.accepts(options.init)
        and not Location.of(options.init).exists()
    ):
        raise InputError(f"--init {options.init} is no file, nor one of spectral, score, occam and random.")
    watch = Stopwatch()
    with ExitStack() as stack:
        output = None
        if destination:
            output = stack.enter_context(claim(destination.place, files.LAYOUT, destination.overwrite))
        engine = stack.enter_context(open_engine(resources))
        with watch.stage("ingest"):
            graph = graph_for_run(given, engine, output)
        every = destination.checkpoint_every if destination else math.inf
        result = Run(graph, engine, options, output, every, watch).fit()
        if output and destination:
            files.write_result(result, output, report=destination.report, watch=watch)
    return result


@dataclass
class Run:
    """One fit of a graph that is already in a store."""

    graph: Graph
    engine: Engine
    options: FitOptions
    output: Output | None = None
    checkpoint_every: float = math.inf
    watch: Stopwatch = field(default_factory=Stopwatch)

    def __post_init__(self) -> None:
        options, n = self.options, self.graph.n_nodes
        if options.ks and options.ks[-1] > n:
            raise InputError(f"K = {options.ks[-1]} is more than the graph's {n:,} nodes. Lower it.")
        if self.output:
            require_disk(self.output.root, 100 * n, "Writing the result and its checkpoints")
        self.graph.check_ids()
        self.matrix = Adjacency(self.graph, self.engine)
        self.method = Method(options.method, options.threshold == "soft", options.max_iter, options.tol)
        self.given = None
        if options.ks and options.start_name == "given":
            self.given = given_start(options.init, self.graph, options.ks[0])

    def _identity(self, settings: Any) -> str:
        start = self.given and [checksum(self.given.words), checksum(self.given.side), self.given.k]
        return digest([self.graph.fingerprint, start, settings])

    def _checkpoints(self, name: str, identity: str) -> Checkpoints:
        folder = self.output.checkpoints / name if self.output else None
        return Checkpoints(folder, identity, self.checkpoint_every)

    def fit(self) -> Result:
        options, cv = self.options, None
        cv_rows: list[dict[str, Any]] = []
        k, lambdas, held_out = (options.ks or [2])[-1], options.lambdas, {}
        self._plan(k, lambdas)  # refuses at once what cannot fit
        if options.cross_validates:
            with self.watch.stage("cross_validation"):
                cv, cv_rows = self._cross_validate()
            k = cv["k"]
            if options.select == "cv":
                held_out = {
                    p["lambda"]: p["mean"] for p in cv["table"] if p["k"] == k and p["mean"] is not None
                }
                held_out[cv["lambda"]] = -math.inf
                # A small graph gets the whole path: for the report, and in case this lambda is not valid.
                lambdas = lambdas if is_small(self.graph) else (cv["lambda"],)
        path = self._follow_path(k, lambdas, held_out)
        if path.best["stop_reason"] == MAX_ITER and options.tol:
            log.warning(
                "The fit had not settled after %d iterations. Raise --max-iter to go on", options.max_iter
            )
        if path.best["stop_reason"] == CYCLE and path.best["changes"][-1][0] > LARGE_CYCLE:
            log.warning(
                "Whole groups of nodes swap communities at every iteration, and this is one of the two "
                "states. Such groups link to each other more than within; a smaller K may avoid them"
            )
        self.engine.set_cache(0)
        with self.watch.stage("summary"):
            result = assemble(path, options.record(), cv, cv_rows)
        result.summary["seconds"] = self.watch.seconds
        return result

    def _plan(self, k: int, lambdas: tuple[float, ...] | None) -> Plan:
        job = Job(Shape.of(self.graph), k, self.options.start_name, self.options.n_init or 1)
        return plan_fit(job, self.engine.budget, len(lambdas or ALL_LAMBDAS))

    def _cross_validate(self) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        options = self.options
        assert options.folds and options.completion and options.loss
        starts = (options.start_name, options.n_init or 1, options.seed)
        design = Design(self.method, *starts, options.folds, options.completion, options.loss)
        identity = self._identity(asdict(design))
        earlier = files.earlier_cells(self.output.root, identity) if self.output else []
        cells = Cells(self.graph, self.engine, design, self.given)
        sweep = Sweep(cells, int(options.eval_folds or 0), self._checkpoints("cells", identity), earlier)
        best = sweep.run(options.ks, options.lambdas, min(options.max_k or 2, self.graph.n_nodes))
        summary = {
            "k": best.k,
            "lambda": best.lam,
            "folds_evaluated": len(sweep.folds),
            "cells_reused": sweep.reused,
        }
        return summary | {"identity": identity, "table": sweep.table(best)}, sweep.rows()

    def _follow_path(self, k: int, lambdas: tuple[float, ...] | None, held_out: dict[float, float]) -> Path:
        options, plan = self.options, self._plan(k, lambdas)
        checkpoints = self._checkpoints("fit", self._identity([options.record(), k, lambdas]))
        with self.watch.stage("start"):
            self.engine.set_cache(plan.start_cache if self.given is None else plan.cache)
            starts = [self.given] if self.given else self._starts(k, plan.panels, checkpoints)
        name = "bic" if options.select == "bic" else "degree_bic"

        def criterion(record: dict[str, Any]) -> float:
            return float(held_out.get(record["lambda"], 1e300) if held_out else record[name])

        with self.watch.stage("fit"):
            self.engine.set_cache(plan.cache)
            loss = Loss(self.matrix, seed=options.seed)
            fitter = Fitter(self.matrix, loss, self.method, plan.room, (lambdas or ALL_LAMBDAS)[0])
            path = Path(fitter, starts, criterion, plan.batch, checkpoints)
            path.run(lambdas)
        return path

    def _starts(self, k: int, panels: Panels, checkpoints: Checkpoints) -> list[Basis]:
        if saved := checkpoints.load("start"):
            log.info("Resuming: the start was already found")
            return [Basis.from_arrays(saved[1], f"start{i}", k) for i in range(saved[0])]
        options = self.options
        starts = Starts(options.start_name, self.matrix, k, panels, options.seed, options.n_init or 1).of(k)
        arrays = {
            name: array for i, start in enumerate(starts) for name, array in start.arrays(f"start{i}").items()
        }
        checkpoints.save("start", len(starts), arrays)
        return starts
