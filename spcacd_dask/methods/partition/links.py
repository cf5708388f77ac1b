"""The graph of the communities, pruned to each one's strongest links: to merge them, and to group them."""

from typing import NamedTuple

import numpy as np

from ...graph.store import Block
from ...kernels import unions
from ...storage.location import Location
from ..matrix.adjacency import block_degrees
from .contraction import contract_block, contracted
from .levels import Partition, partition_block
from .moves import Level, numbered

STRONGEST = 16
MOST_LEVELS = 8


class Links(NamedTuple):
    """Each pair once, with `first <= second`. A community's link to itself is twice its inner weight."""

    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray

    @classmethod
    def summed(cls, a: np.ndarray, b: np.ndarray, weight: np.ndarray) -> "Links":
        keys, where = np.unique(
            np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b), return_inverse=True
        )
        return cls(
            (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32), np.bincount(where, weight)
        )

    @classmethod
    def of_rows(cls, rows: np.ndarray, columns: np.ndarray, weight: np.ndarray) -> "Links":
        """From entries of a symmetric matrix, where a pair may stand once or twice."""
        keys = np.minimum(rows, columns).astype(np.int64) << 32 | np.maximum(rows, columns)
        kept = np.unique(keys, return_index=True)[1]
        return cls.summed(rows[kept], columns[kept], weight[kept])

    def between(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Both ways, without the loops."""
        a, b, weight = (array[self.first != self.second] for array in self)
        return np.append(a, b), np.append(b, a), np.append(weight, weight)


def strongest_entries(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's loop, and its heaviest others."""
    assert block.weights is not None
    kept = np.zeros(len(block.indices), bool)
    unions.mark_heaviest(block.offset, *block.csr, np.empty(STRONGEST, np.int64), kept)
    return block.row_numbers()[kept], block.indices[kept], block.weights[kept]


def _prune(block: Block) -> tuple[np.ndarray, ...]:
    return *strongest_entries(block), block_degrees(block)


def _links(
    rows: np.ndarray, columns: np.ndarray, weight: np.ndarray, volumes: np.ndarray
) -> tuple[Links, np.ndarray]:
    return Links.of_rows(rows, columns, weight), volumes


def community_links(level: Level, partition: Partition, scratch: Location) -> tuple[Links, np.ndarray]:
    """And each community's volume."""
    with contracted(level, *partition, scratch) as coarse:
        return coarse.blocks.engine.gather(_links, *coarse.blocks.map_several(_prune))


def _joined(k: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    roots = np.arange(k, dtype=np.int32)
    unions.unite(roots, np.column_stack([a, b]).astype(np.int32))
    return numbered(roots)[0].astype(np.int32)


def merge_to(k: int, links: Links, volumes: np.ndarray) -> np.ndarray:
    """Each community's new number, from 0 to k - 1; -1 in a component too small to have one.

    A component stays if it outweighs the k-th largest community. Then, in rounds, the communities that gain
    most modularity for their size by it join a neighbour.
    """
    component = _joined(len(volumes), links.first, links.second)
    weights, total = np.bincount(component, volumes), volumes.sum()
    largest = np.argsort(-weights, kind="stable")[:k]
    kept = np.isin(component, largest[weights[largest] >= np.sort(volumes)[-k:][0]]) & (volumes > 0)
    numbers = np.where(kept, np.cumsum(kept) - 1, -1)
    while (count := int(numbers.max()) + 1) > k:
        a, b, weight = Links.summed(
            *(x[kept[links.first]] for x in (numbers[links.first], numbers[links.second], links.weight))
        ).between()
        sizes = np.bincount(numbers[kept], volumes[kept])
        smaller = (sizes[a] < sizes[b]) | ((sizes[a] == sizes[b]) & (a < b))
        a, b, gains = a[smaller], b[smaller], (weight / sizes[a] - sizes[b] / total)[smaller]
        order = np.argsort(-gains, kind="stable")
        proposals = order[np.sort(np.unique(a[order], return_index=True)[1])]
        chosen = proposals[: min(count - k, max(len(proposals) // 8, 1))]
        numbers[kept] = _joined(count, a[chosen], b[chosen])[numbers[kept]]
    return numbers.astype(np.int32)


def hierarchy(links: Links, k: int, seed: int) -> list[np.ndarray]:
    """Each community's group at each level above, finest first, numbered by first member.

    As in Infomap, a level is the map equation on the links between the groups below, without their loops.
    """
    a, b, weight = links.between()
    order = np.argsort(a, kind="stable")
    indptr = np.append(0, np.cumsum(np.bincount(a, minlength=k)))
    block = Block(0, indptr, b[order].astype(np.uint32), weight[order].astype(np.float32))
    levels, random = [np.arange(k)], np.random.default_rng([seed, 3])
    while len(block.indices) and len(levels) <= MOST_LEVELS:
        labels, count = partition_block(block, 1.0, random)
        if count in (1, block.rows):
            break
        labels = np.argsort(np.argsort(np.unique(labels, return_index=True)[1])).astype(np.uint32)[labels]
        levels.append(labels[levels[-1]].astype(np.int32))
        block = contract_block(block, labels, count)
        assert block.weights is not None
        across = block.row_numbers() != block.indices
        indptr = np.append(0, np.cumsum(across))[block.indptr]
        block = Block(0, indptr, block.indices[across], block.weights[across])
    return levels[1:]
