"""scikit-learn gives new nodes as a matrix, with a row for each and a column for each fitted node."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..errors import InputError
from ..graph.store import Block
from ..read.features.sources import FeatureSource, GraphNodes
from ..result.placing import Newcomers, place
from ..result.result import outcome_of
from .row_view import RowView


class Placed(NamedTuple):
    memberships: Any  # These belong to the nodes of the adjacency matrix's rows.
    labels: np.ndarray
    adjacency: Callable[[], Any]
    of_columns: Any  # These are the memberships of the nodes of its columns.

    def modularity(self) -> float:
        left = self.memberships
        right = self.of_columns
        adjacency = scipy.sparse.csr_array(self.adjacency(), dtype=np.float64)
        total = adjacency.sum() or 1.0
        inside = left.multiply(adjacency @ right).sum()
        chance = (adjacency.sum(axis=1) @ left) @ (adjacency.sum(axis=0) @ right)
        return float((inside - chance / total) / total)


def as_rows(graph: Any, view: RowView, n: int) -> Any:
    """Give `graph` as a matrix of new nodes, or else None. A frame of up to three columns lists edges."""
    if hasattr(graph, "iloc") and len(graph.columns) == n > 3:
        is_in_order = list(graph.columns) in (view.nodes_.tolist(), list(range(n)))
        is_of_old_nodes = graph.columns.equals(graph.index)
        return graph.to_numpy() if is_in_order and not is_of_old_nodes else None
    is_matrix = scipy.sparse.issparse(graph) or isinstance(graph, np.ndarray)
    return graph if is_matrix and graph.ndim == 2 and graph.shape[1] == n else None


def _checked(matrix: Any, weighted: bool) -> Any:
    values = scipy.sparse.csr_array(matrix, dtype=np.float64, copy=True)
    if not np.isfinite(values.data).all() or (weighted and values.data.min(initial=0) < 0):
        raise InputError("The matrix holds NaN, inf or a negative weight. Correct it.")
    values = values if weighted else (values != 0).astype(np.float64)
    values.eliminate_zeros()
    return values


def place_rows(matrix: Any, view: RowView, features: FeatureSource | None, *, weighted: bool) -> Placed:
    result = outcome_of(view.result)
    values = _checked(matrix, weighted)
    count, n = values.shape
    known = np.append(np.arange(n)[view.order], np.full(count, -1))
    block = Block(
        0, values.indptr.astype(np.int64), values.indices.astype(np.uint32), values.data.astype(np.float32)
    )
    new = n + np.arange(count)
    newcomers = Newcomers(known, block, GraphNodes(np.arange(n + count), order=new))
    rows = place(result, newcomers, features).of_nodes(new)
    return Placed(result.by_id(rows), result.strongest_ids(rows), lambda: values, view.memberships_)
