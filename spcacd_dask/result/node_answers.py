"""This module gives all that a result says of one node, as plain rows for the terminal, JSON and Python."""

from typing import TYPE_CHECKING, Any

from .explaining import Explanation
from .level import at_level
from .lookup import Lookup, Row
from .stored import Stored

if TYPE_CHECKING:
    from ..graph.graph import Graph

# A row has these keys besides those of `Lookup.node`.
OF_THE_MEMBERSHIP = ("community_size", "edges_into_it", "neighbours_that_count_most")
OF_THE_NODE = ("runner_up", "joins_in_some_refits", "is_seed")
HELD = "The node is a seed, so it is held in its communities whatever its edges say, in every refit too."


def explained_rows(lookup: Lookup, text: str, graph: "Graph | None") -> list[Row]:
    """Give a row for each of the node's communities. A two-mode graph may have such a node on each side."""
    rows = lookup.node(text)
    nodes = dict.fromkeys(row["node"] for row in rows)
    return [
        explained
        for node in nodes
        for explained in _explained(lookup, [row for row in rows if row["node"] == node], graph)
    ]


def with_python_nodes(row: Row, objects: dict[str, Any]) -> Row:
    """Put the user's own objects in place of the texts that stand for them, here and in the nested rows."""
    row = dict(row)
    if "node" in row:
        row["node"] = objects[row["node"]]
    if neighbours := row["neighbours_that_count_most"]:
        row["neighbours_that_count_most"] = [objects[text] for text in neighbours]
    if row.get("runner_up"):
        row["runner_up"] = with_python_nodes(row["runner_up"], objects)
    if others := row.get("joins_in_some_refits"):
        row["joins_in_some_refits"] = [with_python_nodes(other, objects) for other in others]
    return row


def _explained(lookup: Lookup, rows: list[Row], graph: "Graph | None") -> list[Row]:
    node = rows[0]["node"]
    communities = {row["community"] for row in rows} - {None}
    explanation = Explanation.of(at_level(Stored(lookup.folder), lookup.level), node, graph)

    def of_membership(community: int | None) -> Row:
        found: Row = dict.fromkeys(OF_THE_MEMBERSHIP)
        if community is not None:
            found["community_size"] = lookup.facts(community)["size"]
        if community is not None and explanation is not None:
            ties = explanation.ties_to(community)
            found |= {"edges_into_it": ties.edges, "neighbours_that_count_most": ties.neighbours}
        return found

    def of_other(community: int, **facts: Any) -> Row:
        return {"community": community, **facts} | lookup.titles(community) | of_membership(community)

    runner_up = None
    is_seed = lookup.is_seed(node)
    if explanation is not None and communities and (other := explanation.runner_up(communities)) is not None:
        runner_up = of_other(other, reason=HELD if is_seed else explanation.why_not(other))
    occasional = [of_other(row["community"], stability=row["stability"]) for row in lookup.occasional(node)]
    of_node = {"runner_up": runner_up, "joins_in_some_refits": occasional, "is_seed": is_seed}
    return [row | of_membership(row["community"]) | of_node | row for row in rows]
