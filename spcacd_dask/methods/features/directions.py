"""This module compresses the features to a few columns Y, and finds the directions that neighbours share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...engine.blas import OneBlasThread
from ...engine.pieces import aligned
from ...engine.shards import Broadcast, Sharded
from ...graph.blocks import Handles, Passes
from ...graph.store import Block
from ..matrix.adjacency import Adjacency
from ..matrix.product import PANEL, multiply_panel
from ..matrix.sums import RowSum
from ..spectral.panels import Panels, noise, side_by_side, slice_rows, split
from .stored import FeatureBlock

COMPONENTS = 63  # With the column that says which nodes have features, these fill four panels.
FEWEST_SCALED = 8  # Rows of fewer components are not scaled, since their length is too much of what they say.
ROUNDING = 1e-3  # A total weight below this is what is left of a sum that should be 0.
WEAKEST = 0.1  # A direction must have this share of the best one's correlation.
# By chance, the best of d directions has a correlation near sqrt(2 d / edges), by Wigner's semicircle law.
MARGIN = 3.0  # A direction must be above that by so many times sqrt(1 / edges).


@dataclass(frozen=True)
class Compression:
    """A compression turns the features X into Y.

    Y is X times `axes`, less `centre`, in rows of length 1 if they have FEWEST_SCALED components or more. Its
    last column is 1 where X has a row.
    """

    axes: np.ndarray
    centre: np.ndarray

    @classmethod
    def of(cls, sample: Any, seed: int) -> "Compression":
        from sklearn.utils.extmath import randomized_svd

        sample = sample[np.diff(sample.indptr) > 0]
        with OneBlasThread():  # SciPy has a BLAS of its own, which may only just have been loaded.
            _, values, axes = randomized_svd(
                sample, min(COMPONENTS, *sample.shape), n_iter=4, random_state=seed % 2**32
            )
        axes = np.ascontiguousarray(axes[values > 1e-4 * values[0]].T, np.float32)
        return cls(axes, (sample @ axes).mean(axis=0))

    @property
    def width(self) -> int:
        return -(-(len(self.centre) + 1) // PANEL) * PANEL

    def apply(self, rows: Any) -> np.ndarray:
        known = np.diff(rows.indptr) > 0
        count = len(self.centre)
        components = rows @ self.axes - self.centre
        if count >= FEWEST_SCALED:
            components /= np.maximum(np.linalg.norm(components, axis=1, keepdims=True), 1e-12)
        compressed = np.zeros((len(known), self.width), np.float32)
        compressed[known, :count] = components[known]
        compressed[:, -1] = known
        return compressed


class SharedDirections(NamedTuple):
    """The shared directions are what neighbours have in common of the features."""

    rotation: np.ndarray  # It leads from Y to those directions, centred and whitened. It may have no column.
    correlations: np.ndarray  # Each direction has its correlation across an edge, the highest first.


def _compress(block: FeatureBlock, compression: Compression) -> tuple[np.ndarray, ...]:
    return split(compression.apply(block.read()), PANEL)


def compress(
    matrix: Adjacency, blocks: list[FeatureBlock], compression: Compression, panels: Panels
) -> Handles:
    into = panels.rooms(compression.width)
    return Passes(matrix.engine, blocks, costs=matrix.costs).map_several(_compress, compression, into=into)


def _scales(degrees: np.ndarray, unit: float) -> np.ndarray:
    return np.maximum(degrees, unit) ** -0.5


def _scaled(panel: np.ndarray, degrees: np.ndarray, unit: float) -> np.ndarray:
    scales = _scales(degrees, unit).astype(np.float32)
    return np.multiply(panel, scales[:, None], out=aligned(panel.shape, np.float32, np.empty))


def _image(block: Block, scaled: np.ndarray, degrees: np.ndarray, unit: float) -> np.ndarray:
    """Give a panel of B Y, for B = D^-1/2 A D^-1/2."""
    return multiply_panel(block, scaled) * _scales(degrees, unit).astype(np.float32)[:, None]


def _known_scales(last_panel: np.ndarray, degrees: np.ndarray, unit: float) -> np.ndarray:
    return (last_panel[:, -1] * _scales(degrees, unit)).astype(np.float32)


def _row_squares(block: Block, scales: np.ndarray) -> np.ndarray:
    """Sum the squares in each row of B. That is the diagonal of B^2."""
    rows = block.row_numbers()
    values = scales[rows] * scales[block.indices] * (1 if block.weights is None else block.weights)
    return np.bincount(rows - block.offset, np.square(values, dtype=np.float64), block.rows)


def _sum_squares(block: Block, scales: np.ndarray) -> RowSum:
    return RowSum.of(block.offset, _row_squares(block, scales))


def _forms(both: np.ndarray) -> np.ndarray:
    """Give Y'WY beside Y'BY. W is the last column of B Y: a node's weight to those that have features."""
    compressed, image = np.hsplit(both.astype(np.float64), 2)
    return compressed.T @ np.hstack([compressed * image[:, -1:], image])


def _sum_forms(rows: slice, panels: Sequence[np.ndarray]) -> RowSum:
    return RowSum(_forms, rows.start, side_by_side(panels, np.float32))


def _all_scales(degrees: np.ndarray, unit: float) -> np.ndarray:
    return _scales(degrees, unit).astype(np.float32)


def _without_returns(_rows: slice, image: np.ndarray, panel: np.ndarray, returns: np.ndarray) -> np.ndarray:
    return (image - returns[:, None] * panel).astype(np.float32)


def _random_signs(rows: slice, last_panel: np.ndarray) -> np.ndarray:
    """Give a panel of 1s and -1s for the nodes that have features."""
    return (np.sign(noise(rows, PANEL, salt=1)) * last_panel[:, -1:]).astype(np.float32)


def _sum_panel_squares(rows: slice, panel: np.ndarray) -> RowSum:
    return RowSum.of(rows.start, np.square(panel, dtype=np.float64).mean(axis=1))


@dataclass(frozen=True)
class _Neighbours:
    """This matrix says whose features are compared. For neighbours it is B."""

    matrix: Adjacency

    def times(self, panel: Sharded[Any], into: Any = None) -> Sharded[Any]:
        degrees = self.matrix.degrees.rows
        unit = self.matrix.mean_weight
        return self.matrix.map(_image, Broadcast(_scaled, panel, degrees, unit), degrees, unit, into=into)

    def sum_of_squares(self, last_panel: Sharded[Any]) -> float:
        scales = Broadcast(_known_scales, last_panel, self.matrix.degrees.rows, self.matrix.mean_weight)
        return float(self.matrix.reduce(_sum_squares, scales))


class _NeighboursOfNeighbours(_Neighbours):
    """This is B^2 without its diagonal, since a node's features always agree with themselves."""

    def times(self, panel: Sharded[Any], into: Any = None) -> Sharded[Any]:
        scales = Broadcast(_all_scales, self.matrix.degrees.rows, self.matrix.mean_weight)
        returns = self.matrix.map(_row_squares, scales)
        image = super().times(super().times(panel))
        return self.matrix.slices().map(_without_returns, image, panel, returns, into=into)

    def sum_of_squares(self, last_panel: Sharded[Any]) -> float:
        """Estimate the sum of squares of this matrix M as the mean of |M z|^2, for random signs z."""
        slices = self.matrix.slices()
        return float(slices.reduce(_sum_panel_squares, self.times(slices.map(_random_signs, last_panel))))


def shared_by_neighbours(matrix: Adjacency, compressed: Handles, panels: Panels) -> SharedDirections:
    """Find the directions of the compressed features on which neighbours agree.

    If no edge has features at both ends, as when one side has them all, paths of two edges count.
    """
    for pairs in (_Neighbours(matrix), _NeighboursOfNeighbours(matrix)):
        if (shared := _shared_by(pairs, compressed, panels)) is not None:
            return shared
    return SharedDirections(np.zeros((PANEL * len(compressed), 0)), np.zeros(0))


def _shared_by(pairs: _Neighbours, compressed: Handles, panels: Panels) -> SharedDirections | None:
    """Find the directions that these pairs share. Give None if no pair has features at both ends."""
    width = PANEL * len(compressed)
    images = [pairs.times(panel, into) for panel, into in zip(compressed, panels.rooms(width), strict=True)]
    forms = pairs.matrix.slices(slice_rows(2 * width)).reduce(_sum_forms, (*compressed, *images))
    spread, across = np.hsplit(np.asarray(forms), 2)
    total = spread[-1, -1]
    if total <= ROUNDING:
        return None
    centring = np.eye(width)[:, :-1]
    centring[-1] = -spread[-1, :-1] / total
    values, vectors = np.linalg.eigh(centring.T @ spread @ centring)
    kept = values > max(1e-7 * values.max(), 1e-10 * total)
    whitening = centring @ vectors[:, kept] / np.sqrt(values[kept])
    correlations, directions = np.linalg.eigh(whitening.T @ (across + across.T) @ whitening / 2)
    edges = total**2 / pairs.sum_of_squares(compressed[-1]) / 2
    by_chance = (np.sqrt(2 * len(correlations)) + MARGIN) / np.sqrt(edges)
    least = max(WEAKEST * correlations.max(initial=0), by_chance)
    order = np.flatnonzero(correlations > least)[::-1]
    return SharedDirections(whitening @ directions[:, order] * np.sqrt(total), correlations[order])
