"""With no K: the communities that the edges gave, cut along the topics that the features helped find."""

import numpy as np

from ...engine.shards import Part
from ..matrix.basis import Basis

FEWEST_MEMBERS = 3  # of a piece; the members of smaller ones go to one community for the rest of their topic


def cut_by_topics(communities: Basis, topics: Basis) -> Part[Basis, np.ndarray]:
    """The new V, and the topic of each of its columns.

    A node's weight in a piece is its weight in the community times that in the topic.
    """
    import scipy.sparse

    rest = communities.k  # stands in for the community of a topic's rest
    strongest, own_topic = communities.labels().astype(np.int64), topics.labels().astype(np.int64)
    keys, counts = np.unique(
        (strongest * topics.k + own_topic)[(strongest >= 0) & (own_topic >= 0)], return_counts=True
    )
    pieces = keys[counts >= np.minimum(FEWEST_MEMBERS, communities.moments.sizes[keys // topics.k])]
    by_topic = topics.matrix().tocoo()
    pairs = communities.matrix()[by_topic.row].tocoo()  # a row for each entry of the topics
    keys = pairs.col.astype(np.int64) * topics.k + by_topic.col[pairs.row]
    kept = np.isin(keys, pieces)
    totals = np.bincount(pairs.row[kept], pairs.data[kept], by_topic.nnz)
    homeless = np.flatnonzero((totals == 0) & (by_topic.col == own_topic[by_topic.row]))
    entries = np.append(pairs.row[kept], homeless)
    shares = np.append(pairs.data[kept] / totals[pairs.row[kept]], np.ones(len(homeless)))
    keys, columns = np.unique(
        np.append(keys[kept], rest * topics.k + by_topic.col[homeless]), return_inverse=True
    )
    weights = scipy.sparse.csr_array(
        (shares * by_topic.data[entries], (by_topic.row[entries], columns)), (len(topics), len(keys))
    )
    return Part(Basis.from_matrix(weights).with_unit_rows(), keys % topics.k)
