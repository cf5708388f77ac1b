"""What a result holds."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from ..fit.selection.records import Record
from ..methods.matrix.basis import Basis
from ..methods.partition.links import Links
from ..read import edges
from ..read.edges import Ids
from ..read.ids import SIDE
from .summary import Summary

DENSE_COMMUNITIES = 1024  # above this, a fit that has a choice holds nothing K x K


@dataclass(frozen=True)
class Rows:
    """Memberships in CSR form. SciPy is slow to import, and the main job needs none of it."""

    indptr: np.ndarray
    communities: np.ndarray
    weights: np.ndarray

    def owners(self) -> np.ndarray:
        """The node of each entry."""
        return np.repeat(np.arange(len(self.indptr) - 1, dtype=np.int32), np.diff(self.indptr))

    def strongest(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's strongest community (the larger one in a tie, -1 if none), and its weight."""
        owners, top = self.owners(), np.zeros(len(self.indptr) - 1)
        np.maximum.at(top, owners, self.weights)
        labels, leading = np.full(len(top), 2**31 - 1, np.int32), self.weights == top[owners]
        np.minimum.at(labels, owners[leading], self.communities[leading])
        return np.where(top > 0, labels, -1), top

    def basis(self, k: int) -> Basis:
        return Basis.from_csr(self.indptr, self.communities, self.weights, k)

    def of(self, node: int) -> list[tuple[int, float]]:
        span = slice(self.indptr[node], self.indptr[node + 1])
        return list(zip(self.communities[span].tolist(), self.weights[span].tolist(), strict=True))

    def of_each(self, nodes: np.ndarray) -> list[list[tuple[int, float]]]:
        counts = self.indptr[nodes + 1] - self.indptr[nodes]
        bounds = np.append(0, np.cumsum(counts))
        entries = np.repeat(self.indptr[nodes] - bounds[:-1], counts) + np.arange(bounds[-1])
        pairs = list(zip(self.communities[entries].tolist(), self.weights[entries].tolist(), strict=True))
        return [pairs[start:stop] for start, stop in pairwise(bounds.tolist())]


@dataclass(repr=False, eq=False)
class ResultData:
    """The public `Result` adds what needs the layers above: scores, plots and exports."""

    summary: Summary
    _connectivity: np.ndarray | None  # None if it is to be made from the links
    degree_parameters: np.ndarray | None
    _ids: Ids
    _rows: Rows
    _overview: dict[str, Any] = field(default_factory=dict)
    _cells: list[Record] = field(default_factory=list)
    _edges: dict[str, np.ndarray] = field(default_factory=dict)  # kept for graphs small enough to draw
    _objects: dict[str, Any] | None = None
    # Format 1 has none of the rest.
    _communities: Any = None  # an Arrow table, like communities.parquet
    _links: Links | None = None
    _node_table: Any = None
    _stability: np.ndarray | None = None  # of each membership

    @cached_property
    def nodes(self) -> np.ndarray:
        """The id of each row."""
        return edges.to_nodes(self._ids, self._objects)

    @cached_property
    def memberships(self) -> Any:
        """A sparse n x K array. A node's weights sum to 1, and community 0 is the largest."""
        import scipy.sparse

        rows, shape = self._rows, (len(self._ids), self.summary["k"])
        indptr = rows.indptr.astype(np.int32) if len(rows.weights) < 2**31 else rows.indptr
        return scipy.sparse.csr_array((rows.weights, rows.communities, indptr), shape=shape)

    @cached_property
    def connectivity(self) -> Any:
        """B or, where no B was fitted, the density of the edges in and between the communities."""
        if self._connectivity is not None:
            return self._connectivity
        import scipy.sparse

        k, (first, second, density) = self.summary["k"], self._densities()
        upper = scipy.sparse.csr_array((density, (first, second)), shape=(k, k))
        both = scipy.sparse.csr_array(upper + scipy.sparse.triu(upper, 1).T)
        return both.toarray() if k <= DENSE_COMMUNITIES else both

    def _densities(self) -> Links:
        assert self._links is not None
        first, second, weight = self._links
        sizes = np.bincount(self.labels + 1, minlength=self.summary["k"] + 1)[1:].astype(float)
        return Links(
            first, second, weight / np.maximum(sizes[first] * (sizes[second] - (first == second)), 1)
        )

    @cached_property
    def labels(self) -> np.ndarray:
        """Each node's strongest community, or -1."""
        return self._rows.strongest()[0]

    def to_table(self, start: int = 0, stop: int | None = None) -> Any:
        """Nodes `start` to `stop` as an Arrow table, like `memberships.parquet`.

        Parameters
        ----------
        start, stop : int, optional
            Positions in `nodes`, as in a slice.
        """
        indptr = self._rows.indptr[start : None if stop is None else stop + 1]
        counts = np.diff(indptr)
        lines = np.maximum(counts, 1)
        present = np.repeat(counts > 0, lines)
        bitmap = pa.py_buffer(np.packbits(present, bitorder="little"))
        owners = np.repeat(np.arange(start, start + len(counts)), lines)
        columns = {"node": edges.to_arrow(edges.take(self._ids, owners))}
        own = {
            "community": self._rows.communities,
            "weight": self._rows.weights,
            "stability": self._stability,
        }
        for name, values in own.items():
            if values is not None:
                spread = np.zeros(len(present), values.dtype)
                spread[present] = values[indptr[0] : indptr[-1]]
                kind = pa.from_numpy_dtype(values.dtype)
                columns[name] = pa.Array.from_buffers(kind, len(spread), [bitmap, pa.py_buffer(spread)])
        if self._node_table is not None and self.summary.get("sides"):
            columns[SIDE] = self._node_table[SIDE].take(edges.to_arrow(owners))
        return pa.Table.from_arrays(list(columns.values()), list(columns))

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row a membership: `node`, `community` and `weight`."""
        import pandas as pd

        frame = self.to_table().to_pandas(types_mapper={pa.int32(): pd.Int32Dtype()}.get)
        if self._objects:
            frame["node"] = np.repeat(self.nodes, np.maximum(np.diff(self._rows.indptr), 1))
        return frame

    def communities(self) -> list[set[Any]]:
        """The members of each community, as NetworkX's functions take them."""
        columns = self.memberships.tocsc()
        return [
            set(self.nodes[members].tolist()) for members in np.split(columns.indices, columns.indptr[1:-1])
        ]
