"""The likelihood scores a partition on the edges and the features, in nats a node, and guides its merging."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...engine.shards import Broadcast
from ...graph.store import Block
from ...kernels import features as kernel
from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..matrix.sharded import ShardedBasis
from .mixture import Mixture, MixtureMoments

FEWER = 1.25  # A level of eight groups or more has at least so many times fewer than the one below.


@dataclass(frozen=True)
class Likelihood:
    """A likelihood holds the sums from which a partition is scored."""

    moments: MixtureMoments
    # This K x K table has the weight between each two communities, each edge over its end's root degree.
    flow: np.ndarray

    @property
    def alive(self) -> int:
        """Count the communities that are some node's strongest."""
        return int(np.count_nonzero(self.moments.column(kernel.SIZE)))

    @property
    def of_edges(self) -> float:
        flow = self.flow + 1e-12
        n = self.moments.column(kernel.SIZE).sum()
        expected = np.outer(flow.sum(axis=1), flow.sum(axis=0)) / flow.sum()
        return float((flow * np.log(flow / expected)).sum() / (2 * n))

    @property
    def of_features(self) -> float:
        known = self.moments.column(kernel.KNOWN).sum() / self.moments.column(kernel.SIZE).sum()
        return float(known * np.log(self.moments.spread / self.moments.variance).sum() / 2)

    @property
    def entropy(self) -> float:
        priors = self.moments.column(kernel.SIZE) / self.moments.column(kernel.SIZE).sum()
        return float(-priors @ np.log(priors + 1e-300))

    @property
    def total(self) -> float:
        return self.of_edges + self.of_features - self.entropy

    def only(self, kept: np.ndarray) -> "Likelihood":
        return Likelihood(
            MixtureMoments(self.moments.sums[kept], self.moments.spread), self.flow[np.ix_(kept, kept)]
        )

    def merged(self, groups: np.ndarray) -> "Likelihood":
        members = np.eye(groups.max() + 1)[groups]
        return Likelihood(
            MixtureMoments(members.T @ self.moments.sums, self.moments.spread),
            members.T @ self.flow @ members,
        )


def _flow(block: Block, labels: np.ndarray, degrees: np.ndarray, k: int, unit: float) -> np.ndarray:
    """Sum the block's flow between communities, in fixed point. Row and column 0 are for the unassigned."""
    lengths = np.diff(block.indptr)
    row_labels = labels[block.span]
    weights = np.repeat(kernel.UNIT / np.sqrt(np.maximum(degrees / unit, 1)), lengths)
    weights = np.rint(weights if block.weights is None else weights * (block.weights / np.float64(unit)))
    cells = np.repeat((row_labels + 1) * (k + 1), lengths) + labels[block.indices] + 1
    return np.bincount(cells, weights, (k + 1) ** 2).astype(np.int64).reshape(k + 1, k + 1)


def likelihood_of(matrix: Adjacency, mixture: Mixture, basis: ShardedBasis) -> Likelihood:
    """Give the likelihood of the partition that puts each node in its strongest community."""
    hard = basis.changed(matrix, Basis.strongest_only)
    labels = Broadcast(Basis.labels, hard.whole)
    flow = matrix.reduce(_flow, labels, matrix.degrees.rows, basis.k, matrix.mean_weight)
    return Likelihood(mixture.measured(matrix, hard).moments, flow[1:, 1:] / kernel.UNIT)


def merging_levels(likelihood: Likelihood) -> list[np.ndarray]:
    """Give each community's group at ever coarser levels, by merging the cheapest pair again and again."""
    groups = np.arange(len(likelihood.flow))
    levels = []
    last_level_count = len(groups)
    for count in range(len(groups), 2, -1):
        numbers = np.arange(count)
        merges = [
            np.where(numbers == b, a, numbers - (numbers > b)) for a, b in combinations(range(count), 2)
        ]
        best = merges[np.argmax([likelihood.merged(merge).total for merge in merges])]
        likelihood = likelihood.merged(best)
        groups = best[groups]
        if count - 1 <= last_level_count / FEWER or count <= 8:
            levels.append(groups)
            last_level_count = count - 1
    return levels
