"""`spcacd assign` places new nodes in a result's communities."""

from typing import Any

import click

from . import flags
from .printing import aligned


@click.command()
@click.argument("result")
@click.argument("graph", nargs=-1, required=True, metavar="NEW_EDGES...")
@flags.group(
    flags.output("The file to write: .parquet or .csv."),
    flags.named("level", "features", "id_column"),
    flags.reading,
    flags.named("memory_limit"),
)
def assign(**values: Any) -> None:
    """Place new nodes in a result's communities, from their edges.

    The result is not changed. A new node with no path to an old one is left unassigned.
    """
    from ..engine.connect import Resources, open_engine
    from ..graph.opening import graph_for_run
    from ..result.layout import LAYOUT
    from ..result.level import at_level
    from ..result.placing import check_features, new_nodes
    from ..result.stored import Stored
    from ..result.views.export import check_table_name, write_memberships
    from ..storage.apart import require_apart
    from ..storage.location import Location

    file = Location.of(values["output"])
    result = at_level(Stored.at(values["result"]), values["level"])
    given = flags.graph_input(
        values | {"bipartite": values["bipartite"] or bool(result.summary.get("sides"))}
    )
    given.take_sides(result.summary.get("sides"))
    features = check_features(result, flags.feature_source(values))
    inputs = LAYOUT.files(Location.of(values["result"])) + given.all_files()
    require_apart([file], inputs + ([features.file] if features and features.file else []))
    check_table_name(file, values["overwrite"])
    with open_engine(flags.settings(Resources, values)) as engine:
        placed = new_nodes(result, graph_for_run(given, engine, None), engine, features)
    write_memberships(placed, file)
    lines = {
        "New nodes": f"{len(placed.labels):,}",
        "Unassigned": f"{(placed.labels < 0).sum():,}",
        "File": file,
    }
    click.echo(aligned(lines))
