"""`spcacd show`."""

import textwrap
from typing import TYPE_CHECKING, Any

import click
from click import argument, option

from . import flags
from .printing import aligned, cell, json_lines, level_lines, table_lines

if TYPE_CHECKING:
    from ..result.explaining import Explanation
    from ..result.lookup import Lookup, Row

SHOWN_MEMBERS, SHOWN_COMMUNITIES, SHOWN_NEIGHBOURS = 50, 20, 10
_OF_THE_COMMUNITY = ("community", "community_name", "community_label")


@click.command()
@argument("result")
@option("--node", metavar="ID", help="Show this node's communities.")
@option("--community", metavar="C", help="Show this community, by number or name.")
@option("--name", metavar="NAME", help="Show this community, by its name alone.")
@option("--graph", metavar="STORE", help="With --node: the edges, if there are over 2 million.")
@flags.named("level")
@flags.as_json
def show(
    result: str,
    node: str | None,
    community: str | None,
    name: str | None,
    graph: str | None,
    level: str,
    as_json: bool,
) -> None:
    """Look up a node's communities, or a community's members and neighbours.

    With neither, list the levels and the largest communities.
    """
    from ..result.lookup import Lookup
    from ..storage.location import Location

    if sum(value is not None for value in (node, community, name)) > 1:
        raise click.UsageError("Give either --node or --community or --name, and not several.")
    if graph and (node is None or as_json):
        raise click.UsageError("--graph applies only with --node, and not with --json. Leave it out.")
    lookup = Lookup(Location.of(result), level)
    if node is not None:
        rows = lookup.node(node)
        click.echo(json_lines(rows) if as_json else _node_lines(lookup, rows, graph))
    elif community is not None or name is not None:
        number = lookup.named(str(name)) if community is None else lookup.number(community)
        click.echo(json_lines(lookup.members(number)) if as_json else _community_lines(lookup, number))
    else:
        levels, largest = lookup.level_quality(), lookup.largest(SHOWN_COMMUNITIES)
        lines = (
            f"{level_lines(levels)}\n\nThe largest at level {lookup.level}:\n{_listed('community', largest)}"
        )
        click.echo(
            json_lines({"levels": levels, "level": lookup.level, "largest": largest}) if as_json else lines
        )


def _brief(title: str, facts: "Row") -> "Row":
    named = {key: facts[key] for key in ("name", "label") if key in facts}
    return {title: facts["community"], "size": facts["size"]} | named


def _listed(title: str, communities: "list[Row]") -> str:
    return table_lines([_brief(title, facts) for facts in communities])


def _more(count: int, remedy: str = "") -> str:
    return f"\n... and {count:,} more{remedy}" if count > 0 else ""


def _explanation(lookup: "Lookup", node: Any, graph: str | None) -> "Explanation | None":
    from ..result.explaining import Explanation
    from ..result.level import at_level
    from ..result.stored import Stored

    result = at_level(Stored(lookup.folder), lookup.level)
    if graph is None:
        return Explanation.of(result, node, None)
    from ..api.functions import read_graph

    return Explanation.of(result, node, read_graph(graph))


def _node_lines(lookup: "Lookup", rows: "list[Row]", graph: str | None) -> str:
    """A two-mode graph may have a node of this id on each side."""
    nodes = dict.fromkeys(row["node"] for row in rows)
    return "\n\n".join(
        _one_node(lookup, [row for row in rows if row["node"] == node], graph) for node in nodes
    )


def _one_node(lookup: "Lookup", rows: "list[Row]", graph: str | None) -> str:
    own = {
        key: cell(value)
        for key, value in rows[0].items()
        if key not in (*_OF_THE_COMMUNITY, "weight", "stability")
    }
    if rows[0]["community"] is None:
        return aligned(own) + "\n\nThis node is in no community."
    explanation = _explanation(lookup, rows[0]["node"], graph)

    def line(title: str, community: int, measures: "Row") -> "Row":
        facts = {title: community} | measures | _brief(title, lookup.facts(community))
        if explanation is None:
            return facts
        ties = explanation.ties_to(community)
        neighbours = ", ".join(lookup.with_names(ties.neighbours))
        return facts | {"edges into it": ties.edges, "neighbours that count most": neighbours}

    measures = [key for key in ("weight", "stability") if key in rows[0]]
    lines = [line("community", row["community"], {key: row[key] for key in measures}) for row in rows]
    parts = [aligned(own), table_lines(lines)]
    if explanation is None:
        parts.append("A result this large does not keep its edges. To see why, give the store with --graph.")
    elif (runner_up := explanation.runner_up({row["community"] for row in rows})) is not None:
        parts.append(table_lines([line("runner-up", runner_up, {})]))
        parts.append(textwrap.fill(explanation.why_not(runner_up), 100, break_on_hyphens=False))
    else:
        parts.append("There is no runner-up: none of its edges leads to another community.")
    return "\n\n".join(parts)


def _community_lines(lookup: "Lookup", community: int) -> str:
    facts = lookup.facts(community)
    lines: dict[str, Any] = {key: value for key, value in facts.items() if key != "volume"}
    if "central_members" in facts:
        lines["central_members"] = ", ".join(lookup.with_names(facts["central_members"]))
    parts = [aligned({key.replace("_", " ").capitalize(): cell(value) for key, value in lines.items()})]
    if traits := lookup.traits(community):
        rows = [
            {"sets it apart": own["value"], "share": f"{own['share']:.0%}", "lift": f"{own['lift']:.1f}x"}
            for own in traits
        ]
        parts.append(table_lines(rows))
    if parent := lookup.parent(community):
        parts.append(_listed(f"parent, at level {lookup.level + 1}", [parent]))
    if children := lookup.children(community):
        listed = _listed(f"child, at level {lookup.level - 1}", children[:SHOWN_MEMBERS])
        parts.append(listed + _more(len(children) - SHOWN_MEMBERS))
    if members := lookup.members(community, SHOWN_MEMBERS):
        rows = [{key: row[key] for key in row if key not in _OF_THE_COMMUNITY} for row in members]
        parts.append(table_lines(rows) + _more(facts["size"] - len(members), "; --json lists them all"))
    if neighbours := lookup.neighbours(community)[:SHOWN_NEIGHBOURS]:
        between = "edges between" + ", at least" * bool(lookup.level)
        rows = [
            {between: f"{weight:,.6g}"} | _brief("neighbouring community", lookup.facts(other))
            for other, weight in neighbours
        ]
        parts.append(table_lines(rows))
    return "\n\n".join(parts)
