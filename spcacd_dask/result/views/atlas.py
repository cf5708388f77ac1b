"""The data behind the report's map: the largest groups at each level, with their parents and links."""

from typing import Any

import numpy as np

from ...fit.outcome import Outcome
from ...read import edges

GROUPS_A_LEVEL = 600
PICTURE = 30  # groups that one picture holds
COVERS = 0.9  # of the nodes
LINKS_A_GROUP = 3
LABEL_LENGTH = 60


def _opening_level(sizes: list[np.ndarray], nodes: int) -> int:
    """The finest level whose picture covers the graph, or else the one whose picture covers most."""
    shares = [min(own[:PICTURE].sum() / nodes, COVERS) for own in sizes]
    fitting = [level for level, own in enumerate(sizes) if len(own) <= PICTURE and shares[level] == COVERS]
    return fitting[0] if fitting else int(np.argmax(shares))


def describe_levels(outcome: Outcome) -> dict[str, Any]:
    """Groups are known here by their position in their level, and `id` is what users call them."""
    assert outcome.links is not None
    tables = [outcome.community_table, *outcome.group_tables]
    groups = [np.arange(outcome.k), *(outcome.parents(level) for level in range(1, len(tables)))]
    levels, below = [], np.empty(0, np.int64)
    links, linked = outcome.links, groups[0]  # and the group, at the level in hand, of each of their ends
    for level, table in enumerate(tables):
        parents = np.full(len(table), -1)
        if level + 1 < len(tables):
            known = groups[level] >= 0
            parents[groups[level][known]] = groups[level + 1][known]
        listed = table.slice(0, GROUPS_A_LEVEL)
        shown = np.where(linked < len(listed), linked, -1)
        between = links.between_groups(shown)
        if len(listed) == len(table):  # these links are whole, and fewer to sum for the next level
            links, linked = between, np.arange(len(table))
        between = between.where(between.first != between.second)
        strongest = between.where(np.argsort(-between.weight, kind="stable")[: LINKS_A_GROUP * len(listed)])
        labels = listed["label"].to_pylist() if "label" in listed.column_names else [""] * len(listed)
        levels.append(
            {
                "count": len(table),
                "id": listed["community"].to_pylist(),
                "size": listed["size"].to_pylist(),
                "label": [label[:LABEL_LENGTH] for label in labels],
                "parent": parents[:GROUPS_A_LEVEL].tolist(),
                "children": np.bincount(below[below >= 0], minlength=len(table))[:GROUPS_A_LEVEL].tolist(),
                "links": [
                    [a, b, float(f"{weight:.3g}")]
                    for a, b, weight in zip(*(own.tolist() for own in strongest), strict=True)
                ],
            }
        )
        below = parents
        linked = np.append(parents, -1)[linked]
    assigned = outcome.summary["nodes"] - outcome.summary["unassigned_nodes"]
    sizes = [edges.filled(table["size"], 0) for table in tables]
    return {"levels": levels, "opening": _opening_level(sizes, assigned)}
