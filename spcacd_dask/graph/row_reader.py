"""This module reads a few rows of a store, from only the blocks that hold them."""

from typing import NamedTuple

import numpy as np

from ..errors import DamagedError
from .graph import Graph
from .store import REMEDY, BlockFile

# A checksum is of a whole array. So arrays are read whole and kept, until they fill so many bytes. After
# that, only the rows' own bytes are read, and checked for being in order and in range.
WHOLE_BYTES = 128 << 20


class Neighbourhood(NamedTuple):
    neighbours: np.ndarray
    weights: np.ndarray


class RowReader:
    """A reader keeps each row that it has read. Weights are in units of the graph's mean weight."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._stops = np.array([file.stop for file in graph.blocks])
        self._arrays: dict[tuple[int, str], np.ndarray] = {}
        self._room = WHOLE_BYTES
        self._spans: dict[int, tuple[int, int]] = {}
        self._rows: dict[int, Neighbourhood] = {}

    def degrees(self, nodes: np.ndarray) -> np.ndarray:
        if self.graph.weighted:
            return np.array([row.weights.sum() for row in self.rows(nodes)])
        return np.array([stop - start for start, stop in self._spans_of(nodes)], float)

    def rows(self, nodes: np.ndarray) -> list[Neighbourhood]:
        for file, block_nodes in self._by_block([node for node in nodes.tolist() if node not in self._rows]):
            spans = self._spans_of(np.array(block_nodes))
            neighbours = self._read(file, "indices", spans)
            weights = self._read(file, "data", spans) if self.graph.weighted else None
            for number, node in enumerate(block_nodes):
                ends = neighbours[number].astype(np.int64)
                self._require(file, (np.diff(ends) > 0).all() and (ends < self.graph.n_nodes).all())
                scaled = np.ones(len(ends)) if weights is None else weights[number] / self.graph.mean_weight
                self._rows[node] = Neighbourhood(ends, scaled)
        return [self._rows[node] for node in nodes.tolist()]

    def _spans_of(self, nodes: np.ndarray) -> list[tuple[int, int]]:
        """Give where each node's entries start and stop in its block."""
        for file, block_nodes in self._by_block([node for node in nodes.tolist() if node not in self._spans]):
            in_indptr = [(node - file.start, node - file.start + 2) for node in block_nodes]
            pairs = self._read(file, "indptr", in_indptr)
            for node, (start, stop) in zip(block_nodes, np.array(pairs).tolist(), strict=True):
                self._require(file, 0 <= start <= stop <= file.nonzeros)
                self._spans[node] = (start, stop)
        return [self._spans[node] for node in nodes.tolist()]

    def _by_block(self, nodes: list[int]) -> list[tuple[BlockFile, list[int]]]:
        found: dict[int, list[int]] = {}
        for node, number in zip(nodes, np.searchsorted(self._stops, nodes, "right").tolist(), strict=True):
            found.setdefault(number, []).append(node)
        return [(self.graph.blocks[number], block_nodes) for number, block_nodes in found.items()]

    def _read(self, file: BlockFile, name: str, spans: list[tuple[int, int]]) -> list[np.ndarray]:
        dtype, length = file.arrays()[name]
        size = length * np.dtype(dtype).itemsize
        if (file.index, name) not in self._arrays and size <= self._room:
            self._arrays[file.index, name] = file.read_array(name)
            self._room -= size
        if (whole := self._arrays.get((file.index, name))) is None:
            return file.read_spans(name, spans)
        return [whole[start:stop] for start, stop in spans]

    @staticmethod
    def _require(file: BlockFile, is_sound: bool | np.bool) -> None:
        if not is_sound:
            raise DamagedError(f"The store is damaged: {file.place} has a row that cannot be. {REMEDY}")
