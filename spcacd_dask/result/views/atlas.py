"""The atlas is the data of the report's map: each level's largest groups, with their parents and links."""

from typing import Any

import numpy as np

from ...fit.outcome import Outcome
from ...methods.partition.links import Links
from ...read import edges
from .naming import cut

GROUPS_A_LEVEL = 600
PICTURE = 30  # One picture holds this many groups.
COVERS = 0.9  # A picture covers the graph if its groups hold this share of the assigned nodes.
LINKS_A_GROUP = 3
LABEL_LENGTH = 60


def _opening_level(sizes: list[np.ndarray], nodes: int) -> int:
    """Give the finest level that fits one picture and covers the graph, or else the one that covers most."""
    shares = [min(group_sizes[:PICTURE].sum() / nodes, COVERS) for group_sizes in sizes]
    fitting = [
        level
        for level, group_sizes in enumerate(sizes)
        if len(group_sizes) <= PICTURE and shares[level] == COVERS
    ]
    return fitting[0] if fitting else int(np.argmax(shares))


def _between_listed(links: Links, listed: int) -> Links:
    """Give the links between the first `listed` groups, each pair summed, without the loops."""
    near = links.where(np.flatnonzero((links.first < listed) & (links.second < listed)))
    flow = np.bincount(near.first * listed + near.second, near.weight, listed**2).reshape(listed, listed)
    flow = np.triu(flow + flow.T, 1)
    first, second = np.nonzero(flow)
    return Links(first, second, flow[first, second])


def _a_level_up(links: Links, parents: np.ndarray) -> Links:
    """Give the links that join two different parents. A pair may repeat, and either way round."""
    first = parents.take(links.first)
    second = parents.take(links.second)
    joins_two = (first != second) & (first >= 0) & (second >= 0)
    return Links(first, second, links.weight).where(np.flatnonzero(joins_two))


def _strongest(links: Links, count: int) -> list[list[float]]:
    strongest = links.where(np.argsort(-links.weight, kind="stable")[:count])
    return [
        [a, b, float(f"{weight:.3g}")]
        for a, b, weight in zip(*(column.tolist() for column in strongest), strict=True)
    ]


def describe_levels(outcome: Outcome) -> dict[str, Any]:
    """Give the atlas: the largest groups of each level, and the level at which the map opens.

    Groups are known here by their position in their level, and `id` is what users call them.
    Only the first GROUPS_A_LEVEL rows of the outcome's tables are read.
    """
    assert outcome.links is not None
    tables = [table.slice(0, GROUPS_A_LEVEL) for table in (outcome.community_table, *outcome.group_tables)]
    counts = [outcome.k, *outcome.summary["levels"]]
    all_parents = [*outcome.next_groups, np.full(counts[-1], -1)]
    levels = []
    below = np.empty(0, np.int64)  # These are the parents of the groups one level down.
    links = outcome.links
    for listed, count, parents in zip(tables, counts, all_parents, strict=True):
        between = _between_listed(links, len(listed))
        names, labels = (
            listed[column].to_pylist() if column in listed.column_names else [""] * len(listed)
            for column in ("name", "label")
        )
        levels.append(
            {
                "count": count,
                "id": listed["community"].to_pylist(),
                "size": listed["size"].to_pylist(),
                "label": [
                    cut(name or label, LABEL_LENGTH) for name, label in zip(names, labels, strict=True)
                ],
                "parent": parents[:GROUPS_A_LEVEL].tolist(),
                "children": np.bincount(below[below >= 0], minlength=count)[:GROUPS_A_LEVEL].tolist(),
                "links": _strongest(between, LINKS_A_GROUP * len(listed)),
            }
        )
        below = parents
        if len(listed) == count:  # The summed links are complete, and leave the next level fewer to sum.
            links = between
        links = _a_level_up(links, parents)
    assigned = outcome.summary["nodes"] - outcome.summary["unassigned_nodes"]
    sizes = [edges.filled(table["size"], 0) for table in tables]
    return {"levels": levels, "opening": _opening_level(sizes, assigned)}
