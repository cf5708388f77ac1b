"""`spcacd local` finds the community around some nodes, with no fit."""

from typing import Any

import click

from . import flags
from .printing import json_lines, more, table_lines

SHOWN_MEMBERS = 100


@click.command()
@click.argument("graph", nargs=-1, required=True)
@click.option(
    "--node",
    "given_nodes",
    multiple=True,
    required=True,
    metavar="ID",
    help="A node of the community to find. Repeat it for more.",
)
@flags.group(flags.as_json, flags.reading)
def local(**values: Any) -> None:
    """Find the community around some nodes, with no fit.

    GRAPH is a store, of which only the rows near those nodes are read, or anything that ingest reads.
    """
    from ..api.local import find_community
    from ..engine.connect import Resources, open_engine
    from ..graph.opening import graph_for_run

    given = flags.graph_input(values)
    if (graph := given.ready) is None:
        with open_engine(Resources()) as engine:
            graph = graph_for_run(given, engine, None)
    members, inside_share = find_community(graph, values["given_nodes"])
    if values["as_json"]:
        click.echo(json_lines(members.to_pylist()))
        return
    listed = table_lines(members[:SHOWN_MEMBERS].to_pylist())
    click.echo(f"{len(members):,} members; {inside_share:.0%} of their edges stay among them.\n")
    click.echo(listed + more(len(members) - SHOWN_MEMBERS, "; --json lists them all"))
