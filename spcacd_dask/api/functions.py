"""These public functions read or generate a graph, search it locally, and open a result."""

from collections.abc import Iterable
from functools import partial
from os import PathLike
from typing import Any

from ..engine.connect import Resources, open_engine
from ..errors import python_terms
from ..graph.graph import Graph
from ..graph.opening import Input, graph_for_run, ingest_into, temporary_graph
from ..read.options import ReadOptions
from ..result.result import Result
from ..result.stored import Stored
from ..storage.location import Location

PathOrUrl = str | PathLike[str]


@python_terms()
def read_graph(
    graph: Any,
    store: PathOrUrl | None = None,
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
    bipartite: bool = False,
    nodes: Any = None,
    member: str | None = None,
    min_weight: float | None = None,
    numeric_ids: bool = False,
    id_column: str | int | None = None,
) -> Graph:
    """Open a store, or ingest anything else into one. The current Dask client does the work, if there is one.

    Parameters
    ----------
    graph : object
        A store; a file, folder, glob or URL, or a list of them; a SciPy, NumPy or Dask adjacency matrix; a
        NetworkX or igraph graph; an AnnData; or edges as a list of pairs, an (m, 2) or (2, m) array, an Arrow
        table, or a pandas, Polars or Dask frame.
    store : str or path, optional
        Where to write the store. By default it is temporary, and lasts as long as the graph does.
    overwrite : bool, default False
        Replace an earlier store.
    format : str, optional
        The files' format, if it is not to be detected.
    source, target : str or int, optional
        The columns of an edge's two ends, by name or by number from 1.
    weight : str, int or bool, optional
        The column or attribute that holds the weights, or True for a matrix's values.
    delimiter : str, optional
        What separates the columns of a text file: one character, "tab" or "space".
    header : bool, optional
        Whether the first row names the columns.
    encoding : str, optional
        The encoding of a text file, such as "utf-16" or "cp1252".
    comments : str, optional
        The characters that start a comment line; "" for none.
    skip_bad_lines : bool, default False
        Count and skip malformed lines.
    largest_component : bool, default False
        Keep only the largest connected component.
    block_size : int, optional
        The number of non-zeros in a row block. By default it follows from the graph's size and the memory.
    memory_limit : int or str, optional
        The most memory that the ingest may use, in bytes or as text such as "4GB".
    bipartite : bool, default False
        Treat an edge's two ends as different kinds of node, even where their ids are the same.
    nodes : str, path, table or list, optional
        A table of nodes, or several. It adds those with no edges, and its columns go with the result.
    member : str, optional
        The file, sheet, variable or network to read, where there are several.
    min_weight : float, optional
        Keep only the edges whose weight is above this.
    numeric_ids : bool, default False
        Read ids as numbers, so that 1, 1.0 and 01 are one node.
    id_column : str or int, optional
        The column of `nodes` that holds the edges' ids. By default it is the one that matches them best.

    Returns
    -------
    Graph
        A handle on the store.

    Examples
    --------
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
        bipartite=bipartite,
        member=member,
        min_weight=min_weight,
        numeric_ids=numeric_ids,
    )
    given = Input(graph, options, largest_component, block_size, nodes, id_column)
    if given.ready is not None and store is None:
        return given.ready
    with open_engine(Resources(memory_limit=memory_limit)) as engine:
        if store is None:
            return graph_for_run(given, engine, None)
        return ingest_into(given, engine, Location.of(store), overwrite)


@python_terms()
def generate_graph(
    n_nodes: int,
    n_communities: int,
    store: PathOrUrl | None = None,
    *,
    degree: float = 50.0,
    overlap: float = 0.1,
    rho: float = 0.1,
    hubs: float = 0.0,
    random_state: int = 0,
    overwrite: bool = False,
    mixing: float | None = None,
) -> tuple[Graph, Any]:
    """Draw a graph with known communities, as `spcacd generate` does.

    Parameters
    ----------
    n_nodes, n_communities : int
        The graph's number of nodes, and its number of communities.
    store : str or path, optional
        Where to write the store. By default it is temporary.
    degree : float, default 50
        The expected mean degree.
    overlap : float, default 0.1
        The share of nodes in several communities.
    rho : float, default 0.1
        In the paper's OCCAM model, the edge probability between communities over that within.
    hubs : float, default 0
        In the paper's OCCAM model, the share of nodes with five times the degree.
    random_state : int, default 0
        The random seed. The same seed gives the same graph.
    overwrite : bool, default False
        Replace an earlier store.
    mixing : float, optional
        Draw power-law degrees and community sizes in place of the OCCAM model, with this share of the edges
        between communities.

    Returns
    -------
    graph : Graph
        A handle on the store.
    truth : scipy.sparse.csr_array
        The true n x K memberships.

    Examples
    --------
    >>> graph, truth = generate_graph(300, 3, degree=20)
    >>> graph.n_nodes, truth.shape
    (300, (300, 3))
    """
    from ..graph.generate import choose_model, generate, write_graph

    model = choose_model(n_nodes, n_communities, degree, overlap, rho, hubs, random_state, mixing)
    with open_engine(Resources()) as engine:
        if store is not None:
            return generate(model, engine, Location.of(store), overwrite), model.truth()
        return temporary_graph(partial(write_graph, model, engine)), model.truth()


@python_terms()
def local_community(graph: Any, nodes: Any) -> Any:
    """Find the community around some nodes with no fit, as `spcacd local` does.

    Parameters
    ----------
    graph : object
        A store, of which only the rows near those nodes are read, or anything that `read_graph` takes.
    nodes : list
        The ids or names of some members.

    Returns
    -------
    pandas.DataFrame
        Each member's `node` and `weight`, the firmest first.

    Examples
    --------
    >>> import networkx
    >>> sorted(local_community(networkx.ring_of_cliques(10, 5), [11, 12]).node)
    [10, 11, 12, 13, 14]
    """
    from ..result.frames import with_python_nodes
    from .local import find_community

    stored = read_graph(graph)
    texts = {node: text for text, node in (stored.objects or {}).items()}
    is_one_node = isinstance(nodes, str) or (isinstance(nodes, tuple | frozenset) and nodes in texts)
    given = [nodes] if is_one_node or not isinstance(nodes, Iterable) else nodes
    found = find_community(stored, [texts.get(node, str(node)) for node in given])
    return with_python_nodes(found.members, ["node"], stored.objects)


@python_terms()
def load_result(folder: PathOrUrl) -> Result:
    """Open the result that `spcacd fit`, `sweep` or `update` wrote.

    Parameters
    ----------
    folder : str or path
        The path or URL of the result's folder.

    Returns
    -------
    Result
        The result. Its files are checked now, and read when they are needed.
    """
    return Result(Stored.at(folder), Location.of(folder))
