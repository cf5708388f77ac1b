"""The stage that makes each column of V one community."""

from dataclasses import replace

import numpy as np

from ...engine.shards import Broadcast
from ...methods import tidying
from ...methods.matrix.sharded import ShardedBasis
from ...notices import notify
from ..run import Run
from ..selection.likelihood import Model
from .iterate import Fitted


def drop_copies(run: Run, fitted: Fitted) -> Fitted:
    """With K given: remove the communities that died, or became copies of others."""
    with run.stage("fit"):
        fitted = _with_columns(run, fitted, *tidying.distinct(run.matrix, fitted.basis, run.method))
    k, left = fitted.start_k, fitted.basis.k
    if not fitted.best["valid"]:
        notify(
            "No fit was valid and settled, with a node of its own in every community. This is the best "
            f"one, with {left} of K = {k} communities left after removing dead and duplicate ones. Try "
            "a smaller K or a larger lambda"
        )
    elif left < k:
        notify(f"{k - left:,} of the {k:,} communities died or became copies of others, and were removed")
    return fitted


def split_pieces(run: Run, fitted: Fitted) -> Fitted:
    """With K free: each connected piece of a community becomes one of its own."""
    with run.stage("fit"):
        pieces = tidying.connected(run.matrix, fitted.basis, run.method)
        return _with_columns(run, fitted, pieces.basis, pieces.origin)


def _with_columns(run: Run, fitted: Fitted, basis: ShardedBasis, origin: Broadcast[np.ndarray]) -> Fitted:
    connectivity = fitted.connectivity
    if connectivity is not None and basis is not fitted.basis:
        connectivity = Model.of(run.matrix, [basis])[0].connectivity
    model = fitted.model.for_columns(origin)
    return replace(fitted, model=model, basis=basis, origin=origin, connectivity=connectivity)
