"""The stage that gives the first V."""

import logging
from dataclasses import replace
from typing import NamedTuple

from ...methods.matrix.sharded import ShardedBasis
from ...methods.matrix.snapshots import Snapshot, Snapshots
from ...methods.multilevel import Multilevel
from ...methods.start import LeftOut, Settings
from ...methods.starts import Spectral
from ...methods.tidying import components_as_communities
from ...notices import notify
from .. import structure
from ..memory import Job, Shape, plan_fit
from ..run import Run
from ..structure import Judge, Structure

log = logging.getLogger(__name__)

TOO_FEW_TO_TELL = 200  # edges; such a graph keeps the communities that were found, with a notice


class Starts(NamedTuple):
    candidates: list[ShardedBasis]
    snapshots: Snapshots  # where the iteration from them is saved


class Found(NamedTuple):
    basis: ShardedBasis | None  # None if a few large communities are to be sought instead
    snapshots: Snapshots
    structure: Structure | None


def with_k(run: Run, k: int, lambdas: tuple[float, ...] | None = None) -> Starts:
    snapshots = run.snapshots("fit", k, lambdas or run.options.lambdas)
    with run.stage("start"):
        if run.given:
            return Starts([run.given.basis], snapshots)
        saved = _resumed(snapshots) or _start_with_k(run, k, snapshots)
    left_out = LeftOut(**saved.state["left_out"])
    if left_out.components:
        verb = "s are" if left_out.components > 1 else " is"
        notify(
            f"{left_out.components:,} connected component{verb} too small for one of the {k} communities, "
            f"so {left_out.nodes:,} nodes are unassigned. Leave out -k to give each its own"
        )
    return Starts([ShardedBasis(run.engine, rows, k) for rows in saved.rows.values()], snapshots)


def _resumed(snapshots: Snapshots) -> Snapshot | None:
    saved = snapshots.load("start")
    if saved:
        log.info("Resuming: the start was already found")
    return saved


def _start_with_k(run: Run, k: int, snapshots: Snapshots) -> Snapshot:
    assert run.start is not None
    plan = run.plan(k)
    run.engine.set_cache(plan.start_cache)
    start = run.start(run.matrix, replace(run.settings, largest_k=k, panels=plan.panels), snapshots)
    rows = {str(number): basis.rows for number, basis in enumerate(start.of(k))}
    saved = Snapshot({"left_out": start.left_out._asdict()}, rows)
    snapshots.save("start", saved)
    return saved


def without_k(run: Run) -> Found:
    snapshots = run.snapshots("find")
    with run.stage("start"):
        if run.given:
            return Found(run.given.basis, snapshots, None)
        saved = _resumed(snapshots) or _start_without_k(run, snapshots)
    basis = ShardedBasis(run.engine, saved.rows["0"], saved.state["k"])
    verdict = saved.state["structure"]
    found_by = verdict["found_by"] if verdict else structure.MULTILEVEL
    can_tell = run.graph.n_edges >= TOO_FEW_TO_TELL
    if found_by == structure.SPECTRAL and can_tell:
        notify(
            "The multilevel start found little structure, and held-out edges favour a few large "
            "communities, so K is chosen by cross-validating the spectral fit, as with -k auto"
        )
        return Found(None, snapshots, verdict)
    if found_by == structure.SPECTRAL:
        verdict["found_by"] = structure.MULTILEVEL
    if found_by == structure.NOTHING and can_tell:
        notify(
            "No community structure was found: no grouping predicts held-out edges better than chance, "
            "as in a random graph. Each connected component is given as one community. --resolution 1 "
            "splits it anyway"
        )
        basis = components_as_communities(run.matrix)
    elif found_by == structure.NOTHING:
        notify("No clear community structure was found: in so small a graph, these communities may be chance")
    return Found(basis, snapshots, verdict)


def _start_without_k(run: Run, snapshots: Snapshots) -> Snapshot:
    def plan_solve() -> Settings:
        job = Job(Shape.of(run.graph), structure.PROBED_KS[-1], Spectral, 3)
        plan = plan_fit(job, run.engine.budget, 1)
        run.engine.set_cache(plan.start_cache)
        return replace(run.settings, panels=plan.panels)

    run.engine.set_cache(run.plan().start_cache)
    search = Multilevel(run.matrix, run.settings, snapshots)
    basis = search.found()
    verdict = None
    if run.options.resolution is None:  # else the user asked for this scale
        verdict = Judge(run.matrix, run.settings, plan_solve).judge(search, basis)
    saved = Snapshot({"k": basis.k, "structure": verdict}, {"0": basis.rows})
    snapshots.save("start", saved)
    return saved
