"""The multilevel start gives the finest communities that the graph shows, or K groups of them."""

import numpy as np

from ..engine.lazy import lazy_property
from ..engine.shards import Broadcast, Part, Sharded, broadcast
from ..errors import InputError
from ..graph.blocks import StoredBlock
from ..storage.location import Location
from . import sizes
from .levels.bisection import groups_for
from .matrix.adjacency import Adjacency, Fold, block_degrees
from .matrix.basis import Basis
from .matrix.by_label import LabelSums
from .matrix.sharded import ShardedBasis
from .partition.contraction import in_memory
from .partition.extraction import count_by_community
from .partition.labels import Partition, ScaledGraph, looked_up
from .partition.links import Links, community_links, merge_to
from .partition.network import Network
from .partition.search import Search
from .partition.splitting import split
from .partition.stars import without_stars
from .snapshots import Snapshots
from .start import Start, left_out_by

# An edge counts for its weight times (d_i d_j) to this power, which keeps hubs from gluing groups together.
HUB_DISCOUNT = -0.4
FINER = 1.4  # To find more communities, the resolution is raised by this factor.
MOST_TRIES = 24  # It is raised at most so many times.
STAND_INS = (2.0, 3.0, 5.0, 10.0)  # Those below the resolution that was asked for are tried too.
COMMUNITIES_A_GROUP = 4  # With fewer communities for each of the K, they are merged and not searched.


def _scales(_rows: slice | None, degrees: np.ndarray, mean: float) -> np.ndarray:
    """Give each node's factor on its edges, so that a typical edge weighs about 1 in any unit."""
    relative = np.where(degrees > 0, degrees / mean, 1)
    return (relative**HUB_DISCOUNT / np.sqrt(mean)).astype(np.float32)


def _number_columns(members: LabelSums) -> Part[np.ndarray, int]:
    used = members["ends"] > 0
    return Part(np.where(used, np.cumsum(used, dtype=np.int32) - 1, -1), max(int(used.sum()), 1))


def _labels_as_memberships(_rows: slice, labels: np.ndarray, columns: np.ndarray, k: int) -> Basis:
    return Basis.from_labels(columns[labels], k)


def as_basis(matrix: Adjacency, partition: Partition) -> ShardedBasis:
    """Give the partition as a V. A community with no edges gets no column."""
    columns, k = matrix.engine.gather_part(_number_columns, matrix.total(count_by_community, *partition))
    rows = matrix.slices().map(_labels_as_memberships, partition.labels, broadcast(columns), k)
    return ShardedBasis(matrix.engine, rows, k)


def _with_all_columns(matrix: Adjacency, partition: Partition) -> ShardedBasis:
    columns = Broadcast(np.arange, partition.k)
    rows = matrix.slices().map(_labels_as_memberships, partition.labels, columns, partition.k)
    return ShardedBasis(matrix.engine, rows, partition.k)


def _groups_of_nodes(files: list[StoredBlock], fold: Fold | None, k: int, seed: int) -> np.ndarray:
    block = in_memory(files) if fold is None else fold.select(in_memory(files))
    degrees = block_degrees(block)
    return groups_for(k, Links.of_block(Network.of(block, degrees).block), degrees, seed)


def _as_start(_rows: slice, groups: np.ndarray, degrees: np.ndarray, k: int) -> Basis:
    return Basis.from_labels(np.where(degrees > 0, groups, -1), k)


class Multilevel(Start):
    @property
    def scratch(self) -> Location:
        assert self.settings.scratch is not None
        self.matrix.engine.require_writable(self.settings.scratch)
        return self.settings.scratch

    @lazy_property
    def _level(self) -> ScaledGraph:
        degrees = self.matrix.degrees
        mean = degrees.total / self.matrix.n or 1.0
        # By Jensen's inequality, the scaled weights add up to no more than the number of nodes.
        volume = None if self.matrix.graph.weighted else self.matrix.n
        return ScaledGraph(self.matrix, volume, self.matrix.slices().map(_scales, degrees.rows, mean))

    @property
    def resolution(self) -> float:
        return self.settings.resolution or 1.0

    def _search_at(self, resolution: float | None) -> Search:
        """Set up the search. A given resolution keeps the splinters, since the user asked for that scale."""
        return Search(self.settings.seed, 1 / (resolution or 1), self.scratch, resolution is None)

    def _search(self, resolution: float | None, snapshots: Snapshots) -> Partition:
        return self._search_at(resolution).partition(self._level, snapshots)

    @lazy_property
    def partition(self) -> Partition:
        """Give the partition that the map equation alone finds."""
        finest = self._search(self.settings.resolution, self.snapshots)
        # Far above 1, the nodes' forced choices can give fewer communities again. So lower ones may stand in.
        for lower in (step for step in STAND_INS if step < self.resolution):
            rival = self._search(lower, Snapshots.none(self.matrix))
            finest = rival if rival.k > finest.k else finest
        return finest

    def above(self, partition: Partition) -> Partition:
        """Run the same search, with each of these communities moving as one node."""
        return self._search_at(self.settings.resolution).above(self._level, partition)

    def split(self, partition: Partition, only: Sharded[np.ndarray] | None = None) -> Partition:
        """Split the communities, unless a resolution below 1 asks for larger ones than the graph shows."""
        if self.resolution < 1:
            return partition
        return split(self.matrix, partition, self.settings.seed, self.scratch, only)

    def refined(self, partition: Partition) -> Partition:
        """Mend what the map equation does badly: split communities, and dissolve a two-mode graph's stars."""
        partition = self.split(partition)
        return without_stars(self.matrix, partition) if self.settings.is_two_mode else partition

    @lazy_property
    def finest(self) -> Partition:
        return self.refined(self.partition)

    def of(self, k: int) -> list[ShardedBasis]:
        matrix = self.matrix
        groups = self._groups_of_communities(k)
        basis = ShardedBasis(matrix.engine, matrix.slices().map(_as_start, groups, matrix.degrees.rows, k), k)
        self.left_out = left_out_by(matrix, basis)
        most = int(np.flatnonzero(basis.moments.sizes).max(initial=0)) + 1
        if most < k:
            raise InputError(
                f"The multilevel start cannot split this graph into more than {most:,} communities. Lower K."
            )
        return [basis]

    def _groups_of_communities(self, k: int) -> Sharded[np.ndarray]:
        matrix = self.matrix
        partition = self.finest
        resolution = self.resolution
        count = as_basis(matrix, partition).k
        if count < k and matrix.nonzeros <= sizes.TASK_NONZEROS:
            # Modularity on the nodes sees faint groups that the map equation misses at any resolution.
            return matrix.engine.gather_rows(
                _groups_of_nodes, matrix.files, matrix.fold, k, self.settings.seed
            )
        for _ in range(MOST_TRIES):
            if count >= k:
                break
            resolution *= FINER
            partition = self.refined(self._search(resolution, Snapshots.none(self.matrix)))
            count = as_basis(self.matrix, partition).k
        graph = community_links(self.matrix, _with_all_columns(self.matrix, partition), self.scratch)
        engine = self.matrix.engine
        if count < COMMUNITIES_A_GROUP * k:
            groups = engine.gather_rows(merge_to, k, graph.links, graph.volumes)
        else:
            groups = engine.gather_rows(groups_for, k, graph.links, graph.volumes, self.settings.seed)
        return self.matrix.slices().map(looked_up, partition.labels, broadcast(groups))
