"""Placing new nodes by the fit's own rule, with no refit. The old nodes stay as they are."""

from collections.abc import Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from ..engine.shards import Part
from ..engine.threads import Engine
from ..fit.outcome import Outcome
from ..graph.graph import Graph
from ..graph.store import Block
from ..kernels import halves
from ..methods.iteration import Iteration, salt_of
from ..methods.matrix.basis import Basis
from ..methods.matrix.memberships import Memberships
from ..methods.matrix.product import Half, Operator, Product, merge_rows
from ..methods.matrix.sharded import ShardedBasis
from ..notices import notify
from ..read import edges
from .level import AtLevel

SETTLING_ROUNDS = 50  # after the last node has been reached


class _Fitted(Operator):
    """Stands for the graph that was fitted, of which only V'AV is still known."""

    def measure(self, bases: Sequence[ShardedBasis]) -> None:
        assert all(basis.products is not None for basis in bases)

    def update(self, products: Sequence[Product], chosen: Sequence[Half | None]) -> list[Part]:
        raise NotImplementedError("The fitted graph's edges are not kept.")


def place(result: Outcome, adjacency: Any, known: np.ndarray) -> Memberships:
    """Memberships for each node of a symmetric CSR matrix. `known` is its row in the result, or -1."""
    if isinstance(result, AtLevel):
        return place(result.finest, adjacency, known).grouped(result.groups)
    options, k, rows = result.summary["options"], result.summary["k"], result.rows
    iteration, theta = Iteration(options["method"], options["threshold"]), result.degree_parameters
    old = Basis.from_csr(
        rows.indptr, rows.communities, rows.weights * (1 if theta is None else theta[rows.owners()]), k
    )
    fitted, threshold = ShardedBasis.of(Engine.in_task(), old), iteration.threshold
    if iteration.method.has_degree_parameters:
        fitted.products = (gram := old.gram()) @ result.connectivity @ gram, gram
    threshold.mixing = result.summary.get("mixing")
    thresholding = partial(Product.thresholded, threshold=threshold, lam=result.summary["lambda"])
    rule = iteration.method.step(_Fitted(), fitted, thresholding).rule
    volumes = result.column("volume") if threshold.reads_edges else None
    columns, new = threshold.columns(old, rule, volumes), known < 0

    block = Block(
        0,
        adjacency.indptr.astype(np.int64),
        adjacency.indices.astype(np.uint32),
        adjacency.data.astype(np.float32),
    )
    nowhere = Basis.from_labels(np.full(len(known), -1), k)
    basis = Basis(np.where(new, nowhere.words, old.words[known]), old.side, k)
    reached, since = 0, 0
    for turn in count():
        tally = np.zeros(halves.SLOTS, np.int64)
        for bit in (0, 1):
            chosen = new & Half(salt_of(options["seed"], turn), bit).of(0, len(known))
            placed = threshold.step(block, chosen, nowhere, threshold.operand(basis), columns, rule)
            basis, own = merge_rows(0, chosen, basis, placed)
            tally += own
        reached, since = (
            max(reached, int(tally[halves.ASSIGNED])),
            0 if tally[halves.ASSIGNED] > reached else since + 1,
        )
        if since > SETTLING_ROUNDS or (not tally[halves.MOVED] and tally[halves.SHIFT] < 1e-4 * halves.UNIT):
            break
    indptr, communities, values = basis.csr()
    found = Memberships(
        indptr,
        communities,
        values / np.repeat(np.add.reduceat(np.append(values, 0), indptr[:-1]), np.diff(indptr)),
    )
    kept = np.repeat(~new, np.diff(indptr))  # exactly the result's, and not rounded by the packing
    found.weights[kept] = rows.weights[
        (np.repeat(rows.indptr[known] - indptr[:-1], np.diff(indptr)) + np.arange(len(kept)))[kept]
    ]
    return found


def place_graph(result: Outcome, graph: Graph) -> tuple[Memberships, np.ndarray, Any]:
    """Memberships for each node of a graph of new edges; its row in the result or -1; and the adjacency."""
    if graph.weighted != result.summary["weighted"]:
        remedy = "Leave out --weight" if graph.weighted else "Give --weight to use theirs"
        notify(
            f"The fit was {'not ' * graph.weighted}weighted, and the new edges "
            f"are{' not' * (not graph.weighted)}. {remedy}"
        )
    adjacency, known = graph.to_scipy(), edges.positions(graph.ids(), result.ids)
    if (known < 0).all():
        notify(
            "No node of the new edges is in the result, so none can be placed. Check that the two use the "
            "same ids"
        )
    return place(result, adjacency, known), known, adjacency


def new_nodes(result: Outcome, graph: Graph) -> Outcome:
    """Only the new nodes of a graph of new edges, as a result of their own."""
    rows, known, _ = place_graph(result, graph)
    new, counts, table = np.flatnonzero(known < 0), np.diff(rows.indptr), graph.node_table()
    if not len(new):
        notify("Every node of the new edges is already in the result, so there is none to place")
    kept = np.repeat(known < 0, counts)
    rows = Memberships(np.append(0, np.cumsum(counts[new])), rows.communities[kept], rows.weights[kept])
    placed = Outcome(summary=result.summary, ids=edges.take(graph.ids(), new), rows=rows)
    placed.community_table = result.community_table
    placed.node_table = None if table is None else table.take(edges.to_arrow(new))
    return placed
