"""Released nodes may form new communities, while all the other nodes stay in theirs.

The multilevel search runs on the graph in which each standing community is one node. Released nodes that it
groups with standing ones join those, and a group of mostly released nodes is born.
"""

import numpy as np

from ..engine.shards import Part, Sharded
from .matrix.basis import Basis
from .matrix.passes import merge_rows
from .matrix.sharded import ShardedBasis
from .multilevel import Multilevel
from .partition.labels import Partition, numbered

BORN = 0.5  # A group with a larger share of released nodes is a new community.


def _standing(basis: Basis, released: np.ndarray) -> Part[np.ndarray, int]:
    labels = basis.labels()
    alone = released | (labels < 0)
    return Part(*numbered(np.where(alone, basis.k + np.cumsum(alone) - 1, labels)))


def _with_released(labels: np.ndarray, released: np.ndarray) -> np.ndarray:
    return np.unique(labels[released])


def _settle(basis: Basis, released: np.ndarray, groups: np.ndarray, degrees: np.ndarray) -> Part[Basis, int]:
    labels = basis.labels()
    sizes = np.bincount(groups)
    stands = ~released & (labels >= 0)
    pairs, counts = np.unique(groups[stands].astype(np.int64) * basis.k + labels[stands], return_counts=True)
    order = np.argsort(counts, kind="stable")
    pair_groups, communities = np.divmod(pairs[order], basis.k)
    group_columns = np.full(len(sizes), -1)
    group_columns[pair_groups] = communities  # The community with most nodes in the group is written last.
    is_born = np.bincount(groups, released & (degrees > 0)) > BORN * sizes
    # A group that holds most of what stands of a community is that community, however much it has grown.
    is_mostly_there = 2 * counts[order] > np.bincount(labels[stands], minlength=basis.k)[communities]
    is_born[pair_groups[is_mostly_there]] = False
    # A group may hold several standing communities. The iteration then decides between them.
    is_shared = np.bincount(pair_groups, minlength=len(sizes)) > 1
    group_columns[is_born] = basis.k + np.arange(is_born.sum())
    k = basis.k + int(is_born.sum())
    moves = released & (is_born | ~is_shared)[groups]
    placed = Basis.from_labels(np.where(degrees > 0, group_columns[groups], -1), k)
    return Part(replaced_rows(Basis(basis.words, basis.side, k), placed, moves), k)


def replaced_rows(basis: Basis, others: Basis, which: np.ndarray) -> Basis:
    """Give V with its rows replaced by those of `others` wherever `which` is true."""
    return merge_rows(0, which, basis, others[which])[0]


def with_births(search: Multilevel, basis: ShardedBasis, released: Sharded[np.ndarray]) -> ShardedBasis:
    """Give V with the released nodes placed. The columns of new communities follow the old ones."""
    engine = basis.engine
    standing = Partition(*engine.gather_part(_standing, basis.whole, released))
    groups = search.above(standing)
    groups = search.split(groups, only=engine.gather_rows(_with_released, groups.labels, released))
    rows, k = engine.gather_part(_settle, basis.whole, released, groups.labels, search.matrix.degrees.rows)
    return ShardedBasis(engine, rows, k)
