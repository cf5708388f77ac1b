"""The paper's rank-K completion of a training graph is kept as factors, and used as an operator."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...engine.shards import Broadcast, Part, Sharded
from ...graph.blocks import RowBlocks
from ..matrix.adjacency import Adjacency, gram_once
from ..matrix.basis import Basis
from ..matrix.passes import Half, Operator, RowUpdate, Turn, Updated, merge_rows
from ..matrix.product import Rule
from ..matrix.sharded import ShardedBasis
from ..matrix.sums import RowSum, cross
from .eigensolver import leading_eigenpairs
from .panels import Panels, side_by_side, slice_rows


def _vectors(_rows: slice, panels: Sequence[np.ndarray], rotation: np.ndarray) -> np.ndarray:
    return (side_by_side(panels) @ rotation).astype(np.float32)


def _project(rows: slice, vectors: np.ndarray, k: int, basis: Basis) -> RowSum:
    both = np.concatenate([vectors[:, :k], basis[rows].dense()], axis=1)
    return RowSum(partial(cross, k), rows.start, both)


def _gram(rows: slice, basis: Basis) -> np.ndarray | None:
    return gram_once(rows.start, basis)


def _update(
    rows: slice,
    vectors: np.ndarray,
    right: np.ndarray,
    old: Basis,
    divisors: np.ndarray,
    rule: Rule,
    half: Half | None,
) -> Part[Basis, np.ndarray]:
    chosen = np.ones(len(old), bool) if half is None else half.of(rows.start, len(old))
    new = rule.apply(vectors[chosen, : len(right)] @ right, divisors)
    return Part(*merge_rows(rows.start, chosen, old, new))


@dataclass(frozen=True)
class LowRank(Operator):
    """This operator is U diag(values) U'. U may have more columns than there are values."""

    blocks: RowBlocks
    vectors: Sharded
    values: np.ndarray

    @classmethod
    def of(cls, matrix: Adjacency, k: int, panels: Panels, seed: int) -> "LowRank":
        """Find the truncated SVD, which for a symmetric matrix has the eigenpairs of largest magnitude."""
        mean = matrix.degrees.total / matrix.n or 1.0
        pairs = leading_eigenpairs(matrix, k, False, panels, seed, by_magnitude=True)
        vectors = matrix.slices(slice_rows(k)).map(_vectors, pairs.panels, pairs.rotation * np.sqrt(mean))
        return cls(matrix, vectors, pairs.values * mean)

    def _project(self, basis: ShardedBasis) -> np.ndarray:
        """Give U'V."""
        k = len(self.values)
        return np.asarray(self.blocks.slices(slice_rows(k)).reduce(_project, self.vectors, k, basis.whole))

    def measure(self, bases: Sequence[ShardedBasis]) -> None:
        for basis in bases:
            if basis.products is None:
                projected = self._project(basis)
                basis.products = (
                    projected.T @ (self.values[:, None] * projected),
                    np.asarray(self.blocks.slices().reduce(_gram, basis.whole)),
                )

    def volumes(self, basis: ShardedBasis) -> None:
        raise NotImplementedError("A completion has no edges, and so no degrees.")

    def update(self, updates: Sequence[RowUpdate], turns: Sequence[Turn]) -> list[Updated]:
        parts = []
        for row_update, turn in zip(updates, turns, strict=True):
            assert isinstance(row_update.rule, Rule)  # Only the paper's rule can do without the edges.
            basis = row_update.basis
            right = self.values[:, None] * self._project(row_update.basis)
            arguments = (
                self.vectors,
                right,
                basis.rows,
                Broadcast(row_update.rule.divisors, basis.whole),
                row_update.rule,
                turn.half,
            )
            rows, tally = self.blocks.slices(slice_rows(basis.k)).map_reduce(_update, *arguments)
            parts.append(Updated(rows, None, tally))
        return parts
