"""`spcacd ingest` reads a graph into a store."""

from typing import Any

import click

from . import flags
from .printing import store_lines


@click.command()
@click.argument("graph", nargs=-1, required=True, metavar="INPUT...")
@flags.group(
    flags.output("The store to write, such as graph.zarr."), flags.reading, flags.storing, flags.placing
)
def ingest(**values: Any) -> None:
    """Read files, folders, globs or URLs into a store."""
    from ..engine.connect import Resources, open_engine
    from ..graph.opening import ingest_into
    from ..storage.location import Location

    given = flags.graph_input(values)
    with open_engine(flags.settings(Resources, values)) as engine:
        graph = ingest_into(given, engine, Location.of(values["output"]), values["overwrite"])
        click.echo(store_lines(graph))
