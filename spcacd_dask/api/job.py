"""The main job leads from an input to a result. The command line and the estimators both call `run_fit`."""

import gc
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from ..engine.budget import Budget, require_disk
from ..engine.connect import Resources, open_engine
from ..engine.display import showing
from ..engine.progress import Stopwatch
from ..engine.threads import Engine
from ..errors import DamagedError, InputError, RowsLost
from ..fit.describing.doubts import doubts_of
from ..fit.memory import GraphShape, plan_features
from ..fit.recipes import fit
from ..fit.run import EarlierSweep, Following, Given, Run, Workspace
from ..fit.settings import GIVEN, FitOptions, Recipe
from ..fit.stability import refit
from ..fit.stages.assemble import decisions_of, findings_of
from ..fit.stages.group import group
from ..fit.stages.measure import measure
from ..fit.summary import Summary
from ..fit.timing import Workload
from ..graph.graph import Graph
from ..graph.opening import Input, TemporaryFolder, graph_for_run
from ..kernels.ahead import HELPER_BYTES, compiling_ahead
from ..methods.matrix.adjacency import Adjacency
from ..methods.matrix.basis import Basis
from ..methods.matrix.sharded import ShardedBasis
from ..methods.registry import STARTS
from ..methods.start import checked_start
from ..notices import collecting, keep, notify
from ..options import named
from ..result import layout
from ..result.folder import ResultFolder
from ..result.result import as_cover
from ..result.saving import Written, write_data
from ..result.status import StatusFile
from ..result.stored import Stored
from ..result.views.report import render_report
from ..result.writing import seal
from ..spelling import Interface, current_interface
from ..storage.apart import require_apart
from ..storage.arrays import checksum
from ..storage.checkpoint import PARTS
from ..storage.location import Location
from ..storage.output import Output, claim
from .inheriting import following_of
from .planning import RESULT_BYTES_A_NODE

if TYPE_CHECKING:
    from ..fit.features import Features
    from ..read.features.sources import FeatureSource

Value = TypeVar("Value")
RESTARTS = 5  # A job gives up after losing workers this many times, with no checkpoint written in between.
EDGES_A_NODE = 8  # Until an input is read, estimates assume this many edges for each node.


@dataclass(frozen=True)
class Destination:
    """A destination says where the result and the checkpoints go, and how they are written."""

    place: Location
    overwrite: bool = False
    report: bool = True
    checkpoint_every: float = 60.0
    strict: bool = False  # The summary keeps this, for whoever waits for the job.


@dataclass(frozen=True)
class Request:
    given: Input
    options: FitOptions
    destination: Destination | None = None
    opens_result: bool = True  # If this is False, only the summary comes back.
    # If this is True, a start, seeds and features without ids follow the input's order of nodes.
    in_input_order: bool = False
    features: "FeatureSource | None" = None
    earlier: Location | Stored | None = None  # This is the result that an update follows.
    seeds: Any = None  # Seeds take the same forms as a start of the user's own.
    # A job that a cluster drives must still spell its messages for whoever submitted it.
    interface: Interface = field(default_factory=current_interface.get)

    def __post_init__(self) -> None:
        init = self.options.init
        inputs = self.given.all_files()
        if self.options.start_name == GIVEN and Location.accepts(init):
            if not Location.of(init).exists():
                raise InputError(f"{named('init')} {init} is no file, nor one of {', '.join(STARTS)}.")
            if not Location.of(init).is_folder():  # A result may be replaced by its own refit.
                inputs.append(Location.of(init))
        if Location.accepts(self.seeds):
            if not Location.of(self.seeds).exists():
                raise InputError(f"There is no file {self.seeds}, for {named('seeds')}. Check the path.")
            inputs.append(Location.of(self.seeds))
        if self.features and self.features.file:
            inputs.append(self.features.file)
        if self.destination:
            require_apart(layout.LAYOUT.files(self.destination.place), inputs)


class Finished(NamedTuple):
    summary: Summary
    stored: Stored | None


def _without_status(output: Output) -> AbstractContextManager[Any]:
    """Remove any status that an earlier detached job left in this output, since it is no longer true."""
    StatusFile(output.root).remove()
    return nullcontext()


def run_fit(
    request: Request,
    resources: Resources,
    holding: Callable[[Output], AbstractContextManager[Any]] = _without_status,
    watch: Stopwatch | None = None,
) -> Finished:
    watch = watch or Stopwatch()
    destination = request.destination
    output = None
    watch.tracker.expect(_workload(request, request.given.ready).seconds(threads=1, workers=0))
    with collecting() as notices, showing(watch.tracker), ExitStack() as stack:
        if destination:
            output = stack.enter_context(claim(destination.place, layout.LAYOUT, destination.overwrite))
            stack.enter_context(holding(output))
        engine = stack.enter_context(open_engine(resources))
        stack.enter_context(_compiling(request.options, engine.budget))
        watch.tracker.expect(_workload(request, request.given.ready).seconds_with(engine.budget))
        with watch.stage("ingest"):
            graph = _despite_losses(lambda: graph_for_run(request.given, engine, output), output)
        watch.tracker.expect(_workload(request, graph).seconds_with(engine.budget))
        keep(graph.notices)
        graph.check_ids()
        if output and destination:
            require_disk(
                output.root, RESULT_BYTES_A_NODE * graph.n_nodes, "Writing the result and its checkpoints"
            )
            earlier = _earlier_sweep(output.root)
            space = Workspace(output.work, output, destination.checkpoint_every, watch, earlier_sweep=earlier)
        else:
            space = Workspace(stack.enter_context(TemporaryFolder()), watch=watch)
        folder, written = _despite_losses(lambda: _fit_and_write(request, graph, engine, space), output)
        summary = written.summary
        summary["seconds"] = watch.seconds
        summary["notices"] = notices
        summary["reading"] = request.given.reading()
        summary["doubts"] = doubts_of(summary)
        if destination and destination.strict:
            summary["strict"] = True
        if destination and destination.report:
            with watch.stage("report"):
                (folder / layout.REPORT).write(render_report(summary, written.overview).encode())
        seal(summary, written.checksums, folder)
        if output:
            output.commit()
        if not request.opens_result:
            return Finished(summary, None)
        return Finished(summary, Stored(ResultFolder(output.root if output else folder), graph.objects))


def _workload(request: Request, graph: Graph | None) -> Workload:
    given = request.given
    if graph := graph or given.stored:
        shape = GraphShape.of(graph)
    else:
        records = max(sum(source.records for source in given.sources), 1)
        shape = GraphShape.expected(records // EDGES_A_NODE + 1, records, given.options.weight is not None)
    return Workload(shape, request.options, given.ready is None, request.features is not None)


def _compiling(options: FitOptions, budget: Budget) -> AbstractContextManager[None]:
    """Let a first run on threads compile kernels on its idle cores, unless the memory limit is tight."""
    helpers = 0 if budget.workers else min(budget.threads - 1, budget.total // (10 * HELPER_BYTES))
    return compiling_ahead("without_k" if options.recipe is Recipe.FIND_K else "with_k", helpers)


def _fit_and_write(
    request: Request, graph: Graph, engine: Engine, space: Workspace
) -> tuple[Location, Written]:
    matrix = Adjacency(graph, engine)
    run = Run(
        matrix,
        request.options,
        replace(space, is_update=request.earlier is not None, has_seeds=request.seeds is not None),
    )
    run.plan()  # This refuses what the memory cannot hold, before a start or an earlier result is read.
    run.given = _given_start(request, matrix)
    run.seeds = _seeds(request, matrix)
    run.features, run.following = _features_and_following(request, run)
    fitted = fit(run)
    grouped = group(run, fitted)
    confidence = refit(run, fitted, grouped)
    measured = measure(run, fitted, grouped)
    with run.stage("write"):
        folder = space.output.new_staging() if space.output else space.scratch / "result"
        findings = findings_of(run, fitted, measured, confidence)
        return folder, write_data(run, decisions_of(run, fitted, measured, confidence), findings, folder)


def _despite_losses(work: Callable[[], Value], output: Output | None) -> Value:
    """Do the work, and try again when a worker is lost. Each try goes on from the last checkpoint, if any."""
    failures = 0
    saved = None
    while True:
        try:
            return work()
        except RowsLost:
            before = saved
            saved = output and [file for file in output.checkpoints.contents() if PARTS not in file[0]]
            failures = failures + 1 if saved == before else 1
            if failures >= RESTARTS:
                raise
            notify("A worker was lost, so the steps since the last checkpoint are redone")
        gc.collect()  # The error's frames hold handles in cycles, and the workers would keep those rows.


def _earlier_sweep(place: Location) -> EarlierSweep | None:
    with suppress(DamagedError):  # The earlier cells only save time, so damaged ones are computed again.
        if layout.has_seal(place) and (place / "cv.parquet").exists():
            earlier = Stored(ResultFolder(place))
            if (cv := earlier.summary["cv"]) and earlier.cells:
                return EarlierSweep(cv["identity"], earlier.cells)
    return None


def _given_start(request: Request, matrix: Adjacency) -> Given | None:
    options = request.options
    if options.start_name != GIVEN:
        return None
    from ..read.covers.opening import read_named_cover

    ids = matrix.graph.ids()
    order = request.given.order(ids) if request.in_input_order else None
    start, names = read_named_cover(as_cover(options.init), ids, "start", order=order)
    return _as_given(checked_start(start, options.ks[0] if options.ks else None), names, matrix.engine)


def _seeds(request: Request, matrix: Adjacency) -> Given | None:
    if request.seeds is None:
        return None
    from ..read.covers.opening import read_seeds

    ids = matrix.graph.ids()
    order = request.given.order(ids) if request.in_input_order else None
    seeds, names = read_seeds(as_cover(request.seeds), ids, order)
    if request.options.ks and request.options.ks[-1] < len(names):
        raise InputError(
            f"The seeds name {len(names):,} communities, which is more than K. Raise {named('k')}."
        )
    return _as_given(checked_start(seeds, None).with_unit_rows(), names, matrix.engine)


def _as_given(basis: Basis, names: list[str], engine: Engine) -> Given:
    checksums = [checksum(basis.words), checksum(basis.side), basis.k]
    return Given(ShardedBasis.of(engine, basis), names, checksums)


def _features_and_following(request: Request, run: Run) -> tuple["Features | None", Following | None]:
    """Prepare the features, and compare the graph with the result that an update follows.

    Both steps read the features, so a table that is read whole is held only until this returns.
    """
    matched = features = None
    if request.features is not None:
        from ..fit.features import Features
        from ..read.features.sources import GraphNodes

        run.engine.use_memory(
            0, plan_features(GraphShape.of(run.graph), run.largest_k, run.engine.budget).rows_on_disk
        )
        run.engine.require_writable(run.space.scratch)
        with run.stage("features", is_preparation=True):
            ids = run.graph.ids()
            order = request.given.order(ids) if request.in_input_order else None
            sides = run.graph.manifest["origin"].get("sides")
            matched = request.features.matched(GraphNodes(ids, sides, order))
            features = Features.prepare(matched, run.graph, run.space.scratch, run.options.seed)
    if (earlier := request.earlier) is None:
        return features, None
    with run.stage("compare"):
        run.make_room_to_start()
        result = earlier if isinstance(earlier, Stored) else Stored.at(earlier)
        replaces_it = request.destination is not None and request.destination.place == earlier
        return features, following_of(result, run.matrix, replaces_it, matched, run.seeds)
