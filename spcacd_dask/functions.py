"""The public functions: getting a graph, and opening a result."""

from os import PathLike
from typing import Any

from .engine.connect import Resources, open_engine
from .graph.graph import Graph
from .graph.opening import Input, graph_for_run, ingest_into, temporary_graph
from .inputs.options import ReadOptions
from .results.files import read_result
from .results.result import Result
from .storage.location import Location

Path = str | PathLike[str]


def read_graph(
    graph: Any,
    store: Path | None = None,
    *,
    overwrite: bool = False,
    format: str | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | bool | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    comments: str | None = None,
    skip_bad_lines: bool = False,
    largest_component: bool = False,
    block_size: int | None = None,
    memory_limit: int | str | None = None,
) -> Graph:
    """Open a store, or ingest anything else into one. Uses the current Dask client, if there is one.

    Args:
        graph: A store; a file, folder, glob or URL, or a list of them; a SciPy, NumPy or Dask
            adjacency matrix; a NetworkX or igraph graph; a pandas or Dask DataFrame of edges.
        store: Where to write the store. By default it is temporary, on this machine, and lasts
            as long as the graph does.

    The other arguments are the flags of `spcacd ingest`. A column is a name, or a number from 1.

    >>> import networkx
    >>> graph = read_graph(networkx.path_graph("abc"))
    >>> graph.n_edges, graph.nodes.tolist()
    (2, ['a', 'b', 'c'])
    """
    options = ReadOptions(
        format=format,
        source=source,
        target=target,
        weight=weight,
        delimiter=delimiter,
        header=header,
        encoding=encoding,
        comments=comments,
        skip_bad_lines=skip_bad_lines,
    )
    given = Input(graph, options, largest_component, block_size)
    if given.ready is not None and store is None:
        return given.ready
    with open_engine(Resources(memory_limit=memory_limit)) as engine:
        if store is None:
            return graph_for_run(given, engine, None)
        return ingest_into(given, engine, Location.of(store), overwrite)


def generate_graph(
    n_nodes: int,
    n_communities: int,
    store: Path | None = None,
    *,
    degree: float = 50.0,
    overlap: float = 0.1,
    rho: float = 0.1,
    hubs: float = 0.0,
    random_state: int = 0,
    overwrite: bool = False,
) -> tuple[Graph, Any]:
    """Draw one of the paper's OCCAM graphs, as `spcacd generate` does.

    Returns the graph, and its true memberships as a sparse n x K array.

    >>> graph, truth = generate_graph(300, 3, degree=20)
    >>> graph.n_nodes, truth.shape
    (300, (300, 3))
    """
    from .graph.generate import Occam, generate, write_occam

    model = Occam(
        int(n_nodes),
        int(n_communities),
        float(degree),
        float(overlap),
        float(rho),
        float(hubs),
        int(random_state),
    )
    with open_engine(Resources()) as engine:
        if store is not None:
            return generate(model, engine, Location.of(store), overwrite), model.truth()

        def write(target: Location, work: Location) -> None:
            engine.require_writable(work)
            write_occam(model, engine, target)

        return temporary_graph(write), model.truth()


def load_result(folder: Path) -> Result:
    """Open what `spcacd fit` or `spcacd sweep` wrote."""
    return read_result(Location.of(folder))
