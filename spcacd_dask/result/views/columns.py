"""Besides a node's memberships, an export has its columns of the node table and its community's label."""

from collections.abc import Collection
from typing import Any

from ...fit.outcome import Outcome

LABEL = "community_label"


def node_columns(result: Outcome, taken: Collection[str]) -> dict[str, Any]:
    """Give the node table's columns, renamed to differ from `taken` and from each other, ignoring case."""
    columns: dict[str, Any] = {}
    names = [] if result.node_table is None else result.node_table.column_names
    used = {name.casefold() for name in taken}
    for name in names:
        title = name
        other_names = {other.casefold() for other in names if other != name}
        while title.casefold() in used or (title != name and title.casefold() in other_names):
            title = f"node_{title}"
        used.add(title.casefold())
        columns[title] = result.node_table[name]
    return columns


def community_labels(result: Outcome) -> list[str] | None:
    table = result.community_table
    return table["label"].to_pylist() if table is not None and "label" in table.column_names else None
