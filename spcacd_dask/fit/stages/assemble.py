"""From the chosen fit to an `Outcome`: communities in order of size, with weights that sum to 1.

The driver makes the summary. The tables are made in a task, so on a cluster V never reaches the driver.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...engine.pieces import slices_of
from ...engine.shards import Broadcast
from ...graph.graph import Graph
from ...methods.matrix.basis import Basis
from ...methods.matrix.memberships import Memberships
from ...methods.partition.links import STRONGEST, Links, widest
from ...read import edges
from ...read.ids import name_column
from ..following.lasting import give_lasting_ids, keep_weights
from ..fresh import Fresh
from ..groups import GroupLevel
from ..labels import add_labels
from ..levels import level_quality
from ..matching import Returns
from ..outcome import History, Outcome, Wear
from ..run import Following, Run
from ..selection.records import Record
from ..summary import Summary, new_summary
from .group import Grouped
from .iterate import Fitted
from .measure import Measured

if TYPE_CHECKING:
    from ..features import FeatureRule, Features

KEPT_EDGES = 2_000_000  # about as many as Gephi can open


@dataclass
class Decisions:
    """What the driver knows of the fit. Arrays are in the order of V's columns, but for `measured.sums`."""

    history: History
    origin: np.ndarray  # each column's own at the start, or -1
    connectivity: np.ndarray | None  # the fitted B
    levels: list[np.ndarray]
    measured: Measured
    has_degree_parameters: bool
    stability: np.ndarray | None
    cells: list[Record]
    features: "Features | None"
    feature_rule: "FeatureRule | None"
    names: list[str] | None  # of the start's columns
    following: Following | None
    is_local: bool

    @cached_property
    def order(self) -> np.ndarray:
        """Each community's column."""
        return np.argsort(self.measured.ranks)


class Assembled(NamedTuple):
    outcome: Outcome
    history: History
    origin: np.ndarray  # each community's column in the history, or -1


class Assembly(NamedTuple):
    """Arguments for the tasks that write the result."""

    memberships: Broadcast[Fresh]  # an outcome with no tables yet
    assembled: Broadcast[Assembled]


def assembly(
    run: Run, fitted: Fitted, grouped: Grouped, measured: Measured, returns: Returns | None
) -> Assembly:
    decisions = Decisions(
        history=fitted.history,
        origin=fitted.origin,
        connectivity=fitted.connectivity,
        levels=run.engine.fetch(grouped.levels),
        measured=measured,
        has_degree_parameters=run.method.has_degree_parameters,
        stability=returns.communities / (run.options.stability or 1) if returns else None,
        cells=fitted.cells,
        features=run.features,
        feature_rule=fitted.feature_rule,
        names=run.given.names if run.given else None,
        following=run.following,
        is_local=fitted.is_local,
    )
    summary = _summary(run.graph, fitted, measured, returns)
    fresh = Broadcast(
        Fresh, summary, run.graph.place, fitted.basis.whole, measured.ranks, returns and returns.memberships
    )
    degrees = run.matrix.slices().map(_as_stored, run.matrix.degrees.rows)
    return Assembly(fresh, Broadcast(_assemble, fresh, decisions, degrees))


def _as_stored(_rows: slice, degrees: np.ndarray) -> np.ndarray:
    return degrees.astype(np.float32)


def _summary(graph: Graph, fitted: Fitted, measured: Measured, returns: Returns | None) -> Summary:
    sums = measured.sums
    measures = sums.measures
    assigned = int(sums.survey.led.sum())
    summary = new_summary(graph, fitted.options.record(), fitted.best)
    summary["k"] = fitted.basis.k
    summary["sizes"] = measures.size.tolist()
    summary["overlapping_nodes"] = assigned - int(measures.pure_members.sum())
    summary["unassigned_nodes"] = graph.n_nodes - assigned
    summary["quality"] = measures.quality(sums.shared_ends / (2 * graph.n_edges), sums.stranded)
    summary["structure"] = fitted.structure
    summary["path"] = fitted.history.records
    summary["cv"] = fitted.cv
    summary["start"] = fitted.start
    summary["features"] = fitted.feature_summary
    summary["mixing"] = fitted.mixing
    summary["lineage"] = measured.lineage
    if returns and (refits := fitted.options.stability):
        summary["stability"] = {
            "refits": refits,
            "communities": float(returns.communities.mean() / refits),
            "memberships": returns.total / refits / int(measures.size.sum()),
        }
    return summary


def _assemble(outcome: Fresh, decisions: Decisions, degrees: np.ndarray) -> Assembled:
    measures = decisions.measured.sums.measures
    origin = decisions.origin[decisions.order]
    outcome.degrees = degrees
    outcome.central = measures.central
    outcome.survey = decisions.measured.sums.survey
    outcome.kept_edges = _kept_edges(outcome.graph)
    outcome.cells = decisions.cells
    outcome.summary["name_column"] = name_column(outcome.node_table)
    _add_model(outcome, decisions)
    columns = measures.columns(outcome.ids_of)
    if (names := decisions.names) is not None:  # a column beyond the start's was born
        columns["name"] = pa.array(
            [names[old] if 0 <= old < len(names) else None for old in origin], pa.string()
        )
    if decisions.stability is not None:
        columns["stability"] = decisions.stability[decisions.order]
    _add_levels(outcome, decisions, columns)
    return Assembled(outcome, decisions.history, origin)


def _row_sums(basis: Basis) -> np.ndarray:
    sums = np.empty(len(basis))
    for rows in slices_of(len(basis)):
        own = Memberships(*basis[rows].csr())
        sums[rows] = np.bincount(own.owners(), own.weights, rows.stop - rows.start)
    return sums


def _add_model(outcome: Fresh, decisions: Decisions) -> None:
    """theta, B and the links between the communities."""
    order, ranks = decisions.order, outcome.ranks
    scale = 1.0
    if decisions.has_degree_parameters:
        theta = _row_sums(outcome.basis)
        scale = theta.mean() or 1.0  # theta has mean 1, and B takes the rest
        outcome.degree_parameters = np.divide(theta, scale, out=theta)
    first, second, weight = decisions.measured.links
    links = Links.summed(ranks[first], ranks[second], weight)
    outcome.links = links.pruned(outcome.k) if widest(outcome.k) > STRONGEST else links
    if rule := decisions.feature_rule:
        outcome.feature_arrays = rule._replace(columns=rule.columns[order]).arrays()
    if decisions.connectivity is not None:
        outcome.fitted_connectivity = decisions.connectivity[np.ix_(order, order)] * scale**2


def _add_levels(outcome: Outcome, decisions: Decisions, columns: dict[str, Any]) -> None:
    """The tables of the communities, which has these columns too, and of the groups."""
    summary, measured = outcome.summary, decisions.measured
    finest = measured.sums.measures
    levels = [
        GroupLevel.of(parents[decisions.order], sums, finest, finest.total)
        for parents, sums in zip(decisions.levels, measured.group_sums, strict=True)
    ]
    for number, level in enumerate(levels, 1):
        columns[f"parent_{number}"] = edges.with_nulls(level.parents, level.parents >= 0)
    outcome.community_table = edges.to_table(columns)
    outcome.group_tables = [edges.to_table(level.measures.columns(outcome.ids_of)) for level in levels]
    if decisions.following:
        _follow(outcome, decisions, decisions.following)
    central = [finest.central.nodes, *(level.measures.central.nodes for level in levels)]
    add_labels(outcome, central, decisions.features)
    summary["levels"] = [len(level.measures.size) for level in levels]
    structure = summary["structure"]
    comes_back = structure.get("comes_back") if structure else None
    if stability := summary["stability"]:
        comes_back = stability["memberships"]
    returns = [comes_back, *[None] * len(levels)]
    summary["level_quality"] = level_quality(summary, measured.sums.overlapping, finest, levels, returns)


def _follow(outcome: Outcome, decisions: Decisions, following: Following) -> None:
    earlier, reach = following
    origin = decisions.origin[decisions.order] if decisions.is_local else np.full(outcome.k, -1)
    give_lasting_ids(outcome, earlier, origin)
    keep_weights(outcome, earlier)
    if decisions.is_local:
        outcome.wear = Wear(reach.node_wear, np.append(reach.community_wear, 0)[origin])


def _kept_edges(graph: Graph) -> dict[str, np.ndarray] | None:
    if graph.n_edges > KEPT_EDGES:
        return None
    pieces = list(graph.edge_groups())
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
