"""This stage makes each column of V one community."""

from dataclasses import replace

import numpy as np

from ...engine.shards import Broadcast
from ...methods import tidying
from ...methods.matrix.sharded import ShardedBasis
from ...notices import notify
from ..run import Run
from ..selection.likelihood import BlockModel
from .iterate import Fitted


def drop_copies(run: Run, fitted: Fitted) -> Fitted:
    """Remove the communities that died or became copies of others, in a fit with K given."""
    with run.stage("fit"):
        fitted = with_columns(run, fitted, *tidying.distinct(run.matrix, fitted.basis, run.method))
    k = fitted.start_k
    left = fitted.basis.k
    if not fitted.best["valid"]:
        removed = f", with {left} of K = {k} communities left after removing dead and duplicate ones"
        notify(
            "No fit was valid and settled, with a node of its own in every community. This is the best "
            f"one{removed * (left < k)}. Try a smaller K or a larger lambda"
        )
    elif left < k:
        notify(f"{k - left:,} of the {k:,} communities died or became copies of others, and were removed")
    return fitted


def split_pieces(run: Run, fitted: Fitted) -> Fitted:
    """Make each connected piece of a community one of its own, in a fit with K free."""
    with run.stage("fit"):
        pieces = tidying.connected(run.matrix, fitted.basis, run.method)
        return with_columns(run, fitted, pieces.basis, pieces.origin)


def drop_followers(run: Run, fitted: Fitted, spared: int = 0) -> Fitted:
    """Remove each community that is no node's strongest, and so says nothing by itself. K must be free."""
    with run.stage("fit"):
        found = tidying.leading(run.matrix, fitted.basis, run.method, spared)
        return fitted if found is None else with_columns(run, fitted, *found)


def connectivity_for(run: Run, fitted: Fitted, basis: ShardedBasis) -> np.ndarray | None:
    """Give B for a V that replaces the fit's own, or None if the fit has no B."""
    if fitted.connectivity is None or basis is fitted.basis:
        return fitted.connectivity
    return BlockModel.of(run.matrix, [basis])[0].connectivity


def with_columns(run: Run, fitted: Fitted, basis: ShardedBasis, columns: Broadcast[np.ndarray]) -> Fitted:
    """Give the fit another V. For each new column, `columns` has the old one that it comes from, or -1."""
    rule = fitted.feature_rule
    upper_levels = fitted.upper_levels
    if rule is not None:  # By now, every column comes from an earlier one.
        kept = run.engine.fetch(columns)
        rule = rule._replace(columns=rule.columns[kept])
        upper_levels = [groups[kept] for groups in upper_levels]
    return replace(
        fitted,
        model=fitted.model.for_columns(columns),
        basis=basis,
        origin=Broadcast(_through, fitted.origin, columns),
        connectivity=connectivity_for(run, fitted, basis),
        upper_levels=upper_levels,
        feature_rule=rule,
    )


def _through(origin: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.append(origin, -1)[columns]
