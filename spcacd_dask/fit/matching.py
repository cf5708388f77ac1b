"""Matching the communities of two fits of one graph: other seeds, and the user's start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..methods.matrix.basis import Basis
from .summary import Lineage

SAME = 0.5  # the Jaccard index from which a community has come back
PART = 0.25  # of a community's members: less than this is no part of a split


def _shared(one: Any, other: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    both = ((one > 0).astype(np.int32).T @ (other > 0).astype(np.int32)).tocoo()
    return both.row, both.col, both.data


def _best(rows: np.ndarray, columns: np.ndarray, scores: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's column of highest score (the first in a tie, -1 if none), and that score."""
    order = np.lexsort((-columns, scores))
    match, top = np.full(k, -1), np.zeros(k)
    match[rows[order]], top[rows[order]] = columns[order], scores[order]
    return match, top


def count_returns(
    basis: Basis, refit: Basis, earlier: tuple[np.ndarray, np.ndarray] | None
) -> tuple[np.ndarray, ...]:
    """Add one for each community that came back, and for each membership whose node is in its best match."""
    one, other = basis.matrix(), refit.matrix()
    a, b, both = _shared(one, other)
    match, jaccard = _best(a, b, both / (basis.moments.sizes[a] + refit.moments.sizes[b] - both), basis.k)
    mine, theirs = one.tocoo(), other.tocoo()
    wanted = np.where(match[mine.col] < 0, -1, mine.row.astype(np.int64) * refit.k + match[mine.col])
    counts = (jaccard >= SAME, np.isin(wanted, theirs.row.astype(np.int64) * refit.k + theirs.col))
    return tuple(new.astype(np.int32) + (earlier[i] if earlier else 0) for i, new in enumerate(counts))


def follow(start: Basis, names: Sequence[str], memberships: Any, origin: np.ndarray) -> Lineage:
    """`origin` is each community's column in the start, or -1."""
    a, b, both = _shared(start.matrix(), memberships)
    share, heir = both / start.moments.sizes[a], np.full(start.k, -1)
    heir[origin[origin >= 0]] = np.flatnonzero(origin >= 0)
    # Members that it already shared with another community at the start have not gone anywhere.
    before = ((start.matrix() > 0).astype(np.int32).T @ (start.matrix() > 0).astype(np.int32)).tocsr()
    other = (origin[b] >= 0) & (origin[b] != a)
    share[other] -= (
        np.ravel(before[a[other], origin[b[other]]]) / start.moments.sizes[a[other]] if other.any() else 0
    )
    match, top = _best(a, b, share, start.k)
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
