"""With no K, the communities that the edges gave are cut along the topics that the features helped find.

A piece is known by the key `community * topics + topic`. The community after the last stands for a
topic's rest.
"""

from typing import NamedTuple

import numpy as np

from ...engine.shards import Sharded
from ...graph.store import Block
from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..matrix.passes import merge_rows, take_rows
from ..matrix.sharded import ShardedBasis
from ..method import Method
from ..partition.absorbing import find_targets, strongest_labels
from ..tidying import connected, rebuilt, with_merged_columns

FEWEST_MEMBERS = 3  # The members of a smaller piece go to one community for the rest of their topic.


class _PieceCounts(NamedTuple):
    keys: np.ndarray
    counts: np.ndarray


def _count_pieces(_rows: slice, communities: Basis, topics: Basis) -> _PieceCounts:
    """Count the nodes of each piece, by their strongest community and topic."""
    community = communities.labels().astype(np.int64)
    topic = topics.labels()
    keys = (community * topics.k + topic)[(community >= 0) & (topic >= 0)]
    return _PieceCounts(*np.unique(keys, return_counts=True))


def _add_counts(one: _PieceCounts, other: _PieceCounts) -> _PieceCounts:
    keys, where = np.unique(np.append(one.keys, other.keys), return_inverse=True)
    return _PieceCounts(keys, np.bincount(where, np.append(one.counts, other.counts)))


class _PieceEntries(NamedTuple):
    nodes: np.ndarray
    keys: np.ndarray
    weights: np.ndarray


def _entries(communities: Basis, topics: Basis, pieces: np.ndarray) -> _PieceEntries:
    """List the nodes' weights in the pieces: the weight in the community times that in the topic."""
    by_topic = topics.matrix().tocoo()
    pairs = communities.matrix()[by_topic.row].tocoo()  # This has a row for each entry of the topics.
    keys = pairs.col.astype(np.int64) * topics.k + by_topic.col[pairs.row]
    kept = np.isin(keys, pieces)
    totals = np.bincount(pairs.row[kept], pairs.data[kept], by_topic.nnz)
    in_no_piece = np.flatnonzero((totals == 0) & (by_topic.col == topics.labels()[by_topic.row]))
    entries = np.append(pairs.row[kept], in_no_piece)
    shares = np.append(pairs.data[kept] / totals[pairs.row[kept]], np.ones(len(in_no_piece)))
    keys = np.append(keys[kept], communities.k * topics.k + by_topic.col[in_no_piece])
    return _PieceEntries(by_topic.row[entries], keys, shares * by_topic.data[entries])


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
    """Give the cut V, and the topic of each of its columns. The rows of both inputs must sum to 1."""
    slices = matrix.slices()
    both = (communities.rows, topics.rows)
    keys, counts = slices.reduce(_count_pieces, *both, combine=_add_counts)
    pieces = keys[counts >= np.minimum(FEWEST_MEMBERS, communities.moments.sizes[keys // topics.k])]
    used = slices.reduce(_keys_in_use, *both, pieces, combine=np.union1d)
    return ShardedBasis(matrix.engine, slices.map(_cut, *both, pieces, used), len(used)), used % topics.k


def connected_within_topics(
    matrix: Adjacency, basis: ShardedBasis, topics: np.ndarray, method: Method
) -> tuple[ShardedBasis, np.ndarray]:
    """Split each community into its connected pieces, and merge a tiny one into a neighbour of its topic.

    Also give, for each new column, the old one that its main piece is from.
    """
    basis, parents = connected(matrix, basis, method)
    old_columns = matrix.engine.fetch(parents)
    while True:  # A tiny piece may have a community to join only once its tiny neighbour has joined one.
        is_tiny = basis.moments.sizes < FEWEST_MEMBERS
        is_leaving = np.append(is_tiny, False)  # The last is for the unassigned.
        kinds = np.append(topics[old_columns], -1)
        new_labels, count = find_targets(matrix, strongest_labels(matrix, basis), is_leaving, kinds)
        if count - 1 == basis.k:
            return basis, old_columns
        numbers = matrix.engine.fetch(new_labels)[:-1].astype(np.int64)
        merged = np.empty(count - 1, old_columns.dtype)
        merged[numbers] = old_columns
        merged[numbers[~is_tiny]] = old_columns[~is_tiny]
        basis = with_merged_columns(matrix, basis, numbers, count - 1)
        old_columns = merged


def within_topics(
    block: Block, placed: Basis, node_topics: np.ndarray, topics: np.ndarray, everyone: Basis
) -> Basis:
    """Move each of the block's nodes whose strongest community is outside its topic.

    It joins the community there to which it has most weight, or else the first. `placed` has the block's rows
    of V, and `topics` has each column's topic. A node whose topic is -1 stays.
    """
    import scipy.sparse

    weights = np.ones(len(block.indices)) if block.weights is None else block.weights
    neighbours = everyone[block.indices].compact().matrix()
    ends = scipy.sparse.csr_array(
        (weights, np.arange(len(weights)), block.indptr), (block.rows, len(weights))
    )
    ties = (ends @ neighbours).tocoo()
    first_columns = np.full(max(topics.max(), node_topics.max(initial=0)) + 2, -1)
    first_columns[topics[::-1]] = np.arange(len(topics))[::-1]
    labels = first_columns[node_topics]
    inside = np.flatnonzero(topics[ties.col] == node_topics[ties.row])
    inside = inside[np.lexsort((-ties.col[inside], ties.data[inside]))]
    labels[ties.row[inside]] = ties.col[inside]  # The strongest is written last.
    strongest = placed.labels()
    moves = (labels >= 0) & ((strongest < 0) | (topics[strongest] != node_topics))
    return merge_rows(0, moves, placed, Basis.from_labels(labels[moves], placed.k))[0]


def _new_pieces(_rows: slice, basis: Basis, by_topic: Basis, old_k: int) -> np.ndarray:
    communities = basis.labels().astype(np.int64)
    topics = by_topic.labels()
    return np.unique((communities * by_topic.k + topics)[(communities >= old_k) & (topics >= 0)])


def _cut_new_columns(_rows: slice, basis: Basis, by_topic: Basis, old_k: int, pieces: np.ndarray) -> Basis:
    indptr, columns, _ = basis.csr()
    topics = np.repeat(by_topic.labels(), np.diff(indptr))
    keys = columns.astype(np.int64) * by_topic.k + topics
    numbers = np.where(np.isin(keys, pieces) & (topics >= 0), old_k + np.searchsorted(pieces, keys), -1)
    return rebuilt(basis, np.where(columns < old_k, columns, numbers), old_k + len(pieces)).with_unit_rows()


def _place_movable(
    block: Block, everyone: Basis, by_topic: Basis, movable: np.ndarray, topics: np.ndarray
) -> Basis:
    block_rows = everyone[block.span].compact()
    placed = within_topics(
        take_rows(block, movable), block_rows[movable], by_topic.labels()[movable], topics, everyone
    )
    return merge_rows(0, movable, block_rows, placed)[0]


def follow_topics(
    matrix: Adjacency,
    basis: ShardedBasis,
    topics: np.ndarray,
    by_topic: ShardedBasis,
    movable: Sharded[np.ndarray],
) -> tuple[ShardedBasis, np.ndarray]:
    """Put an update's movable nodes in communities of their topics. Give V, and its columns' topics.

    `topics` are those of the earlier communities, which are V's first columns. Any later column was just born
    by the edges alone, and is cut by its members' topics.
    """
    slices = matrix.slices()
    both = (basis.rows, by_topic.rows)
    pieces = slices.reduce(_new_pieces, *both, len(topics), combine=np.union1d)
    rows = slices.map(_cut_new_columns, *both, len(topics), pieces)
    topics = np.append(topics, pieces % by_topic.k)
    cut = ShardedBasis(matrix.engine, rows, len(topics))
    rows = matrix.map(_place_movable, cut.whole, by_topic.rows, movable, topics)
    return ShardedBasis(matrix.engine, rows, len(topics)), topics
