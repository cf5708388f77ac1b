"""Seeding puts the seeds into a fitted V. Each name takes the communities that its seeds claim.

Where seeds of several names claim one community, a walk from the seeds divides it:

    F = (1 - RESTART) D^-1/2 A D^-1/2 F + RESTART S

S has the seeds, with each name's column scaled so that a name with many seeds does not flood the others.
A member takes the name with the largest F times the share of that name's seeds that the community has, so
that what the free fit found still counts. The share is (seeds there + 1) / (all its seeds + 1).
"""

from typing import Any, NamedTuple

import numpy as np

from ..engine.shards import Broadcast, Part, Sharded
from ..graph.store import Block
from .matrix.adjacency import Adjacency
from .matrix.basis import Basis
from .matrix.passes import merge_rows
from .matrix.sharded import ShardedBasis
from .tidying import rebuilt

STEPS = 16
RESTART = 0.1
KEPT_NAMES = 4  # A node's row of F keeps so many entries.


class Claims(NamedTuple):
    """The claims say what becomes of each column of V. The named communities come first in the new V."""

    columns: np.ndarray  # Each has its new column: its own if it is free, and else its main name's.
    is_contested: np.ndarray
    sources: np.ndarray  # Each new column has the old one that it is most like.
    seed_counts: Any  # This sparse matrix counts, for each old column, the seeds of each name in it.

    @property
    def k(self) -> int:
        return len(self.sources)


def claims_of(shared: Any, sizes: np.ndarray, free_count: int | None) -> Claims:
    """Decide which communities the names claim. `shared` counts each name's seeds in each community.

    With K given, `free_count` communities stay free. Otherwise a community is claimed if it is some name's
    main one, or has half the usual share of seeds. So one stray seed does not take a large community.
    """
    names, k = shared.shape
    seeds = np.asarray(shared.sum(axis=0))
    densities = seeds / np.maximum(sizes, 1)
    main_communities = np.asarray(shared.argmax(axis=1))
    if free_count is None:
        usual_density = seeds.sum() / max(sizes[seeds > 0].sum(), 1)
        is_claimed = (seeds > 0) & (2 * densities >= usual_density)
        is_claimed[main_communities[shared.sum(axis=1) > 0]] = True
    else:
        is_claimed = np.ones(k, bool)
        is_claimed[np.lexsort((-sizes, densities))[:free_count]] = False
    free = np.flatnonzero(~is_claimed)
    columns = np.asarray(shared.argmax(axis=0))
    columns[free] = names + np.arange(len(free))
    is_contested = is_claimed & (np.bincount(shared.indices, minlength=k) != 1)
    return Claims(columns, is_contested, np.append(main_communities, free), shared.T.tocsr())


def _scaled_seeds(_rows: slice, seeds: Basis, degrees: np.ndarray, volumes: np.ndarray) -> Basis:
    indptr, columns, values = seeds.csr()
    roots = np.sqrt(np.repeat(degrees, np.diff(indptr)))
    return Basis.from_csr(indptr, columns, values / np.sqrt(volumes[columns]) * (roots > 0), seeds.k)


def _operand(walked: Basis, degrees: np.ndarray) -> Any:
    return walked.matrix().multiply(_inverse_roots(degrees)[:, None]).tocsr().astype(np.float32)


def _inverse_roots(degrees: np.ndarray) -> np.ndarray:
    return np.where(degrees > 0, degrees, 1) ** -0.5


def _walk(block: Block, operand: Any, seeds: Basis, degrees: np.ndarray) -> Basis:
    import scipy.sparse

    weights = np.ones(len(block.indices), np.float32) if block.weights is None else block.weights
    rows = scipy.sparse.csr_array(
        (weights, block.indices.view(np.int32), block.indptr), (block.rows, operand.shape[0])
    )
    stepped = (rows @ operand).multiply((1 - RESTART) * _inverse_roots(degrees)[:, None])
    walked = (stepped + RESTART * seeds.matrix()).tocsr().sorted_indices()
    owners = np.repeat(np.arange(block.rows), np.diff(walked.indptr))
    order = np.lexsort((-walked.data, owners))
    ranks_in_row = np.arange(len(order)) - walked.indptr[owners]
    walked.data[order[ranks_in_row >= KEPT_NAMES]] = 0
    walked.eliminate_zeros()
    return Basis.from_matrix(walked)


def walk_from(matrix: Adjacency, seeds: ShardedBasis) -> ShardedBasis:
    degrees = matrix.degrees
    start = matrix.slices().map(_scaled_seeds, seeds.rows, degrees.rows, seeds.moments.sizes)
    rows = start
    for _ in range(STEPS):
        rows = matrix.map(_walk, Broadcast(_operand, rows, degrees.rows), start, degrees.rows)
    return ShardedBasis(matrix.engine, rows, seeds.k)


def with_seed_rows(basis: Basis, seeds: Basis) -> Basis:
    """Give V with each seed's own row in place. The named communities must be V's first columns."""
    is_seed = seeds.row_lengths() > 0
    seed_rows = seeds[is_seed]
    return merge_rows(0, is_seed, basis, Basis(seed_rows.words, seed_rows.side, basis.k))[0]


def _relabel(
    _rows: slice, basis: Basis, seeds: Basis, walked: Basis | None, claims: Claims
) -> Part[tuple[Basis, np.ndarray], None]:
    indptr, old_columns, _ = basis.csr()
    owners = np.repeat(np.arange(len(basis)), np.diff(indptr))
    columns = claims.columns[old_columns]
    if walked is not None:
        nearness = walked.matrix()[owners].multiply(1 / (claims.seed_counts.sum(axis=0) + 1))
        scores = nearness.multiply(claims.seed_counts[old_columns]) + nearness
        nearest = Basis.from_matrix(scores.tocsr()).labels()
        columns = np.where(claims.is_contested[old_columns] & (nearest >= 0), nearest, columns)
    start = with_seed_rows(rebuilt(basis, columns, claims.k), seeds)
    is_touched = (columns < seeds.k) | (claims.seed_counts.sum(axis=1) > 0)[old_columns]
    is_in_touched = np.bincount(owners, is_touched, len(basis)) > 0
    movable = (is_in_touched | (np.diff(indptr) == 0)) & (seeds.row_lengths() == 0)
    return Part((start, movable), None)


def seeded_start(
    matrix: Adjacency, weights: ShardedBasis, seeds: ShardedBasis, claims: Claims
) -> tuple[ShardedBasis, Sharded[np.ndarray]]:
    """Give the new V, and the nodes that may move.

    Those are in a named community, in one that a seed has left, or in none. No seed may move.
    """
    walked = walk_from(matrix, seeds).rows if claims.is_contested.any() else None
    (rows, movable), _ = matrix.slices().map_reduce(_relabel, weights.rows, seeds.rows, walked, claims)
    return ShardedBasis(matrix.engine, rows, claims.k), movable
