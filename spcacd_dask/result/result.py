"""`Result` is the public view of the communities that a fit found."""

from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, python_terms
from ..fit.outcome import Outcome
from ..fit.summary import Summary
from ..storage.apart import require_apart
from ..storage.location import Location
from .layout import LAYOUT, is_result
from .level import at_level, finest_of
from .stored import Stored
from .writing import cells_table

if TYPE_CHECKING:
    from ..graph.graph import Graph
    from .lookup import Lookup
    from .views.svg import Figure


class Result:
    """A result holds the communities that a fit found.

    Get one from `load_result`, or a fitted estimator's `result_`. It reads its files when they are first
    needed, and is not changed by a later fit into the same folder.

    Parameters
    ----------
    outcome : Outcome
        What was found.
    place : Location, optional
        Where its files are.

    Attributes
    ----------
    summary : dict
        What `summary.json` holds, with the `notices`, the `quality` and the path over lambda.
    nodes : numpy.ndarray
        The id of each row, in sorted order.
    memberships : scipy.sparse.csr_array
        n x K weights. A node's weights sum to 1, and community 0 is the largest.
    labels : numpy.ndarray
        Each node's strongest community, or -1.
    connectivity : numpy.ndarray or scipy.sparse.csr_array
        The fitted B: edge probabilities are `theta_i theta_j w_i B w_j'`. Where none is fitted, it is the
        density of edges in each community and to its 16 closest, and is sparse above 1,024 communities.
    degree_parameters : numpy.ndarray or None
        theta, with mean 1, for SPCA-eig; None for SPCA-CD.
    levels : pandas.DataFrame
        The count and the quality of the groups at each level, from the finest up.
    """

    def __init__(self, outcome: Outcome, place: Location | None = None) -> None:
        self._outcome = outcome
        self._place = place  # It is None unless the files are in a folder of the user's.

    @property
    def summary(self) -> Summary:
        """Give what `summary.json` holds."""
        return self._outcome.summary

    @property
    def nodes(self) -> np.ndarray:
        """Give the node id of each row."""
        return self._outcome.nodes

    @cached_property
    def memberships(self) -> Any:
        """Give the weights as a sparse n x K array. A node's sum to 1, and community 0 is the largest."""
        return self._outcome.by_id(self._outcome.rows)

    @cached_property
    def labels(self) -> np.ndarray:
        """Give each node's strongest community, or -1."""
        return self._outcome.strongest_ids(self._outcome.rows)

    @property
    def connectivity(self) -> Any:
        """Give B or, where no B was fitted, the density of the edges in and between the communities."""
        return self._outcome.connectivity

    @property
    def degree_parameters(self) -> np.ndarray | None:
        """Give theta for SPCA-eig, and None for SPCA-CD."""
        return self._outcome.degree_parameters

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Result: {summary['k']} communities of {summary['nodes']:,} nodes, "
            f"{summary['overlapping_nodes']:,} overlapping>"
        )

    @python_terms()
    def _repr_html_(self) -> str:
        from .views.notebook import render_notebook

        return render_notebook(self._outcome)

    @property
    def levels(self) -> Any:
        """Give a pandas DataFrame with a row for each level, the finest first."""
        import pandas as pd

        return pd.DataFrame(self._outcome.level_quality)

    @python_terms()
    def level(self, level: int | str) -> "Result":
        """Give the same result, with the groups of one level in place of the communities.

        Parameters
        ----------
        level : int or "modularity"
            0 is the finest, and "modularity" is the level where that is highest.
        """
        return Result(at_level(self._outcome, level), self._place)

    def to_table(self, start: int = 0, stop: int | None = None) -> Any:
        """Give the memberships of nodes `start` to `stop` as an Arrow table, like `memberships.parquet`.

        Parameters
        ----------
        start, stop : int, optional
            Positions in `nodes`, as in a slice.
        """
        return self._outcome.to_table(start, stop)

    def to_frame(self) -> Any:
        """Give a pandas DataFrame with a row for each membership: `node`, `community` and `weight`."""
        from .frames import as_frame

        frame = as_frame(self.to_table())
        if self._outcome.objects:
            frame["node"] = np.repeat(self.nodes, np.maximum(np.diff(self._outcome.rows.indptr), 1))
        return frame

    def to_dask(self) -> Any:
        """Give a Dask DataFrame with the rows of `to_table`."""
        from .frames import lazy_memberships

        return lazy_memberships(self._outcome, self._place)

    def paths(self) -> Any:
        """Give the table of `plot("paths")`: some nodes' weights in the largest communities, by lambda."""
        from .frames import paths_frame

        return paths_frame(finest_of(self._outcome))

    def communities(self) -> list[set[Any]]:
        """Give the members of each community, as NetworkX's functions take them."""
        columns = self._outcome.matrix.tocsc()
        return [
            set(self.nodes[members].tolist()) for members in np.split(columns.indices, columns.indptr[1:-1])
        ]

    def describe(self) -> Any:
        """Give a pandas DataFrame with a row for each community, like `communities.parquet`."""
        from .frames import communities_frame

        return communities_frame(self._outcome)

    @python_terms()
    def explain(self, node: Any, graph: Any = None) -> list[dict[str, Any]]:
        """Say which communities a node is in and why, as `spcacd show --node --json` does.

        Parameters
        ----------
        node : object
            The node's id, or its name in the table of nodes.
        graph : Graph or path, optional
            The graph or its store, if it has over 2 million edges.

        Returns
        -------
        list of dict
            A row for each of its communities, the strongest first. Each also has the node's `runner_up`.
        """
        from .node_answers import explained_rows, with_python_nodes

        rows = explained_rows(self._lookup(), self._id_text(node), _as_graph(graph))
        objects = self._outcome.objects
        return [with_python_nodes(row, objects) for row in rows] if objects else rows

    @python_terms()
    def bridges(self, community: int | str | None = None, graph: Any = None) -> Any:
        """Rank the nodes that are in several communities, as `spcacd show --bridges` does.

        Parameters
        ----------
        community : int or str, optional
            List only the members of the community with this id or name.
        graph : Graph or path, optional
            The graph or its store, if it has over 2 million edges.

        Returns
        -------
        pandas.DataFrame
            A row for each node, with lists of its `communities`, `weights` and `edges` into each.
        """
        from .bridges import bridge_table

        number = None if community is None else self._lookup().number(str(community))
        return self._frame(bridge_table(self._outcome, _as_graph(graph), number)[0], "node")

    @python_terms()
    def edges(self, graph: Any = None) -> Any:
        """Give each edge its community, as `spcacd export --edges` does.

        Parameters
        ----------
        graph : Graph or path, optional
            The graph or its store, if it has over 2 million edges.

        Returns
        -------
        pandas.DataFrame
            `source`, `target` and `community`, which is missing where the ends share none.
        """
        import pyarrow as pa

        from .fitted_edges import edge_groups, edge_tables

        tables = edge_tables(self._outcome, edge_groups(self._outcome, _as_graph(graph)))
        return self._frame(pa.concat_tables(tables), "source", "target")

    @python_terms()
    def compare(self, other: "Result | str | PathLike[str]") -> dict[str, Any]:
        """Match the communities with another result's, as `spcacd compare` does.

        Parameters
        ----------
        other : Result or path
            A result at its own level, or a folder, which is read at the level of this one.

        Returns
        -------
        dict
            The `scores`, and DataFrames of the matched `communities` and of the nodes that `moved`.
        """
        from .comparing import compare

        level = self.summary.get("level", 0)
        second = outcome_of(other) if isinstance(other, Result) else at_level(Stored.at(other), level)
        communities, moved, scores = compare(self._outcome, second)
        return {
            "scores": scores,
            "communities": self._frame(communities),
            "moved": self._frame(moved, "node"),
        }

    def _lookup(self) -> "Lookup":
        from .lookup import Lookup

        finest = finest_of(self._outcome)
        assert isinstance(finest, Stored)
        return Lookup(finest.folder, self.summary.get("level", 0))

    def _id_text(self, node: Any) -> str:
        """Give the text by which the files know a node, which may be any Python object."""
        objects = self._outcome.objects or {}
        return next((text for text, candidate in objects.items() if candidate == node), str(node))

    def _frame(self, table: Any, *node_columns: str) -> Any:
        from .frames import with_python_nodes

        return with_python_nodes(table, node_columns, self._outcome.objects)

    def cv_frame(self) -> Any:
        """Give the cells of the cross-validation, like `cv.parquet`. With none, the DataFrame is empty."""
        return cells_table(self._outcome.cells or []).to_pandas()

    @python_terms()
    def score(
        self,
        truth: Any,
        format: str | None = None,
        *,
        node_column: str | int | None = None,
        community_column: str | int | None = None,
        labelled_only: bool = False,
    ) -> dict[str, Any]:
        """Score the result against known communities.

        Parameters
        ----------
        truth : object
            A file, a table, node sets, node labels, or a matrix with a row for each node.
        format : {"communities", "circles", "labels"}, optional
            The format of a text file. By default it is detected.
        node_column, community_column : str or int, optional
            The columns of a table, by name or by number from 1.
        labelled_only : bool, default False
            Leave out the nodes that the truth puts in no community.

        Returns
        -------
        dict
            `nvi`, `onmi` and `f1`, each 1 for equal covers, and the numbers of nodes and communities.
        """
        from ..read.covers.labels import Hints
        from .scoring import score

        cover = outcome_of(truth) if isinstance(truth, Result) else truth
        return score(self._outcome, cover, Hints(format, node_column, community_column), labelled_only)

    @python_terms()
    def export(
        self, file: str | PathLike[str], format: str | None = None, *, overwrite: bool = False
    ) -> None:
        """Write the memberships for another tool, as `spcacd export` does.

        Parameters
        ----------
        file : str or path
            A path or URL. One that ends with a slash gets Parquet parts, from the current Dask client.
        format : {"csv", "parquet", "snap", "gmt", "gexf", "graphml"}, optional
            The format to write. By default it follows from the file's name.
        overwrite : bool, default False
            Replace the file if it exists.
        """
        from .views.export import export
        from .warehouse import export_parquet, is_parquet

        require_apart([Location.of(file)], LAYOUT.files(self._place) if self._place else ())
        if not is_parquet(str(file), format):
            export(self._outcome, Location.of(file), format, overwrite=overwrite)
            return
        from ..engine.connect import Resources, open_engine

        with open_engine(Resources()) as engine:
            export_parquet(self._outcome, self._place, str(file), engine, overwrite)

    @python_terms()
    def plot(self, name: str, node: Any = None, graph: Any = None) -> "Figure":
        """Draw a plot. It shows in a notebook, and its `save` writes it as SVG, PNG or PDF.

        Parameters
        ----------
        name : str
            network, ego, sizes, overlaps, connectivity, bic, cv_k, cv_lambda, convergence or paths.
        node : object, optional
            The id or the name of the node that "ego" draws with its neighbours.
        graph : Graph or path, optional
            The graph or its store, which "ego" needs if it has over 2 million edges.
        """
        from .explaining import position_of
        from .views.ego import ego
        from .views.plots import draw

        if (name == "ego") != (node is not None):
            raise InputError('The plot "ego" needs a node, and no other takes one: plot("ego", node=...).')
        if name != "ego":
            return draw(name, self.summary, self._outcome.overview)
        found = sorted({row["node"] for row in self._lookup().node(self._id_text(node))})
        if len(found) > 1:
            raise InputError(f"Both sides have a node {node!r}. Give {found[0]!r} or {found[1]!r}.")
        return ego(self._outcome, position_of(self._outcome.ids, found[0]), _as_graph(graph))


def _as_graph(given: Any) -> "Graph | None":
    from ..engine.connect import Resources, open_engine
    from ..graph.opening import Input, graph_for_run

    if given is None:
        return None
    with open_engine(Resources()) as engine:
        return graph_for_run(Input(given), engine, None)


def outcome_of(result: Result) -> Outcome:
    return result._outcome


def as_cover(given: Any) -> Any:
    """Open and check a truth or a start that is a result or its folder. Give anything else as it is."""
    if isinstance(given, Result):
        return outcome_of(given)
    if Location.accepts(given) and is_result(Location.of(given)):
        return Stored.at(given)
    return given
