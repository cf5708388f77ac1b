"""`spcacd show` looks up a result's levels, communities, nodes and bridges."""

import textwrap
from typing import TYPE_CHECKING, Any

import click
from click import argument, option

from . import flags
from .printing import aligned, cell, json_lines, level_lines, more, table_lines

if TYPE_CHECKING:
    from ..graph.graph import Graph
    from ..result.lookup import Lookup, Row

SHOWN_MEMBERS = 50
SHOWN_COMMUNITIES = 20
SHOWN_NEIGHBOURS = 10
_OF_THE_COMMUNITY = ("community", "community_name", "community_label")
_NO_EDGES = "A result this large does not keep its edges. To see why, give the store with --graph."


@click.command()
@argument("result")
@option("--node", metavar="ID", help="Show the communities of the node with this id or name.")
@option("--community", metavar="C", help="Show this community, by number or name.")
@option("--name", metavar="NAME", help="Show this community, by its name alone.")
@option("--bridges", is_flag=True, help="Rank the nodes that are in several communities, or --community's.")
@option(
    "--graph",
    metavar="STORE",
    help="The fitted graph, which --node and --bridges need above 2 million edges.",
)
@flags.named("level")
@flags.as_json
def show(
    result: str,
    node: str | None,
    community: str | None,
    name: str | None,
    bridges: bool,
    graph: str | None,
    level: str,
    as_json: bool,
) -> None:
    """Look up a node's communities, or a community's members and neighbours.

    With neither, list the levels and the largest communities.
    """
    from ..result.folder import ResultFolder
    from ..result.lookup import Lookup
    from ..storage.location import Location

    if sum(value is not None for value in (node, community, name)) > 1:
        raise click.UsageError("Give either --node or --community or --name, and not several.")
    if bridges and (node is not None or name is not None):
        raise click.UsageError("--bridges goes only with --community. Leave out --node or --name.")
    if graph and node is None and not bridges:
        raise click.UsageError("--graph applies only with --node or --bridges. Leave it out.")
    lookup = Lookup(ResultFolder(Location.of(result)), level)
    if bridges:
        click.echo(_bridge_lines(lookup, community, _opened(graph), as_json))
    elif node is not None:
        from ..result.node_answers import explained_rows

        rows = explained_rows(lookup, node, _opened(graph))
        click.echo(json_lines(rows) if as_json else _node_lines(lookup, rows))
    elif community is not None or name is not None:
        number = lookup.named(str(name)) if community is None else lookup.number(community)
        click.echo(json_lines(lookup.members(number)) if as_json else _community_lines(lookup, number))
    else:
        levels = lookup.level_quality()
        largest = lookup.largest(SHOWN_COMMUNITIES)
        lines = (
            f"{level_lines(levels)}\n\nThe largest at level {lookup.level}:\n{_listed('community', largest)}"
        )
        click.echo(
            json_lines({"levels": levels, "level": lookup.level, "largest": largest}) if as_json else lines
        )


def _opened(graph: str | None) -> "Graph | None":
    if graph is None:
        return None
    from ..api.functions import read_graph

    return read_graph(graph)


def _brief(title: str, facts: "Row") -> "Row":
    named = {key: facts[key] for key in ("name", "label") if key in facts}
    return {title: facts["community"], "size": facts["size"]} | named


def _listed(title: str, communities: "list[Row]") -> str:
    return table_lines([_brief(title, facts) for facts in communities])


def _node_lines(lookup: "Lookup", rows: "list[Row]") -> str:
    """Describe each node that the rows have. A two-mode graph may have a node of one id on each side."""
    nodes = dict.fromkeys(row["node"] for row in rows)
    return "\n\n".join(_one_node(lookup, [row for row in rows if row["node"] == node]) for node in nodes)


def _one_node(lookup: "Lookup", rows: "list[Row]") -> str:
    from ..result.node_answers import HELD, OF_THE_MEMBERSHIP, OF_THE_NODE

    first = rows[0]
    others = (*_OF_THE_COMMUNITY, "weight", "stability", *OF_THE_MEMBERSHIP, *OF_THE_NODE)
    parts = [aligned({key: cell(value) for key, value in first.items() if key not in others})]

    def line(title: str, row: "Row") -> "Row":
        facts = {title: row["community"]} | {key: row[key] for key in ("weight", "stability") if key in row}
        facts |= _brief(title, lookup.facts(row["community"]))
        if row["edges_into_it"] is None:
            return facts
        neighbours = ", ".join(lookup.with_names(row["neighbours_that_count_most"]))
        return facts | {"edges into it": row["edges_into_it"], "neighbours that count most": neighbours}

    is_assigned = first["community"] is not None
    parts.append(
        table_lines([line("community", row) for row in rows])
        if is_assigned
        else "This node is in no community."
    )
    if occasional := first["joins_in_some_refits"]:
        parts.append(table_lines([line("only in some refits", row) for row in occasional]))
    if runner_up := first["runner_up"]:
        parts.append(table_lines([line("runner-up", runner_up)]))
        parts.append(textwrap.fill(runner_up["reason"], 100, break_on_hyphens=False))
    elif first["is_seed"]:
        parts.append(HELD)
    elif is_assigned and first["edges_into_it"] is None:
        parts.append(_NO_EDGES)
    elif is_assigned:
        parts.append("There is no runner-up: none of its edges leads to another community.")
    return "\n\n".join(parts)


def _bridge_lines(lookup: "Lookup", community: str | None, graph: "Graph | None", as_json: bool) -> str:
    from ..result.bridges import bridge_table
    from ..result.level import at_level
    from ..result.stored import Stored

    result = at_level(Stored(lookup.folder), lookup.level)
    number = None if community is None else lookup.number(community)
    table, count = bridge_table(result, graph, number, None if as_json else SHOWN_COMMUNITIES)
    bridges = table.to_pylist()
    if as_json or not bridges:
        return json_lines(bridges) if as_json else "No node there is in several communities."
    rows = []
    titles = lookup.with_names([bridge["node"] for bridge in bridges])
    for bridge, title in zip(bridges, titles, strict=True):
        of_node = {"node": title, "score": bridge["score"], "degree": f"{bridge['degree']:,.6g}"}
        for place, community_id in enumerate(bridge["communities"][:SHOWN_NEIGHBOURS]):
            node_cells = dict.fromkeys(of_node, "") if place else of_node  # A node is named only once.
            row = node_cells | {"community": community_id, "weight": bridge["weights"][place]}
            row["edges into it"] = bridge["edges"] and bridge["edges"][place]
            rows.append(row | _brief("community", lookup.facts(community_id)))
        if (rest := len(bridge["communities"]) - SHOWN_NEIGHBOURS) > 0:
            rows.append(dict.fromkeys(rows[-1], "") | {"community": f"{rest} more"})
    parts = [table_lines(rows) + more(count - len(bridges), "; --json lists them all")]
    parts.append("A node's score is its degree times its weight outside its strongest community.")
    return "\n\n".join(parts if bridges[0]["edges"] else [*parts, _NO_EDGES])


def _community_lines(lookup: "Lookup", community: int) -> str:
    facts = lookup.facts(community)
    lines: dict[str, Any] = {key: value for key, value in facts.items() if key != "volume"}
    if "central_members" in facts:
        lines["central_members"] = ", ".join(lookup.with_names(facts["central_members"]))
    parts = [aligned({key.replace("_", " ").capitalize(): cell(value) for key, value in lines.items()})]
    if traits := lookup.traits(community):
        rows = [
            {
                "sets it apart": trait["value"],
                "share": f"{trait['share']:.0%}",
                "lift": f"{trait['lift']:.1f}x",
            }
            for trait in traits
        ]
        parts.append(table_lines(rows))
    if parent := lookup.parent(community):
        parts.append(_listed(f"parent, at level {lookup.level + 1}", [parent]))
    if children := lookup.children(community):
        listed = _listed(f"child, at level {lookup.level - 1}", children[:SHOWN_MEMBERS])
        parts.append(listed + more(len(children) - SHOWN_MEMBERS))
    if members := lookup.members(community, SHOWN_MEMBERS):
        rows = [{key: row[key] for key in row if key not in _OF_THE_COMMUNITY} for row in members]
        parts.append(table_lines(rows) + more(facts["size"] - len(members), "; --json lists them all"))
    if neighbours := lookup.neighbours(community)[:SHOWN_NEIGHBOURS]:
        between = "edges between" + ", at least" * bool(lookup.level)
        rows = [
            {between: f"{weight:,.6g}"} | _brief("neighbouring community", lookup.facts(other))
            for other, weight in neighbours
        ]
        parts.append(table_lines(rows))
    return "\n\n".join(parts)
