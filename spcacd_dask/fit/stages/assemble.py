"""This stage makes a result's summary, tables and model from the chosen fit, with the communities by size.

The driver collects its `Decisions`, and handles on the `Findings`. Tasks make the rest from those.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...engine.shards import Broadcast, Sharded
from ...graph.graph import Graph
from ...methods.matrix.basis import Basis
from ...methods.matrix.memberships import Memberships
from ...methods.overlaps.background import Background
from ...methods.overlaps.evidence import EvidenceModel
from ...methods.partition.links import Links
from ...notices import notify
from ...options import named
from ...read import edges
from ...read.ids import name_column
from ..describing.fresh import FreshOutcome
from ..describing.labels import add_labels
from ..describing.structure import final_structure
from ..following.lasting import give_lasting_ids, keep_weights
from ..measures.confidence import SIGNIFICANT, Confidence, RefitRecord, RefitSums
from ..measures.groups import GroupLevel, GroupTree, group_levels
from ..measures.levels import level_quality
from ..measures.quality import Measures
from ..outcome import History, Outcome
from ..run import Following, Run
from ..selection.batch import STRANDED
from ..selection.records import Record
from ..settings import Recipe
from ..summary import Summary, new_summary
from .iterate import Fitted
from .measure import BlockSums, Measured, MeasuredSums

if TYPE_CHECKING:
    from ..features import FeatureRule, Features

KEPT_EDGES = 2_000_000  # Gephi can open about so many edges.


class Findings(NamedTuple):
    """The findings are handles on all that grows with the nodes or the communities."""

    basis: Sharded[Basis]
    degrees: Sharded[np.ndarray]
    row_sums: Sharded[np.ndarray] | None  # These are V's, if the method has degree parameters.
    returns: Sharded[Basis] | None  # These are the counts of `Confidence`.
    tree: Sharded[GroupTree]
    sums: Sharded[BlockSums]
    links: Sharded[Links]
    origin: Broadcast[np.ndarray]  # Each column of V has its column in the history, or -1.
    background: Broadcast[Background] | Background | None  # The evidence model has one.


@dataclass(frozen=True)
class TableFacts:
    """The facts are what the tables need from the driver. Arrays are in the order of V's columns."""

    summary: Summary  # It still lacks the keys that describe the communities.
    graph: Graph
    cells: list[Record]
    features: "Features | None"
    evidence: RefitRecord | None
    returned_memberships: int  # This is added up over the refits.
    names: list[str] | None  # These are of the start's columns.
    seed_names: list[str]  # These are of V's first columns.
    following: Following | None
    origin: np.ndarray | None  # For names and local updates, each column has its column in the start, or -1.
    reads_rows: bool  # Do the tables need V, for traits or to follow an earlier result?


@dataclass(frozen=True)
class Decisions:
    """The decisions are what the driver knows of the fit. Arrays are in the order of V's columns."""

    tables: TableFacts
    history: History
    connectivity: np.ndarray | None  # This is the fitted B.
    feature_rule: "FeatureRule | None"


def _sum_rows(rows: slice, basis: Basis) -> np.ndarray:
    memberships = Memberships(*basis.csr())
    sums = np.bincount(memberships.owners(), memberships.weights, rows.stop - rows.start)
    return sums.astype(np.float64, copy=False)


def findings_of(run: Run, fitted: Fitted, measured: Measured, confidence: Confidence | None) -> Findings:
    basis = fitted.basis.scaled(run.matrix).rows
    return Findings(
        basis=basis,
        degrees=run.matrix.degrees.rows,
        row_sums=run.matrix.slices().map(_sum_rows, basis) if run.method.has_degree_parameters else None,
        returns=confidence.counts if confidence else None,
        tree=measured.tree,
        sums=measured.sums,
        links=measured.links,
        origin=fitted.origin,
        background=fitted.model.background if isinstance(fitted.model, EvidenceModel) else None,
    )


def decisions_of(run: Run, fitted: Fitted, measured: Measured, confidence: Confidence | None) -> Decisions:
    summary = new_summary(run.graph, run.options.record() | fitted.chosen.record(), fitted.best)
    summary["k"] = fitted.basis.k
    summary["structure"] = fitted.structure
    summary["path"] = fitted.history.records
    summary["cv"] = fitted.cv
    summary["start"] = fitted.start
    summary["features"] = fitted.feature_summary
    summary["mixing"] = fitted.model.state().get("mixing")
    if run.seeds:
        seeds = run.seeds.basis
        summary["seeds"] = {"nodes": run.matrix.n - seeds.moments.unassigned, "communities": seeds.k}
    summary["lineage"] = measured.lineage
    if measured.start_labels:
        summary["start_labels"] = measured.start_labels
    tables = TableFacts(
        summary=summary,
        graph=Graph(run.graph.place),  # The user's Python nodes stay with the driver.
        cells=fitted.cells,
        features=run.features,
        evidence=confidence.evidence if confidence else None,
        returned_memberships=confidence.returned_memberships if confidence else 0,
        names=run.given.names if run.given else None,
        seed_names=run.seeds.names if run.seeds else [],
        following=run.following,
        origin=run.engine.fetch(fitted.origin) if run.given or fitted.is_local else None,
        reads_rows=bool(run.following or run.features or "node_table" in run.graph.manifest["origin"]),
    )
    return Decisions(tables, fitted.history, fitted.connectivity, fitted.feature_rule)


def warn_of_lone_nodes(run: Run, stranded: int, unreached: int) -> None:
    # Features may rightly set a node apart from all its neighbours.
    if stranded > STRANDED * run.matrix.n and run.options.tol and run.features is None:
        has_k = run.options.recipe is not Recipe.FIND_K
        remedy = "Try another method, a smaller K or no K" if has_k else f"Try a lower {named('resolution')}"
        notify(f"{stranded / run.matrix.n:.1%} of the nodes share no community with any neighbour. {remedy}")
    if unreached and (run.given or run.following):
        further = f", or raise {named('max_iter')} if they lie far away" if run.given else ""
        notify(
            f"{unreached:,} nodes have edges but no community, since none of the start's reached them. "
            f"Fit with no K to give them their own{further}"
        )


def _columns_by_rank(ranks: np.ndarray) -> np.ndarray:
    """Give each community's column of V."""
    columns = np.empty_like(ranks)
    columns[ranks] = np.arange(len(ranks))
    return columns


class Assembled(NamedTuple):
    outcome: FreshOutcome
    columns: np.ndarray  # Each community has its column of V.
    kept_rows: Memberships | None  # These are all the rows, if an update kept the earlier weights, not V's.


def assemble(facts: TableFacts, sums: MeasuredSums, tree: GroupTree, basis: Basis | None) -> Assembled:
    """Make the summary, and drafts of the tables of the communities and the groups."""
    order = _columns_by_rank(tree.ranks)
    origin = None if facts.origin is None else facts.origin[order]
    finest = sums.communities.measures()
    levels = group_levels(tree, sums.groups, finest)
    outcome = FreshOutcome(_summary(facts, sums, finest, levels), facts.graph, basis, tree.ranks)
    tests: list[dict[str, np.ndarray]] = [{} for _ in range(len(levels) + 1)]
    if (evidence := facts.evidence) is not None:
        tallies = list(map(RefitSums.in_order, evidence.levels, [order, *(level.order for level in levels)]))
        tests = list(map(evidence.columns, tallies))
        _add_confidence(
            outcome.summary, facts, tallies, [finest.size, *(level.measures.size for level in levels)]
        )
    outcome.summary["name_column"] = name_column(outcome.node_table)
    outcome.survey = sums.survey
    outcome.cells = facts.cells
    outcome.next_groups = [level.next_groups for level in levels]
    outcome.community_table = edges.to_table(
        finest.columns() | tests[0] | _further_columns(facts, order, levels)
    )
    outcome.group_tables = [
        edges.to_table(level.measures.columns() | tested)
        for level, tested in zip(levels, tests[1:], strict=True)
    ]
    kept_rows = _follow(outcome, facts.following, origin) if facts.following else None
    add_labels(outcome, facts.features)
    return Assembled(outcome, order, kept_rows)


def _summary(facts: TableFacts, sums: MeasuredSums, finest: Measures, levels: list[GroupLevel]) -> Summary:
    summary = facts.summary.copy()
    assigned = int(sums.survey.led["nodes"].sum())
    summary["sizes"] = finest.size.tolist()
    summary["structure"] = final_structure(summary, finest)
    summary["overlapping_nodes"] = assigned - int(finest.pure_members.sum())
    summary["unassigned_nodes"] = summary["nodes"] - assigned
    summary["quality"] = finest.quality(sums.shared_ends / (2 * summary["edges"]), sums.stranded)
    summary["levels"] = [len(level.measures.size) for level in levels]
    summary["level_quality"] = level_quality(summary, finest, levels)
    return summary


def _add_confidence(
    summary: Summary, facts: TableFacts, tallies: list[RefitSums], sizes: list[np.ndarray]
) -> None:
    """Add what the refits say to the summary. The tallies and sizes are by level, in the tables' order."""
    evidence = facts.evidence
    assert evidence is not None
    for record, tally, level_sizes in zip(summary["level_quality"], tallies, sizes, strict=True):
        record["stability"] = evidence.comes_back(tally, level_sizes)
        record["significant"] = int(np.count_nonzero(evidence.columns(tally)["p_value"] < SIGNIFICANT))
    summary["stability"] = {
        "refits": evidence.refits,
        "communities": float(tallies[0].returns.mean() / evidence.refits),
        "memberships": facts.returned_memberships / evidence.refits / int(sizes[0].sum()),
    }


def _further_columns(facts: TableFacts, order: np.ndarray, levels: list[GroupLevel]) -> dict[str, Any]:
    """Give the columns that the communities have, and the groups have not."""
    if facts.names is None and not facts.seed_names:
        return _parent_columns(levels)
    names: list[str | None] = [None] * len(order)
    if facts.names is not None:  # A column beyond the start's was born.
        assert facts.origin is not None
        names = [facts.names[old] if 0 <= old < len(facts.names) else None for old in facts.origin]
    seeded = set(facts.seed_names)
    names = [*facts.seed_names, *(None if name in seeded else name for name in names[len(seeded) :])]
    return {"name": pa.array([names[column] for column in order], pa.string())} | _parent_columns(levels)


def _parent_columns(levels: list[GroupLevel]) -> dict[str, Any]:
    return {
        f"parent_{number}": edges.with_nulls(level.parents, level.parents >= 0)
        for number, level in enumerate(levels, 1)
    }


def _follow(outcome: Outcome, following: Following, origin: np.ndarray | None) -> Memberships | None:
    """Carry the earlier ids, turnover and weights over. Give the rows, if their weights are no longer V's.

    Only a local update has an `origin`.
    """
    earlier, reach = following
    give_lasting_ids(outcome, earlier)
    if origin is not None:
        outcome.turnover = np.append(reach.turnover, 0)[origin]
        outcome.summary["wear"] = reach.graph_turnover
    fitted_weights = outcome.rows.weights.copy()
    keep_weights(outcome, earlier)
    return None if np.array_equal(outcome.rows.weights, fitted_weights) else outcome.rows


class SavedModel(NamedTuple):
    """This is what model.npz holds of the fit, in the order of the communities."""

    links: Links
    connectivity: np.ndarray | None
    degree_parameters: np.ndarray | None
    feature_arrays: dict[str, np.ndarray] | None
    background: Background | None


def assemble_model(
    tree: GroupTree,
    links: Links,
    row_sums: np.ndarray | None,
    connectivity: np.ndarray | None,
    rule: "FeatureRule | None",
    background: Background | None,
) -> SavedModel:
    ranks = tree.ranks
    order = _columns_by_rank(ranks)
    # The degree parameters get mean 1, and B takes the rest of the scale.
    scale = 1.0 if row_sums is None else row_sums.mean() or 1.0
    links = Links.summed(ranks[links.first], ranks[links.second], links.weight)
    return SavedModel(
        links=links,
        connectivity=None if connectivity is None else connectivity[np.ix_(order, order)] * scale**2,
        degree_parameters=None if row_sums is None else row_sums / scale,
        feature_arrays=rule._replace(columns=rule.columns[order]).arrays() if rule else None,
        background=background.for_columns(order) if background else None,
    )


def kept_edges(graph: Graph) -> dict[str, np.ndarray] | None:
    if graph.n_edges > KEPT_EDGES:
        return None
    pieces = list(graph.edge_groups())
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
