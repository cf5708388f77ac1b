"""The features give starts by k-means on Y, smoothed over a few steps of a lazy random walk."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...engine.shards import broadcast
from ...graph.blocks import Handles
from ...graph.store import Block
from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..matrix.product import PANEL, multiply_panel
from ..matrix.sharded import ShardedBasis
from ..spectral.clustering import find_centres, nearest
from ..spectral.panels import Panels, side_by_side, slice_rows
from .stored import in_sample

SAMPLE_ROWS = 10_000
RESTARTS = 4


def _unit_rows(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-12)


def _walk(
    block: Block, panel: np.ndarray, total: np.ndarray | None, degrees: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give each node's mean of itself and its neighbours, and the sum of those means so far."""
    sums = multiply_panel(block, panel) + np.float32(unit) * panel[block.span]
    mean = sums / (degrees + unit).astype(np.float32)[:, None]
    return mean, mean if total is None else total + mean


def _centred(panels: Sequence[np.ndarray], centre: np.ndarray) -> np.ndarray:
    """Centre the smoothed features, and scale the rows to length 1 if there are more than two components.

    The last column says how much of the walk met features. The centre is subtracted in that proportion, so
    missing features count as average ones.
    """
    values = side_by_side(panels)
    values = values[:, :-1] - values[:, -1:] * centre
    return _unit_rows(values) if np.count_nonzero(centre) > 2 else values


def _sample(rows: slice, panels: Sequence[np.ndarray], n: int) -> list[np.ndarray]:
    taken = in_sample(np.arange(rows.start, rows.stop), n, SAMPLE_ROWS)
    return [side_by_side([panel[taken] for panel in panels])]


def _points(
    panels: Sequence[np.ndarray], centre: np.ndarray, mean: np.ndarray, axes: np.ndarray
) -> np.ndarray:
    points = (_centred(panels, centre) - mean) @ axes
    return _unit_rows(points) if np.count_nonzero(centre) > 2 else points


def _assign(
    _rows: slice,
    panels: Sequence[np.ndarray],
    centre: np.ndarray,
    mean: np.ndarray,
    axes: np.ndarray,
    centres: np.ndarray,
) -> Basis:
    return Basis.from_labels(nearest(_points(panels, centre, mean, axes), centres), len(centres))


def _cluster(matrix: Adjacency, smoothed: Handles, k: int, random: np.random.Generator) -> ShardedBasis:
    slices = matrix.slices(slice_rows(PANEL * len(smoothed)))
    sample = np.concatenate(slices.reduce(_sample, smoothed, matrix.n))
    centre = sample[:, :-1].sum(axis=0) / (sample[:, -1].sum() or 1)
    values = _centred([sample], centre)
    mean = values.mean(axis=0)
    scatter = (values - mean).T @ (values - mean)
    spreads, axes = (part[..., -max(k + 2, 8) :] for part in np.linalg.eigh(scatter))
    axes = axes / np.maximum(spreads, 1e-9 * spreads.max() + 1e-300) ** 0.25  # This whitens them halfway.
    centres = find_centres(_points([sample], centre, mean, axes), k, RESTARTS, random)
    return ShardedBasis(matrix.engine, slices.map(_assign, smoothed, centre, mean, axes, centres), k)


def smoothed_starts(
    matrix: Adjacency, compressed: Handles, k: int, steps: Sequence[int], panels: Panels, seed: int
) -> Iterator[ShardedBasis]:
    """Yield a start for each number of steps."""
    degrees = matrix.degrees.rows
    unit = matrix.mean_weight
    current = list(compressed)
    totals: list[Any] = [None] * len(compressed)
    for step in range(1, max(steps) + 1):
        for i, panel in enumerate(current):
            into = panels.rooms(2 * PANEL)
            current[i], totals[i] = matrix.map_several(
                _walk, broadcast(panel), totals[i], degrees, unit, into=into
            )
        if step in steps:
            yield _cluster(matrix, tuple(totals), k, np.random.default_rng([seed, 7, step]))
