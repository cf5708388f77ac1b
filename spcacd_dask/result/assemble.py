"""From the chosen fit to a result: communities in order of size, with weights that sum to 1.

This runs where V is, so on a cluster the rows never reach the driver.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from ..fit.selection.records import CrossValidation, Record
from ..fit.structure import Structure
from ..graph.graph import Graph
from ..methods.matrix.basis import Basis
from ..methods.partition.links import STRONGEST, Links, hierarchy
from ..read import edges
from ..storage.location import Location
from ..version import __version__
from .data import ResultData, Rows
from .layout import FORMAT_VERSION
from .matching import follow
from .overview import History, describe
from .quality import Measures
from .summary import Summary

KEPT_EDGES = 2_000_000  # about as many as Gephi can open


@dataclass
class Decisions:
    """What the driver knows of the fit. Communities are still in the order of V's columns."""

    store: Location
    options: dict[str, Any]
    best: Record
    history: History
    origin: np.ndarray  # each column's own at the start, or -1
    connectivity: np.ndarray | None  # the fitted B
    links: Links | None  # if there is no B
    has_degree_parameters: bool
    shared_ends: int
    stranded: int
    cv: CrossValidation | None = None
    cells: list[Record] = field(default_factory=list)
    structure: Structure | None = None
    names: list[str] | None = None  # of the start's columns


def _ordered(basis: Basis) -> tuple[Rows, np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The weights with communities renumbered by falling size; that order; the rows' former sums; and
    where the entries that moved within their rows are, and were."""
    order, (indptr, columns, values) = basis.by_size(), basis.csr()
    owners, counts = Rows(indptr, columns, values).owners(), np.diff(indptr)
    columns, sums = np.argsort(order).astype(np.int32)[columns], np.bincount(owners, values, len(basis))
    values /= sums[owners]
    mixed = np.flatnonzero(np.repeat(counts > 1, counts))
    moved = mixed[np.argsort(owners[mixed].astype(np.int64) * basis.k + columns[mixed], kind="stable")]
    columns[mixed], values[mixed] = columns[moved], values[moved]
    return Rows(indptr, columns, values), order, sums, (mixed, moved)


def _kept_edges(graph: Graph) -> dict[str, np.ndarray]:
    if graph.n_edges > KEPT_EDGES:
        return {}
    pieces = list(graph.edge_groups())
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def links_of(flow: np.ndarray) -> Links:
    """From the expected weight between each two communities."""
    rows = np.repeat(np.arange(len(flow)), min(STRONGEST + 1, len(flow)))
    columns = np.argsort(-flow, axis=1, kind="stable")[:, : STRONGEST + 1].ravel()
    kept = flow[rows, columns] > 1e-6 * np.abs(flow).max()
    return Links.of_rows(rows[kept], columns[kept], flow[rows, columns][kept])


def _table(measures: Measures, ids: edges.Ids, parents: list[np.ndarray], extra: dict[str, Any]) -> Any:
    known = measures.central >= 0
    offsets = edges.to_arrow(np.append(0, np.cumsum(known.sum(axis=1))).astype(np.int32))
    central = pa.ListArray.from_arrays(offsets, edges.to_arrow(edges.take(ids, measures.central[known])))
    columns = {"community": np.arange(len(known), dtype=np.int32)}
    columns |= {
        name: getattr(measures, name)
        for name in ("size", "pure_members", "inner_edges", "conductance", "volume")
    }
    columns |= (
        {"central_members": central}
        | {f"parent_{level}": own for level, own in enumerate(parents, 1)}
        | extra
    )
    return pa.Table.from_arrays(list(map(edges.to_arrow, columns.values())), list(columns))


def assemble(
    facts: Decisions,
    basis: Basis,
    inner: np.ndarray,
    degrees: np.ndarray,
    returns: tuple[np.ndarray, np.ndarray] | None,
    start: Basis | None,
) -> ResultData:
    """`returns` is what `matching.count_returns` gave, and `start` is the user's."""
    graph, options, k = Graph(facts.store), facts.options, basis.k
    rows, order, sums, (mixed, moved) = _ordered(basis)
    inner, origin, number = inner.copy(), facts.origin[order], np.argsort(order)
    inner[mixed] = inner[moved]
    measures, ids, table = Measures.of(rows, inner, degrees, k), graph.ids(), graph.node_table()
    del inner
    scale, connectivity = (sums.mean() or 1.0) if facts.has_degree_parameters else 1.0, None
    if facts.connectivity is None:
        assert facts.links is not None
        links = Links.summed(number[facts.links.first], number[facts.links.second], facts.links.weight)
    else:
        fitted, columns = facts.connectivity[np.ix_(order, order)], basis.moments.sums[order]
        links, connectivity = links_of(fitted * np.outer(columns, columns)), fitted * scale**2
    parents = (
        hierarchy(links, k, options["seed"])
        if options["init"] == "multilevel" or connectivity is None
        else []
    )
    summary: Summary = {
        "format": "spcacd-result",
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "notices": [],
        "input": graph.manifest["origin"]["input"],
        "graph_fingerprint": graph.fingerprint,
        "nodes": graph.n_nodes,
        "edges": graph.n_edges,
        "weighted": graph.weighted,
        "sides": graph.manifest["origin"].get("sides"),
        "method": options["method"],
        "k": k,
        "lambda": facts.best["lambda"],
        "valid": facts.best["valid"],
        "iterations": facts.best["iterations"],
        "stop_reason": facts.best["stop_reason"],
        "overlapping_nodes": basis.overlapping,
        "unassigned_nodes": basis.moments.unassigned,
        "quality": measures.quality(facts.shared_ends / (2 * graph.n_edges), facts.stranded),
        "levels": [int(level.max()) + 1 for level in parents],
        "structure": facts.structure,
        "stability": None,
        "lineage": None,
        "seconds": {},
        "options": options,
        "path": facts.history.records,
        "cv": facts.cv,
        "sizes": measures.size.tolist(),
    }
    theta = sums / scale if facts.has_degree_parameters else None
    result = ResultData(summary, connectivity, theta, ids, rows, {}, facts.cells, _kept_edges(graph))
    result._links, result._node_table, extra = links, table, dict[str, Any]()
    if start is not None and facts.names is not None:
        extra["name"] = pa.array([facts.names[old] if old >= 0 else None for old in origin], pa.string())
        summary["lineage"] = follow(start, facts.names, result.memberships, origin)
    if returns is not None:
        extra["stability"], own = returns[0][order] / options["stability"], returns[1] / options["stability"]
        own[mixed] = own[moved]
        result._stability = own
        summary["stability"] = {
            "refits": options["stability"],
            "communities": float(extra["stability"].mean()),
            "memberships": float(own.mean()),
        }
    result._communities = _table(measures, ids, parents, extra)
    result._overview = describe(result, facts.history, origin, degrees, measures)
    return result
