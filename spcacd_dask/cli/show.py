"""`spcacd show`."""

import json

import click
from click import argument, option

from . import flags
from .printing import community_lines, node_lines


@click.command()
@argument("result")
@option("--node", metavar="ID", help="Show this node's communities.")
@option("--community", metavar="C", help="Show this community, by number or name.")
@flags.as_json
def show(result: str, node: str | None, community: str | None, as_json: bool) -> None:
    """Look up a node's communities, or a community's members and neighbours."""
    from ..result.lookup import Lookup
    from ..storage.location import Location

    if (node is None) == (community is None):
        raise click.UsageError("Give either --node or --community.")
    lookup = Lookup(Location.of(result))
    if node is not None:
        rows = lookup.node(node)
        click.echo(json.dumps(rows, indent=1, default=str) if as_json else node_lines(lookup, rows))
    else:
        number = lookup.number(str(community))
        click.echo(
            json.dumps(lookup.members(number), indent=1, default=str)
            if as_json
            else community_lines(lookup, number)
        )
