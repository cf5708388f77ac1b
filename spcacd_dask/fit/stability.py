"""This module runs the refits of `--stability`. Each has a new seed, and omits another tenth of the edges."""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..engine.progress import Stopwatch
from ..errors import InputError, ResourceError
from ..graph.store import Block
from ..methods.matrix.adjacency import Adjacency, Fold, block_squares, sum_squares
from ..methods.matrix.basis import Basis
from ..methods.matrix.folds import Divided, divided
from ..methods.matrix.passes import salt_of
from ..methods.matrix.sums import Grid
from ..methods.snapshots import Snapshot
from ..methods.structure.probes import FoundBy
from ..notices import collecting, notify
from .measures.confidence import Confidence, RefitRecord, RefitSums
from .measures.groups import GroupTree, group_levels
from .measures.matching import SAME, Cover, best_matches, count_returns, members_of_groups
from .memory import plan_fit
from .recipes import fit
from .run import Run
from .stages.group import Grouped, group
from .stages.iterate import Fitted
from .stages.measure import sum_measures

log = logging.getLogger(__name__)

FOLDS = 10
_FOR_CHOOSING = ("select", "folds", "eval_folds", "completion", "loss", "max_k")


class _HeldOut(NamedTuple):
    """These are the held-out sums of `RefitSums`, for each group of one level of one refit."""

    inside: np.ndarray
    expected: np.ndarray
    volume: np.ndarray
    squares: np.ndarray


class _Refit(NamedTuple):
    cover: Cover
    levels: list[_HeldOut]

    @classmethod
    def untested(cls, cover: Cover) -> "_Refit":
        return cls(cover, [_HeldOut(*np.zeros((len(_HeldOut._fields), count))) for count in cover.counts])


def refit(run: Run, fitted: Fitted, grouped: Grouped) -> Confidence | None:
    """Run the refits, and give what they say of the communities. Give None if there are to be no refits."""
    options = run.options
    count = run.options.stability or 0
    has_nothing = fitted.structure and fitted.structure["found_by"] == FoundBy.NOTHING
    if not count:
        return None
    if has_nothing and options.resolution is None:
        notify("No communities were found, so there was nothing to refit, and there are no p-values")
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
                RefitRecord.of_state(saved.state), saved.rows["counts"], saved.state["returned"]
            )
            log.info("Resuming: %d of the refits were already done", confidence.evidence.refits)
        at_once = _refits_at_once(run, fitted, count)
        for first in range(confidence.evidence.refits if confidence else 0, count, at_once):
            numbers = range(first, min(first + at_once, count))
            refits = run.engine.together(
                lambda number: _refit(run, fitted, number, parts[number]), numbers, at_once, apart=True
            )
            for finished in refits:
                confidence = _with_refit(run, confidence, cover, finished)
            assert confidence is not None
            state = confidence.evidence.state() | {"returned": confidence.returned_memberships}
            snapshots.save("refits", Snapshot(state, {"counts": confidence.counts}))
    return confidence


def _refits_at_once(run: Run, fitted: Fitted, count: int) -> int:
    """Give how many refits run at once, each on workers of its own that can hold it. On threads it is 1."""
    budget = run.engine.budget
    for at_once in range(min(count, budget.workers), 1, -1):
        with suppress(ResourceError):
            plan_fit(replace(run.memory_model(fitted.basis.k), lanes=at_once), budget)
            return math.ceil(count / math.ceil(count / at_once))
    return 1


def _refit(run: Run, fitted: Fitted, number: int, edges: Divided) -> _Refit | None:
    """Refit at the chosen K and lambda. Give None if the edges that are left cannot be fitted so."""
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
        return _Refit.untested(cover)
    return _tested(cover, Adjacency(edges.held_out, run.engine))


def _tested(cover: Cover, held_out: Adjacency) -> _Refit:
    tree = GroupTree.of(cover.levels, np.arange(cover.basis.k, dtype=np.int32))
    basis = cover.basis.with_unit_rows(held_out)
    sums = held_out.engine.fetch(sum_measures(held_out, basis, tree)).total()
    finest = sums.communities.measures()
    levels = [finest, *(level.measures for level in group_levels(tree, sums.groups, finest, by_size=False))]
    volumes = [level.reach for level in levels]
    squares = _member_squares(cover, held_out) if held_out.graph.weighted else volumes
    whole = held_out.degrees.total
    tested = [
        _HeldOut(level.inner_weight / 2, np.square(volume) / (2 * whole), volume, level_squares)
        for level, volume, level_squares in zip(levels, volumes, squares, strict=True)
    ]
    return _Refit(cover, tested)


def _sum_member_squares(block: Block, basis: Basis, levels: list[np.ndarray], grid: Grid) -> np.ndarray:
    squares = block_squares(block)
    sums = []
    for groups in levels:
        count = int(groups.max()) + 1
        members = members_of_groups(basis.matrix(), groups, count).tocoo()
        sums.append(grid.sum_by(members.col, squares[members.row], count))
    return np.concatenate(sums)


def _member_squares(cover: Cover, held_out: Adjacency) -> list[np.ndarray]:
    """Add up the squared weights of the members' edges, for each group of each level."""
    grid = Grid.up_to(float(held_out.reduce(sum_squares)))
    levels = [cover.groups(level) for level in range(len(cover.counts))]
    sums = held_out.reduce(_sum_member_squares, cover.basis.rows, levels, grid)
    return np.split(sums, np.cumsum(cover.counts)[:-1])


def _with_refit(run: Run, earlier: Confidence | None, cover: Cover, refit: _Refit | None) -> Confidence:
    if refit is None:
        refit = _Refit.untested(Cover.empty(run.matrix))
    matches = best_matches(run.matrix, cover, refit.cover)
    tallies = [
        RefitSums(
            returns=(match.jaccard >= SAME).astype(float),
            jaccard=match.jaccard,
            **{
                name: np.append(sums, 0)[match.groups]
                for name, sums in refit.levels[match.level]._asdict().items()
            },
        )
        for match in matches
    ]
    evidence = RefitRecord(1, tallies)
    counts, returned = count_returns(
        run.matrix, cover.basis, refit.cover.basis, matches[0], earlier.counts if earlier else None
    )
    return Confidence(earlier.evidence + evidence if earlier else evidence, counts, returned)
