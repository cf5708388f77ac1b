"""Matching the communities of two fits of one graph: other seeds, and the user's start."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine.shards import Part, Sharded
from ..graph.blocks import RowBlocks
from ..methods.matrix.basis import Basis
from ..methods.matrix.sharded import ShardedBasis
from .summary import Lineage

SAME = 0.5  # the Jaccard index from which a community has come back
PART = 0.25  # of a community's members: less than this is no part of a split


def _count_shared(_rows: slice, one: Basis, other: Basis) -> Any:
    return ((one.matrix() > 0).astype(np.int32).T @ (other.matrix() > 0).astype(np.int32)).tocsr()


def shared_members(blocks: RowBlocks, one: ShardedBasis, other: ShardedBasis) -> Any:
    """How many each column of one V has in common with each of the other, as a SciPy matrix."""
    return blocks.slices().reduce(_count_shared, one.rows, other.rows).sorted_indices()


def _best(rows: np.ndarray, columns: np.ndarray, scores: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's column of highest score (the first in a tie, -1 if none), and that score."""
    order = np.lexsort((-columns, scores))
    match, top = np.full(k, -1), np.zeros(k)
    match[rows[order]], top[rows[order]] = columns[order], scores[order]
    return match, top


class Returns(NamedTuple):
    """How often each community came back in a refit, and each membership's node was in its best match."""

    communities: np.ndarray
    memberships: Sharded[Basis]  # V's entries, each with its count plus 1
    total: int  # of those counts


def _count_returns(
    _rows: slice, basis: Basis, refit: Basis, earlier: Basis | None, match: np.ndarray
) -> Part[Basis, int]:
    indptr, columns, _ = basis.csr()
    nodes = np.arange(len(basis))
    wanted = np.where(match[columns] < 0, -1, np.repeat(nodes, np.diff(indptr)) * refit.k + match[columns])
    found = np.repeat(nodes, refit.row_lengths()) * refit.k + refit.csr()[1]
    counts = np.isin(wanted, found) + (0 if earlier is None else earlier.csr()[2] - 1)
    return Part(Basis.from_csr(indptr, columns, counts + 1, basis.k), int(counts.sum()))


def count_returns(
    blocks: RowBlocks, basis: ShardedBasis, refit: ShardedBasis, earlier: Returns | None
) -> Returns:
    """With one more refit."""
    both = shared_members(blocks, basis, refit).tocoo()
    either = basis.moments.sizes[both.row] + refit.moments.sizes[both.col] - both.data
    match, jaccard = _best(both.row, both.col, both.data / either, basis.k)
    memberships, total = blocks.slices().map_reduce(
        _count_returns, basis.rows, refit.rows, earlier and earlier.memberships, match
    )
    return Returns((jaccard >= SAME) + (earlier.communities if earlier else 0), memberships, total)


def follow(before: Any, after: Any, names: Sequence[str], origin: np.ndarray) -> Lineage:
    """From the members that the start's communities share with each other, and with today's.

    `origin` is each community's column in the start, or -1.
    """
    sizes, entries = before.diagonal(), after.tocoo()
    a, b = entries.row, entries.col
    share, heir = entries.data / sizes[a], np.full(len(sizes), -1)
    heir[origin[origin >= 0]] = np.flatnonzero(origin >= 0)
    # Members that it already shared with another community at the start have not gone anywhere.
    other = (origin[b] >= 0) & (origin[b] != a)
    share[other] -= np.ravel(before[a[other], origin[b[other]]]) / sizes[a[other]] if other.any() else 0
    match, top = _best(a, b, share, len(sizes))
    parts: dict[int, list[int]] = {}
    for old, new in sorted(zip(a[share >= PART].tolist(), b[share >= PART].tolist(), strict=True)):
        parts.setdefault(old, []).append(new)
    lineage: Lineage = {"merged": {}, "split": {}, "lost": []}
    for old, name in enumerate(names):
        if len(parts.get(old, ())) > 1:
            lineage["split"][name] = parts[old]
        elif top[old] >= 0.5 and match[old] != heir[old] and origin[match[old]] >= 0:
            lineage["merged"][name] = names[origin[match[old]]]
        elif heir[old] not in parts.get(old, ()):
            lineage["lost"].append(name)
    return lineage
