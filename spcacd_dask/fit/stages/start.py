"""The stage that gives the first V."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.shards import Part
from ...errors import InputError
from ...graph.blocks import StoredBlock
from ...methods.births import with_births
from ...methods.matrix.adjacency import is_small
from ...methods.matrix.basis import Basis
from ...methods.matrix.inner import modularity
from ...methods.matrix.sharded import ShardedBasis
from ...methods.matrix.snapshots import Snapshot, Snapshots
from ...methods.multilevel import Multilevel, as_basis, finest_in_memory
from ...methods.partition.contraction import in_memory
from ...methods.sampled import from_sample
from ...methods.start import LeftOut, Settings
from ...methods.starts import Spectral
from ...notices import notify
from ..agreement import comes_back
from ..memory import Job, Shape, plan_fit
from ..run import Run
from ..structure import PROBED_KS, TOO_FEW_TO_TELL, FoundBy, Judge, Structure

log = logging.getLogger(__name__)

MOST_SPECTRAL_K = 48  # the spectral start is for a few communities; with more, the search goes first


class Starts(NamedTuple):
    candidates: list[ShardedBasis]
    snapshots: Snapshots  # where the iteration from them is saved
    name: str
    structure: Structure | None = None
    has_gaps: bool = False  # may some connected nodes have no community yet?


class _Attempt(NamedTuple):
    name: str
    candidates: list[ShardedBasis]
    left_out: LeftOut
    is_enough: bool = False  # is it so clearly right that no other need be tried?


def with_k(run: Run, k: int, lambdas: tuple[float, ...] | None = None) -> Starts:
    snapshots = run.snapshots("fit", k, lambdas or run.options.lambdas)
    with run.stage("start"):
        if run.given:
            has_gaps = run.given.basis.moments.unassigned > 0
            return Starts([run.given.basis], snapshots, run.options.start_name, has_gaps=has_gaps)
        saved = _resumed(snapshots) or _start_with_k(run, k, snapshots)
    left_out = LeftOut(**saved.state["left_out"])
    if left_out.components:
        verb = "s are" if left_out.components > 1 else " is"
        notify(
            f"{left_out.components:,} connected component{verb} too small for one of the {k} communities, "
            f"so {left_out.nodes:,} nodes are unassigned. Leave out -k to give each its own"
        )
    candidates = [ShardedBasis(run.engine, rows, k) for rows in saved.rows.values()]
    return Starts(candidates, snapshots, saved.state.get("name", run.options.start_name))


def _resumed(snapshots: Snapshots) -> Snapshot | None:
    saved = snapshots.load("start")
    if saved:
        log.info("Resuming: the start was already found")
    return saved


def _start_with_k(run: Run, k: int, snapshots: Snapshots) -> Snapshot:
    plan = run.plan(k)
    run.engine.set_cache(plan.start_cache)
    settings = replace(run.settings, largest_k=k, panels=plan.panels)
    if run.options.tries_both_starts:
        best = _better_start(run, settings, snapshots)
    else:
        assert run.start is not None
        start = run.start(run.matrix, settings, snapshots)
        best = _Attempt(run.options.start_name, start.of(k), start.left_out)
    rows = {str(number): basis.rows for number, basis in enumerate(best.candidates)}
    saved = Snapshot({"name": best.name, "left_out": best.left_out._asdict()}, rows)
    snapshots.save("start", saved)
    return saved


def _better_start(run: Run, settings: Settings, snapshots: Snapshots) -> _Attempt:
    """The spectral start suits a few large, noisy communities, and the multilevel search most real graphs."""
    k = settings.largest_k

    def spectral() -> _Attempt | None:
        if sampled := from_sample(run.matrix, settings):
            return _Attempt("spectral", [sampled.basis], sampled.left_out, is_enough=True)
        start = Spectral(run.matrix, settings)
        candidates = start.of(k)
        is_enough = start.has_gap() or (not is_small(run.graph) and start.leaves_only_noise())
        return _Attempt("spectral", candidates, start.left_out, is_enough)

    def multilevel() -> _Attempt | None:
        start = Multilevel(run.matrix, settings, snapshots)
        if not run.plan(k).can_search:
            notify("Only the spectral start was tried. Raise --memory-limit to try the multilevel one too")
            return None
        if not run.engine.shares(run.space.scratch):
            notify("The workers share no folder for the multilevel start, so only the spectral one was tried")
            return None
        try:
            return _Attempt("multilevel", start.of(k), start.left_out, is_enough=2 * start.finest.k >= k)
        except InputError:  # it cannot find so many
            return None

    first, second = (spectral, multilevel) if k <= MOST_SPECTRAL_K else (multilevel, spectral)
    attempt = first()
    if attempt and attempt.is_enough:
        return attempt
    attempts = [own for own in (attempt, second()) if own]
    return max(attempts, key=lambda own: modularity(run.matrix, own.candidates[0]))


def without_k(run: Run) -> Starts:
    snapshots = run.snapshots("find")
    with run.stage("start"):
        if run.given:
            return _given_with_births(run, run.given.basis, snapshots)
        saved = _resumed(snapshots)
        if saved is None or _awaits_fallback(saved):
            saved = _start_without_k(run, snapshots)
    structure = saved.state["structure"]
    if structure:
        _tell_verdict(run, structure)
    basis = ShardedBasis(run.engine, saved.rows["0"], saved.state["k"])
    return Starts([basis], snapshots, "multilevel", structure)


def _unlabelled(basis: Basis, degrees: np.ndarray, components: np.ndarray) -> Part[np.ndarray, int]:
    """A few labels are seeds, which are meant to spread over their components."""
    has_label = basis.labels() >= 0
    released = ~has_label & (degrees > 0)
    if has_label.sum() < released.sum():
        released &= ~np.isin(components, components[has_label])
    return Part(released, int(released.sum()))


def _given_with_births(run: Run, basis: ShardedBasis, snapshots: Snapshots) -> Starts:
    has_gaps = basis.moments.unassigned > 0
    if has_gaps:
        matrix = run.matrix
        released, count = run.engine.gather_part(
            _unlabelled, basis.whole, matrix.degrees.rows, matrix.components
        )
        if count:
            basis = with_births(Multilevel(matrix, run.settings, snapshots), basis, released)
    return Starts([basis], snapshots, run.options.start_name, has_gaps=has_gaps)


def _awaits_fallback(saved: Snapshot) -> bool:
    """Format 2 saved the map equation's communities even where its verdict was to replace them."""
    structure = saved.state["structure"]
    return bool(structure) and "comes_back" not in structure and structure["found_by"] != FoundBy.MULTILEVEL


def _start_without_k(run: Run, snapshots: Snapshots) -> Snapshot:
    def plan_solve() -> Settings:
        plan = plan_fit(Job(Shape.of(run.graph), PROBED_KS[-1], Spectral, 3, lambdas=1), run.engine.budget)
        run.engine.park_rows(plan.parks_rows)
        run.engine.set_cache(plan.start_cache)
        return replace(run.settings, panels=plan.panels)

    run.engine.set_cache(run.plan().start_cache)
    search, resolution = Multilevel(run.matrix, run.settings, snapshots), run.options.resolution
    structure = None
    if resolution in (None, 1):
        _, partition, structure = Judge(search, plan_solve, merges=resolution is None).judge()
        structure["comes_back"] = None
        if structure["found_by"] == FoundBy.MULTILEVEL and is_small(run.graph):
            again = (run.matrix.files, partition.labels, run.options.seed + 1)
            structure["comes_back"] = run.engine.gather(_comes_back, *again)
    else:  # the user asked for this scale
        partition = search.finest
    basis = as_basis(run.matrix, partition)
    saved = Snapshot({"k": basis.k, "structure": structure}, {"0": basis.rows})
    snapshots.save("start", saved)
    return saved


def _comes_back(files: list[StoredBlock], labels: np.ndarray, seed: int) -> float:
    block = in_memory(files)
    return comes_back(labels, [finest_in_memory(block, 1.0, seed)], np.diff(block.indptr) > 0)


def _tell_verdict(run: Run, structure: Structure) -> None:
    anyway = "--resolution 1 splits it anyway"
    if structure["found_by"] != FoundBy.NOTHING:
        if (nodes := structure.get("nodes_without_structure")) and run.options.resolution is None:
            notify(
                f"{nodes:,} nodes are in a connected component that shows no structure of its own, and is "
                f"given as one community. {anyway}"
            )
    elif run.graph.n_edges < TOO_FEW_TO_TELL:
        notify("No clear community structure was found: in so small a graph, these communities may be chance")
    elif run.options.resolution is not None:
        notify("No clear community structure was found: these communities may be chance")
    else:
        notify(
            "No community structure was found: no grouping predicts held-out edges better than chance, "
            f"as in a random graph. Each connected component is given as one community. {anyway}"
        )
