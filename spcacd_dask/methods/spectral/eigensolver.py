"""Chebyshev-filtered subspace iteration finds the leading eigenvectors. One pass serves a panel of columns.

The operator is M = G A for a positive diagonal G. It is symmetric in the inner product that G^-1
weights, and has the eigenvalues of G^1/2 A G^1/2, so a degree-normalised problem needs no scaling of
the operand. A round multiplies the block once, extracts Ritz pairs, then applies a polynomial that
is small on the unwanted part of the spectrum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.progress import Progress
from ...engine.shards import Sharded, broadcast
from ...graph.store import Block
from ...kernels import dense
from .. import sizes
from ..matrix.adjacency import Adjacency
from ..matrix.product import multiply_panel
from ..matrix.sums import RowSum, gram
from .panels import Panels, noise, side_by_side, slice_rows, split

MAX_DEGREE = 8
# The filter may favour one column over another by this much before float32 loses the weaker.
MAX_GAIN = 1e4


@dataclass(frozen=True)
class Effort:
    """An effort has three limits, and the solver stops at whichever it meets first."""

    residual: float  # Each wanted residual is at most this share of its Ritz value.
    drift: float  # The wanted Ritz values move by at most this share from one round to the next.
    products: int  # The block has been multiplied so many times.


# A start needs only a rough subspace. Where passes are nearly free it gets all that float32 can give,
# since SCORE divides by entries that may be a millionth of the largest.
ROUGH = Effort(0.1, 1e-2, 30)
THOROUGH = Effort(1e-6, 1e-8, 300)


@dataclass
class Eigenpairs:
    values: np.ndarray
    panels: tuple[Sharded, ...]
    rotation: np.ndarray  # It leads from the panels' columns to the eigenvectors.
    gains: Sharded
    next_value: float  # This follows the last of `values`. It may not have converged.


def block_columns(k: int) -> int:
    return 8 * math.ceil((k + max(4, k // 10)) / 8)


def most_served(k: int) -> int:
    """Give the largest K whose block is no wider than this one's, or than the panel that one pass serves."""
    k = max(k, dense.WIDTHS[-1] - 4)
    return max(more for more in range(k, k + 8) if block_columns(more) == block_columns(k))


def leading_eigenpairs(
    matrix: Adjacency,
    k: int,
    regularised: bool,
    panels: Panels,
    seed: int,
    rough: bool = False,
    *,
    by_magnitude: bool = False,
) -> Eigenpairs:
    """Find the eigenpairs of G A with the `k` largest values, or with those largest in magnitude.

    G is one over the mean degree or, if `regularised`, one over that plus each node's own degree.
    """
    effort = THOROUGH if sizes.is_small(matrix.graph.n_edges) and not rough else ROUGH
    with Progress("Eigenvectors", shown=not matrix.engine.nested) as progress:
        solver = _Solver(matrix, block_columns(k), regularised, panels, seed, progress)
        previous_values = None
        products = 1
        while True:
            ritz = solver.extract(by_magnitude)
            wanted = ritz.values[:k]
            if previous_values is None:
                spread = ritz.spare_length(k)  # Only the first block is random.
            # While the spares are noise, Ritz values near zero are still only waiting to emerge.
            in_bulk = previous_values is None or (effort is ROUGH and ritz.spares_are_noise(k))
            most_drift = effort.drift * np.abs(wanted).sum()
            settled = not in_bulk and np.abs(wanted - previous_values).sum() <= most_drift
            good = ritz.within(k, effort.residual) or (effort is ROUGH and ritz.stands_clear(k))
            # A sweep asks for more vectors than there are communities, and the further ones never converge.
            is_late = effort is ROUGH and products > effort.products / 2
            good = good or (is_late and any(map(ritz.has_only_noise_after, range(2, k))))
            if settled or good or products >= effort.products or matrix.n <= len(ritz.values):
                return Eigenpairs(
                    wanted, solver.block, ritz.rotation[:, :k], solver.gains, ritz.next_value(k)
                )
            low, high = ritz.bulk(k, spread) if in_bulk else ritz.unwanted(k, by_magnitude)
            growth = math.acosh(max((2.1 * ritz.top - low - high) / (high - low), 1.01))
            # A random column starts with only 1 / sqrt(n) of the leading eigenvector.
            gain = MAX_GAIN * (math.sqrt(matrix.n) if previous_values is None else 1)
            highest_degree = min(MAX_DEGREE, effort.products - products)
            degree = int(np.clip(round(math.log(gain) / growth), 1, highest_degree))
            # The first block is random, and so already well conditioned.
            solver.filter(None if previous_values is None else ritz.rotation, low, high, degree, growth)
            previous_values = wanted
            products = products + degree


@dataclass(frozen=True)
class _Ritz:
    """Each Ritz vector x has its value x'Mx and the length of Mx. They agree if x is an eigenvector."""

    values: np.ndarray
    lengths: np.ndarray
    rotation: np.ndarray  # It leads from the block's columns to the Ritz vectors.

    @property
    def top(self) -> float:
        return float(self.lengths.max())

    def next_value(self, k: int) -> float:
        """Estimate the eigenvalue after the first k.

        A spare that is still noise has a value near zero, and only its length shows the bulk.
        """
        return float(max(self.values[k], self.lengths[k] if self.values[k] >= 0 else 0))

    def within(self, k: int, share: float) -> bool:
        """Say whether each of the first k residuals is at most this share of its value."""
        return bool(np.all(self.lengths[:k] ** 2 <= (1 + share**2) * self.values[:k] ** 2))

    def spares_are_noise(self, k: int) -> bool:
        """Say whether every spare column is still an even mix of the positive and the negative bulk."""
        return bool(np.all(np.abs(self.values[k:]) < 0.5 * self.lengths[k:]))

    def stands_clear(self, k: int) -> bool:
        """Say whether the filter has lifted k directions well out of the bulk, and nothing else."""
        return self.within(k, 0.4) and abs(self.values[k - 1]) > 2 * self.lengths[k:].max()

    def has_only_noise_after(self, k: int) -> bool:
        return self.stands_clear(k) and self.spares_are_noise(k)

    def spare_length(self, k: int) -> float:
        return float(np.median(self.lengths[k:]))

    def bulk(self, k: int, spread: float) -> tuple[float, float]:
        """Estimate the two ends of the bulk.

        For a random x, |Mx| is the spectrum's `spread`, and a random graph's bulk ends at twice that.
        Filtering draws the spares towards those ends. Twice their length would then hide faint communities.
        """
        length = self.spare_length(k)
        edge = float(np.clip(2 * spread, length, 2 * length))
        edge = min(edge, 0.7 * self.top) or 0.1 * self.top
        return -edge, edge

    def unwanted(self, k: int, by_magnitude: bool) -> tuple[float, float]:
        """Give the two ends of the part of the spectrum that lies beyond the block."""
        if by_magnitude:
            edge = float(np.clip(self.lengths.min(), 0.02 * self.top, 0.98 * self.top))
            return -edge, edge
        # No eigenvalue of a non-negative matrix is below minus the largest.
        cut = min(np.abs(self.values[k:]).min(), self.values[k - 1])
        return -self.top, float(np.clip(cut, 0.0, 0.98 * self.top))


def _gains(_rows: slice, degrees: np.ndarray, mean: float, regularised: bool) -> np.ndarray:
    return (1 / (regularised * degrees + mean)).astype(np.float32)


def _draw_vectors(
    rows: slice, gains: np.ndarray, degrees: np.ndarray, mean: float, shape: tuple[int, int], salt: int
) -> tuple[np.ndarray, ...]:
    values = noise(rows, shape[0], salt)
    values *= np.sqrt(gains * np.float32(mean))[:, None]
    values[:, 0] = 0.3  # This is near the leading eigenvector, so the spectrum's top is known at once.
    values[degrees == 0] = 0
    return split(values, shape[1])


def _multiply_vectors(
    block: Block,
    current: np.ndarray,
    previous: np.ndarray | None,
    gains: np.ndarray,
    terms: tuple[float, float, float],
) -> np.ndarray:
    """Give `scale * M current + shift * current + carry * previous`."""
    (scale, shift, carry) = terms
    current_rows = current[block.span]
    product = multiply_panel(block, current)
    carried = current_rows if previous is None else previous
    dense.recur(product, gains * np.float32(scale), current_rows, shift, carried, carry)
    return product


def _compare_vectors(rows: slice, panels: tuple[np.ndarray, ...], gains: np.ndarray) -> RowSum:
    both = side_by_side(panels)
    both *= 1 / np.sqrt(gains[:, None], dtype=np.float64)
    return RowSum(gram, rows.start, both)


def _rotate_vectors(
    _rows: slice,
    block: tuple[np.ndarray, ...],
    image: tuple[np.ndarray, ...],
    rotation: np.ndarray | None,
    terms: tuple[float, float],
) -> tuple[np.ndarray, ...]:
    """Give the Ritz vectors, and the polynomial's first term applied to them."""
    zeroth, first = (
        side_by_side(x, np.float32) if rotation is None else side_by_side(x) @ rotation
        for x in (block, image)
    )
    first *= terms[0]
    first += terms[1] * zeroth
    return *split(zeroth, block[0].shape[1]), *split(first, block[0].shape[1])


class _Solver:
    def __init__(
        self,
        matrix: Adjacency,
        columns: int,
        regularised: bool,
        panels: Panels,
        seed: int,
        progress: Progress,
    ) -> None:
        self.matrix = matrix
        self.columns = columns
        self.progress = progress
        degrees = matrix.degrees.rows
        mean = matrix.degrees.total / matrix.n or 1.0
        self.gains = matrix.slices().map(_gains, degrees, mean, regularised)
        self.step = slice_rows(2 * columns)
        self.image: tuple[Any, ...] = panels.rooms(columns)  # It will hold M times the block.
        self.panel_count = len(self.image)
        self.lanes = panels.lanes
        salt = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
        seeding = (self.gains, degrees, mean, (columns, panels.width), salt)
        self.block = matrix.slices(self.step).map_several(_draw_vectors, *seeding, into=panels.rooms(columns))

    def _multiply(self, current: Sharded, other: Sharded, terms: tuple[float, float, float]) -> Sharded:
        """Apply one step of the recurrence to a panel. The result takes the place of `other`."""
        previous = other if terms[2] else None
        result = self.matrix.map(
            _multiply_vectors, broadcast(current), previous, self.gains, terms, into=other
        )
        self.progress.advance()
        return result

    def _for_each_panel(self, work: Callable[[int], Any]) -> list[Any]:
        """Do the work for each panel. Multiplying needs a whole panel, so a worker gets only its team's."""
        return self.matrix.engine.together(work, range(self.panel_count), self.lanes, apart=True)

    def extract(self, by_magnitude: bool) -> _Ritz:
        """Multiply the block, and find its Ritz pairs."""

        def multiply(panel: int) -> Sharded:
            return self._multiply(self.block[panel], self.image[panel], (1.0, 0.0, 0.0))

        self.image = tuple(self._for_each_panel(multiply))
        p = self.columns
        both = (*self.block, *self.image)
        moments = np.asarray(self.matrix.slices(self.step).reduce(_compare_vectors, both, self.gains))
        gram = moments[:p, :p]
        projected = moments[:p, p:]
        images = moments[p:, p:]
        norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        weights, axes = np.linalg.eigh(gram / np.outer(norms, norms))
        kept = weights > 1e-12 * weights[-1]  # A tiny graph has fewer dimensions than the block.
        whiten = axes[:, kept] / np.sqrt(weights[kept]) / norms[:, None]
        ritz_values, ritz_axes = np.linalg.eigh(whiten.T @ (projected + projected.T) @ whiten / 2)
        order = np.argsort(-np.abs(ritz_values) if by_magnitude else -ritz_values, kind="stable")
        values = np.zeros(p)
        rotation = np.zeros((p, p))
        values[: len(ritz_values)] = ritz_values[order]
        rotation[:, : len(ritz_values)] = whiten @ ritz_axes[:, order]
        squared_lengths = np.sum(rotation * (images @ rotation), axis=0)
        return _Ritz(values, np.sqrt(np.abs(squared_lengths)), rotation)

    def filter(
        self, rotation: np.ndarray | None, low: float, high: float, degree: int, growth: float
    ) -> None:
        """Apply the Chebyshev polynomial of [low, high], shrunk a step by its growth at the top."""
        centre = (low + high) / 2
        radius = (high - low) / 2
        shrink = math.exp(-growth)
        scale = shrink / radius
        count = len(self.block)
        arguments = (self.block, self.image, rotation, (scale, -centre * scale))
        both = list(
            self.matrix.slices(self.step).map_several(
                _rotate_vectors, *arguments, into=self.block + self.image
            )
        )
        self.block = self.image = ()  # A cluster can then drop each panel once it is replaced.
        terms = (2 * scale, -2 * scale * centre, -(shrink**2))

        def recur(i: int) -> None:
            for _ in range(degree - 1):
                both[i], both[count + i] = both[count + i], self._multiply(both[count + i], both[i], terms)

        self._for_each_panel(recur)
        self.block = tuple(both[count:])
        self.image = tuple(both[:count])
