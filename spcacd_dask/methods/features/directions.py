"""The features compressed to a few columns Y, and the directions of Y on which neighbours agree."""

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
from ..spectral.panels import Panels, side_by_side, slice_rows, split
from .stored import FeatureBlock

COMPONENTS = 63  # with the column that says which nodes have features, four panels
FEWEST_SCALED = 8  # components; with fewer, a row's length is too much of what it says
WEAKEST = 0.1  # of the best direction's correlation
NOISE = 2.5  # times sqrt(components / edges), which is how high chance takes a correlation


@dataclass(frozen=True)
class Compression:
    """Y is X times `axes`, less `centre`, in rows of length 1. Its last column is 1 where X has a row."""

    axes: np.ndarray
    centre: np.ndarray

    @classmethod
    def of(cls, sample: Any, seed: int) -> "Compression":
        from sklearn.utils.extmath import randomized_svd

        sample = sample[np.diff(sample.indptr) > 0]
        with OneBlasThread():  # SciPy has a BLAS of its own, which may only just have been loaded
            _, values, axes = randomized_svd(
                sample, min(COMPONENTS, *sample.shape), n_iter=4, random_state=seed % 2**32
            )
        axes = np.ascontiguousarray(axes[values > 1e-4 * values[0]].T, np.float32)
        return cls(axes, (sample @ axes).mean(axis=0))

    @property
    def width(self) -> int:
        return -(-(len(self.centre) + 1) // PANEL) * PANEL

    def apply(self, rows: Any) -> np.ndarray:
        known, count = np.diff(rows.indptr) > 0, len(self.centre)
        components = rows @ self.axes - self.centre
        if count >= FEWEST_SCALED:
            components /= np.maximum(np.linalg.norm(components, axis=1, keepdims=True), 1e-12)
        compressed = np.zeros((len(known), self.width), np.float32)
        compressed[known, :count] = components[known]
        compressed[:, -1] = known
        return compressed


class Shared(NamedTuple):
    """What neighbours share of the features."""

    rotation: np.ndarray  # from Y to those directions, centred and whitened; it may have no column
    correlations: np.ndarray  # across an edge, the highest first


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
    """A panel of B Y, for B = D^-1/2 A D^-1/2."""
    return multiply_panel(block, scaled) * _scales(degrees, unit).astype(np.float32)[:, None]


def _known_scales(last_panel: np.ndarray, degrees: np.ndarray, unit: float) -> np.ndarray:
    return (last_panel[:, -1] * _scales(degrees, unit)).astype(np.float32)


def _sum_squares(block: Block, scales: np.ndarray) -> RowSum:
    """Sum the squares in B, among the nodes that have features."""
    rows = block.row_numbers()
    values = scales[rows] * scales[block.indices] * (1 if block.weights is None else block.weights)
    by_row = np.bincount(rows - block.offset, np.square(values, dtype=np.float64), block.rows)
    return RowSum.of(block.offset, by_row)


def _forms(both: np.ndarray) -> np.ndarray:
    """Y'WY beside Y'BY. W is the last column of B Y: a node's weight to those that have features."""
    own, image = np.hsplit(both.astype(np.float64), 2)
    return own.T @ np.hstack([own * image[:, -1:], image])


def _sum_forms(rows: slice, panels: Sequence[np.ndarray]) -> RowSum:
    return RowSum(_forms, rows.start, side_by_side(panels, np.float32))


def shared_by_neighbours(matrix: Adjacency, compressed: Handles, panels: Panels) -> Shared:
    degrees, unit, width = matrix.degrees.rows, matrix.mean_weight, PANEL * len(compressed)
    images: list[Sharded[Any]] = [
        matrix.map(_image, Broadcast(_scaled, panel, degrees, unit), degrees, unit, into=into)
        for panel, into in zip(compressed, panels.rooms(width), strict=True)
    ]
    forms = matrix.slices(slice_rows(2 * width)).reduce(_sum_forms, (*compressed, *images))
    spread, across = np.hsplit(np.asarray(forms), 2)
    total = spread[-1, -1]
    if total <= 0:  # no edge has features at both ends
        return Shared(np.zeros((width, 0)), np.zeros(0))
    centring = np.eye(width)[:, :-1]
    centring[-1] = -spread[-1, :-1] / total
    values, vectors = np.linalg.eigh(centring.T @ spread @ centring)
    kept = values > max(1e-7 * values.max(), 1e-10 * total)
    whitening = centring @ vectors[:, kept] / np.sqrt(values[kept])
    correlations, directions = np.linalg.eigh(whitening.T @ (across + across.T) @ whitening / 2)
    squares = matrix.reduce(_sum_squares, Broadcast(_known_scales, compressed[-1], degrees, unit))
    edges = total**2 / float(squares) / 2
    least = max(WEAKEST * correlations.max(initial=0), NOISE * np.sqrt(max(len(correlations), 2) / edges))
    order = np.flatnonzero(correlations > least)[::-1]
    return Shared(whitening @ directions[:, order] * np.sqrt(total), correlations[order])
