"""From the chosen fit to a `Result`: distinct communities, in order of size, with weights that sum to 1."""

import logging
from typing import Any

import numpy as np

from ..graph.graph import Graph
from ..matrix.basis import Basis
from ..selection.likelihood import Model
from ..selection.path import Path
from ..version import __version__
from .files import FORMAT_VERSION
from .overview import describe
from .result import Result, Rows

log = logging.getLogger(__name__)

KEPT_EDGES = 2_000_000  # about as many as Gephi can open


def _shared_members(basis: Basis) -> np.ndarray:
    """How many nodes each two communities share; the diagonal holds their sizes."""
    return basis.pattern().moments.gram.astype(np.int64)


def _distinct(path: Path, model: Model) -> tuple[Model, np.ndarray]:
    """Drop the dead columns, and merge those with the same members. Also returns each one's old column."""
    import scipy.sparse

    shared = _shared_members(model.basis)
    sizes = shared.diagonal()
    twin = ((shared == sizes[:, None]) & (shared == sizes)).argmax(axis=1)
    alive = np.flatnonzero(sizes)
    kept, column = np.unique(twin[alive], return_inverse=True)
    merge = scipy.sparse.csr_array(
        (np.ones(len(alive)), (alive, column)), shape=(len(sizes), max(len(kept), 1))
    )
    basis = path.fitter.method.normalise(Basis.from_matrix(model.basis.matrix() @ merge))
    log.warning(
        "No fit was valid, with a node of its own in every community. This is the best one, with "
        "%d of K = %d communities left after removing dead and duplicate ones. Try a smaller K or a "
        "larger lambda",
        *(len(kept), len(sizes)),
    )
    return Model.of(basis, path.matrix.quadratic([basis])[0]), kept if len(kept) else np.arange(1)


def _ordered_rows(basis: Basis, sizes: np.ndarray) -> tuple[Rows, np.ndarray, np.ndarray]:
    """The weights with communities renumbered by falling size, that order, and the rows' former sums."""
    indptr, columns, values = basis.csr()
    owners, counts = Rows(indptr, columns, values).owners(), np.diff(indptr)
    first = np.full(basis.k, len(basis), np.int32)
    np.minimum.at(first, columns, owners)
    order = np.lexsort((first, -sizes))
    columns, sums = np.argsort(order).astype(np.int32)[columns], np.bincount(owners, values, len(basis))
    values /= sums[owners]
    mixed = np.flatnonzero(np.repeat(counts > 1, counts))
    moved = mixed[np.argsort(owners[mixed].astype(np.int64) * basis.k + columns[mixed], kind="stable")]
    columns[mixed], values[mixed] = columns[moved], values[moved]
    return Rows(indptr, columns, values), order, sums


def _kept_edges(graph: Graph) -> dict[str, np.ndarray]:
    if graph.n_edges > KEPT_EDGES:
        return {}
    pieces = list(graph.edge_groups())
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def assemble(
    path: Path, options: dict[str, Any], cv: dict[str, Any] | None, cells: list[dict[str, Any]]
) -> Result:
    assert path.model is not None
    graph, best = path.matrix.graph, path.best
    model, origin = (path.model, np.arange(path.k)) if best["valid"] else _distinct(path, path.model)
    basis, shared = model.basis, _shared_members(model.basis)
    rows, order, sums = _ordered_rows(basis, shared.diagonal())
    square = np.ix_(order, order)
    scale = (sums.mean() or 1.0) if options["method"] == "eig" else 1.0
    summary = {
        "format": "spcacd-result",
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "input": graph.manifest["origin"]["input"],
        "graph_fingerprint": graph.fingerprint,
        "nodes": graph.n_nodes,
        "edges": graph.n_edges,
        "weighted": graph.weighted,
        "method": options["method"],
        "k": basis.k,
        **{key: best[key] for key in ("lambda", "valid", "iterations", "stop_reason")},
        "overlapping_nodes": basis.overlapping,
        "unassigned_nodes": basis.moments.unassigned,
        "sizes": shared.diagonal()[order].tolist(),
        "seconds": {},
        "options": options,
        "path": [{key: r[key] for key in r if key not in ("changes", "tracked")} for r in path.records],
        "cv": cv,
    }
    theta = sums / scale if options["method"] == "eig" else None
    ids, links = graph.ids(), _kept_edges(graph)
    result = Result(
        summary, model.connectivity[square] * scale**2, theta, ids, rows, {}, cells, links, graph.objects
    )
    flow = (model.connectivity * np.outer(basis.moments.sums, basis.moments.sums))[square]
    result._overview = describe(result, path, origin[order], shared[square], basis.moments.pure[order], flow)
    return result
