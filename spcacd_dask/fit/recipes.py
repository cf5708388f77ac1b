"""This module has the three ways to fit a graph, of which `FitOptions.recipe` names one, and the update."""

import logging
from dataclasses import replace

from ..methods.snapshots import Snapshots
from .run import Following, Run
from .settings import Recipe
from .stages import choose_model, find, follow, start, tidy
from .stages.cross_validate import cross_validate
from .stages.hold_seeds import hold_seeds
from .stages.iterate import Fitted, iterate
from .stages.start import Starts

log = logging.getLogger(__name__)


def fixed_k(run: Run) -> Fitted:
    """Fit as the paper does, with one K and the lambda that BIC prefers."""
    starts = start.with_k(run, run.largest_k)
    fitted = iterate(run, starts, choose_model.for_start(run, starts))
    return _finish_with_k(run, starts, fitted)


def search_k(run: Run) -> Fitted:
    """Choose K, and usually lambda, by held-out edges. Then fit the whole graph."""
    choice = cross_validate(run)
    starts = start.with_k(run, choice.k, choice.lambdas)
    fitted = iterate(run, starts, choose_model.for_start(run, starts, choice))
    fitted = replace(fitted, cv=choice.summary, cells=choice.cells)
    return _finish_with_k(run, starts, fitted)


def _finish_with_k(run: Run, starts: Starts, fitted: Fitted) -> Fitted:
    fitted = tidy.drop_copies(run, fitted)
    fitted = hold_seeds(run, fitted)
    fitted = _with_features(run, fitted)
    start.warn_of_left_out(run, starts, fitted.basis)
    return fitted


def find_k(run: Run) -> Fitted:
    """Find disjoint communities and their number, and then the overlaps. `stages.group` adds the levels."""
    run = run.with_capped_weights()
    snapshots = run.snapshots("find")
    with run.stage("start"):
        starts = find.known_start(run, snapshots) or _find_start(run, snapshots)
    fitted = iterate(run, starts, choose_model.as_asked(run))  # This adds the overlaps.
    fitted = tidy.split_pieces(run, fitted)
    fitted = _with_features(run, fitted, k_is_free=True)
    fitted = tidy.drop_followers(run, fitted)
    return hold_seeds(run, fitted)


def _find_start(run: Run, snapshots: Snapshots) -> Starts:
    tests = find.structure_tests(run, snapshots)
    state = find.search(run, tests)
    state = tests.test_components(state)
    state = tests.split(state)
    state = tests.test_large_communities(state)
    state = tests.test_covers(state)
    return find.as_start(run, tests, state)


def update(run: Run, following: Following) -> Fitted:
    """Fit from the earlier memberships, and move only the nodes that the changes reach."""
    k_is_free = run.options.recipe is Recipe.FIND_K
    run = run.with_capped_weights() if k_is_free else run
    local, starts = follow.from_earlier(run, following)
    fitted = iterate(local, starts, choose_model.for_update(run, following))
    fitted = follow.as_local(fitted, run, following)
    if not k_is_free:
        fitted = tidy.drop_copies(run, fitted)
    if run.features is not None:
        from .stages import follow_features

        fitted = follow_features.with_features(run, fitted, following)
    elif k_is_free and not following.reach.is_unchanged:
        fitted = tidy.split_pieces(run, fitted)
    if k_is_free and not following.reach.is_unchanged:
        fitted = tidy.drop_followers(run, fitted)
    fitted = hold_seeds(run, fitted)
    return follow.with_earlier_doubt(run, fitted, following)


def _with_features(run: Run, plain: Fitted, *, k_is_free: bool = False) -> Fitted:
    if run.features is None:
        return plain
    from .stages import use_features  # It imports SciPy, which takes longer than a small fit.

    return use_features.without_k(run, plain) if k_is_free else use_features.with_k(run, plain)


RECIPES = {Recipe.FIXED_K: fixed_k, Recipe.SEARCH_K: search_k, Recipe.FIND_K: find_k}


def fit(run: Run) -> Fitted:
    run.plan()  # This refuses, before any work, a fit that the memory cannot hold.
    run.engine.expect(len(run.graph.blocks))
    if run.following:
        follow.warn_of_lost_names(run, run.following)
        if not follow.needs_fresh_fit(run, run.following):
            fitted = update(run, run.following)
            # Communities that the features had shaped cannot stay once those are ignored.
            if fitted.feature_rule or not run.following.earlier.feature_arrays:
                return fitted
        log.info("So much has changed that the whole graph is fitted again. Ids last where communities do")
    return RECIPES[run.options.recipe](run)
