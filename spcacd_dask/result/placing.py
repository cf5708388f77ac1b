"""This module places new nodes by the fit's own rule, with no refit. The old nodes stay as they are."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..engine.budget import Need
from ..engine.threads import Engine
from ..errors import InputError
from ..fit.outcome import Outcome
from ..graph.graph import Graph
from ..graph.store import Block
from ..methods.matrix.basis import Basis
from ..methods.matrix.memberships import Memberships
from ..methods.matrix.passes import take_rows
from ..methods.model import MembershipModel, model_of
from ..methods.overlaps.background import Background, clipped_mixing
from ..methods.overlaps.evidence import EvidenceModel
from ..methods.partition.shuffle import stacked
from ..methods.spreading import SavedGraph, spread
from ..notices import notify
from ..options import named
from ..read import edges
from ..read.edges import Ids
from ..read.features.sources import FeatureSource, GraphNodes
from .level import AtLevel, finest_of

BYTES_A_NODE = 120  # Each node of the new edges takes so many bytes.
BYTES_AN_END = 24  # Each end of an edge at a new node takes so many.
FITTED_BYTES = 28  # Each node of the result takes so many for V, both in pieces and joined.


class Newcomers(NamedTuple):
    """The newcomers are the nodes of some new edges, of which the result may already have some."""

    known: np.ndarray  # Each node has its row in the result here, or -1 if it is new.
    block: Block  # It has the rows of the new nodes alone, in order. Its columns number all these nodes.
    nodes: GraphNodes  # Features are matched to these.


def _packed(result: Outcome) -> Basis:
    """Rebuild the fitted V in its packed form."""
    theta = result.degree_parameters
    pieces = []
    start = 0
    for batch in result.batches():
        rows = batch.rows if theta is None else batch.rows.scaled(theta[start : start + batch.n])
        pieces.append(rows.basis(result.k))
        start += batch.n
    return Basis.stack(pieces)


def _positions(result: Outcome, ids: Ids) -> np.ndarray:
    """Give each id's row in the result, or -1."""
    rows = np.full(len(ids), -1)
    start = 0
    for batch in result.batches():
        places = edges.positions(batch.ids, ids)
        rows[places[places >= 0]] = start + np.flatnonzero(places >= 0)
        start += batch.n
    return rows


def _restore_weights(found: Memberships, known: np.ndarray, result: Outcome) -> None:
    """Give the old nodes exactly the weights that they have in the result, which the packing rounds."""
    owners = found.owners()
    start = 0
    for batch in result.batches():
        is_here = (known >= start) & (known < start + batch.n)
        found.weights[is_here[owners]] = batch.rows_of(known[is_here] - start).weights
        start += batch.n


def saved_model(result: Outcome) -> MembershipModel:
    """Give the membership model as the fit left it."""
    summary = result.summary
    model = model_of(summary["options"]["method"], summary["options"]["threshold"], summary["lambda"])
    if not isinstance(model, EvidenceModel):
        return model
    background = result.background
    if background is None:  # An earlier release kept only the links between the communities.
        assert result.links is not None
        background = Background.of_links(result.links, result.column("volume"))
    mixing = clipped_mixing(summary.get("mixing") or background.mixing)
    model = model.at_resolution(summary["options"].get("resolution"))
    return replace(model, background=background, mixing=mixing, is_calibrated=True)


def _fitted_graph(result: Outcome) -> SavedGraph:
    return SavedGraph(
        _packed(result),
        connectivity=result.connectivity if result.degree_parameters is not None else None,
        community_volumes=result.column("volume") if result.community_table is not None else None,
    )


class Replay:
    """A replay runs the fit's rule on one of the fit's own nodes, with all the others as they are."""

    def __init__(self, result: Outcome, row: Block) -> None:
        self._model = saved_model(result)
        self._fitted = _fitted_graph(result)
        self._row = row

    def communities_at(self, lam: float) -> np.ndarray:
        basis = self._fitted.basis
        row = self._row
        rule, columns = self._fitted.rule_of(self._model.at(lam))
        neighbours = rule.operand(basis[row.indices].compact())
        ends = replace(row, offset=0, indices=np.arange(len(row.indices), dtype=np.uint32))
        placed = rule.update_rows(ends, np.ones(1, bool), basis[row.span], neighbours, columns).rows
        assert placed is not None
        return placed.csr()[1]


def place(result: Outcome, newcomers: Newcomers, features: FeatureSource | None = None) -> Memberships:
    """Place the new nodes, and give the memberships of all the newcomers, old and new."""
    if isinstance(result, AtLevel):
        return place(result.finest, newcomers, features).grouped(result.groups)
    known = newcomers.known
    seed = result.summary["options"]["seed"]
    basis = spread(saved_model(result), _fitted_graph(result), known, newcomers.block, seed).with_unit_rows()
    if features is not None and result.feature_arrays:
        from .placing_by_features import with_features

        basis = with_features(result, newcomers.block, known < 0, basis, features, newcomers.nodes)
    indptr, communities, weights = basis.csr()
    found = Memberships(indptr, communities, weights)
    weights /= np.bincount(found.owners(), weights, len(known))[found.owners()]
    _restore_weights(found, known, result)
    return found


def newcomers_of(result: Outcome, graph: Graph, engine: Engine) -> Newcomers:
    """Read a graph of new edges a block at a time, and keep only the new nodes' rows."""
    if graph.weighted != result.summary["weighted"]:
        remedy = f"Leave out {named('weight')}" if graph.weighted else f"Give {named('weight')} to use theirs"
        notify(
            f"The fit was {'not ' * graph.weighted}weighted, and the new edges "
            f"are{' not' * (not graph.weighted)}. {remedy}"
        )
    ids = graph.ids()
    known = _positions(result, ids)
    if (known < 0).all():
        notify(
            "No node of the new edges is in the result, so none can be placed by its edges. Check that the "
            "two use the same ids"
        )
    pieces = []
    held = BYTES_A_NODE * graph.n_nodes + FITTED_BYTES * result.n
    for file in graph.blocks:
        new_rows = take_rows(file.read(), known[file.start : file.stop] < 0)
        pieces.append(stacked([new_rows]))  # This copies the rows, so the rest of the block can be freed.
        held += BYTES_AN_END * len(pieces[-1].indices)
        engine.budget.require("Placing the new nodes", Need(held))
    return Newcomers(known, stacked(pieces), GraphNodes(ids, result.summary.get("sides")))


def check_features(result: Outcome, features: FeatureSource | None) -> FeatureSource | None:
    """Check that the fit had features, and give the new nodes' with the columns that the fit chose."""
    used = finest_of(result).summary.get("features")
    if features is not None and used is None:
        raise InputError(f"The fit had no features, so {named('features')} cannot apply. Leave it out.")
    if features is None and used and used["used"]:
        notify(
            "The fit used features, and the new nodes are placed by their edges alone. Give theirs with "
            f"{named('features')}"
        )
    return None if features is None or used is None else features.read_like(used)


def new_nodes(result: Outcome, graph: Graph, engine: Engine, features: FeatureSource | None) -> Outcome:
    """Place the new nodes of a graph of new edges, and give an outcome of only those nodes."""
    newcomers = newcomers_of(result, graph, engine)
    new = np.flatnonzero(newcomers.known < 0)
    if not len(new):
        notify("Every node of the new edges is already in the result, so there is none to place")
    table = graph.node_table()
    return Outcome(
        summary=result.summary,
        ids=edges.take(graph.ids(), new),
        rows=place(result, newcomers, features).of_nodes(new),
        community_table=result.community_table,
        node_table=None if table is None else table.take(edges.to_arrow(new)),
    )
