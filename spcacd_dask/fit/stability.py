"""The refits of `--stability`. Each has another seed, and leaves out another tenth of the edges."""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..engine.progress import Stopwatch
from ..errors import InputError, ResourceError
from ..methods.iteration import salt_of
from ..methods.matrix.adjacency import Adjacency, Fold, sum_squares
from ..methods.matrix.folds import Divided, divided
from ..methods.matrix.snapshots import Snapshot
from ..notices import collecting
from .confidence import Confidence, Evidence, Tally
from .groups import GroupTree, group_levels
from .matching import SAME, Cover, best_matches, count_returns
from .memory import plan_fit
from .probes import FoundBy
from .recipes import fit
from .run import Run
from .stages.group import Grouped, group
from .stages.iterate import Fitted
from .stages.measure import sum_measures

log = logging.getLogger(__name__)

FOLDS = 10
_FOR_CHOOSING = ("select", "folds", "eval_folds", "completion", "loss", "max_k")


class _Refit(NamedTuple):
    cover: Cover
    inside: list[np.ndarray]  # Each level has the held-out weight inside each of its groups.
    expected: list[np.ndarray]
    held_out_weight: float
    held_out_squares: float


def refit(run: Run, fitted: Fitted, grouped: Grouped) -> Confidence | None:
    """Give None if there are to be no refits."""
    options, count = run.options, run.options.stability or 0
    has_nothing = fitted.structure and fitted.structure["found_by"] == FoundBy.NOTHING
    if not count or (has_nothing and options.resolution is None):
        return None
    snapshots = run.snapshots("stability", count)
    with run.stage("stability"):
        cover = Cover(fitted.basis, run.engine.fetch(grouped.levels))
        folds = [
            Fold(salt_of(options.seed, 9, number // FOLDS), FOLDS, number % FOLDS) for number in range(count)
        ]
        parts = divided(run.matrix, folds)
        confidence = None
        if saved := snapshots.load("refits"):
            confidence = Confidence(
                Evidence.of_state(saved.state), saved.rows["counts"], saved.state["returned"]
            )
            log.info("Resuming: %d of the refits were already done", confidence.evidence.refits)
        at_once = _refits_at_once(run, fitted, count)
        for first in range(confidence.evidence.refits if confidence else 0, count, at_once):
            numbers = range(first, min(first + at_once, count))
            refits = run.engine.together(
                lambda number: _refit(run, fitted, number, parts[number]), numbers, at_once, apart=True
            )
            for own in refits:
                confidence = _with_refit(run, confidence, cover, own)
            assert confidence is not None
            state = confidence.evidence.state() | {"returned": confidence.returned_memberships}
            snapshots.save("refits", Snapshot(state, {"counts": confidence.counts}))
    return confidence


def _refits_at_once(run: Run, fitted: Fitted, count: int) -> int:
    """On a cluster, each refit gets workers of its own, if so few can hold it. Threads do one at a time."""
    budget = run.engine.budget
    for at_once in range(min(count, budget.workers), 1, -1):
        with suppress(ResourceError):
            plan_fit(replace(run.job(fitted.basis.k), lanes=at_once), budget)
            return math.ceil(count / math.ceil(count / at_once))
    return 1


def _refit(run: Run, fitted: Fitted, number: int, edges: Divided) -> _Refit | None:
    """Fit at the K and lambda that were chosen. Gives None if the edges that are left cannot be fitted so."""
    fixed: dict[str, Any] = dict.fromkeys(_FOR_CHOOSING)
    fixed["k"] = None if run.options.k is None else fitted.start_k
    fixed["lam"] = fitted.best["lambda"]
    fixed["threshold"] = fitted.chosen.threshold
    if not edges.training.n_edges:
        return None
    training = replace(
        run,
        matrix=Adjacency(edges.training, run.engine),
        options=run.options.changed(**fixed, seed=run.options.seed + number + 1),
        space=replace(run.space, watch=Stopwatch(), prefix=f"refit{number + 1}-"),
        following=None,
    )
    with collecting(quiet=True):
        try:
            other = fit(training)
        except InputError:  # In a tiny graph, the edges that are left may not hold K communities.
            return None
        cover = Cover(other.basis, run.engine.fetch(group(training, other).levels))
    # After ten refits the same edges are left out again, and must not count twice.
    if number >= FOLDS or not edges.held_out.n_edges:
        zeros = [np.zeros(count) for count in cover.counts]
        return _Refit(cover, zeros, zeros, 0.0, 0.0)
    return _tested(cover, Adjacency(edges.held_out, run.engine))


def _tested(cover: Cover, held_out: Adjacency) -> _Refit:
    tree = GroupTree.of(cover.levels, np.arange(cover.basis.k, dtype=np.int32))
    basis = cover.basis.with_unit_rows(held_out)
    sums = held_out.engine.fetch(sum_measures(held_out, basis, tree)).total()
    finest = sums.communities.measures()
    levels = [finest, *(level.measures for level in group_levels(tree, sums.groups, finest, by_size=False))]
    volume = held_out.degrees.total
    return _Refit(
        cover=cover,
        inside=[level.inner_weight / 2 for level in levels],
        expected=[np.square(level.reach) / (2 * volume) for level in levels],
        held_out_weight=volume / 2,
        held_out_squares=float(held_out.reduce(sum_squares)) / 2,
    )


def _with_refit(run: Run, earlier: Confidence | None, cover: Cover, refit: _Refit | None) -> Confidence:
    if refit is None:
        refit = _Refit(Cover.empty(run.matrix), [np.zeros(1)], [np.zeros(1)], 0.0, 0.0)
    matches = best_matches(run.matrix, cover, refit.cover)
    tallies = [
        Tally(
            returns=(match.jaccard >= SAME).astype(float),
            jaccard=match.jaccard,
            inside=np.append(refit.inside[match.level], 0)[match.groups],
            expected=np.append(refit.expected[match.level], 0)[match.groups],
        )
        for match in matches
    ]
    evidence = Evidence(1, tallies, refit.held_out_weight, refit.held_out_squares)
    counts, returned = count_returns(
        run.matrix, cover.basis, refit.cover.basis, matches[0], earlier.counts if earlier else None
    )
    return Confidence(earlier.evidence.plus(evidence) if earlier else evidence, counts, returned)
