"""Graphs that are Python objects. No library is imported to recognise its own objects."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import InputError
from ..inputs import edges
from ..inputs.edges import Edges, Ids, Part, Source
from ..inputs.options import ReadOptions
from .frames import ROWS_PER_PART, open_frame
from .matrices import block_edges, is_asymmetric, require_square


def open_object(graph: Any, options: ReadOptions) -> Source:
    libraries = {kind.__module__.partition(".")[0] for kind in type(graph).__mro__}
    if hasattr(graph, "columns") and hasattr(graph, "iloc"):
        return _open_labelled_matrix(graph, options) or open_frame(graph, options)
    options.allow_only({"weight"}, f"a {type(graph).__name__}")
    if "networkx" in libraries:
        return _open_networkx(graph, options)
    if "igraph" in libraries:
        return _open_igraph(graph, options)
    if "dask" in libraries and hasattr(graph, "chunks"):
        return _open_dask_array(graph, options.weight is not None)
    if "scipy" in libraries or isinstance(graph, np.ndarray):
        return _open_matrix(graph, options.weight is not None)
    raise InputError(
        f"Cannot read a graph from a {type(graph).__name__}. Give a path, a SciPy or NumPy adjacency "
        "matrix, a NetworkX or igraph graph, or a DataFrame of edges."
    )


def _open_matrix(matrix: Any, weighted: bool) -> Source:
    nodes = require_square(matrix.shape, "The matrix")
    dense = isinstance(matrix, np.ndarray)
    matrix = np.asarray(matrix) if dense else matrix.tocsr()
    before = np.arange(nodes + 1) * nodes if dense else matrix.indptr
    cuts = np.unique([0, *np.searchsorted(before, np.arange(0, before[-1], ROWS_PER_PART)), nodes])
    parts: list[Part] = [
        partial(_read_rows, _Rows(matrix, a, b), weighted) for a, b in pairwise(cuts.tolist())
    ]
    notices = ["The matrix is not symmetric; direction is dropped"] * is_asymmetric(matrix)
    parts.append(partial(edges.declared_range, 0, nodes))
    return Source("adjacency matrix", parts, int(before[-1]), declared_nodes=nodes, notices=notices)


class _Rows:
    """Rows of a matrix. They are copied out only when read or sent to a worker."""

    def __init__(self, matrix: Any, start: int, stop: int, offset: int = 0) -> None:
        self.matrix, self.start, self.stop, self.offset = matrix, start, stop, offset

    def __reduce__(self) -> Any:
        rows = self.matrix[self.start : self.stop]
        return _Rows, (rows, 0, self.stop - self.start, self.offset + self.start)


def _read_rows(rows: _Rows, weighted: bool, size: int) -> Iterator[Edges]:
    block = rows.matrix[rows.start : rows.stop]
    return block_edges(block, rows.offset + rows.start, 0, weighted, "The matrix", size)


def _block_part(block: Any, row: int, column: int, weighted: bool) -> Part:
    return partial(block_edges, block, row, column, weighted, "The Dask array")


def _open_dask_array(array: Any, weighted: bool) -> Source:
    import dask

    nodes = require_square(array.shape, "The Dask array")
    rows, columns = (np.cumsum([0, *sizes]).tolist() for sizes in array.chunks)
    parts = [
        dask.delayed(_block_part)(block, rows[i], columns[j], weighted)
        for (i, j), block in np.ndenumerate(array.to_delayed())
    ]
    parts.append(dask.delayed(_range_part)(nodes))
    return Source("Dask array", parts, 0, declared_nodes=nodes)


def _range_part(nodes: int) -> Part:
    return partial(edges.declared_range, 0, nodes)


def _open_labelled_matrix(frame: Any, options: ReadOptions) -> Source | None:
    """A pandas frame whose rows and columns carry the same labels, as NetworkX's adjacency has."""
    if hasattr(frame, "to_delayed") or len(frame.columns) < 3 or options.source is not None:
        return None
    if not frame.index.equals(frame.columns):
        return None
    options.allow_only({"weight"}, "an adjacency matrix")
    values = frame.to_numpy(float)
    first, second = np.nonzero(values)
    weights = None if options.weight is None else values[first, second] / 2
    ends = np.column_stack([first, second])
    directed, valued = is_asymmetric(values), bool((values[first, second] != 1).any())
    return _open_listed("adjacency DataFrame", list(frame.index), ends, weights, directed, valued)


def _open_networkx(graph: Any, options: ReadOptions) -> Source:
    position = {node: i for i, node in enumerate(graph)}
    records = list(graph.edges(data=options.weight or "weight"))
    ends = np.array([(position[a], position[b]) for a, b, _ in records], np.int64)
    values = [value for _, _, value in records]
    weights = None if options.weight is None else values
    valued = any(value is not None for value in values)
    return _open_listed("NetworkX graph", list(position), ends, weights, graph.is_directed(), valued)


def _open_igraph(graph: Any, options: ReadOptions) -> Source:
    nodes = graph.vs["name"] if "name" in graph.vs.attributes() else list(range(graph.vcount()))
    name, known = options.weight, graph.es.attributes()
    weights = None if name is None else graph.es[name] if name in known else [None] * graph.ecount()
    ends = np.array(graph.get_edgelist(), np.int64)
    return _open_listed("igraph graph", nodes, ends, weights, graph.is_directed(), "weight" in known)


def _open_listed(
    description: str, nodes: Sequence[Any], ends: np.ndarray, values: Any, directed: bool, valued: bool
) -> Source:
    ends, weights = ends.reshape(-1, 2), None
    if values is not None:
        try:
            numbers = np.array(values, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"The weights are not all numbers ({error}). Correct them.") from error
        weights = edges.checked_weights(numbers, lambda i: f"The edge {tuple(nodes[j] for j in ends[i])!r}")
    names, objects = _name_nodes(nodes)
    counts = Counter({edges.DIRECTED: int(directed), edges.WEIGHTS: int(valued and values is None)})
    part = partial(edges.named_edges, names, ends[:, 0], ends[:, 1], weights, counts)
    return Source(
        description, [part], len(ends), declared_nodes=len(nodes), objects=objects, lists_nodes=True
    )


def _name_nodes(nodes: Sequence[Any]) -> tuple[Ids, dict[str, Any] | None]:
    by_text = {str(node): node for node in nodes}
    if len(by_text) < len(nodes):
        clash = Counter(map(str, nodes)).most_common(1)[0][0]
        raise InputError(f"Several nodes are written {clash!r}. Give each node a distinct name.")
    if all(isinstance(n, Integral) and not isinstance(n, bool) and abs(int(n)) < 2**63 for n in nodes):
        return np.array(nodes, np.int64), None
    plain = all(isinstance(node, str) for node in nodes)
    return pa.array(list(by_text), pa.large_string()), None if plain else by_text
