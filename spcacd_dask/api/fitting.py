"""One fit of a graph that is in a store: the start, any cross-validation, and the path over lambda."""

import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..engine.progress import Stopwatch
from ..errors import InputError
from ..fit import structure
from ..fit.memory import Job, Plan, Shape, plan_fit
from ..fit.selection.batch import ALL_LAMBDAS, Batches
from ..fit.selection.cells import Cells, Design
from ..fit.selection.lambdas import LambdaPath
from ..fit.selection.likelihood import Loss, Model, PlantedModel
from ..fit.selection.records import CrossValidation, Record
from ..fit.selection.sweep import Sweep
from ..fit.settings import FitOptions, Recipe
from ..fit.structure import Judge, Structure
from ..methods.iteration import Iteration, Stop
from ..methods.matrix.adjacency import Adjacency, is_small
from ..methods.matrix.sharded import ShardedBasis
from ..methods.matrix.snapshots import Snapshot, Snapshots
from ..methods.multilevel import Multilevel
from ..methods.registry import STARTS
from ..methods.start import Settings
from ..methods.starts import Spectral
from ..methods.tidying import components_as_communities, connected, distinct
from ..notices import notify
from ..result.data import DENSE_COMMUNITIES
from ..result.files import earlier_cells
from ..storage.arrays import digest
from ..storage.checkpoint import Checkpoints
from ..storage.location import Location
from ..storage.output import Output

log = logging.getLogger(__name__)

TOO_FEW_TO_TELL = 200  # edges; such a graph keeps the communities that were found, with a notice
NODES_A_COMMUNITY = 32  # assumed by the memory model until K is known


@dataclass(frozen=True)
class Given:
    """The user's own start."""

    basis: ShardedBasis
    names: list[str]
    checksums: list[int]


@dataclass(frozen=True)
class Workspace:
    scratch: Location
    output: Output | None = None
    checkpoint_every: float = math.inf
    watch: Stopwatch = field(default_factory=Stopwatch)
    prefix: str = ""  # of the names of checkpoints


@dataclass
class Found:
    options: FitOptions  # those in force at the end
    path: LambdaPath
    basis: ShardedBasis
    origin: np.ndarray  # each column's own at the start, or -1
    connectivity: np.ndarray | None
    cv: CrossValidation | None = None
    cells: list[Record] = field(default_factory=list)
    structure: Structure | None = None


class Fitting:
    def __init__(
        self, matrix: Adjacency, options: FitOptions, space: Workspace, given: Given | None = None
    ) -> None:
        self.matrix, self.options, self.space, self.given = matrix, options, space, given
        self.graph, self.engine, self.watch = matrix.graph, matrix.engine, space.watch
        self.iteration = Iteration(
            options.method, options.threshold, options.max_iter, options.tol, options.seed
        )
        self.start = None if given else STARTS.load(options.start_name)
        self.settings = Settings(
            2, options.seed, options.n_init or 1, resolution=options.resolution or 1.0, scratch=space.scratch
        )
        if self.iteration.method.has_degree_parameters and options.tol:
            self.settings = replace(self.settings, smooth=True)
        if options.ks and options.ks[-1] > matrix.n:
            raise InputError(f"K = {options.ks[-1]} is more than the graph's {matrix.n:,} nodes. Lower it.")

    def _identity(self, *settings: object) -> str:
        return digest([self.graph.fingerprint, self.given and self.given.checksums, settings])

    def _checkpoints(self, name: str, identity: str) -> Checkpoints:
        output = self.space.output
        folder = output.checkpoints / f"{self.space.prefix}{name}" if output else None
        return Checkpoints(folder, identity, self.space.checkpoint_every)

    def _snapshots(self, name: str, *settings: object) -> Snapshots:
        record = self.options.record() | {"stability": None}
        checkpoints = self._checkpoints(name, self._identity(record, *settings))
        return Snapshots(self.engine, checkpoints, self.space.output.work if self.space.output else None)

    def _is_dense(self, k: int) -> bool:
        """Is B fitted, K x K? It is wherever it is needed, and with K given unless the start is for many."""
        if self.iteration.method.has_degree_parameters or self.options.recipe is Recipe.SEARCH_K:
            return True
        return self.options.recipe is not Recipe.FIND_K and (
            k <= DENSE_COMMUNITIES or self.start is not Multilevel
        )

    def plan(self, k: int | None = None, lambdas: tuple[float, ...] | None = None) -> Plan:
        """Raises if the fit cannot be done in the memory at hand."""
        known = k or (
            self.given.basis.k
            if self.given
            else None
            if (self.options.recipe is Recipe.FIND_K)
            else (self.options.ks or [2])[-1]
        )
        k = known or self.matrix.n // NODES_A_COMMUNITY + 2
        job = Job(
            Shape.of(self.graph), k, self.start, self.settings.count, dense=bool(known) and self._is_dense(k)
        )
        return plan_fit(job, self.engine.budget, len(lambdas or self.options.lambdas or ALL_LAMBDAS))

    def run(self) -> Found:
        self.plan()
        self.engine.expect(len(self.graph.blocks))
        if self.options.recipe is Recipe.FIND_K:
            return self._without_k()
        options, cv, cells, held_out = self.options, None, list[Record](), dict[float, float]()
        k, lambdas = (options.ks or [2])[-1], options.lambdas
        if options.recipe is Recipe.SEARCH_K:
            with self.watch.stage("cross_validation"):
                cv, cells = self._cross_validate()
            k = cv["k"]
            if options.select == "cv":
                held_out = {
                    p["lambda"]: p["mean"] for p in cv["table"] if p["k"] == k and p["mean"] is not None
                }
                held_out[cv["lambda"]] = -math.inf
                # A small graph gets the whole path: for the report, and in case this lambda is not valid.
                lambdas = lambdas if is_small(self.graph) else (cv["lambda"],)
        self.engine.expect(len(self.graph.blocks))
        snapshots = self._snapshots("fit", k, lambdas)
        with self.watch.stage("start"):
            starts = [self.given.basis] if self.given else self._starts(k, snapshots)
        return replace(self._iterate(starts, lambdas, snapshots, held_out), cv=cv, cells=cells)

    def _starts(self, k: int, snapshots: Snapshots) -> list[ShardedBasis]:
        assert self.start is not None
        if saved := snapshots.load("start"):
            log.info("Resuming: the start was already found")
            components, nodes = saved.state["left_out"].values()
            starts = [ShardedBasis(self.engine, rows, k) for rows in saved.rows.values()]
        else:
            plan = self.plan(k)
            self.engine.set_cache(plan.start_cache)
            start = self.start(
                self.matrix, replace(self.settings, largest_k=k, panels=plan.panels), snapshots
            )
            starts, (components, nodes) = start.of(k), start.left_out
            snapshots.save(
                "start",
                Snapshot(
                    {"left_out": start.left_out._asdict()}, {str(i): v.rows for i, v in enumerate(starts)}
                ),
            )
        if components:
            notify(
                f"{components:,} connected component{'s are' if components > 1 else ' is'} too small for "
                f"one of the {k} communities, so {nodes:,} nodes are unassigned. Leave out -k to give each "
                "its own"
            )
        return starts

    def _without_k(self) -> Found:
        options, snapshots, verdict = self.options, self._snapshots("find"), None
        with self.watch.stage("start"):
            if self.given:
                start = self.given.basis
            elif saved := snapshots.load("start"):
                log.info("Resuming: the start was already found")
                start, verdict = (
                    ShardedBasis(self.engine, saved.rows["0"], saved.state["k"]),
                    saved.state["structure"],
                )
            else:
                start, verdict = self._find_start(snapshots)
                snapshots.save("start", Snapshot({"k": start.k, "structure": verdict}, {"0": start.rows}))
        found_by = verdict["found_by"] if verdict else structure.MULTILEVEL
        if found_by == structure.SPECTRAL and self.graph.n_edges >= TOO_FEW_TO_TELL:
            notify(
                "The multilevel start found little structure, and held-out edges favour a few large "
                "communities, so K is chosen by cross-validating the spectral fit, as with -k auto"
            )
            auto = options.changed(k="auto", init="spectral", select=None)
            return replace(Fitting(self.matrix, auto, self.space).run(), structure=verdict)
        if verdict and found_by == structure.SPECTRAL:
            verdict["found_by"] = structure.MULTILEVEL
        if found_by == structure.NOTHING and self.graph.n_edges < TOO_FEW_TO_TELL:
            notify(
                "No clear community structure was found: in so small a graph, these communities may be chance"
            )
        elif found_by == structure.NOTHING:
            notify(
                "No community structure was found: no grouping predicts held-out edges better than chance, "
                "as in a random graph. Each connected component is given as one community. --resolution 1 "
                "splits it anyway"
            )
            start = components_as_communities(self.matrix)
        return replace(self._iterate([start], options.lambdas, snapshots, {}), structure=verdict)

    def _find_start(self, snapshots: Snapshots) -> tuple[ShardedBasis, Structure | None]:
        self.engine.set_cache(self.plan().start_cache)
        search = Multilevel(self.matrix, self.settings, snapshots)
        start = search.found()
        if self.options.resolution is not None:  # the user asked for this scale
            return start, None

        def plan_solve() -> Settings:
            plan = plan_fit(
                Job(Shape.of(self.graph), structure.PROBED_KS[-1], Spectral, 3), self.engine.budget, 1
            )
            self.engine.set_cache(plan.start_cache)
            return replace(self.settings, panels=plan.panels)

        return start, Judge(self.matrix, self.settings, plan_solve).judge(search, start)

    def _cross_validate(self) -> tuple[CrossValidation, list[Record]]:
        options, output = self.options, self.space.output
        assert options.folds and options.completion and options.loss
        rules = (options.folds, options.completion, options.loss)
        identity = self._identity(
            self.iteration.identity, options.start_name, options.n_init, options.resolution, rules
        )
        cells = Cells(
            self.graph,
            self.engine,
            Design(self.iteration, self.start, self.settings, *rules),
            self.given.basis if self.given else None,
        )
        earlier = earlier_cells(output.root, identity) if output else []
        sweep = Sweep(cells, int(options.eval_folds or 0), self._checkpoints("cells", identity), earlier)
        best = sweep.run(options.ks, options.lambdas, min(options.max_k or 2, self.graph.n_nodes))
        summary: CrossValidation = {
            "k": best.k,
            "lambda": best.lam,
            "folds_evaluated": len(sweep.folds),
            "cells_reused": sweep.reused,
            "identity": identity,
            "table": sweep.table(best),
        }
        return summary, sweep.rows()

    def _iterate(
        self,
        starts: list[ShardedBasis],
        lambdas: tuple[float, ...] | None,
        snapshots: Snapshots,
        held_out: dict[float, float],
    ) -> Found:
        options, k, method = self.options, starts[0].k, self.iteration.method
        plan, dense = self.plan(k, lambdas), self._is_dense(k)

        def criterion(record: Record) -> float:
            own = record["bic"] if options.select == "bic" else record["degree_bic"]
            return held_out.get(record["lambda"], 1e300) if held_out else float(own or 0)

        with self.watch.stage("fit"):
            self.engine.set_cache(plan.cache)
            loss, highest = Loss(self.matrix, seed=options.seed), (lambdas or ALL_LAMBDAS)[0]
            batches = Batches(
                self.matrix, loss, self.iteration, plan.side_limit, highest, Model if dense else PlantedModel
            )
            path = LambdaPath(batches, starts, criterion, plan.batch, snapshots)
            model = path.run(lambdas)
            basis, origin = (
                connected(self.matrix, model.basis, method)
                if (options.recipe is Recipe.FIND_K)
                else distinct(model.basis, method)
            )
            if dense and basis is not model.basis:
                model = Model.of(self.matrix, [basis])[0]
        self._warn(path, k, basis.k)
        return Found(options, path, basis, origin, model.connectivity if dense else None)

    def _warn(self, path: LambdaPath, k: int, left: int) -> None:
        assert path.leader is not None
        reason, share = path.best["stop_reason"], f"{100 * path.leader.moving:.2g}% of the nodes"
        if reason == Stop.MAX_ITER and self.options.tol:
            notify(
                f"The fit had not settled after {self.options.max_iter} iterations: {share} still changed "
                "communities. Raise --max-iter to go on"
            )
        if reason == Stop.CYCLE:
            notify(
                f"The fit ended in a cycle: {share} change communities at every iteration. Another --lambda "
                "or --seed may settle"
            )
        if self.options.recipe is Recipe.FIND_K:
            return
        if not path.best["valid"]:
            notify(
                "No fit was valid and settled, with a node of its own in every community. This is the best "
                f"one, with {left} of K = {k} communities left after removing dead and duplicate ones. Try "
                "a smaller K or a larger lambda"
            )
        elif left < k:
            notify(f"{k - left:,} of the {k:,} communities died or became copies of others, and were removed")
