"""This stage repeats the method's step at each lambda, and keeps the best fit."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ...engine.shards import Broadcast
from ...methods.iteration import LambdaFit, Stop
from ...methods.matrix.adjacency import Adjacency
from ...methods.matrix.basis import Basis
from ...methods.matrix.sharded import ShardedBasis
from ...methods.model import MembershipModel
from ...methods.structure.verdict import Structure
from ...notices import notify
from ...options import named
from ..outcome import History
from ..run import Run
from ..selection.batch import ALL_LAMBDAS, BatchRunner
from ..selection.lambdas import LambdaPath
from ..selection.likelihood import BlockModel, Loss, PlantedModel, UnscoredModel
from ..selection.records import CrossValidation, Record
from ..summary import FeatureSummary
from .choose_model import Chosen
from .start import Starts

if TYPE_CHECKING:
    from ..features import FeatureRule

NOT_HELD_OUT = 1e300  # This is the loss of a lambda that cross-validation did not try.


@dataclass(frozen=True)
class Fitted:
    """Every recipe gives one of these: the chosen V, and how it came about."""

    chosen: Chosen
    model: MembershipModel  # It is as the fit left it, and has the columns of `basis`.
    matrix: Adjacency  # This is what was fitted, so it may have capped weights.
    start: str
    basis: ShardedBasis
    connectivity: np.ndarray | None  # This is B, if it is fitted.
    best: Record
    history: History
    start_k: int
    origin: Broadcast[np.ndarray]  # Each column of V has its column in the start, or -1.
    cv: CrossValidation | None = None
    cells: list[Record] = field(default_factory=list)
    structure: Structure | None = None
    feature_summary: FeatureSummary | None = None
    feature_rule: "FeatureRule | None" = None
    upper_levels: list[np.ndarray] = field(default_factory=list)  # The features decided these.
    holds_seeds: bool = False  # Are the seeds' named communities its first columns?
    is_local: bool = False  # Did an update move only what the changes reached?


def among_first(origin: np.ndarray, k: int) -> np.ndarray:
    """Give -1 for the columns beyond the first k of the start, which were born and have no origin."""
    return np.where(origin < k, origin, -1)


def iterate(run: Run, starts: Starts, chosen: Chosen) -> Fitted:
    """Fit at each lambda, and keep the best by held-out loss, or else by BIC."""

    def criterion(record: Record) -> float:
        if chosen.losses:
            return chosen.losses.get(record["lambda"], NOT_HELD_OUT)
        return float((record["bic"] if chosen.select == "bic" else record["degree_bic"]) or 0)

    lambdas = chosen.lambdas
    k = starts.candidates[0].k
    plan = run.plan(k, lambdas)
    dense = run.fits_connectivity(k)
    has_rivals = lambdas is None or len(lambdas) * len(starts.candidates) > 1
    # Users who name a lambda may compare its BIC with that of another run.
    is_compared = has_rivals or run.options.lambdas_were_given
    with run.stage("fit"):
        run.engine.use_memory(plan.cache, plan.rows_on_disk)
        if run.given and starts.has_gaps and chosen.model.reads_edges:
            starts = starts._replace(candidates=[_without_gaps(run, starts.candidates[0], chosen.model)])
        batches = BatchRunner(
            run.matrix,
            Loss(run.matrix, seed=run.options.seed),
            replace(run.iteration, spreads=starts.has_gaps),
            chosen.model,
            plan.side_limit,
            protected=(lambdas or ALL_LAMBDAS)[0],
            model=BlockModel if dense else PlantedModel if is_compared else UnscoredModel,
            scratch=run.space.scratch,
        )
        path = LambdaPath(batches, starts.candidates, criterion, plan.batch, starts.snapshots)
        model = path.run(lambdas)
    assert path.leader is not None
    _warn_if_unsettled(run, path.leader, starts)
    changes = [(step.change, step.moving) for step in path.leader.history]
    return Fitted(
        chosen=chosen,
        model=path.leader.model,
        matrix=run.matrix,
        start=starts.name,
        structure=starts.structure,
        basis=model.basis,
        connectivity=model.connectivity if dense else None,
        best=path.best,
        history=History(path.records, path.tracked, path.tracks, changes),
        start_k=k,
        origin=Broadcast(np.arange, k),
    )


def _unassigned(_rows: slice, basis: Basis) -> np.ndarray:
    return basis.row_lengths() == 0


def _without_gaps(run: Run, start: ShardedBasis, model: MembershipModel) -> ShardedBasis:
    """Give the nodes that have no community one each. The model cannot be measured on a few seeds."""
    start = run.method.normalised(run.matrix, start)
    gaps = run.matrix.moving_only(run.matrix.slices().map(_unassigned, start.rows))
    fit = LambdaFit(model.at(math.inf).measured(run.matrix, start, run.space.scratch), start)
    replace(run.iteration, spreads=True).run(gaps, [fit])
    return fit.basis


def _warn_if_unsettled(run: Run, fit: LambdaFit, starts: Starts) -> None:
    """Warn, and name the fit. With seeds or features there are several, and the summary has the last."""
    subject = "The fit"
    if starts.has_seeds:
        subject = "The fit with the seeds"
    elif run.seeds or run.features:
        subject = "The first fit, by the edges alone,"
    share = f"{100 * fit.moving:.2g}% of the nodes"
    if fit.stop_reason == Stop.MAX_ITER and run.options.tol:
        notify(
            f"{subject} had not settled after {run.options.max_iter} iterations: {share} still "
            f"changed communities. Raise {named('max_iter')} to go on"
        )
    if fit.stop_reason == Stop.CYCLE:
        notify(
            f"{subject} ended in a cycle: {share} change communities at every iteration. "
            f"Another {named('lam')} or {named('seed')} may settle"
        )
