"""Giving an outcome the ids, names and levels of the result that it follows."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...methods.partition.hierarchy import count_of, squeezed
from ...methods.partition.links import Links
from ...read import edges
from ..outcome import Outcome
from .earlier import Earlier, EarlierLevel
from .heirs import EVENTS, Flows, Succession, succession

_CHANGES = pa.schema(
    {
        "level": pa.int32(),
        "event": pa.string(),
        "community": pa.int32(),
        "other": pa.int32(),
        "nodes": pa.int64(),
    }
)
_NO_LEVEL = EarlierLevel(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))


def inherited_levels(
    labels: np.ndarray, earlier_labels: np.ndarray, levels: list[EarlierLevel], links: Links, k: int
) -> list[np.ndarray] | None:
    """A community stays where most of its nodes were, and a new one joins its strongest neighbour.

    None if what is left of the levels is no hierarchy.
    """
    homes, _ = Flows.of(earlier_labels, np.where(labels < k, labels.astype(np.int64), -1)).main_sources(k)
    first, second = np.append(links.first, links.second), np.append(links.second, links.first)
    nearest, _ = Flows.of(homes[first], second, np.tile(links.weight, 2)).main_sources(k)
    homes = np.where(homes < 0, nearest, homes)
    found = [squeezed(np.append(level.groups, -1)[homes]) for level in levels[1:]]
    counts = np.array([k, *map(count_of, found), 1])
    return found if found and (np.diff(counts) < 0).all() else None


def _successions(outcome: Outcome, earlier: Earlier, origin: np.ndarray) -> list[Succession]:
    """For each level that either result has."""
    flows = Flows.of(earlier.labels, outcome.labels)
    sizes = np.bincount(outcome.labels + 1, minlength=outcome.k + 1)[1:]
    today = [np.arange(outcome.k), *(outcome.parents(i + 1) for i in range(len(outcome.group_tables)))]
    found = []
    for level in range(max(len(today), len(earlier.levels))):
        groups = today[level] if level < len(today) else np.full(outcome.k, -1)
        old = earlier.levels[level] if level < len(earlier.levels) else _NO_LEVEL
        sources = old.groups[flows.old] if len(old.ids) else np.full(len(flows.old), -1)
        found.append(
            succession(
                Flows.of(sources, groups[flows.new], flows.nodes),
                old.ids,
                old.sizes,
                np.bincount(groups + 1, sizes)[1:],
                next_id=earlier.next_ids[level] if level < len(earlier.next_ids) else 0,
                origin=None if level else origin,
            )
        )
    return found


def _with_ids(table: Any, name: str, ids: np.ndarray) -> Any:
    return table.set_column(table.column_names.index(name), name, edges.to_arrow(ids).take(table[name]))


def give_lasting_ids(outcome: Outcome, earlier: Earlier, origin: np.ndarray) -> None:
    """In place of the numbers in its tables. `origin` is each community's column in the earlier V, or -1."""
    levels = _successions(outcome, earlier, origin)
    table = _with_ids(outcome.community_table, "community", levels[0].ids)
    for number, groups in enumerate(outcome.group_tables, 1):
        table = _with_ids(table, f"parent_{number}", levels[number].ids)
        outcome.group_tables[number - 1] = _with_ids(groups, "community", levels[number].ids)
    forebears = levels[0].forebears
    if earlier.names is not None:
        table = table.append_column("name", earlier.names.take(edges.with_nulls(forebears, forebears >= 0)))
    outcome.community_table, outcome.community_ids = table, levels[0].ids
    events = [{"level": i} | event._asdict() for i, level in enumerate(levels) for event in level.events]
    outcome.changes = pa.Table.from_pylist(events, _CHANGES)
    if earlier.kept_changes is not None:
        outcome.changes = earlier.kept_changes
    finest = [event["event"] for event in outcome.changes.to_pylist() if event["level"] == 0]
    outcome.summary["changes"] = {kind: finest.count(kind) for kind in EVENTS}
    outcome.summary["next_ids"] = [level.next_id for level in levels] + earlier.next_ids[len(levels) :]


def keep_weights(outcome: Outcome, earlier: Earlier) -> None:
    """If no row has changed, the weights stay to the last bit, although the fit held them as float32."""
    new, old = outcome.rows, earlier.rows
    if np.array_equal(new.indptr, old.indptr) and np.array_equal(new.communities, old.communities):
        np.copyto(new.weights, old.weights, where=np.abs(new.weights - old.weights) < 1e-6)
