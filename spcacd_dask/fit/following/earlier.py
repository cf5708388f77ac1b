"""An `Earlier` is the result that is updated, with its rows in the order of today's nodes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...graph.graph import Graph
from ...methods.matrix.basis import Basis
from ...methods.matrix.memberships import Memberships
from ...methods.structure.verdict import Structure
from ...read import edges
from ..outcome import Outcome
from ..summary import FeatureSummary


@dataclass(frozen=True)
class EarlierLevel:
    ids: np.ndarray  # Each of the level's groups has one.
    groups: np.ndarray  # Each community has the number of its group, or -1.
    sizes: np.ndarray  # This counts the nodes whose strongest community is in each group, gone or not.
    members: np.ndarray  # This counts those and the nodes whose weaker communities are in it.


def _unexplained_links(result: Outcome) -> float:
    """Give the share of the edges between communities that no overlap explained.

    A result with no background is of an earlier release, whose few overlaps explained next to nothing.
    """
    mixing = result.summary.get("mixing")
    return mixing / result.background.mixing if mixing and result.background else 1.0


class Repeated(NamedTuple):
    """This is what an update in place reported. A job that is run twice must lose no event and no doubt."""

    changes: Any
    gone_share: float
    lost_features: bool


@dataclass(frozen=True)
class Earlier:
    old_rows: np.ndarray  # Each of today's nodes has its row in the result, or -1.
    gone_share: float  # This share of the nodes that had edges has none today.
    graph_turnover: float  # Its updates had changed this share of the edges since the last whole fit.
    rows: Memberships
    labels: np.ndarray  # Each node has its strongest community, or -1.
    degree_parameters: np.ndarray | None
    levels: list[EarlierLevel]  # The first is the communities themselves.
    next_ids: list[int]  # Each level that there ever was has its lowest id never used.
    names: Any  # This is an Arrow array of the communities' names, or None.
    structure: Structure | None
    stop_reason: str
    unexplained_links: float  # No overlap explained this share of the edges between its communities.
    feature_summary: FeatureSummary | None
    feature_arrays: dict[str, np.ndarray] | None
    repeated: Repeated | None = None

    @classmethod
    def of(cls, result: Outcome, graph: Graph, degrees: np.ndarray) -> "Earlier":
        _check_same_kind(result, graph)
        old_rows = edges.positions(graph.ids(), result.ids)
        if not (old_rows >= 0).any():
            raise InputError(
                "The graph has none of the earlier result's nodes. Check the columns and ids, or fit afresh."
            )
        had_edges = np.ones(result.n, bool) if result.degrees is None else result.degrees > 0
        has_edges_today = (old_rows >= 0) & had_edges[old_rows] & (degrees > 0)
        levels = _levels(result)
        theta = result.degree_parameters
        table = result.community_table
        return cls(
            old_rows=old_rows,
            gone_share=float(1 - has_edges_today.sum() / had_edges.sum()),
            graph_turnover=result.summary.get("wear", 0.0),
            rows=result.rows.of_nodes(old_rows),
            labels=np.append(result.labels, -1)[old_rows],
            degree_parameters=None if theta is None else theta[old_rows],
            levels=levels,
            next_ids=result.summary.get("next_ids") or [len(level.ids) for level in levels],
            names=table["name"].combine_chunks() if table and "name" in table.column_names else None,
            structure=result.summary.get("structure"),
            stop_reason=result.summary["stop_reason"],
            unexplained_links=_unexplained_links(result),
            feature_summary=result.summary.get("features"),
            feature_arrays=result.feature_arrays,
        )

    @property
    def k(self) -> int:
        return len(self.levels[0].ids)

    def basis(self) -> Basis:
        theta = self.degree_parameters
        return (self.rows if theta is None else self.rows.scaled(theta)).basis(self.k)


def _check_same_kind(result: Outcome, graph: Graph) -> None:
    for kind, then, now in (
        ("weighted", result.summary["weighted"], graph.weighted),
        ("two-mode", bool(result.summary.get("sides")), bool(graph.manifest["origin"].get("sides"))),
    ):
        if then != now:
            raise InputError(
                f"The earlier graph was {'not ' * (not then)}{kind}, and this one is{' not' * (not now)}. "
                "Read it in the same way, or fit afresh."
            )


def _levels(result: Outcome) -> list[EarlierLevel]:
    sizes = np.bincount(result.labels + 1, minlength=result.k + 1)[1:]
    members = np.bincount(result.rows.communities, minlength=result.k)
    levels = [EarlierLevel(result.community_ids, np.arange(result.k), sizes, members)]
    for number, table in enumerate(result.group_tables, 1):
        groups = result.parents(number)
        summed = np.bincount(groups + 1, sizes, len(table) + 1)[1:]
        ids = edges.filled(table["community"], -1)
        levels.append(EarlierLevel(ids, groups, summed, edges.filled(table["size"], 0)))
    return levels
