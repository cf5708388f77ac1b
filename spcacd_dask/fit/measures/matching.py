"""This module matches a fit's communities with those of a refit, or of the user's start."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...engine.shards import Part, Sharded
from ...graph.blocks import RowBlocks
from ...methods.matrix.basis import Basis
from ...methods.matrix.sharded import ShardedBasis
from ..summary import Lineage, Overruled

SAME = 0.5  # From this Jaccard index on, a community has come back.
PART = 0.25  # Less than this share of a community's members is no part of a split.


def _count_shared(_rows: slice, one: Basis, other: Basis) -> Any:
    return ((one.matrix() > 0).astype(np.int32).T @ (other.matrix() > 0).astype(np.int32)).tocsr()


def shared_members(blocks: RowBlocks, one: ShardedBasis, other: ShardedBasis) -> Any:
    """Count the members that each column of one V shares with each of the other, as a SciPy matrix."""
    return blocks.slices().reduce(_count_shared, one.rows, other.rows).sorted_indices()


def _best(rows: np.ndarray, columns: np.ndarray, scores: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's column of highest score (the first in a tie, -1 if none), and that score."""
    order = np.lexsort((-columns, scores))
    match = np.full(k, -1)
    top = np.zeros(k)
    match[rows[order]] = columns[order]
    top[rows[order]] = scores[order]
    return match, top


def _no_communities(rows: slice) -> Basis:
    return Basis.from_labels(np.full(rows.stop - rows.start, -1), 1)


class Cover(NamedTuple):
    """A cover is a fit's communities, with its levels."""

    basis: ShardedBasis
    levels: list[np.ndarray]  # Each has the group of every column of V, or -1. The finest is first.

    @classmethod
    def empty(cls, blocks: RowBlocks) -> "Cover":
        return cls(ShardedBasis(blocks.engine, blocks.slices().map(_no_communities), 1), [])

    @property
    def counts(self) -> list[int]:
        """Count the communities, and the groups of each level."""
        return [self.basis.k, *(int(groups.max()) + 1 for groups in self.levels)]

    def groups(self, level: int) -> np.ndarray:
        return self.levels[level - 1] if level else np.arange(self.basis.k)


class Matches(NamedTuple):
    """These are the best matches of one level's groups, among those of one level of another fit."""

    level: int
    groups: np.ndarray  # Each has its match, or -1.
    jaccard: np.ndarray


class _SharedMembers(NamedTuple):
    pairs: Any  # This sparse matrix counts the members that each two groups have in common.
    sizes: np.ndarray
    other_sizes: np.ndarray


def members_of_groups(rows: Any, groups: np.ndarray, count: int) -> Any:
    """Give a sparse 0/1 matrix of which node is in which of so many groups. `rows` are by community."""
    import scipy.sparse

    grouped = np.flatnonzero(groups >= 0)
    grouping = scipy.sparse.csr_array(
        (np.ones(len(grouped)), (grouped, groups[grouped])), (rows.shape[1], count)
    )
    members = rows @ grouping
    members.data[:] = 1
    return members


def _count_shared_by_groups(
    _rows: slice, one: Basis, other: Basis, groups: np.ndarray, other_groups: np.ndarray
) -> _SharedMembers:
    ours = members_of_groups(one.matrix(), groups, groups.max() + 1)
    theirs = members_of_groups(other.matrix(), other_groups, other_groups.max() + 1)
    return _SharedMembers((ours.T @ theirs).tocsr(), ours.sum(axis=0), theirs.sum(axis=0))


def best_matches(blocks: RowBlocks, one: Cover, other: Cover) -> list[Matches]:
    """Match communities with communities, and each level above with the other's level of nearest count."""
    found = []
    for level, count in enumerate(one.counts):
        nearest = int(np.abs(np.log(np.array(other.counts) / count)).argmin()) if level else 0
        arguments = (one.basis.rows, other.basis.rows, one.groups(level), other.groups(nearest))
        shared = blocks.slices().reduce(_count_shared_by_groups, *arguments)
        pairs = shared.pairs.tocoo()
        either = shared.sizes[pairs.row] + shared.other_sizes[pairs.col] - pairs.data
        found.append(Matches(nearest, *_best(pairs.row, pairs.col, pairs.data / either, count)))
    return found


def _count_returns(
    _rows: slice, basis: Basis, refit: Basis, matches: Matches, earlier: Basis | None
) -> Part[Basis, int]:
    import scipy.sparse

    matched = np.flatnonzero(matches.groups >= 0)
    places = (matches.groups[matched], matched)
    to_ours = scipy.sparse.csr_array((np.ones(len(matched)), places), (refit.k, basis.k))
    in_match = ((refit.matrix() > 0) @ to_ours).tocoo()
    is_member = basis.matrix() > 0
    # A poor match may be several communities in one, and says nothing of the nodes outside this one.
    kept = (matches.jaccard[in_match.col] >= SAME) | values_at(is_member, in_match.row, in_match.col)
    counts = scipy.sparse.csr_array(
        (in_match.data[kept], (in_match.row[kept], in_match.col[kept])), in_match.shape
    )
    if earlier is not None:
        counts = counts + earlier.matrix()
    return Part(Basis.from_matrix(counts), int(counts.multiply(is_member).sum()))


def values_at(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.asarray(matrix[rows, columns]) if len(rows) else np.zeros(0, matrix.dtype)


def count_returns(
    blocks: RowBlocks,
    basis: ShardedBasis,
    refit: ShardedBasis,
    matches: Matches,
    earlier: Sharded[Basis] | None,
) -> Part[Sharded[Basis], int]:
    """Add one refit to the counts of `Confidence`, and give their new sum over the fit's memberships."""
    return blocks.slices().map_reduce(_count_returns, basis.rows, refit.rows, matches, earlier)


def count_overruled(before: Any, after: Any, origin: np.ndarray) -> Overruled:
    """Count the start's memberships, and those that the fit overruled. The arguments are as in `follow`."""
    labels = int(before.diagonal().sum())
    entries = after.tocoo()
    return {
        "labels": labels,
        "overruled": labels - int(entries.data[origin[entries.col] == entries.row].sum()),
    }


def follow(before: Any, after: Any, names: Sequence[str], origin: np.ndarray) -> Lineage:
    """Tell which of the start's communities merged, split or were lost.

    `before` counts the members that they share with each other, and `after` with today's communities.
    `origin` is each community's column in the start, or -1.
    """
    sizes = before.diagonal()
    entries = after.tocoo()
    olds = entries.row
    news = entries.col
    share = entries.data / sizes[olds]
    successor = np.full(len(sizes), -1)
    successor[origin[origin >= 0]] = np.flatnonzero(origin >= 0)
    # Members that it already shared with another community at the start have not gone anywhere.
    sources = origin[news]
    other = (sources >= 0) & (sources != olds)
    share[other] -= np.ravel(before[olds[other], sources[other]]) / sizes[olds[other]] if other.any() else 0
    match, top = _best(olds, news, share, len(sizes))
    parts: dict[int, list[int]] = {}
    for old, new in sorted(zip(olds[share >= PART].tolist(), news[share >= PART].tolist(), strict=True)):
        parts.setdefault(old, []).append(new)
    lineage: Lineage = {"merged": {}, "split": {}, "lost": []}
    for old, name in enumerate(names):
        if len(parts.get(old, ())) > 1:
            lineage["split"][name] = parts[old]
        elif top[old] >= 0.5 and match[old] != successor[old] and origin[match[old]] >= 0:
            lineage["merged"][name] = names[origin[match[old]]]
        elif successor[old] not in parts.get(old, ()):
            lineage["lost"].append(name)
    return lineage
