"""This stage holds the seeds in their named communities. It begins where the free fit ended."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...engine.shards import Broadcast
from ...methods import tidying
from ...methods.matrix.basis import Basis
from ...methods.matrix.sharded import ShardedBasis
from ...methods.seeding import claims_of, seeded_start, with_seed_rows
from ..measures.matching import shared_members
from ..run import Run
from ..settings import Recipe
from . import choose_model, tidy
from .iterate import Fitted, iterate
from .start import Starts


def hold_seeds(run: Run, free: Fitted) -> Fitted:
    """Put the seeds in their named communities, as V's first columns. A fit with no seeds stays as it is."""
    if run.seeds is None:
        return free
    matrix = run.matrix
    seeds = run.seeds.basis
    with run.stage("seeds"):
        weights = free.basis.with_unit_rows(matrix)
        shared = shared_members(matrix, seeds, weights)
        k_is_free = run.options.recipe is Recipe.FIND_K
        if _already_hold(shared, seeds, weights, run):
            return _named_first(run, free, np.asarray(shared.argmax(axis=1)))
        claims = claims_of(shared, weights.moments.sizes, None if k_is_free else max(weights.k - seeds.k, 0))
        start, movable = seeded_start(matrix, weights, seeds, claims)
    snapshots = run.snapshots("seeds", free.best["lambda"])
    starts = Starts([start], snapshots, free.start, free.structure, has_gaps=True, has_seeds=True)
    held = iterate(
        replace(run, matrix=matrix.moving_only(movable), given=None),
        starts,
        choose_model.for_seeds(run, free.chosen, free.best["lambda"]),
    )
    fitted = replace(
        tidy.with_columns(run, free, free.basis, Broadcast(np.array, claims.sources)),
        chosen=held.chosen._replace(select=free.chosen.select),
        model=held.model,
        basis=held.basis,
        connectivity=held.connectivity,
        best=held.best,
        history=held.history,
        holds_seeds=True,
    )
    return tidy.drop_followers(run, fitted, spared=seeds.k) if k_is_free else fitted


def _named_first(run: Run, free: Fitted, sources: np.ndarray) -> Fitted:
    order = np.append(sources, np.setdiff1d(np.arange(free.basis.k), sources))
    basis = tidying.with_merged_columns(run.matrix, free.basis, np.argsort(order), len(order))
    return replace(tidy.with_columns(run, free, basis, Broadcast(np.array, order)), holds_seeds=True)


def _count_seed_entries(_rows: slice, seeds: Basis, basis: Basis) -> int:
    return int(basis.row_lengths()[seeds.row_lengths() > 0].sum())


def _already_hold(shared: Any, seeds: ShardedBasis, weights: ShardedBasis, run: Run) -> bool:
    """Tell whether each name has a community of its own with all its seeds, and no seed is in any other."""
    best_columns = np.asarray(shared.argmax(axis=1))
    sizes = seeds.moments.sizes
    are_distinct = len(set(best_columns.tolist())) == seeds.k
    hold_all_seeds = are_distinct and (shared[np.arange(seeds.k), best_columns] == sizes).all()
    return (
        bool(hold_all_seeds)
        and run.matrix.slices().reduce(_count_seed_entries, seeds.rows, weights.rows) == sizes.sum()
    )


def _with_seed_rows(_rows: slice, basis: Basis, seeds: Basis) -> Basis:
    return with_seed_rows(basis, seeds)


def restored(run: Run, basis: ShardedBasis) -> ShardedBasis:
    """Give the seeds their own rows again, after a step that moved every node."""
    if run.seeds is None:
        return basis
    return ShardedBasis(
        run.engine, run.matrix.slices().map(_with_seed_rows, basis.rows, run.seeds.basis.rows), basis.k
    )
