"""From the chosen fit to an `Outcome`: communities in order of size, with weights that sum to 1.

This is one task, which runs where V is, so on a cluster the rows never reach the driver.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...engine.shards import Broadcast
from ...graph.graph import Graph
from ...methods.matrix.basis import Basis
from ...methods.matrix.memberships import Memberships
from ...methods.partition.links import Links
from ...read import edges
from ...read.ids import name_column
from ...storage.location import Location
from ..following.lasting import give_lasting_ids, keep_weights
from ..groups import GroupLevel
from ..labels import add_labels
from ..levels import level_quality
from ..matching import follow
from ..outcome import History, Outcome, Wear
from ..quality import Measures
from ..run import Following, Run
from ..selection.records import CrossValidation, Record
from ..structure import Structure
from ..summary import FeatureSummary, Summary, new_summary
from .group import Grouped
from .iterate import Fitted
from .measure import Measured

if TYPE_CHECKING:
    from ..features import FeatureRule, Features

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
    links: Links
    grouped: Grouped
    group_sums: list[np.ndarray]
    start: str
    mixing: float | None
    has_degree_parameters: bool
    shared_ends: int
    stranded: int
    cv: CrossValidation | None = None
    cells: list[Record] = field(default_factory=list)
    structure: Structure | None = None
    features: "Features | None" = None
    feature_summary: FeatureSummary | None = None
    feature_rule: "FeatureRule | None" = None
    names: list[str] | None = None  # of the start's columns
    following: Following | None = None
    is_local: bool = False


class Assembled(NamedTuple):
    outcome: Outcome
    history: History
    origin: np.ndarray  # each community's column in the history, or -1


def assembly(
    run: Run, fitted: Fitted, grouped: Grouped, measured: Measured, returns: Any
) -> Broadcast[Assembled]:
    """The outcome, as an argument for the task that writes it. `returns` is what `stability.refit` gave."""
    decisions = Decisions(
        store=run.graph.place,
        options=fitted.options.record(),
        best=fitted.best,
        history=fitted.history,
        origin=fitted.origin,
        connectivity=fitted.connectivity,
        links=measured.links,
        grouped=grouped,
        group_sums=measured.group_sums,
        start=fitted.start,
        mixing=fitted.mixing,
        has_degree_parameters=run.method.has_degree_parameters,
        shared_ends=measured.inner.shared_ends,
        stranded=measured.inner.stranded,
        cv=fitted.cv,
        cells=fitted.cells,
        structure=fitted.structure,
        features=run.features,
        feature_summary=fitted.feature_summary,
        feature_rule=fitted.feature_rule,
        names=run.given.names if run.given else None,
        following=run.following,
        is_local=fitted.is_local,
    )
    start = run.given.basis.whole if run.given else None
    degrees = run.matrix.degrees.rows
    return Broadcast(
        _assemble, decisions, fitted.basis.whole, measured.inner.entries, degrees, returns, start
    )


class _BySize:
    """V with its communities renumbered by falling size, and its rows scaled to sum 1."""

    def __init__(self, basis: Basis) -> None:
        self.order = basis.by_size()  # each community's column of V
        self.numbers = np.argsort(self.order).astype(np.int32)  # and each column's community
        indptr, columns, values = basis.csr()
        owners = Memberships(indptr, columns, values).owners()
        self.row_sums = np.bincount(owners, values, len(basis))
        values /= self.row_sums[owners]
        columns = self.numbers[columns]
        # Only in a row with several entries can their order change.
        counts = np.diff(indptr)
        self._mixed = np.flatnonzero(np.repeat(counts > 1, counts))
        keys = owners[self._mixed].astype(np.int64) * basis.k + columns[self._mixed]
        self._moved = self._mixed[np.argsort(keys, kind="stable")]
        self.rows = Memberships(indptr, self.reordered(columns), self.reordered(values))

    def reordered(self, entries: np.ndarray) -> np.ndarray:
        """Put something for each entry of V, in place, in the new order."""
        entries[self._mixed] = entries[self._moved]
        return entries


def _assemble(
    decisions: Decisions,
    basis: Basis,
    inner: np.ndarray,
    degrees: np.ndarray,
    returns: tuple[np.ndarray, np.ndarray] | None,
    start: Basis | None,
) -> Assembled:
    graph = Graph(decisions.store)
    by_size = _BySize(basis)
    origin = decisions.origin[by_size.order]
    measures = Measures.of(by_size.rows, by_size.reordered(inner.copy()), degrees, basis.k)
    outcome = Outcome(
        summary=_summary(decisions, graph, basis, measures),
        ids=graph.ids(),
        rows=by_size.rows,
        degrees=degrees,
        node_table=graph.node_table(),
        kept_edges=_kept_edges(graph),
        cells=decisions.cells,
    )
    outcome.summary["name_column"] = name_column(outcome.node_table)
    _add_model(outcome, decisions, basis, by_size)
    columns = measures.columns(outcome.ids)
    if start is not None and decisions.names is not None:
        given = np.where(origin < start.k, origin, -1)  # the others were born
        columns["name"] = pa.array([decisions.names[old] if old >= 0 else None for old in given], pa.string())
        outcome.summary["lineage"] = follow(start, decisions.names, outcome.matrix, given)
    if returns is not None:
        of_communities, of_memberships = returns
        refits = decisions.options["stability"]
        columns["stability"] = of_communities[by_size.order] / refits
        outcome.stability = by_size.reordered(of_memberships / refits)
        outcome.summary["stability"] = {
            "refits": refits,
            "communities": float(columns["stability"].mean()),
            "memberships": float(outcome.stability.mean()),
        }
    _add_levels(outcome, decisions, by_size, measures, columns)
    return Assembled(outcome, decisions.history, origin)


def _summary(decisions: Decisions, graph: Graph, basis: Basis, measures: Measures) -> Summary:
    summary = new_summary(graph, decisions.options, decisions.best)
    summary["k"] = basis.k
    summary["sizes"] = measures.size.tolist()
    summary["overlapping_nodes"] = basis.overlapping
    summary["unassigned_nodes"] = basis.moments.unassigned
    summary["quality"] = measures.quality(decisions.shared_ends / (2 * graph.n_edges), decisions.stranded)
    summary["structure"] = decisions.structure
    summary["path"] = decisions.history.records
    summary["cv"] = decisions.cv
    summary["start"] = decisions.start
    summary["features"] = decisions.feature_summary
    summary["mixing"] = decisions.mixing
    return summary


def _add_model(outcome: Outcome, decisions: Decisions, basis: Basis, by_size: _BySize) -> None:
    """theta, B and the links between the communities."""
    scale = 1.0
    if decisions.has_degree_parameters:
        scale = by_size.row_sums.mean() or 1.0  # theta has mean 1, and B takes the rest
        outcome.degree_parameters = by_size.row_sums / scale
    first, second, weight = decisions.links
    outcome.links = Links.summed(by_size.numbers[first], by_size.numbers[second], weight).pruned(basis.k)
    if rule := decisions.feature_rule:
        outcome.feature_arrays = rule._replace(columns=rule.columns[by_size.order]).arrays()
    if decisions.connectivity is not None:
        outcome.fitted_connectivity = decisions.connectivity[np.ix_(by_size.order, by_size.order)] * scale**2


def _add_levels(
    outcome: Outcome, decisions: Decisions, by_size: _BySize, finest: Measures, columns: dict[str, Any]
) -> None:
    """The tables of the communities, which has these columns too, and of the groups."""
    summary = outcome.summary
    levels = [
        GroupLevel.of(parents[by_size.order], sums, finest, finest.total)
        for parents, sums in zip(decisions.grouped.levels, decisions.group_sums, strict=True)
    ]
    for number, level in enumerate(levels, 1):
        columns[f"parent_{number}"] = edges.with_nulls(level.parents, level.parents >= 0)
    outcome.community_table = edges.to_table(columns)
    outcome.group_tables = [edges.to_table(level.measures.columns(outcome.ids)) for level in levels]
    if decisions.following:
        _follow(outcome, decisions, decisions.following, by_size)
    add_labels(outcome, [finest.central, *(level.measures.central for level in levels)], decisions.features)
    summary["levels"] = [len(level.measures.size) for level in levels]
    comes_back = decisions.structure.get("comes_back") if decisions.structure else None
    if stability := summary["stability"]:
        comes_back = stability["memberships"]
    returns = [comes_back, *decisions.grouped.returns]
    summary["level_quality"] = level_quality(summary, outcome.rows, finest, levels, returns)


def _follow(outcome: Outcome, decisions: Decisions, following: Following, by_size: _BySize) -> None:
    earlier, reach = following
    origin = decisions.origin[by_size.order] if decisions.is_local else np.full(outcome.k, -1)
    give_lasting_ids(outcome, earlier, origin)
    keep_weights(outcome, earlier)
    if decisions.is_local:
        outcome.wear = Wear(reach.node_wear, np.append(reach.community_wear, 0)[origin])


def _kept_edges(graph: Graph) -> dict[str, np.ndarray] | None:
    if graph.n_edges > KEPT_EDGES:
        return None
    pieces = list(graph.edge_groups())
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
