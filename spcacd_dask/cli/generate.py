"""`spcacd generate` draws a graph with known communities."""

from typing import Any

import click
from click import option

from ..errors import InputError
from . import flags
from .printing import store_lines


@click.command()
@flags.output("The store to write, such as graph.zarr.")
@option("--nodes", type=int, required=True, metavar="N", help="The number of nodes.")
@option("-k", type=int, required=True, metavar="K", help="The number of communities.")
@option("--degree", default=50.0, show_default=True, metavar="D", help="Expected mean degree.")
@option(
    "--overlap", default=0.1, show_default=True, metavar="P", help="Share of nodes in several communities."
)
@option(
    "--rho",
    default=0.1,
    show_default=True,
    metavar="R",
    help="Edge probability between communities over that within.",
)
@option(
    "--hubs", default=0.0, show_default=True, metavar="P", help="Share of nodes with five times the degree."
)
@option(
    "--mixing",
    type=float,
    metavar="MU",
    help="Draw power-law degrees and sizes, with this share of edges between communities.",
)
@option("--seed", default=0, show_default=True, metavar="N", help="The same seed gives the same graph.")
@option(
    "--truth", metavar="FILE", help="Also write the communities, one a line; a table if .csv or .parquet."
)
@option("--edges", metavar="FILE", help="Also write the edges: tab-separated, .csv, .gz or .parquet.")
@option("--features", metavar="FILE", help="Also write 50 words for each node, as an .npz matrix.")
@flags.placing
def generate(**values: Any) -> None:
    """Draw a graph with known communities into a store: one of the paper's, unless --mixing is given."""
    from ..engine.connect import Resources, open_engine
    from ..graph import generate as generator
    from ..graph import store
    from ..graph.words import write_words
    from ..result.views.plain_files import require_new, write_edges, write_truth
    from ..storage.apart import require_apart
    from ..storage.location import Location

    model = generator.choose_model(
        *(values[name] for name in ("nodes", "k", "degree", "overlap", "rho", "hubs", "seed", "mixing"))
    )
    files = {
        name: Location.of(values[name]) for name in ("truth", "edges", "features") if values[name] is not None
    }
    if "features" in files and not files["features"].name.endswith(".npz"):
        raise InputError("The features are a sparse matrix. End the name given to --features with .npz.")
    written = store.LAYOUT.files(Location.of(values["output"]))
    for file in files.values():
        require_apart([file], written)
        written.append(file)
        require_new(file, values["overwrite"])
    with open_engine(flags.settings(Resources, values)) as engine:
        graph = generator.generate(model, engine, Location.of(values["output"]), values["overwrite"])
    if "truth" in files:
        write_truth(model.truth(), files["truth"])
    if "features" in files:
        write_words(model.truth(), values["seed"], files["features"])
    if "edges" in files:
        write_edges(graph, files["edges"])
    click.echo(store_lines(graph))
