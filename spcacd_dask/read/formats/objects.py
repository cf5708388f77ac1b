"""This module reads graphs that are Python objects. No library is imported to recognise its own objects."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from .. import edges
from ..archives import choose
from ..edges import Edges, Ids, Reader, Source
from ..options import ReadOptions
from .containers import likely_neighbours
from .frames import open_frame, open_table
from .matrices import block_edges, is_asymmetric, open_array, require_square


def open_object(graph: Any, options: ReadOptions) -> Source:
    libraries = {kind.__module__.partition(".")[0] for kind in type(graph).__mro__}
    if hasattr(graph, "iloc") and hasattr(graph, "columns"):
        return _open_labelled_matrix(graph, options) or open_frame(graph, options)
    if "scipy" in libraries or isinstance(graph, np.ndarray):
        return open_array(graph, options, "The matrix")
    if libraries & {"pyarrow", "polars"} and (table := as_arrow(graph)) is not None:
        return open_table(table, options, "The table")
    if "anndata" in libraries:
        return _open_anndata(graph, options)
    is_graph = hasattr(graph, "adj") or libraries & {"igraph", "dask"}
    if not is_graph and (isinstance(graph, Iterable) and not isinstance(graph, dict)):
        return _open_pairs(list(graph), options)
    options.allow_only({"weight"}, f"a {type(graph).__name__}")
    if "networkx" in libraries:
        return _open_networkx(graph, options)
    if "igraph" in libraries:
        return _open_igraph(graph, options)
    if "dask" in libraries and hasattr(graph, "chunks"):
        return _open_dask_array(graph, options.weight is not None)
    raise _unknown(type(graph).__name__)


def _unknown(what: str) -> InputError:
    return InputError(
        f"Cannot read a graph from a {what}. Give a path, a SciPy or NumPy adjacency matrix, a NetworkX or "
        "igraph graph, or edges as a list of pairs or a DataFrame."
    )


def as_arrow(table: Any) -> Any:
    """Give an Arrow table or batch, or a Polars frame, as an Arrow table. Anything else gives None."""
    table = table.collect() if hasattr(table, "collect") else table
    table = table.to_arrow() if hasattr(table, "to_arrow") else table
    return pa.table(table) if isinstance(table, pa.Table | pa.RecordBatch) else None


def _open_anndata(data: Any, options: ReadOptions) -> Source:
    names = list(data.obsp)
    if not names:
        raise InputError("The AnnData has no neighbour graph in `obsp`. Run scanpy.pp.neighbors first.")
    name = choose(names, likely_neighbours(names), options.member, "matrix", "The AnnData")
    return open_array(
        data.obsp[name], replace(options, member=None), f"obsp[{name!r}]", list(map(str, data.obs_names))
    )


def _open_pairs(rows: list[Any], options: ReadOptions) -> Source:
    """Open pairs of nodes, or triples that end with a weight or with NetworkX's attributes."""
    options.allow_only({"weight", "bipartite"}, "a list of pairs")
    widths = {len(row) if isinstance(row, tuple | list | np.ndarray) else 0 for row in rows}
    is_square = len(rows) == 3 and widths == {3} and not isinstance(rows[0], tuple)
    if (
        widths not in ({2}, {3})
        or is_square
        or not all(isinstance(node, Hashable) for row in rows for node in row[:2])
    ):
        raise _unknown("list whose items are not all pairs")
    position: dict[Any, int] = {}
    ends = np.array([position.setdefault(node, len(position)) for row in rows for node in row[:2]], np.int64)
    values = [row[2] if widths == {3} else None for row in rows]
    values = [
        value.get(options.weight or "weight") if isinstance(value, Mapping) else value for value in values
    ]
    valued = any(value is not None for value in values)
    source = _open_listed(
        "list of pairs", list(position), ends, None if options.weight is None else values, False, valued
    )
    if options.bipartite:
        source.parts = [partial(_undeclared, source.parts[0])]
        source.sides = ("source", "target")
        source.objects = None
    source.lists_nodes = False
    return source


def _undeclared(part: Reader, size: int) -> Iterator[Edges]:
    return (replace(chunk, nodes=edges.no_ids()) for chunk in part(size))


def _block_part(block: Any, row: int, column: int, weighted: bool) -> Reader:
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


def _range_part(nodes: int) -> Reader:
    return partial(edges.declared_range, 0, nodes)


def _open_labelled_matrix(frame: Any, options: ReadOptions) -> Source | None:
    """Open a pandas frame as a matrix if its rows and columns have the same labels, as NetworkX writes it."""
    if hasattr(frame, "to_delayed") or len(frame.columns) < 3 or options.source is not None:
        return None
    if not frame.index.equals(frame.columns):
        return None
    options.allow_only({"weight"}, "an adjacency matrix")
    values = frame.to_numpy(float)
    first, second = np.nonzero(values)
    weights = None if options.weight is None else values[first, second]
    ends = np.column_stack([first, second])
    directed = is_asymmetric(values)
    valued = bool((values[first, second] != 1).any())
    return _open_listed(
        "adjacency DataFrame", list(frame.index), ends, weights, directed, valued, mirrored=True
    )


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
    name = options.weight
    known = graph.es.attributes()
    weights = None if name is None else graph.es[name] if name in known else [None] * graph.ecount()
    ends = np.array(graph.get_edgelist(), np.int64)
    return _open_listed("igraph graph", nodes, ends, weights, graph.is_directed(), "weight" in known)


def _open_listed(
    description: str,
    nodes: Sequence[Any],
    ends: np.ndarray,
    values: Any,
    directed: bool,
    valued: bool,
    mirrored: bool = False,
) -> Source:
    ends = ends.reshape(-1, 2)
    weights = None
    if values is not None:
        try:
            numbers = np.array(values, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"The weights are not all numbers ({error}). Correct them.") from error
        weights = edges.checked_weights(numbers, lambda i: f"The edge {tuple(nodes[j] for j in ends[i])!r}")
        weights /= 1 + mirrored
    names, objects = _name_nodes(nodes)
    counts = Counter(
        {
            edges.DIRECTED: int(directed),
            edges.WEIGHTS: int(valued and values is None),
            edges.MIRRORED: int(mirrored),
        }
    )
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
