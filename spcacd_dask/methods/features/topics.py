"""With no K: the communities that the edges gave, cut along the topics that the features helped find.

A piece is known by the key `community * topics + topic`. The community after the last stands for a
topic's rest.
"""

from typing import NamedTuple

import numpy as np

from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..matrix.sharded import ShardedBasis
from ..partition.absorbing import find_homes, strongest_labels
from ..tidying import with_merged_columns

FEWEST_MEMBERS = 3  # of a piece; the members of smaller ones go to one community for the rest of their topic


class _Counted(NamedTuple):
    keys: np.ndarray
    counts: np.ndarray


def _count_pieces(_rows: slice, communities: Basis, topics: Basis) -> _Counted:
    """By each node's strongest community and topic."""
    community = communities.labels().astype(np.int64)
    topic = topics.labels()
    keys = (community * topics.k + topic)[(community >= 0) & (topic >= 0)]
    return _Counted(*np.unique(keys, return_counts=True))


def _add_counts(one: _Counted, other: _Counted) -> _Counted:
    keys, where = np.unique(np.append(one.keys, other.keys), return_inverse=True)
    return _Counted(keys, np.bincount(where, np.append(one.counts, other.counts)))


class _Entries(NamedTuple):
    nodes: np.ndarray
    keys: np.ndarray
    weights: np.ndarray


def _entries(communities: Basis, topics: Basis, pieces: np.ndarray) -> _Entries:
    """A node's weight in a piece is its weight in the community times that in the topic."""
    by_topic = topics.matrix().tocoo()
    pairs = communities.matrix()[by_topic.row].tocoo()  # a row for each entry of the topics
    keys = pairs.col.astype(np.int64) * topics.k + by_topic.col[pairs.row]
    kept = np.isin(keys, pieces)
    totals = np.bincount(pairs.row[kept], pairs.data[kept], by_topic.nnz)
    homeless = np.flatnonzero((totals == 0) & (by_topic.col == topics.labels()[by_topic.row]))
    entries = np.append(pairs.row[kept], homeless)
    shares = np.append(pairs.data[kept] / totals[pairs.row[kept]], np.ones(len(homeless)))
    keys = np.append(keys[kept], communities.k * topics.k + by_topic.col[homeless])
    return _Entries(by_topic.row[entries], keys, shares * by_topic.data[entries])


def _keys_in_use(_rows: slice, communities: Basis, topics: Basis, pieces: np.ndarray) -> np.ndarray:
    return np.unique(_entries(communities, topics, pieces).keys)


def _cut(_rows: slice, communities: Basis, topics: Basis, pieces: np.ndarray, used: np.ndarray) -> Basis:
    import scipy.sparse

    nodes, keys, weights = _entries(communities, topics, pieces)
    matrix = scipy.sparse.csr_array((weights, (nodes, np.searchsorted(used, keys))), (len(topics), len(used)))
    return Basis.from_matrix(matrix).with_unit_rows()


def cut_by_topics(
    matrix: Adjacency, communities: ShardedBasis, topics: ShardedBasis
) -> tuple[ShardedBasis, np.ndarray]:
    """The new V, and the topic of each of its columns. The rows of both sum to 1."""
    slices, both = matrix.slices(), (communities.rows, topics.rows)
    keys, counts = slices.reduce(_count_pieces, *both, combine=_add_counts)
    pieces = keys[counts >= np.minimum(FEWEST_MEMBERS, communities.moments.sizes[keys // topics.k])]
    used = slices.reduce(_keys_in_use, *both, pieces, combine=np.union1d)
    return ShardedBasis(matrix.engine, slices.map(_cut, *both, pieces, used), len(used)), used % topics.k


def without_crumbs(
    matrix: Adjacency, basis: ShardedBasis, topics: np.ndarray
) -> tuple[ShardedBasis, np.ndarray]:
    """Merge each community with too few members into a neighbour of its topic. Gives the new topics too."""
    is_crumb = np.append(basis.moments.sizes < FEWEST_MEMBERS, False)  # The last is for the unassigned.
    homes, count = find_homes(matrix, strongest_labels(matrix, basis), is_crumb, np.append(topics, -1))
    numbers = matrix.engine.fetch(homes)[:-1].astype(np.int64)
    new_topics = np.empty(count - 1, topics.dtype)
    new_topics[numbers] = topics
    return with_merged_columns(matrix, basis, numbers, count - 1), new_topics
