"""The paper's rank-K completion of a training graph, kept as factors and used as an operator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..matrix.step import Rule
from .eigensolver import Panels, leading_eigenpairs

ROWS = 1 << 14


@dataclass(frozen=True)
class LowRank:
    """U diag(values) U'."""

    vectors: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: Adjacency, k: int, panels: Panels, seed: int) -> "LowRank":
        """The truncated SVD: of a symmetric matrix, the eigenpairs that are largest in magnitude."""
        mean = matrix.degrees.mean() or 1.0
        pairs = leading_eigenpairs(matrix, k, np.full(matrix.n, 1 / mean), panels, seed, by_magnitude=True)
        vectors = np.empty((matrix.n, k), np.float32)

        def copy(rows: slice) -> None:
            vectors[rows] = pairs.vectors.get(rows)[:, :k] * np.sqrt(mean)

        pairs.vectors.map_rows(matrix.engine, copy)
        return cls(vectors, pairs.values * mean)

    def truncated(self, k: int) -> "LowRank":
        return LowRank(self.vectors[:, :k], self.values[:k])

    def _runs(self) -> list[slice]:
        return [slice(start, start + ROWS) for start in range(0, len(self.vectors), ROWS)]

    def _project(self, basis: Basis) -> np.ndarray:
        """U'V."""
        return np.sum(
            [self.vectors[r].T.astype(np.float64) @ basis.rows(r).dense() for r in self._runs()], axis=0
        )

    def quadratic(self, bases: Sequence[Basis]) -> list[np.ndarray]:
        return [part.T @ (self.values[:, None] * part) for part in map(self._project, bases)]

    def step(self, bases: Sequence[Basis], rules: Sequence[Rule]) -> list[Basis | None]:
        return [self._step(basis, rule) for basis, rule in zip(bases, rules, strict=True)]

    def _step(self, basis: Basis, rule: Rule) -> Basis | None:
        right, pieces, room = self.values[:, None] * self._project(basis), [], rule.room
        for rows in self._runs():
            pieces.append(rule.apply(self.vectors[rows] @ right))
            if (room := room - len(pieces[-1].side)) < 0:
                return None
        return Basis.stack(pieces)
