"""`spcacd show`."""

from typing import TYPE_CHECKING, Any

import click
from click import argument, option

from . import flags
from .printing import aligned, cell, json_lines, level_lines, table_lines

if TYPE_CHECKING:
    from ..result.lookup import Lookup, Row

SHOWN_MEMBERS, SHOWN_COMMUNITIES, SHOWN_NEIGHBOURS = 50, 20, 10


@click.command()
@argument("result")
@option("--node", metavar="ID", help="Show this node's communities.")
@option("--community", metavar="C", help="Show this community, by number or name.")
@option("--name", metavar="NAME", help="Show this community, by its name alone.")
@flags.named("level")
@flags.as_json
def show(
    result: str, node: str | None, community: str | None, name: str | None, level: str, as_json: bool
) -> None:
    """Look up a node's communities, or a community's members and neighbours.

    With neither, list the levels and the largest communities.
    """
    from ..result.lookup import Lookup
    from ..storage.location import Location

    if sum(value is not None for value in (node, community, name)) > 1:
        raise click.UsageError("Give either --node or --community or --name, and not several.")
    lookup = Lookup(Location.of(result), level)
    if node is not None:
        rows = lookup.node(node)
        click.echo(json_lines(rows) if as_json else _node_lines(lookup, rows))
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


def _node_lines(lookup: "Lookup", rows: "list[Row]") -> str:
    if rows[0]["community"] is None:
        return table_lines(rows) + "\n\nThis node is in no community."
    return table_lines([row | {"community_size": lookup.facts(row["community"])["size"]} for row in rows])


def _community_lines(lookup: "Lookup", community: int) -> str:
    facts = lookup.facts(community)
    lines: dict[str, Any] = {key: value for key, value in facts.items() if key != "volume"}
    if "central_members" in facts:
        lines["central_members"] = ", ".join(map(str, facts["central_members"]))
    parts = [aligned({key.replace("_", " ").capitalize(): cell(value) for key, value in lines.items()})]
    if parent := lookup.parent(community):
        parts.append(_listed(f"parent, at level {lookup.level + 1}", [parent]))
    if children := lookup.children(community):
        listed = _listed(f"child, at level {lookup.level - 1}", children[:SHOWN_MEMBERS])
        parts.append(listed + _more(len(children) - SHOWN_MEMBERS))
    if members := lookup.members(community, SHOWN_MEMBERS):
        rows = [
            {key: row[key] for key in row if key not in ("community", "community_name")} for row in members
        ]
        parts.append(table_lines(rows) + _more(facts["size"] - len(members), "; --json lists them all"))
    if neighbours := lookup.neighbours(community)[:SHOWN_NEIGHBOURS]:
        between = "edges between" + ", at least" * bool(lookup.level)
        rows = [
            {between: f"{weight:,.6g}"} | _brief("neighbouring community", lookup.facts(other))
            for other, weight in neighbours
        ]
        parts.append(table_lines(rows))
    return "\n\n".join(parts)
