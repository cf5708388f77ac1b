"""These programs' overlaps are compared. Each gives a cover for each of its levels, the finest first."""

import random
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse

from spcacd_dask import SPCACD

Matrix: TypeAlias = scipy.sparse.csr_array
Program = Callable[[Matrix, int], list[Matrix]]

OSLOM_EDGES = 30_000  # With more edges, OSLOM gets one run a level, since its ten or more would take hours.


def cover_of_labels(labels: np.ndarray) -> Matrix:
    return Matrix((np.ones(len(labels)), (np.arange(len(labels)), labels)))


def cover_of_groups(groups: Sequence[Sequence[int]], nodes: int) -> Matrix:
    members = np.concatenate([*groups, []]).astype(int)
    columns = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return Matrix((np.ones(len(members)), (members, columns)), shape=(nodes, max(len(groups), 1)))


def strongest_only(cover: Matrix) -> Matrix:
    """Keep each node's strongest community. Of equal weights, that is the first."""
    assigned = np.flatnonzero(np.diff(cover.indptr))
    return Matrix((np.ones(len(assigned)), (assigned, cover.argmax(axis=1)[assigned])), shape=cover.shape)


def nearest_level(levels: list[Matrix], k: int) -> Matrix:
    """Give the level whose number of communities is nearest to `k`, as a ratio."""
    counts = [max(len(np.unique(cover.indices)), 1) for cover in levels]
    return levels[np.argmin(np.abs(np.log(counts) - np.log(k)))]


def ours(adjacency: Matrix, seed: int) -> list[Matrix]:
    result = SPCACD(None, random_state=seed).fit(adjacency).result_
    return [Matrix(result.level(level).memberships) for level in range(len(result.levels))]


def leiden(adjacency: Matrix, seed: int) -> list[Matrix]:
    """Run Leiden by modularity, in igraph."""
    import igraph

    pairs = np.column_stack(scipy.sparse.triu(adjacency).nonzero())
    random.seed(seed)  # igraph draws from Python's generator.
    partition = igraph.Graph(adjacency.shape[0], pairs).community_leiden("modularity")
    return [cover_of_labels(np.array(partition.membership))]


def oslom(adjacency: Matrix, seed: int) -> list[Matrix]:
    """Run the OSLOM of Lancichinetti and others."""
    import pyoslom

    runs = {} if adjacency.nnz <= 2 * OSLOM_EDGES else {"r": 1, "hr": 1}
    fitted = pyoslom.OSLOM(random_state=seed + 1, **runs).fit(adjacency)  # Its seeds begin at 1.
    levels = fitted.cluster_["clusters"]
    return [cover_of_groups(list(levels[level].values()), adjacency.shape[0]) for level in sorted(levels)]


PROGRAMS: dict[str, Program] = {"ours": ours, "leiden": leiden, "oslom": oslom}
