"""`Result`: the communities that a fit found."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ..inputs import edges
from ..inputs.edges import Ids
from ..storage.location import Location

if TYPE_CHECKING:
    from ..views.svg import Figure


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

    def of(self, node: int) -> list[tuple[int, float]]:
        span = slice(self.indptr[node], self.indptr[node + 1])
        return list(zip(self.communities[span].tolist(), self.weights[span].tolist(), strict=True))


@dataclass(repr=False, eq=False)
class Result:
    """Get one from `load_result`, or from a fitted estimator's `result_`.

    Attributes:
        summary: What `summary.json` holds, with the path over lambda and any cross-validation table.
        connectivity: The fitted B. Edge probabilities are `theta_i theta_j w_i B w_j'`.
        degree_parameters: theta, with mean 1, for SPCA-eig; None for SPCA-CD.
    """

    summary: dict[str, Any]
    connectivity: np.ndarray
    degree_parameters: np.ndarray | None
    _ids: Ids
    _rows: Rows
    _overview: dict[str, Any] = field(default_factory=dict)
    _cells: list[dict[str, Any]] = field(default_factory=list)
    _edges: dict[str, np.ndarray] = field(default_factory=dict)  # kept for graphs small enough to draw
    _objects: dict[str, Any] | None = None

    def __repr__(self) -> str:
        counts = (self.summary[key] for key in ("k", "nodes", "overlapping_nodes"))
        return "<Result: {} communities of {:,} nodes, {:,} overlapping>".format(*counts)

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
    def labels(self) -> np.ndarray:
        """Each node's strongest community, or -1."""
        return self._rows.strongest()[0]

    def to_table(self, start: int = 0, stop: int | None = None) -> Any:
        """Nodes `start` to `stop` as an Arrow table, like `memberships.parquet`."""
        indptr = self._rows.indptr[start : None if stop is None else stop + 1]
        counts = np.diff(indptr)
        lines = np.maximum(counts, 1)
        present = np.repeat(counts > 0, lines)
        bitmap = pa.py_buffer(np.packbits(present, bitorder="little"))
        columns = [
            edges.to_arrow(edges.take(self._ids, np.repeat(np.arange(start, start + len(counts)), lines)))
        ]
        for kind, values in ((pa.int32(), self._rows.communities), (pa.float64(), self._rows.weights)):
            spread = np.zeros(len(present), values.dtype)
            spread[present] = values[indptr[0] : indptr[-1]]
            columns.append(pa.Array.from_buffers(kind, len(spread), [bitmap, pa.py_buffer(spread)]))
        return pa.Table.from_arrays(columns, ["node", "community", "weight"])

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row a membership: `node`, `community` and `weight`."""
        import pandas as pd

        frame = self.to_table().to_pandas(types_mapper={pa.int32(): pd.Int32Dtype()}.get)
        if self._objects:
            frame["node"] = np.repeat(self.nodes, np.maximum(np.diff(self._rows.indptr), 1))
        return frame

    def cv_frame(self) -> Any:
        """The cells of the cross-validation, like `cv.parquet`; empty if there was none."""
        from .files import cells_table

        return cells_table(self._cells).to_pandas()

    def communities(self) -> list[set[Any]]:
        """The members of each community, as NetworkX's functions take them."""
        columns = self.memberships.tocsc()
        return [
            set(self.nodes[members].tolist()) for members in np.split(columns.indices, columns.indptr[1:-1])
        ]

    def score(
        self,
        truth: Any,
        format: str | None = None,
        *,
        node_column: str | int | None = None,
        community_column: str | int | None = None,
    ) -> dict[str, Any]:
        """`nvi` and `onmi` against a file, a table, node sets, node labels, or a matrix with a row a node."""
        from ..covers.labels import Hints
        from ..covers.opening import read_cover
        from .metrics import scores

        hints = Hints(format, node_column, community_column)
        return scores(self.memberships, read_cover(truth, self._ids, "truth", hints))

    def export(
        self, file: str | PathLike[str], format: str | None = None, *, overwrite: bool = False
    ) -> None:
        """Write csv, snap, gexf or graphml, as `spcacd export` does."""
        from ..views.export import export

        export(self, Location.of(file), format, overwrite=overwrite)

    def plot(self, name: str) -> "Figure":
        """One of the report's plots. It shows in a notebook, and `save` writes it as SVG.

        The names: network, sizes, overlaps, connectivity, bic, cv_k, cv_lambda, convergence, paths.
        """
        from ..views.plots import draw

        return draw(name, self.summary, self._overview)
