"""These stages start an update from the earlier result, and decide which nodes stay as they were."""

from dataclasses import replace

import numpy as np

from ...engine.shards import Broadcast
from ...methods.births import with_births
from ...methods.iteration import Stop
from ...methods.matrix.sharded import ShardedBasis
from ...methods.multilevel import Multilevel
from ...methods.snapshots import Snapshots
from ...methods.structure.probes import FoundBy
from ...notices import notify
from ...options import named
from ..following.earlier import Earlier
from ..following.reach import DISTURBED
from ..run import Following, Run
from ..settings import Recipe
from .iterate import Fitted, among_first
from .start import Starts

EARLIER = "earlier"  # This is the name of an update's start.
MANY_DISTURBED = 0.1  # From this share of the nodes in disturbed communities, much has changed.
MOST_RELEASED = 0.5  # If over this share of the nodes is released, the whole graph is fitted again.


def needs_fresh_fit(run: Run, following: Following) -> bool:
    """Tell whether so much has changed that the whole graph must be fitted again.

    The local search finds only what the map equation can see, and cannot hold the count at K.
    """
    earlier, reach = following
    if reach.is_unchanged:
        return False
    if reach.released.mean() > MOST_RELEASED:
        return True
    if run.options.recipe is Recipe.FIND_K:
        is_faint = earlier.structure is not None and earlier.structure["found_by"] != FoundBy.MULTILEVEL
        # Local searches create communities more readily than they merge them, so their count creeps up.
        # Communities from a start of the user's own were never a search's, and so are left.
        has_turned_over = reach.graph_turnover >= DISTURBED and (
            earlier.names is None or run.seeds is not None
        )
        return has_turned_over or (is_faint and reach.disturbed_share >= MANY_DISTURBED)
    has_lost_one = len(np.unique(earlier.rows.communities)) < earlier.k
    return has_lost_one or reach.disturbed_share >= MANY_DISTURBED or _gains_a_community(run, following)


def _gains_a_community(run: Run, following: Following) -> bool:
    """Tell whether the released nodes would form communities with half the members of a typical one."""
    earlier, reach = following
    enough = np.median(earlier.levels[0].sizes) / 2
    if reach.released.sum() < max(enough, 1):
        return False
    run.make_room_to_start(earlier.k)
    search = Multilevel(run.matrix, run.settings, Snapshots.none(run.matrix))
    basis = with_births(
        search, ShardedBasis.of(run.engine, earlier.basis()), run.engine.shard(reach.released)
    )
    return bool(basis.moments.sizes[earlier.k :].sum() >= enough)


def warn_of_lost_names(run: Run, following: Following) -> None:
    earlier, reach = following
    if earlier.names is None or run.seeds or run.options.recipe is not Recipe.FIND_K:
        return
    is_named = earlier.names.is_valid().to_numpy(zero_copy_only=False)
    in_named = np.append(is_named, False)[earlier.labels]
    if in_named.any() and reach.released[in_named].mean() >= MANY_DISTURBED:
        notify(
            "So much has changed that communities of your start are searched afresh, and may come apart and "
            f"lose their names. To keep their number, fit with {named('k')} as well as {named('init')}"
        )


def from_earlier(run: Run, following: Following) -> tuple[Run, Starts]:
    """Give the run in which only the nodes that the changes reach can move, and its start."""
    earlier, reach = following
    snapshots = run.snapshots("update")
    with run.stage("start"):
        run.make_room_to_start(earlier.k)
        basis = ShardedBasis.of(run.engine, earlier.basis())
        if run.options.recipe is Recipe.FIND_K and reach.released.any() and not are_topics(earlier):
            search = Multilevel(run.matrix, run.settings, snapshots)
            basis = with_births(search, basis, run.engine.shard(reach.released))
        local = replace(run, matrix=run.matrix.moving_only(run.engine.shard(reach.movable)))
    has_gaps = bool((reach.movable & (earlier.labels < 0)).any())
    return local, Starts([basis], snapshots, EARLIER, earlier.structure, has_gaps=has_gaps)


def are_topics(earlier: Earlier) -> bool:
    """Tell whether only the features showed structure. The communities are then topics, connected or not."""
    return earlier.structure is not None and earlier.structure["found_by"] == FoundBy.FEATURES


def as_local(fitted: Fitted, whole: Run, following: Following) -> Fitted:
    origin = Broadcast(among_first, fitted.origin, following.earlier.k)
    return replace(fitted, matrix=whole.matrix, origin=origin, is_local=True)


def with_earlier_doubt(run: Run, fitted: Fitted, following: Following) -> Fitted:
    """Keep the earlier stop reason if that fit had not settled, since most nodes stay as it left them."""
    reason = following.earlier.stop_reason
    if reason == Stop.CONVERGED or not fitted.is_local or not run.options.tol:
        return fitted
    notify(
        "The earlier fit had not settled, and an update moves only the nodes that the changes reach. "
        f"To settle the others, fit afresh with a higher {named('max_iter')} or another {named('seed')}"
    )
    best = fitted.best.copy()
    best["stop_reason"] = reason
    return replace(fitted, best=best)
