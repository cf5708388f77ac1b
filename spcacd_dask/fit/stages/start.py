"""This stage gives the first V, if K is given."""

import logging
from dataclasses import replace
from typing import NamedTuple

from ...errors import InputError
from ...methods import sizes
from ...methods.matrix.inner import modularity
from ...methods.matrix.sharded import ShardedBasis
from ...methods.multilevel import Multilevel
from ...methods.partition.stars import count_stars
from ...methods.sampled import from_sample
from ...methods.snapshots import Snapshot, Snapshots
from ...methods.start import LeftOut, Settings, left_out_by
from ...methods.starts import Spectral
from ...methods.structure.verdict import Structure
from ...notices import notify
from ...options import LEAVE_OUT_K, named
from ..run import Run

log = logging.getLogger(__name__)


class Starts(NamedTuple):
    candidates: list[ShardedBasis]
    snapshots: Snapshots  # The iteration from the candidates is saved here.
    name: str
    structure: Structure | None = None
    has_gaps: bool = False  # May some connected nodes have no community yet?
    left_out: LeftOut = LeftOut()
    has_seeds: bool = False  # Have the seeds been put in?


class _Attempt(NamedTuple):
    name: str
    candidates: list[ShardedBasis]
    left_out: LeftOut
    is_enough: bool = False  # Is it so clearly right that no other need be tried?


def with_k(run: Run, k: int, lambdas: tuple[float, ...] | None = None) -> Starts:
    snapshots = run.snapshots("fit", k, lambdas or run.options.lambdas)
    with run.stage("start"):
        if run.given:
            has_gaps = run.given.basis.moments.unassigned > 0
            return Starts([run.given.basis], snapshots, run.options.start_name, has_gaps=has_gaps)
        saved = resumed(snapshots) or _start_with_k(run, k, snapshots)
    left_out = LeftOut(**saved.state["left_out"])
    candidates = [ShardedBasis(run.engine, rows, k) for rows in saved.rows.values()]
    return Starts(candidates, snapshots, saved.state.get("name", run.options.start_name), left_out=left_out)


def warn_of_left_out(run: Run, starts: Starts, basis: ShardedBasis) -> None:
    """Tell of the components that the start left out, unless features or seeds have placed them."""
    left_out = starts.left_out
    if left_out.components and (run.features or run.seeds):
        left_out = left_out_by(run.matrix, basis)
    if left_out.components:
        k = starts.candidates[0].k
        verb = "s are" if left_out.components > 1 else " is"
        notify(
            f"{left_out.components:,} connected component{verb} too small for one of the {k} communities, "
            f"so {left_out.nodes:,} nodes are unassigned. {LEAVE_OUT_K} to give each its own"
        )


def resumed(snapshots: Snapshots) -> Snapshot | None:
    saved = snapshots.load("start")
    if saved:
        log.info("Resuming: the start was already found")
    return saved


def _start_with_k(run: Run, k: int, snapshots: Snapshots) -> Snapshot:
    plan = run.make_room_to_start(k)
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
    """Give the better of the spectral and the multilevel start, or the first tried if it is clearly right.

    The spectral start suits a few large, noisy communities, and the multilevel search most real graphs.
    """
    k = settings.largest_k

    def spectral() -> _Attempt | None:
        if sampled := from_sample(run.matrix, settings):
            return _Attempt("spectral", [sampled.basis], sampled.left_out, is_enough=True)
        start = Spectral(run.matrix, settings)
        candidates = start.of(k)
        is_enough = start.has_gap() or (not sizes.is_small(run.graph.n_edges) and start.leaves_only_noise())
        return _Attempt("spectral", candidates, start.left_out, is_enough)

    def multilevel() -> _Attempt | None:
        start = Multilevel(run.matrix, settings, snapshots)
        if not run.plan(k).can_search:
            notify(
                f"Only the spectral start was tried. Raise {named('memory_limit')} to try the "
                "multilevel one too"
            )
            return None
        if not run.engine.shares(run.space.scratch):
            notify("The workers share no folder for the multilevel start, so only the spectral one was tried")
            return None
        try:
            return _Attempt("multilevel", start.of(k), start.left_out, is_enough=2 * start.finest.k >= k)
        except InputError:  # The search cannot find K communities.
            return None

    def stars(attempt: _Attempt) -> int:
        """Count a two-mode start's stars. An eigenvector readily settles on one, which wastes a community."""
        return count_stars(run.matrix, attempt.candidates[0]) if settings.is_two_mode else 0

    first, second = (spectral, multilevel) if k <= sizes.SPECTRAL_FIRST_K else (multilevel, spectral)
    attempt = first()
    if attempt and attempt.is_enough and not stars(attempt):
        return attempt
    attempts = [tried for tried in (attempt, second()) if tried]
    return max(attempts, key=lambda tried: (-stars(tried), modularity(run.matrix, tried.candidates[0])))
