"""This stage refits with the nodes' features. It begins where the fit by the edges alone ended."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ...engine.shards import Broadcast
from ...methods import sizes
from ...methods.births import replaced_rows
from ...methods.features.directions import compress, shared_by_neighbours
from ...methods.features.likelihood import Likelihood, likelihood_of, merging_levels
from ...methods.features.mixture import Mixture, mixture_of
from ...methods.features.smoothing import smoothed_starts
from ...methods.features.topics import connected_within_topics, cut_by_topics
from ...methods.iteration import Iteration, IterationRecord, LambdaFit, Stop
from ...methods.matrix.adjacency import Adjacency
from ...methods.matrix.basis import Basis
from ...methods.matrix.sharded import ShardedBasis
from ...methods.snapshots import Snapshot, Snapshots
from ...methods.structure.probes import FoundBy
from ...methods.structure.verdict import Structure
from ...methods.tidying import distinct
from ...notices import notify
from ...options import LEAVE_OUT_K, named
from ..features import FeatureRule
from ..memory import GraphShape, plan_features
from ..run import Run
from ..summary import FeatureSummary
from .hold_seeds import restored
from .iterate import Fitted
from .tidy import connectivity_for

log = logging.getLogger(__name__)

TOPICS = 24  # With no K, at most so many topics are sought.
NODES_A_TOPIC = 40
MOST_K = 256  # A step costs K times the features for each node. With a larger K, the features only label.
# A fit with features takes at most so many iterations. With more, noisy features slowly displace the edges.
ITERATIONS = 12
SETTLED = 0.02  # The fit counts as settled if at most this share of the nodes moved in the last of them.
STEPS = (2, 10)  # The features are smoothed by random walks of these lengths, and each gives a start.
TRIAL_ITERATIONS = 6  # On a large graph, the starts are compared after so few.
LAMBDA = 0.6  # With K given, the rows are cut at this, unless the user gave a lambda.


def _where_movable(_rows: slice, old: Basis, new: Basis, movable: np.ndarray) -> Basis:
    return replaced_rows(old, new, movable)


def with_k(run: Run, plain: Fitted, movable: np.ndarray | None = None) -> Fitted:
    """Refit K communities with the features, which may move any node, or in an update the `movable` ones."""
    with run.stage("features"):
        start = plain.basis.changed(run.matrix, Basis.with_unit_rows)
        lam = plain.best["lambda"] if run.options.lambdas_were_given else LAMBDA
        fitted, found = solve(run, plain, start.k, start, lam)
        if found is None:
            return fitted
        basis = found.basis
        if movable is not None:
            rows = run.matrix.slices().map(_where_movable, start.rows, basis.rows, run.engine.shard(movable))
            basis = ShardedBasis(run.engine, rows, basis.k)
        if plain.holds_seeds:
            basis = restored(run, basis)
            columns = Broadcast(np.arange, basis.k)
        else:
            basis, columns = distinct(run.matrix, basis, run.method)
        if 2 * basis.k <= plain.basis.k:
            assert fitted.feature_summary is not None
            return _ignoring(plain, fitted.feature_summary, "they do not tell so many communities apart")[0]
        if basis.k < plain.basis.k:
            notify(f"With the features, {plain.basis.k - basis.k} of the communities died, and were removed")
        basis = run.method.normalised(run.matrix, basis)
        connectivity = connectivity_for(run, plain, basis)
    _warn_if_unsettled(run, fitted)
    assert fitted.feature_rule is not None
    return replace(
        fitted,
        chosen=plain.chosen if run.options.lambdas_were_given else plain.chosen._replace(select=None),
        model=plain.model.at(lam).for_columns(columns),
        basis=basis,
        connectivity=connectivity,
        origin=Broadcast(np.take, plain.origin, columns),
        feature_rule=fitted.feature_rule._replace(columns=run.engine.fetch(columns)),
    )


def without_k(run: Run, plain: Fitted) -> Fitted:
    """Find topics by the features and the edges together.

    Those cut the communities, and are grouped into the upper levels. One lambda serves the overlaps of both.
    """
    with run.stage("features"):
        count = int(np.clip(run.matrix.n // NODES_A_TOPIC, 2, TOPICS))
        fitted, found = solve(run, plain, count, None, plain.best["lambda"])
        if found is None:
            return fitted
        basis, topics = _finest_communities(run, plain, found.basis)
        structure = _verdict_with_topics(plain.structure) if len(np.unique(topics)) > 1 else plain.structure
        fitted = replace(fitted, structure=structure, origin=Broadcast(np.full, basis.k, -1), is_local=False)
        return with_topics(run, fitted, found, basis, topics)


def with_topics(
    run: Run, fitted: Fitted, found: "FeatureFit", basis: ShardedBasis, topics: np.ndarray
) -> Fitted:
    """Give the fit this V, whose columns are in these topics. The topics become the upper levels."""
    _warn_if_unsettled(run, fitted)
    alive, numbers = np.unique(topics, return_inverse=True)
    merged = merging_levels(found.likelihood.only(alive))
    assert fitted.feature_rule is not None
    return replace(
        fitted,
        model=fitted.model.measured(run.matrix, basis, run.space.scratch),
        basis=basis,
        connectivity=connectivity_for(run, fitted, basis),
        upper_levels=[numbers, *(groups[numbers] for groups in merged)],
        feature_rule=fitted.feature_rule._replace(columns=topics),
    )


def _warn_if_unsettled(run: Run, fitted: Fitted) -> None:
    if fitted.best["stop_reason"] == Stop.CONVERGED or not run.options.tol:
        return
    _change, moving = fitted.history.changes[-1]
    remedy = f"Raise {named('max_iter')} to go on"
    if run.options.max_iter >= ITERATIONS:
        remedy = f"It takes no more, so try another {named('seed')}, or compare a fit without the features"
    notify(
        f"The fit with features had not settled after {fitted.best['iterations']} iterations: "
        f"{100 * moving:.2g}% of the nodes still changed their strongest community. {remedy}"
    )


def _one_community(rows: slice) -> Basis:
    return Basis.from_labels(np.zeros(rows.stop - rows.start, np.int32), 1)


def _is_faint(structure: Structure | None) -> bool:
    """Tell whether no partition of the edges alone beat chance."""
    return structure is not None and structure["found_by"] in (FoundBy.NOTHING, FoundBy.OVERLAPS)


def _finest_communities(run: Run, plain: Fitted, topics: ShardedBasis) -> tuple[ShardedBasis, np.ndarray]:
    """Give V, and the topic of each of its columns.

    Faint edges would only shatter the topics, so those are then the communities, connected or not.
    """
    if _is_faint(plain.structure):
        whole = ShardedBasis(run.engine, run.matrix.slices().map(_one_community), 1)
        return cut_by_topics(run.matrix, whole, topics)
    weights = plain.basis.changed(run.matrix, Basis.with_unit_rows)
    basis, topic_of_piece = cut_by_topics(run.matrix, weights, topics)
    basis, parents = connected_within_topics(run.matrix, basis, topic_of_piece, run.method)
    return basis, topic_of_piece[parents]


def _verdict_with_topics(structure: Structure | None) -> Structure | None:
    """Count topics as structure, since they are found only if neighbours share features beyond chance."""
    if structure is None:
        return None
    found_by = FoundBy.FEATURES.value if _is_faint(structure) else structure["found_by"]
    return {**structure, "found_by": found_by, "nodes_without_structure": 0}


class FeatureFit(NamedTuple):
    basis: ShardedBasis  # Its rows are cut at lambda.
    likelihood: Likelihood


def _ignoring(plain: Fitted, summary: FeatureSummary, reason: str) -> tuple[Fitted, None]:
    notify(f"The features were ignored: {reason}. The result is that of the edges alone")
    summary["used"] = False
    summary["share"] = 0.0
    return replace(plain, feature_summary=summary), None


def solve(
    run: Run, plain: Fitted, k: int, start: ShardedBasis | None, lam: float
) -> tuple[Fitted, FeatureFit | None]:
    """Fit with the features. Give `plain` with their summary, and the solution unless they are ignored."""
    features = run.features
    matrix = plain.matrix
    assert features is not None
    summary = FeatureSummary(
        encoding=features.encoding.describe(),
        columns=features.columns,
        id_column=features.id_column,
        first_id=features.first_id,
        nodes=features.nodes,
        used=False,
        directions=0,
        correlation=0.0,
        share=0.0,
    )
    if features.compression is None:
        return _ignoring(plain, summary, f"no column can be used ({summary['encoding']})")
    if k > MOST_K:
        return _ignoring(
            plain, summary, f"with K given they serve up to {MOST_K} communities. {LEAVE_OUT_K} to find more"
        )
    panels, cache, rows_on_disk = plan_features(GraphShape.of(run.graph), k, run.engine.budget)
    run.engine.use_memory(cache, rows_on_disk)
    compressed = compress(matrix, features.blocks, features.compression, panels)
    rotation, correlations = shared_by_neighbours(matrix, compressed, panels)
    if not len(correlations):
        return _ignoring(plain, summary, "neighbours share them no more than chance would")
    mixture = mixture_of(matrix, compressed, rotation, panels)
    # The longer walk saves some seeds from a poor optimum, but adds a quarter to the time of a large fit.
    steps = STEPS if matrix.nonzeros <= sizes.TASK_NONZEROS else STEPS[:1]
    smoothed = (
        ()
        if plain.is_local or plain.holds_seeds
        else smoothed_starts(matrix, compressed, k, steps, panels, run.options.seed)
    )
    starts = chain([start] if start else [], smoothed)
    wanted = k if start else 2  # With no K, topics may die.
    snapshots = run.snapshots("features", k, features.checksums)
    solution = _best_fit(run, matrix.moving_only(None), mixture, starts, wanted, snapshots)
    likelihood = likelihood_of(matrix, mixture, solution.basis)
    summary["used"] = True
    summary["directions"] = len(correlations)
    summary["correlation"] = float(correlations[0])
    summary["share"] = likelihood.of_features / ((likelihood.of_features + likelihood.of_edges) or 1)
    basis = solution.basis.changed(matrix, partial(Basis.above, lam=lam))
    best = plain.best.copy()
    best.update({"lambda": lam, "iterations": len(solution.history), "valid": basis.moments.is_valid})
    best["stop_reason"] = Stop.CONVERGED if solution.moving <= SETTLED else Stop.MAX_ITER
    history = plain.history._replace(
        records=[best], tracks={}, changes=[(step.change, step.moving) for step in solution.history]
    )
    assert isinstance(solution.model, Mixture)
    rule = FeatureRule(
        features.encoding, features.compression, rotation, solution.model.parameters, np.arange(k)
    )
    fitted = replace(plain, best=best, history=history, feature_summary=summary, feature_rule=rule)
    return fitted, FeatureFit(basis, likelihood)


def _best_fit(
    run: Run,
    matrix: Adjacency,
    mixture: Mixture,
    starts: Iterator[ShardedBasis],
    wanted: int,
    snapshots: Snapshots,
) -> LambdaFit:
    """Fit from each start, and give the most likely fit in which `wanted` communities live.

    The best so far is saved after each start.
    """
    iteration = Iteration(min(ITERATIONS, run.options.max_iter), seed=run.options.seed)
    trial = None if sizes.is_small(matrix.graph.n_edges) else TRIAL_ITERATIONS
    best = None
    score = [0, -np.inf]
    done = 0
    if saved := snapshots.load("best"):
        log.info("Resuming: %d of the starts with features were already fitted", saved.state["done"])
        best = _saved_fit(run, mixture, saved)
        score = saved.state["score"]
        done = saved.state["done"]
    for number, start in islice(enumerate(starts, 1), done, None):
        fit = LambdaFit(mixture.measured(matrix, start), start)
        iteration.run(matrix, [fit], trial=trial)
        likelihood = likelihood_of(matrix, mixture, fit.basis)
        start_score = [min(likelihood.alive, wanted), likelihood.total]
        if start_score > score:
            best = fit
            score = start_score
        assert best is not None
        state = {"done": number, "score": score, "history": best.history, "stop_reason": best.stop_reason}
        state["moving"] = [record.moving for record in best.history]
        snapshots.save("best", Snapshot(state | best.model.state(), {"basis": best.basis.rows}))
    assert best is not None
    if best.stop_reason == Stop.TRIAL:
        best.stop_reason = None
        iteration.run(matrix, [best])
    return best


def _saved_fit(run: Run, mixture: Mixture, saved: Snapshot) -> LambdaFit:
    state = saved.state
    # An earlier release saved only the share of the nodes that moved in each iteration.
    history = state.get("history") or [(moving, moving, 0) for moving in state["moving"]]
    return LambdaFit(
        mixture.with_state(state),
        ShardedBasis(run.engine, saved.rows["basis"], len(state["sums"])),
        [IterationRecord(*record) for record in history],
        state.get("stop_reason", Stop.TRIAL),
    )
