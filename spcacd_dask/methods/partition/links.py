"""The graph of the communities keeps each one's strongest links, and serves to merge and to group them."""

from typing import NamedTuple

import numpy as np

from ...engine.shards import Part, Sharded
from ...graph.store import Block
from ...kernels import sorting, unions
from ...storage.location import Location
from ..matrix.adjacency import Adjacency, block_degrees
from ..matrix.sharded import ShardedBasis
from .contraction import contracted
from .labels import numbered

STRONGEST = 16  # A community keeps at most so many links.
MOST_LINKS = 1 << 21  # With very many communities, each keeps fewer links, so that there are about so many.
FEWEST_STRONGEST = 3


class _SortedPairs(NamedTuple):
    """These entries stand in the order of their pairs. Those of one pair keep their order."""

    first: np.ndarray  # There is one for each distinct pair.
    second: np.ndarray
    begins: np.ndarray  # Each pair's weights begin here.
    weights: np.ndarray


def _by_pair(a: np.ndarray, b: np.ndarray, weight: np.ndarray) -> _SortedPairs:
    keys = sorting.pairs_of(np.minimum(a, b), np.maximum(a, b))
    weights = weight.astype(np.float64)
    sorting.sort_pairs(keys, weights)
    is_new = np.ones(len(keys), bool)
    is_new[1:] = keys[1:] != keys[:-1]
    begins = np.flatnonzero(is_new)
    first = sorting.rows_of(keys)[begins]
    second = sorting.columns_of(keys)[begins]
    return _SortedPairs(first.view(np.int32), second.view(np.int32), begins, weights)


class Links(NamedTuple):
    """Links list each pair once, with `first <= second`. A community's loop is twice its inner weight."""

    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray

    @classmethod
    def summed(cls, a: np.ndarray, b: np.ndarray, weight: np.ndarray) -> "Links":
        pairs = _by_pair(a, b, weight)
        sums = np.add.reduceat(pairs.weights, pairs.begins) if len(a) else np.empty(0)
        return cls(pairs.first, pairs.second, sums)

    @classmethod
    def of_rows(cls, rows: np.ndarray, columns: np.ndarray, weight: np.ndarray) -> "Links":
        """Make links from the entries of a symmetric matrix, where a pair may stand once or twice."""
        pairs = _by_pair(rows, columns, weight)
        return cls(pairs.first, pairs.second, pairs.weights[pairs.begins])

    @classmethod
    def of_block(cls, block: Block) -> "Links":
        assert block.weights is not None
        rows = block.row_numbers()
        upper = rows <= block.indices
        return cls(rows[upper].astype(np.int32), block.indices[upper].astype(np.int32), block.weights[upper])

    @classmethod
    def of_dense(cls, flow: np.ndarray, strongest: int) -> "Links":
        rows = np.repeat(np.arange(len(flow)), min(strongest + 1, len(flow)))
        columns = np.argsort(-flow, axis=1, kind="stable")[:, : strongest + 1].ravel()
        kept = flow[rows, columns] > 1e-6 * np.abs(flow).max()
        return cls.of_rows(rows[kept], columns[kept], flow[rows, columns][kept])

    def pruned(self, k: int) -> "Links":
        """Keep the loops, and each community's STRONGEST other links."""
        if np.bincount(np.append(self.first, self.second), minlength=1).max() <= STRONGEST:
            return self
        rows, columns, _ = strongest_entries(self.block(k), STRONGEST)
        wanted = np.zeros(len(self.first), bool)
        keys = self.first.astype(np.int64) << 32 | self.second
        strongest_keys = np.minimum(rows, columns).astype(np.int64) << 32 | np.maximum(rows, columns)
        wanted[np.searchsorted(keys, strongest_keys)] = True
        return self.where(wanted | (self.first == self.second))

    def where(self, kept: np.ndarray) -> "Links":
        return Links(self.first[kept], self.second[kept], self.weight[kept])

    def between_groups(self, groups: np.ndarray) -> "Links":
        """Sum the links by the communities' groups. A group of -1 is none."""
        grouped = self.where((groups[self.first] >= 0) & (groups[self.second] >= 0))
        a = groups[grouped.first]
        b = groups[grouped.second]
        becomes_loop = (a == b) & (grouped.first != grouped.second)
        return Links.summed(a, b, grouped.weight * (1 + becomes_loop))

    def block(self, k: int) -> Block:
        """Give the links as a symmetric matrix, without the loops."""
        rows, columns, weights = self.between()
        keys = sorting.pairs_of(rows, columns)
        weights = weights.astype(np.float64, copy=False)
        sorting.sort_pairs(keys, weights, by_row_only=True)
        indptr = np.append(0, np.cumsum(np.bincount(rows, minlength=k)))
        return Block(0, indptr, sorting.columns_of(keys).copy(), weights.astype(np.float32))

    def between(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the links both ways, without the loops. A row's columns come in rising order."""
        a, b, weight = self.where(self.first != self.second)
        return np.append(b, a), np.append(a, b), np.append(weight, weight)


def links_kept(k: int) -> int:
    """Give the number of links that each of k communities keeps."""
    return int(np.clip(MOST_LINKS // k, FEWEST_STRONGEST, STRONGEST))


def strongest_entries(block: Block, strongest: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the rows, columns and weights of each row's loop and its heaviest other entries."""
    assert block.weights is not None
    kept = np.zeros(len(block.indices), bool)
    unions.mark_heaviest(block.offset, *block.csr, np.empty(strongest, np.int64), kept)
    return block.row_numbers()[kept], block.indices[kept], block.weights[kept]


class CommunityGraph(NamedTuple):
    """A community graph has the communities' strongest links and volumes, which stay with the workers."""

    links: Sharded[Links]
    volumes: Sharded[np.ndarray]
    link_count: int


class StrongestLinks(NamedTuple):
    """The strongest links are what remains of some rows of V'AV after pruning."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    volumes: np.ndarray  # These count the links that were dropped too.

    @classmethod
    def joined(cls, blocks: list["StrongestLinks"]) -> "StrongestLinks":
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))


def prune_links(block: Block, strongest: int) -> list[StrongestLinks]:
    return [StrongestLinks(*strongest_entries(block, strongest), block_degrees(block))]


def strongest_links(
    matrix: Adjacency, basis: ShardedBasis, scratch: Location
) -> Sharded[list[StrongestLinks]]:
    """Give the strongest entries of V'AV, in which an edge is divided by its two nodes' weights."""
    matrix.engine.require_writable(scratch)
    volume = None if matrix.graph.weighted else matrix.degrees.total
    with contracted(matrix, basis.whole, basis.k, volume, scratch) as coarse:
        return coarse.map(prune_links, links_kept(basis.k))


def _join_links(blocks: list[StrongestLinks]) -> Part[tuple[Links, np.ndarray], int]:
    whole = StrongestLinks.joined(blocks)
    links = Links.of_rows(whole.rows, whole.columns, whole.weights)
    return Part((links, whole.volumes), len(links.first))


def community_links(matrix: Adjacency, basis: ShardedBasis, scratch: Location) -> CommunityGraph:
    pruned = strongest_links(matrix, basis, scratch)
    (links, volumes), link_count = matrix.engine.gather_part(_join_links, pruned)
    return CommunityGraph(links, volumes, link_count)


def components_of(k: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    roots = np.arange(k, dtype=np.int32)
    unions.unite(roots, np.column_stack([a, b]).astype(np.int32))
    unions.shortcut(roots)
    return numbered(roots)[0].astype(np.int32)


def merge_to(k: int, links: Links, volumes: np.ndarray) -> np.ndarray:
    """Merge down to k communities, and give each old one its new number, or -1 in too small a component.

    A component stays if it outweighs the k-th largest community.
    """
    component = components_of(len(volumes), links.first, links.second)
    weights = np.bincount(component, volumes)
    largest = np.argsort(-weights, kind="stable")[:k]
    kth_volume = np.sort(volumes)[-k:][0]
    kept = np.isin(component, largest[weights[largest] >= kth_volume]) & (volumes > 0)
    return merge_kept(k, links, volumes, kept)


def merge_kept(k: int, links: Links, volumes: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Merge the kept communities down to k, and give each its new number. The others get -1.

    In each round, those that gain most modularity for their size join a neighbour. More than k remain if no
    links are left between them.
    """
    numbers = np.where(kept, np.cumsum(kept) - 1, -1)
    total = volumes.sum()
    while (count := int(numbers.max()) + 1) > k:
        a, b, weight = links.between_groups(numbers).between()
        if not len(a):
            break
        sizes = np.bincount(numbers[kept], volumes[kept])
        smaller = (sizes[a] < sizes[b]) | ((sizes[a] == sizes[b]) & (a < b))
        gains = (weight / np.maximum(sizes[a], 1e-300) - sizes[b] / total)[smaller]
        a = a[smaller]
        b = b[smaller]
        order = np.argsort(-gains, kind="stable")
        best_of_each = np.unique(a[order], return_index=True)[1]
        proposals = order[np.sort(best_of_each)]
        chosen = proposals[: min(count - k, max(len(proposals) // 8, 1))]
        numbers[kept] = components_of(count, a[chosen], b[chosen])[numbers[kept]]
    return numbers.astype(np.int32)
