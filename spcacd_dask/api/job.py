"""The main job, from an input to a result. The command line and the estimators both call `run_fit`."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..engine.budget import require_disk
from ..engine.connect import Resources, open_engine
from ..engine.progress import Stopwatch
from ..engine.shards import Sharded
from ..errors import InputError, RowsLost
from ..fit.selection.batch import STRANDED
from ..fit.settings import FitOptions, Recipe
from ..fit.structure import NOTHING
from ..graph.opening import Input, TemporaryFolder, graph_for_run
from ..methods.matrix.adjacency import Adjacency
from ..methods.matrix.basis import Basis
from ..methods.matrix.inner import inner_sums
from ..methods.matrix.sharded import ShardedBasis
from ..methods.partition.levels import Partition
from ..methods.partition.links import Links, community_links
from ..methods.partition.moves import Level
from ..methods.registry import STARTS
from ..methods.start import checked_start
from ..notices import collecting, keep, notify
from ..options import named
from ..result import layout
from ..result.assemble import Decisions, assemble
from ..result.data import ResultData
from ..result.files import write_data
from ..result.matching import count_returns
from ..result.overview import History
from ..result.summary import Summary
from ..result.views.report import render_report
from ..storage.arrays import checksum
from ..storage.location import Location
from ..storage.output import Output, claim
from .fitting import Fitting, Found, Given, Workspace

Outcome = TypeVar("Outcome")
RESTARTS = 5  # after lost workers, with no checkpoint written in between


@dataclass(frozen=True)
class Destination:
    """Where the result and the checkpoints go."""

    place: Location
    overwrite: bool = False
    report: bool = True
    checkpoint_every: float = 60.0


@dataclass(frozen=True)
class Request:
    given: Input
    options: FitOptions
    destination: Destination | None = None
    wants_data: bool = True  # else only the summary comes back, and no rows reach the driver
    in_input_order: bool = False  # is a start without ids in the order of the input's nodes?

    def __post_init__(self) -> None:
        init = self.options.init
        if self.options.start_name == "given" and Location.accepts(init) and not Location.of(init).exists():
            raise InputError(f"{named('init')} {init} is no file, nor one of {', '.join(STARTS)}.")


def run_fit(
    request: Request,
    resources: Resources,
    holding: Callable[[Output], AbstractContextManager[Any]] = nullcontext,
) -> tuple[Summary, ResultData | None]:
    watch, destination, output = Stopwatch(), request.destination, None
    with collecting() as notices, ExitStack() as stack:
        if destination:
            output = stack.enter_context(claim(destination.place, layout.LAYOUT, destination.overwrite))
            stack.enter_context(holding(output))
        engine = stack.enter_context(open_engine(resources))
        with watch.stage("ingest"):
            graph = _despite_losses(lambda: graph_for_run(request.given, engine, output), output)
        keep(graph.notices)
        graph.check_ids()
        if output:
            require_disk(output.root, 100 * graph.n_nodes, "Writing the result and its checkpoints")
        folder = None if output else TemporaryFolder()
        scratch = output.work if output else folder.place  # type: ignore[union-attr]
        space = Workspace(scratch, output, destination.checkpoint_every if destination else math.inf, watch)
        summary, overview, data = _despite_losses(
            lambda: _fit(Adjacency(graph, engine), request, space), output
        )
        summary["seconds"], summary["notices"] = watch.seconds, notices
        if output and destination:
            if destination.report:
                with watch.stage("report"):
                    (output.staging / "report.html").write(render_report(summary, overview).encode())
            (output.staging / layout.SEAL).write_json(summary, indent=1)
            output.commit()
    return summary, data and replace(data, summary=summary, _objects=graph.objects)


def _despite_losses(work: Callable[[], Outcome], output: Output | None) -> Outcome:
    """Each try goes on from the last checkpoint, if there are any."""
    failures, progress = 0, None
    while True:
        try:
            return work()
        except RowsLost:
            before, progress = progress, output and output.checkpoints.contents()
            if (failures := failures + 1 if progress == before else 1) >= RESTARTS:
                raise
            notify("A worker was lost, so the steps since the last checkpoint are redone")


def _given_start(request: Request, matrix: Adjacency) -> Given | None:
    options, graph = request.options, matrix.graph
    if options.start_name != "given":
        return None
    from ..read.covers.opening import read_named_cover

    order = request.given.order(graph.ids()) if request.in_input_order else None
    start, names = read_named_cover(options.init, graph.ids(), "start", order=order)
    basis = checked_start(start, options.ks[0] if options.ks else None)
    return Given(
        ShardedBasis.of(matrix.engine, basis), names, [checksum(basis.words), checksum(basis.side), basis.k]
    )


def _stability(
    found: Found, matrix: Adjacency, space: Workspace, given: Given | None
) -> tuple[Sharded, ...] | None:
    """Refits with other seeds, at the K and lambda that were chosen."""
    options, returns = found.options, None
    if found.structure and found.structure["found_by"] == NOTHING:
        return None
    fixed = dict.fromkeys(("select", "folds", "eval_folds", "completion", "loss", "max_k"))
    fixed |= {
        "k": None if options.recipe is Recipe.FIND_K else found.path.k,
        "lam": found.path.best["lambda"],
    }
    if options.start_name == "multilevel":
        fixed["resolution"] = options.resolution or 1.0
    for number in range(1, (options.stability or 0) + 1):
        own = replace(space, watch=Stopwatch(), prefix=f"refit{number}-")
        with space.watch.stage("stability"), collecting(quiet=True):
            refit = Fitting(matrix, options.changed(**fixed, seed=options.seed + number), own, given).run()
            returns = matrix.engine.gather_rows(count_returns, found.basis.whole, refit.basis.whole, returns)
    return returns


def _labels(basis: Basis) -> np.ndarray:
    """Ties go as in the result's labels. Unassigned nodes get a label of their own, after the others."""
    labels = basis.labels(basis.by_size())
    return np.where(labels < 0, basis.k, labels).astype(np.uint32)


def _links(matrix: Adjacency, basis: ShardedBasis, scratch: Location) -> Links:
    matrix.engine.require_writable(scratch)
    partition = Partition(matrix.engine.gather_rows(_labels, basis.whole), basis.k + 1)
    links = community_links(Level(matrix), partition, scratch)[0]
    return Links(*(array[links.second < basis.k] for array in links))


def _finish(
    facts: Decisions, arrays: tuple[Any, ...], folder: Location | None, wants_data: bool
) -> tuple[Summary, dict[str, Any], ResultData | None]:
    data = assemble(facts, *arrays)
    if folder:
        write_data(data, folder)
    return data.summary, data._overview, data if wants_data else None


def _fit(
    matrix: Adjacency, request: Request, space: Workspace
) -> tuple[Summary, dict[str, Any], ResultData | None]:
    engine, given, output = matrix.engine, _given_start(request, matrix), space.output
    found = Fitting(matrix, request.options, space, given).run()
    returns, path = _stability(found, matrix, space, given), found.path
    assert path.leader is not None
    with space.watch.stage("summary"):
        basis, theta = found.basis, path.batches.iteration.method.has_degree_parameters
        inner = inner_sums(matrix, basis.changed(Basis.with_unit_rows) if theta else basis)
        if inner.stranded > STRANDED * matrix.n and request.options.tol:
            notify(
                f"{inner.stranded / matrix.n:.1%} of the nodes share no community with any neighbour. Try "
                "another method, a smaller K or no K"
            )
        links = _links(matrix, basis, space.scratch) if found.connectivity is None else None
        history = History(path.records, path.tracked, path.tracks, [step[:2] for step in path.leader.history])
        facts = Decisions(
            matrix.graph.place,
            found.options.record(),
            path.best,
            history,
            found.origin,
            found.connectivity,
            links,
            theta,
            *inner[1:],
        )
        names = given.names if given else None
        facts = replace(facts, cv=found.cv, cells=found.cells, structure=found.structure, names=names)
        arrays = (basis.whole, inner.entries, matrix.degrees.rows, returns, given and given.basis.whole)
        engine.set_cache(0)
    with space.watch.stage("write"):
        folder, work = (output.new_staging(), output.work) if output else (None, None)
        return engine.gather(_finish, facts, arrays, folder, request.wants_data, at=work)
