"""This module gives an outcome the ids and names of the result that it follows."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...read import edges
from ..describing.doubts import MOST_NODES
from ..measures.matching import members_of_groups
from ..outcome import Outcome
from ..summary import Summary
from .earlier import Earlier, EarlierLevel
from .succession import EVENTS, Flows, Overlaps, Succession, succession

_CHANGES = pa.schema(
    {
        "level": pa.int32(),
        "event": pa.string(),
        "community": pa.int32(),
        "other": pa.int32(),
        "nodes": pa.int64(),
        "jaccard": pa.float64(),
    }
)
_NO_LEVEL = EarlierLevel(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0))


def _representatives(earlier: Earlier, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """Give some nodes, and how many each stands for. One stands for all that were and are pure alike."""
    is_mixed = (np.diff(earlier.rows.indptr) > 1) | (np.diff(outcome.rows.indptr) > 1)
    pairs = (earlier.labels.astype(np.int64) + 1) * (outcome.k + 1) + outcome.labels + 1
    keys = np.where(is_mixed, -1 - np.arange(len(pairs)), pairs)
    _, nodes, counts = np.unique(keys, return_index=True, return_counts=True)
    return nodes, counts


def _namesakes(outcome: Outcome, earlier: Earlier) -> dict[int, int]:
    """Give each community that today's seeds name the earlier one of that name."""
    if earlier.names is None or "name" not in outcome.community_table.column_names:
        return {}
    olds = pc.index_in(outcome.community_table["name"], earlier.names, skip_nulls=True).to_pylist()
    return {new: old for new, old in enumerate(olds) if old is not None}


def _successions(outcome: Outcome, earlier: Earlier) -> list[Succession]:
    """Give a succession for each level that either result has."""
    flows = Flows.of(earlier.labels, outcome.labels)
    sizes = np.bincount(outcome.labels + 1, minlength=outcome.k + 1)[1:]
    today = [np.arange(outcome.k), *(outcome.parents(i + 1) for i in range(len(outcome.group_tables)))]
    nodes, counts = _representatives(earlier, outcome)
    old_rows = earlier.rows.of_nodes(nodes).matrix(earlier.k)
    rows = outcome.rows.of_nodes(nodes).matrix(outcome.k)
    found = []
    for level in range(max(len(today), len(earlier.levels))):
        groups = today[level] if level < len(today) else np.full(outcome.k, -1)
        old = earlier.levels[level] if level < len(earlier.levels) else _NO_LEVEL
        sources = old.groups[flows.old] if len(old.ids) else np.full(len(flows.old), -1)
        group_sizes = np.bincount(groups + 1, sizes)[1:]
        old_members = members_of_groups(old_rows, old.groups, len(old.ids))
        members = members_of_groups(rows, groups, len(group_sizes))
        found.append(
            succession(
                Flows.of(sources, groups[flows.new], flows.nodes),
                Overlaps.of(old_members, old.members, members, counts),
                old.ids,
                old.sizes,
                group_sizes,
                next_id=earlier.next_ids[level] if level < len(earlier.next_ids) else 0,
                namesakes=None if level else _namesakes(outcome, earlier),
            )
        )
    return found


def _with_ids(table: Any, name: str, ids: np.ndarray) -> Any:
    return table.set_column(table.column_names.index(name), name, edges.to_arrow(ids).take(table[name]))


def _has_lost_features(summary: Summary, earlier: Earlier) -> bool:
    """Tell whether the features that counted are now ignored, or most nodes that had some lack them."""
    before = earlier.feature_summary
    today = summary.get("features")
    if not (before and before["used"] and today):
        return False
    staying = before.get("nodes", 0) * (1 - earlier.gone_share)
    return not today["used"] or today.get("nodes", staying) < (1 - MOST_NODES) * staying


def give_lasting_ids(outcome: Outcome, earlier: Earlier) -> None:
    """Put lasting ids in place of the numbers in the tables, and add the Jaccard indices and the events."""
    levels = _successions(outcome, earlier)
    table = _with_ids(outcome.community_table, "community", levels[0].ids)
    for number, groups in enumerate(outcome.group_tables, 1):
        table = _with_ids(table, f"parent_{number}", levels[number].ids)
        with_jaccard = groups.append_column("jaccard", edges.to_arrow(levels[number].jaccard))
        outcome.group_tables[number - 1] = _with_ids(with_jaccard, "community", levels[number].ids)
    table = table.append_column("jaccard", edges.to_arrow(levels[0].jaccard))
    predecessors = levels[0].predecessors
    if earlier.names is not None:
        names = earlier.names.take(edges.with_nulls(predecessors, predecessors >= 0))
        if "name" in table.column_names:  # Today's seeds say who has their names.
            seeded = table["name"].combine_chunks()
            names = pc.coalesce(seeded, pc.if_else(pc.is_in(names, seeded.drop_null()), None, names))
            table = table.drop_columns("name")
        table = table.append_column("name", names)
    outcome.community_table = table
    outcome.community_ids = levels[0].ids
    events = [{"level": i} | event._asdict() for i, level in enumerate(levels) for event in level.events]
    outcome.changes = pa.Table.from_pylist(events, _CHANGES)
    gone_share = earlier.gone_share
    lost_features = _has_lost_features(outcome.summary, earlier)
    if earlier.repeated is not None and not events:
        outcome.changes, gone_share, lost_features = earlier.repeated
    finest = [event["event"] for event in outcome.changes.to_pylist() if event["level"] == 0]
    outcome.summary["changes"] = {kind: finest.count(kind) for kind in EVENTS}
    outcome.summary["gone_share"] = float(gone_share)
    outcome.summary["lost_features"] = lost_features
    outcome.summary["next_ids"] = [level.next_id for level in levels] + earlier.next_ids[len(levels) :]


def keep_weights(outcome: Outcome, earlier: Earlier) -> None:
    """Restore the earlier weights to the last bit if no row has changed, as the fit held them in float32."""
    new = outcome.rows
    old = earlier.rows
    if np.array_equal(new.indptr, old.indptr) and np.array_equal(new.communities, old.communities):
        np.copyto(new.weights, old.weights, where=np.abs(new.weights - old.weights) < 1e-6)
