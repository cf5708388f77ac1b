"""The starts and the baselines rest on these spectral embeddings. One serves any K up to its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..matrix.sharded import ShardedBasis
from .clustering import find_centres
from .eigensolver import leading_eigenpairs
from .panels import Panels, side_by_side, slice_rows, uniform
from .seats import Seats, allot_seats

SAMPLE_ROWS = 10_000
SAMPLE_ROWS_PER_CENTRE = 100
# This turns points and centres into labels, or memberships.
Assign = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Coordinates:
    """Coordinates turn the rows of the leading eigenvectors into points."""

    rotation: np.ndarray
    values: np.ndarray
    nodes: int
    mean_degree: float
    mean_weight: float
    regularised: ClassVar[bool] = False
    medians: ClassVar[bool] = False

    def points(self, panels: Sequence[np.ndarray]) -> np.ndarray:
        return self.of(side_by_side(panels) @ self.rotation)

    def of(self, vectors: np.ndarray) -> np.ndarray:
        return vectors


class UnitRows(Coordinates):
    # Adding the mean degree keeps small components and dangling trees out of the leading vectors.
    regularised = True

    def of(self, vectors: np.ndarray) -> np.ndarray:
        return vectors / np.maximum(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)), 1e-300)[:, None]


class Ratios(Coordinates):
    def of(self, vectors: np.ndarray) -> np.ndarray:
        first = vectors[:, :1]
        bound = math.log(self.nodes)
        return np.clip(vectors[:, 1:] / np.where(first == 0, 1, first), -bound, bound)


class ShrunkRows(Coordinates):
    """These are Zhang, Levina and Zhu's points: the rows of U L^1/2, divided by their length plus tau."""

    medians = True

    def of(self, vectors: np.ndarray) -> np.ndarray:
        # Our vectors are short by the root of the mean degree, and our values by the mean itself.
        n = self.nodes
        k = len(self.values)
        density = self.mean_degree / self.mean_weight / (n - 1) / k
        vectors = vectors * np.sqrt(np.abs(self.values) / self.mean_weight) * self.mean_degree
        tau = 0.1 * density**0.2 * k**1.5 / n**0.3
        return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + tau + 1e-300)


def _mass(_rows: slice, panels: Sequence[np.ndarray], gains: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Give each node's mass. Its sum over a component is how many of the eigenvectors lie there."""
    return (np.square(side_by_side(panels) @ rotation).sum(axis=1) / gains).astype(np.float32)


def _draw_sample(
    rows: slice, panels: Sequence[np.ndarray], components: np.ndarray, seats: Seats, salt: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    wanted = np.maximum(SAMPLE_ROWS * seats.counts / seats.k, SAMPLE_ROWS_PER_CENTRE * seats.counts)
    seat = seats.locate(components)
    taken = np.flatnonzero((seat >= 0) & (uniform(rows, salt) <= (wanted / seats.sizes)[seat]))
    return [(seat[taken], side_by_side([panel[taken] for panel in panels], np.float32))]


def _find_centres(
    drawn: list[tuple[np.ndarray, np.ndarray]],
    coordinates: Coordinates,
    seats: Seats,
    counts: list[int],
    random: np.random.Generator,
) -> list[np.ndarray]:
    """Cluster each component's sample. `counts` has the number of centres that each component gets."""
    seat, rows = (np.concatenate(column) for column in zip(*drawn, strict=True))
    points = coordinates.points([rows])
    centres = []
    for number, k in enumerate(seats.counts.tolist()):
        sample = points[seat == number]
        restarts = int(np.clip(5e6 / (max(len(sample), 1) * k * k), 2, 10))
        if k > 1:
            centres.append(
                find_centres(sample, counts[number], restarts, random, medians=coordinates.medians)
            )
        else:
            centres.append(sample[:0])
    return centres


def _place_nodes(
    _rows: slice,
    panels: Sequence[np.ndarray],
    components: np.ndarray,
    coordinates: Coordinates,
    seats: Seats,
    centres: Sequence[np.ndarray],
    assign: Assign,
) -> Basis:
    seat = seats.locate(components)
    points = coordinates.points(panels)
    labels = np.where(seat < 0, -1, seats.firsts[seat])
    mixed = None
    for number in np.flatnonzero(seats.counts > 1).tolist():
        members = np.flatnonzero(seat == number)
        first = seats.firsts[number]
        found = assign(points if len(members) == len(points) else points[members], centres[number])
        if found.ndim == 1:
            labels[members] += found
        else:
            mixed = np.zeros((len(points), seats.k)) if mixed is None else mixed
            mixed[members, first : first + found.shape[1]] = found
            labels[members] = -1
    if mixed is None:
        return Basis.from_labels(labels, seats.k)
    mixed[labels >= 0, labels[labels >= 0]] = 1
    return Basis.from_dense(mixed)


class Embedding:
    """An embedding clusters each connected component by itself, into as many communities as it has seats."""

    def __init__(
        self,
        kind: type[Coordinates],
        matrix: Adjacency,
        k: int,
        panels: Panels,
        seed: int,
        rough: bool = False,
    ) -> None:
        self.kind = kind
        self.matrix = matrix
        self.seed = seed
        self.components = matrix.components  # They are found first, while the panels take no room.
        self.pairs = leading_eigenpairs(matrix, k, kind.regularised, panels, seed, rough)
        self._step = slice_rows(len(self.pairs.rotation))

    def seats(self, k: int) -> Seats:
        pairs = self.pairs
        matrix = self.matrix
        weighing = (pairs.panels, pairs.gains, pairs.rotation[:, :k])
        return allot_seats(matrix, k, lambda: matrix.slices(self._step).map(_mass, *weighing))

    def coordinates(self, seats: Seats) -> Coordinates:
        # The first eigenvector is zero on all components but one, so there is nothing to divide by.
        kind = UnitRows if self.kind is Ratios and len(seats.roots) > 1 else self.kind
        pairs = self.pairs
        matrix = self.matrix
        k = seats.k
        facts = (matrix.n, matrix.degrees.total / matrix.n, float(np.float32(matrix.graph.mean_weight)))
        return kind(pairs.rotation[:, :k], pairs.values[:k], *facts)

    def centres(self, seats: Seats, count: Callable[[int], int] = int) -> list[np.ndarray]:
        """Find `count(its seats)` centres for each component, from a sample of its nodes."""
        random = np.random.default_rng([self.seed, seats.k])
        sampling = (self.pairs.panels, self.components, seats, int(random.integers(2**63)))
        drawn = self.matrix.slices(self._step).map(_draw_sample, *sampling)
        counts = [count(k) for k in seats.counts.tolist()]
        return self.matrix.engine.gather(_find_centres, drawn, self.coordinates(seats), seats, counts, random)

    def memberships(self, seats: Seats, centres: list[np.ndarray], assign: Assign) -> ShardedBasis:
        placing = (self.pairs.panels, self.components, self.coordinates(seats), seats, centres, assign)
        return ShardedBasis(
            self.matrix.engine, self.matrix.slices(self._step).map(_place_nodes, *placing), seats.k
        )
