"""This module spreads a fitted V over new nodes. Each round touches only the rows beside one that changed.

So the work is linear in the edges, however long a chain of new nodes is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.progress import Progress
from ..engine.threads import Engine
from ..graph.store import Block
from .matrix.basis import Basis
from .matrix.changes import ChangingBasis
from .matrix.passes import Half, Operator, RowRule, RowUpdate, Turn, Updated, salt_of
from .matrix.sharded import ShardedBasis
from .model import MembershipModel

MOST_VISITS = 50  # A node is no longer updated once it has changed so many times.
SETTLED = 1e-4  # A change of weights up to about this size wakes no neighbour.


@dataclass(frozen=True)
class SavedGraph(Operator):
    """A saved graph is what a result keeps of the fitted graph, in place of its edges."""

    basis: Basis
    connectivity: np.ndarray | None  # This is B, if the method has degree parameters.
    community_volumes: np.ndarray | None

    def measure(self, bases: Sequence[ShardedBasis]) -> None:
        assert self.connectivity is not None
        gram = self.basis.gram()
        for basis in bases:
            basis.products = gram @ self.connectivity @ gram, gram

    def volumes(self, basis: ShardedBasis) -> np.ndarray | None:
        return self.community_volumes

    def rule_of(self, model: MembershipModel) -> tuple[RowRule, Any]:
        """Give the model's rule, and what that needs to know of the communities."""
        described = model.row_update(self, ShardedBasis.of(Engine.in_task(), self.basis))
        return described.rule, described.rule.columns(self.basis, *described.tables)

    def update(self, updates: Sequence[RowUpdate], turns: Sequence[Turn]) -> list[Updated]:
        raise NotImplementedError("The fitted graph's edges are not kept.")


def _ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Give the runs `starts[i]`, `starts[i] + 1`... of `counts[i]` numbers each, end to end."""
    ends = counts.cumsum()
    return (starts - ends + counts).repeat(counts) + np.arange(ends[-1] if len(ends) else 0)


def _differ(old: Basis, new: Basis) -> np.ndarray:
    """Say which rows differ. A fingerprint will do, since a miss only ends the settling early."""
    if not len(old.side) and not len(new.side):
        return old.words != new.words
    fingerprints = []
    for basis in (old, new):
        indptr, columns, values = basis.with_unit_rows().csr()
        running_sums = np.append(0, np.cumsum(values * (2 + np.sin(columns))))
        fingerprints.append(np.diff(running_sums[indptr]))
    return np.abs(fingerprints[0] - fingerprints[1]) > SETTLED


def spread(model: MembershipModel, fitted: SavedGraph, known: np.ndarray, block: Block, seed: int) -> Basis:
    """Give V for some nodes, of which the new ones are placed by their edges.

    `known` has each node's row in the fitted V, or -1 if it is new. `block` has the new nodes' edges.
    """
    k = fitted.basis.k
    new = np.flatnonzero(known < 0)
    rule, columns = fitted.rule_of(model)
    empty = Basis.from_labels(np.full(len(known), -1), k)
    words = np.where(known < 0, empty.words, fitted.basis.words[known])
    basis = ChangingBasis(Basis(words, fitted.basis.side, k).compact())
    row_of = np.where(known < 0, np.cumsum(known < 0) - 1, -1)
    lengths = np.diff(block.indptr)
    visits = np.zeros(len(new), np.int32)
    first_half = Half(salt_of(seed, 0), 0).of(0, len(new))  # Neighbours that move at once may swap for ever.

    def update(rows: np.ndarray) -> np.ndarray:
        """Update these rows, and give the rows beside those that changed."""
        entries = _ranges(block.indptr[rows], lengths[rows])
        ends = block.indices[entries]
        weights = None if block.weights is None else block.weights[entries]
        indptr = np.append(0, lengths[rows].cumsum())
        edges = Block(0, indptr, np.arange(len(ends), dtype=np.uint32), weights)
        operand = rule.operand(basis[ends].compact())
        chosen = np.ones(len(rows), bool)
        placed = rule.update_rows(edges, chosen, empty[: len(rows)], operand, columns).rows
        assert placed is not None
        changed = _differ(basis[new[rows]].compact(), placed)
        basis.replace(new[rows].astype(np.uint32), placed)
        visits[rows] += changed
        return row_of[ends[changed.repeat(lengths[rows])]]

    awake = np.arange(len(new))
    with Progress("Placing") as progress:
        while len(awake):
            halves = (awake[first_half[awake]], awake[~first_half[awake]])
            awake = np.unique(np.concatenate([update(rows) for rows in halves if len(rows)]))
            awake = awake[(awake >= 0) & (visits[awake] < MOST_VISITS)]
            progress.advance(f"{len(awake):,} nodes may still move")
    return basis.compact()
