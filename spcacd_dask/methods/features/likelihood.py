"""How likely a partition makes the edges and the features, in nats a node; and merging by that measure."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...engine.shards import Broadcast
from ...graph.store import Block
from ...kernels import features as kernel
from ..matrix.basis import Basis
from ..matrix.sharded import ShardedBasis
from .mixture import Mixture, MixtureMoments

FEWER = 1.25  # groups, from one level to the next


@dataclass(frozen=True)
class Likelihood:
    """The sums of a partition."""

    moments: MixtureMoments
    flow: np.ndarray  # K x K: the weight between each two communities, each edge over its end's root degree

    @property
    def alive(self) -> int:
        """How many communities are some node's strongest."""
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
    """In fixed point. Row and column 0 are for nodes with no community."""
    lengths = np.diff(block.indptr)
    own = labels[block.span]
    weights = np.repeat(kernel.UNIT / np.sqrt(np.maximum(degrees / unit, 1)), lengths)
    weights = np.rint(weights if block.weights is None else weights * (block.weights / np.float64(unit)))
    cells = np.repeat((own + 1) * (k + 1), lengths) + labels[block.indices] + 1
    return np.bincount(cells, weights, (k + 1) ** 2).astype(np.int64).reshape(k + 1, k + 1)


def likelihood_of(mixture: Mixture, basis: ShardedBasis) -> Likelihood:
    """Of each node's strongest community."""
    matrix = mixture.matrix
    hard = basis.changed(matrix, Basis.strongest_only)
    labels = Broadcast(Basis.labels, hard.whole)
    flow = matrix.reduce(_flow, labels, matrix.degrees.rows, basis.k, matrix.mean_weight)
    return Likelihood(mixture.begin(hard).moments, flow[1:, 1:] / kernel.UNIT)


def merging_levels(likelihood: Likelihood) -> list[np.ndarray]:
    """Each community's group at ever coarser levels. Again and again, the pair that costs least is merged."""
    groups = np.arange(len(likelihood.flow))
    levels = []
    last = len(groups)
    for count in range(len(groups), 2, -1):
        numbers = np.arange(count)
        merges = [
            np.where(numbers == b, a, numbers - (numbers > b)) for a, b in combinations(range(count), 2)
        ]
        best = merges[np.argmax([likelihood.merged(merge).total for merge in merges])]
        likelihood = likelihood.merged(best)
        groups = best[groups]
        if count - 1 <= last / FEWER or count <= 8:
            levels.append(groups)
            last = count - 1
    return levels
