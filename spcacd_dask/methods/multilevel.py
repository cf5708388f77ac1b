"""The multilevel start: the map equation's communities, as many as it finds or merged or split to K."""

from functools import cached_property

import numpy as np

from ..engine.shards import Part
from ..errors import InputError
from .matrix.basis import Basis
from .matrix.sharded import ShardedBasis
from .matrix.snapshots import Snapshots
from .partition.contraction import BLOCK_SIZE
from .partition.levels import Partition, Search
from .partition.links import community_links, merge_to
from .partition.moves import Level
from .start import LeftOut, Start

# An edge counts for its weight times (d_i d_j) to this power, which keeps hubs from gluing groups together.
HUB_DISCOUNT = -0.4
FINER, MOST_TRIES = 1.4, 24  # to find more communities, the resolution is raised by this factor, this often


def _scales(_rows: slice, degrees: np.ndarray, mean: float) -> np.ndarray:
    """Scaled so that a typical edge weighs about 1, whatever the unit of the weights."""
    relative = np.where(degrees > 0, degrees / mean, 1)
    return (relative**HUB_DISCOUNT / np.sqrt(mean)).astype(np.float32)


def _as_basis(
    labels: np.ndarray, degrees: np.ndarray, numbers: np.ndarray | None, components: np.ndarray | None
) -> Part[Basis, tuple[int, LeftOut]]:
    """Nodes with no edges get no community. Also counts the components that have none, and their nodes."""
    if numbers is None:
        used = np.bincount(labels, degrees) > 0
        numbers = np.where(used, np.cumsum(used) - 1, -1)
    labels, k = numbers[labels], max(int(numbers.max()) + 1, 1)
    left = np.flatnonzero((labels < 0) & (degrees > 0))
    return Part(
        Basis.from_labels(labels, k),
        (k, LeftOut(0 if components is None else len(np.unique(components[left])), len(left))),
    )


class Multilevel(Start):
    bytes_a_node = 96
    task_bytes = 56 * BLOCK_SIZE

    @cached_property
    def _level(self) -> Level:
        degrees = self.matrix.degrees
        return Level(
            self.matrix,
            self.matrix.slices().map(_scales, degrees.rows, degrees.total / self.matrix.n or 1.0),
        )

    def _search(self, resolution: float, snapshots: Snapshots) -> Partition:
        assert self.settings.scratch is not None
        self.matrix.engine.require_writable(self.settings.scratch)
        return Search(self.settings.seed, 1 / resolution, self.settings.scratch).partition(
            self._level, snapshots
        )

    @cached_property
    def partition(self) -> Partition:
        return self._search(self.settings.resolution, self.snapshots)

    def _basis(self, partition: Partition, numbers: np.ndarray | None) -> ShardedBasis:
        matrix = self.matrix
        components = matrix.components if numbers is not None and numbers.min() < 0 else None
        rows, (k, self.left_out) = matrix.engine.gather_part(
            _as_basis, partition.labels, matrix.degrees.rows, numbers, components
        )
        return ShardedBasis(matrix.engine, rows, k)

    def found(self) -> ShardedBasis:
        return self._basis(self.partition, None)

    def of(self, k: int) -> list[ShardedBasis]:
        partition, most = self.partition, self.found().k
        for tries in range(1, MOST_TRIES + 1):
            if most >= k:
                break
            partition = self._search(
                self.settings.resolution * FINER**tries, Snapshots.none(self.matrix.engine)
            )
            most = self._basis(partition, None).k
        if most < k:
            raise InputError(
                f"The multilevel start cannot split this graph into more than {most:,} communities. Lower K."
            )
        assert self.settings.scratch is not None
        links = community_links(Level(self.matrix), partition, self.settings.scratch)
        return [self._basis(partition, merge_to(k, *links))]
