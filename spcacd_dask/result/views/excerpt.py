"""A fresh fit's overview is made from an excerpt: the first rows of its tables, and a few of its nodes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...fit.describing.labels import with_central_ids
from ...fit.measures.central import Central
from ...fit.measures.survey import Survey
from ...fit.outcome import History, Outcome
from ...fit.stages.assemble import SavedModel, kept_edges
from ...fit.summary import Summary
from ...graph.graph import Graph
from ...methods.matrix.leaders import Leaders
from ...methods.matrix.memberships import Memberships
from ...read import edges
from ...read.edges import Ids
from .atlas import GROUPS_A_LEVEL, describe_levels
from .overview import LISTED_COMMUNITIES, describe, describe_history, shown_columns


class ListedRows(NamedTuple):
    """Listed rows describe those nodes of one slice that the report shows."""

    ids: Ids
    rows: Memberships
    degrees: np.ndarray


class Excerpt(NamedTuple):
    """An excerpt is the part of a fit's tables that the overview needs."""

    summary: Summary
    drafts: list[Any]  # These are the first rows of each level's table.
    next_groups: list[np.ndarray]
    survey: Survey
    listed: np.ndarray  # These are the nodes that the report shows, in rising order.
    node_table: Any  # It has only the listed nodes' rows.

    @classmethod
    def of(cls, outcome: Outcome, tracked: np.ndarray) -> "Excerpt":
        """Take the excerpt of an outcome whose tables are drafts. `tracked` has the nodes of its history."""
        drafts = [_first_rows(outcome.community_table, LISTED_COMMUNITIES)]
        drafts += [_first_rows(table, GROUPS_A_LEVEL) for table in outcome.group_tables]
        central = Central.of_column(drafts[0]["central_members"]).nodes
        survey = outcome.survey
        shown = [central[central >= 0], survey.hubs.nodes, survey.bridges.nodes, tracked]
        listed = np.unique(np.concatenate(shown).astype(np.int64))
        node_table = outcome.node_table
        if node_table is not None:
            node_table = shown_columns(outcome.summary, node_table).take(edges.to_arrow(listed))
        return cls(outcome.summary, drafts, outcome.next_groups, survey, listed, node_table)

    def places(self, nodes: np.ndarray) -> np.ndarray:
        """Give the places of some listed nodes in `listed`."""
        return np.searchsorted(self.listed, nodes)


def _first_rows(table: Any, count: int) -> Any:
    """Copy the first rows, since a slice would take the whole table with it to another worker."""
    return table.take(edges.to_arrow(np.arange(min(count, len(table)))))


def _stacked(pieces: Sequence[Memberships]) -> Memberships:
    lengths = np.concatenate([np.diff(piece.indptr) for piece in pieces])
    return Memberships(
        indptr=np.append(0, np.cumsum(lengths)),
        communities=np.concatenate([piece.communities for piece in pieces]),
        weights=np.concatenate([piece.weights for piece in pieces]),
    )


def describe_fit(
    excerpt: Excerpt,
    pieces: list[ListedRows],
    model: SavedModel,
    graph: Graph,
    history: History,
    columns: np.ndarray,
) -> dict[str, Any]:
    """Give the overview without its atlas. `columns` has the largest communities' columns in the history."""

    def among_listed(leaders: Leaders) -> Leaders:
        return replace(leaders, nodes=excerpt.places(leaders.nodes))

    ids = edges.joined([piece.ids for piece in pieces])
    survey = excerpt.survey
    # The nodes of this outcome are the listed ones. In a graph that is small enough to draw, all are listed.
    outcome = Outcome(
        summary=excerpt.summary,
        ids=ids,
        rows=_stacked([piece.rows for piece in pieces]),
        degrees=np.concatenate([piece.degrees for piece in pieces]),
        node_table=excerpt.node_table,
        survey=survey._replace(hubs=among_listed(survey.hubs), bridges=among_listed(survey.bridges)),
        community_table=with_central_ids(
            excerpt.drafts[0], lambda nodes: edges.take(ids, excerpt.places(nodes))
        ),
        links=model.links,
        fitted_connectivity=model.connectivity,
        kept_edges=kept_edges(graph),
    )
    labels = outcome.labels[excerpt.places(history.tracked)]
    return describe(outcome, excerpt.listed) | describe_history(history, columns, labels)


def describe_atlas(excerpt: Excerpt, model: SavedModel, graph: Graph) -> dict[str, Any]:
    communities, *groups = excerpt.drafts
    outcome = Outcome(
        summary=excerpt.summary,
        community_table=with_central_ids(communities[:GROUPS_A_LEVEL], graph.ids_of),
        group_tables=[],
        next_groups=excerpt.next_groups,
        links=model.links,
    )
    if groups:  # The levels are finished together, so that the ids are read once for all of them.
        finished = with_central_ids(pa.concat_tables(groups), graph.ids_of)
        stops = np.cumsum([len(table) for table in groups]).tolist()
        outcome.group_tables = [finished[start:stop] for start, stop in zip([0, *stops], stops, strict=False)]
    return describe_levels(outcome)
