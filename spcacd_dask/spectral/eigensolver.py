"""Leading eigenvectors by Chebyshev-filtered subspace iteration: one pass serves a panel of columns.

The operator is M = G A for a positive diagonal G. It is symmetric in the inner product that G^-1
weights, and has the eigenvalues of G^1/2 A G^1/2, so a degree-normalised problem needs no scaling of
the operand. A round multiplies the block once, extracts Ritz pairs, then applies a polynomial that
is small on the unwanted part of the spectrum.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..engine.progress import Progress
from ..kernels import dense
from ..matrix.adjacency import Adjacency, is_small
from ..matrix.step import multiply_panel
from ..methods.tall import Tall

MAX_DEGREE = 8
# The filter may favour one column over another by this much before float32 loses the weaker.
MAX_GAIN = 1e4


@dataclass(frozen=True)
class Panels:
    """How the solver's two tall matrices are held."""

    width: int = dense.WIDTHS[-1]
    on_disk: bool = False


@dataclass(frozen=True)
class Effort:
    """When to stop: whichever comes first. The first two are shares of the wanted Ritz values."""

    residual: float
    drift: float  # of the values, from one round to the next
    products: int


# A start needs only a rough subspace. Where passes are nearly free it gets all that float32 can give,
# since SCORE divides by entries that may be a millionth of the largest.
ROUGH, THOROUGH = Effort(0.1, 1e-2, 30), Effort(1e-6, 1e-8, 300)


@dataclass
class Eigenpairs:
    values: np.ndarray
    vectors: Tall  # has spare columns after the wanted ones


def block_columns(k: int) -> int:
    return 8 * math.ceil((k + max(4, k // 10)) / 8)


def leading_eigenpairs(
    matrix: Adjacency, k: int, gains: np.ndarray, panels: Panels, seed: int, *, by_magnitude: bool = False
) -> Eigenpairs:
    """The `k` largest eigenvalues of `diag(gains) A`, or those largest in magnitude."""
    effort = THOROUGH if is_small(matrix.graph) else ROUGH
    with Progress("Eigenvectors", shown=not matrix.engine.nested) as progress:
        solver = _Solver(matrix, block_columns(k), gains.astype(np.float32), panels, seed, progress)
        before, products = None, 1
        while True:
            ritz = solver.extract(by_magnitude)
            wanted = ritz.values[:k]
            # While the spares are noise, Ritz values near zero are still only waiting to emerge.
            in_bulk = before is None or (effort is ROUGH and ritz.spares_are_noise(k))
            settled = not in_bulk and np.abs(wanted - before).sum() <= effort.drift * np.abs(wanted).sum()
            good = ritz.within(k, effort.residual) or (effort is ROUGH and ritz.stands_clear(k))
            if settled or good or products >= effort.products or matrix.n <= len(ritz.values):
                solver.rotate(ritz.rotation, solver.block)
                return Eigenpairs(wanted, solver.block)
            if before is not None:  # the first block is random, and so already well conditioned
                solver.rotate(ritz.rotation, solver.block, solver.image)
            low, high = ritz.bulk(k) if in_bulk else ritz.unwanted(k, by_magnitude)
            growth = math.acosh(max((2.1 * ritz.top - low - high) / (high - low), 1.01))
            # A random column starts with only 1 / sqrt(n) of the leading eigenvector.
            gain = MAX_GAIN * (math.sqrt(matrix.n) if before is None else 1)
            degree = int(
                np.clip(round(math.log(gain) / growth), 1, min(MAX_DEGREE, effort.products - products))
            )
            solver.filter(low, high, degree, growth)
            before, products = wanted, products + degree


@dataclass(frozen=True)
class _Ritz:
    """For each Ritz vector x, its value x'Mx and the length of Mx. They agree if it is an eigenvector."""

    values: np.ndarray
    lengths: np.ndarray
    rotation: np.ndarray  # from the block's columns to the Ritz vectors

    @property
    def top(self) -> float:
        return float(self.lengths.max())

    def within(self, k: int, share: float) -> bool:
        """Is each of the first k residuals at most this share of its value?"""
        return bool(np.all(self.lengths[:k] ** 2 <= (1 + share**2) * self.values[:k] ** 2))

    def spares_are_noise(self, k: int) -> bool:
        """Is every spare column still an even mix of the positive and the negative bulk?"""
        return bool(np.all(np.abs(self.values[k:]) < 0.5 * self.lengths[k:]))

    def stands_clear(self, k: int) -> bool:
        """Has the filter lifted k directions well out of the bulk, and nothing else?"""
        return self.within(k, 0.4) and abs(self.values[k - 1]) > 2 * self.lengths[k:].max()

    def bulk(self, k: int) -> tuple[float, float]:
        """For a random x, |Mx| is the spectrum's spread. A random graph's bulk ends at twice that."""
        edge = min(2 * float(np.median(self.lengths[k:])), 0.7 * self.top) or 0.1 * self.top
        return -edge, edge

    def unwanted(self, k: int, by_magnitude: bool) -> tuple[float, float]:
        """The part of the spectrum beyond the block."""
        if by_magnitude:
            edge = float(np.clip(self.lengths.min(), 0.02 * self.top, 0.98 * self.top))
            return -edge, edge
        # No eigenvalue of a non-negative matrix is below minus the largest.
        cut = min(np.abs(self.values[k:]).min(), self.values[k - 1])
        return -self.top, float(np.clip(cut, 0.0, 0.98 * self.top))


class _Solver:
    def __init__(
        self,
        matrix: Adjacency,
        columns: int,
        gains: np.ndarray,
        panels: Panels,
        seed: int,
        progress: Progress,
    ) -> None:
        self.matrix, self.gains, self.seed, self.progress = matrix, gains, seed, progress
        self.block = Tall(matrix.n, columns, panels.width, panels.on_disk)
        self.image = Tall(matrix.n, columns, panels.width, panels.on_disk)  # M times the block
        self.block.map_rows(matrix.engine, self._seed_rows)

    def _seed_rows(self, rows: slice) -> None:
        shape = (rows.stop - rows.start, self.block.shape[1])
        values = np.random.default_rng([self.seed, rows.start]).random(shape, np.float32) - np.float32(0.5)
        values *= np.sqrt(self.gains[rows, None] / self.gains[0])
        values[:, 0] = 0.3  # near the leading eigenvector, so the spectrum's top is known at once
        self.block.put(rows, values * (self.matrix.degrees[rows, None] > 0))

    def _multiply(
        self, current: np.ndarray, other: np.ndarray, scale: float, shift: float, carry: float
    ) -> None:
        """`other = scale * M current + shift * current + carry * other`."""

        def combine(rows: slice, product: np.ndarray) -> None:
            dense.recur(
                product, self.gains[rows] * np.float32(scale), current[rows], shift, other[rows], carry
            )

        self.matrix.scan(multiply_panel, current, combine)
        self.progress.advance()

    def extract(self, by_magnitude: bool) -> _Ritz:
        """Multiply the block, and find its Ritz pairs."""
        for index in range(len(self.block.spans)):
            image = self.image.panel(index)
            self._multiply(self.block.panel(index), image, 1.0, 0.0, 0.0)
            self.image.put_panel(index, image)
            del image
        p = self.block.shape[1]
        moments = self.block.map_rows(self.matrix.engine, self._moments)
        gram, projected, images = moments[:p, :p], moments[:p, p:], moments[p:, p:]
        norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        weights, axes = np.linalg.eigh(gram / np.outer(norms, norms))
        kept = weights > 1e-12 * weights[-1]  # a tiny graph has fewer dimensions than the block
        whiten = axes[:, kept] / np.sqrt(weights[kept]) / norms[:, None]
        found, turn = np.linalg.eigh(whiten.T @ (projected + projected.T) @ whiten / 2)
        order = np.argsort(-np.abs(found) if by_magnitude else -found, kind="stable")
        values, rotation = np.zeros(p), np.zeros((p, p))
        values[: len(found)], rotation[:, : len(found)] = found[order], whiten @ turn[:, order]
        return _Ritz(values, np.sqrt(np.abs(np.sum(rotation * (images @ rotation), axis=0))), rotation)

    def _moments(self, rows: slice) -> np.ndarray:
        panels = [tall.panel(i, rows) for tall in (self.block, self.image) for i in range(len(tall.spans))]
        both = np.concatenate(panels, axis=1, dtype=np.float64)
        both *= 1 / np.sqrt(self.gains[rows, None], dtype=np.float64)
        return both.T @ both

    def rotate(self, rotation: np.ndarray, *talls: Tall) -> None:
        def turn(rows: slice) -> None:
            for tall in talls:
                tall.put(rows, tall.get(rows) @ rotation)

        self.block.map_rows(self.matrix.engine, turn)

    def filter(self, low: float, high: float, degree: int, growth: float) -> None:
        """Apply the Chebyshev polynomial of [low, high], shrunk a step by its growth at the top."""
        centre, radius, shrink = (low + high) / 2, (high - low) / 2, math.exp(-growth)
        scale = shrink / radius
        for index in range(len(self.block.spans)):
            previous, current = self.block.panel(index), self.image.panel(index)
            dense.recur(
                previous, np.full(len(previous), -centre * scale, np.float32), current, scale, current, 0.0
            )
            for _ in range(degree - 1):
                self._multiply(current, previous, 2 * scale, -2 * scale * centre, -(shrink**2))
                previous, current = current, previous
            self.block.put_panel(index, current)
            del previous, current
