"""This module offers SPCA-CD and SPCA-eig as scikit-learn estimators."""

import warnings
from collections.abc import Callable
from numbers import Integral
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import TransformerTags, check_random_state
from sklearn.utils.validation import check_is_fitted

from ..engine.connect import Resources, current_client, open_engine
from ..errors import InputError, python_terms
from ..fit.settings import FitOptions
from ..graph.graph import Graph
from ..graph.opening import Input, graph_for_run
from ..options import FITTING
from ..read.edges import Ids
from ..read.features.sources import FeatureSource
from ..read.nodes.id_column import IdChoice
from ..read.options import ReadOptions
from ..result.choosing import checked_level
from ..result.folder import ResultFolder
from ..result.placing import check_features, newcomers_of, place
from ..result.result import Result, outcome_of
from ..result.stored import Stored
from ..storage.location import Location
from .inheriting import inherited_features, inherited_input, inherited_options
from .job import Destination, Request, run_fit
from .parameters import PARAMETERS
from .rectangles import Placed, as_rows, place_rows
from .row_view import FromView, RowView


def _feature_source(features: Any, id_column: str | int | None) -> FeatureSource | None:
    if features is None and id_column is not None:
        raise InputError("id_column applies only with features. Leave it out, or add those.")
    return None if features is None else FeatureSource(features, id_choice=IdChoice(asked=id_column))


class _SparseDecomposition(ClusterMixin, BaseEstimator):
    _method: ClassVar[str]

    # These arrays can be large, so they are read from the result's files only when they are asked for.
    memberships_ = FromView()
    labels_ = FromView()
    nodes_ = FromView()
    connectivity_ = FromView()
    degree_parameters_ = FromView()

    def __init__(
        self,
        n_communities: Any = 2,
        *,
        lam: Any = "auto",
        select: str | None = None,
        threshold: str | None = None,
        init: Any = None,
        n_init: int | None = None,
        max_iter: int = 100,
        tol: float = 1e-3,
        folds: int | None = None,
        eval_folds: int | str | None = None,
        completion: str | None = None,
        loss: str | None = None,
        max_communities: int | None = None,
        weight: str | int | bool | None = None,
        memory_limit: int | str | None = None,
        n_threads: int | None = None,
        random_state: Any = None,
        resolution: float | None = None,
        stability: int | None = None,
        node_order: str | None = None,
        level: int | str = 0,
    ) -> None:
        self.n_communities = n_communities
        self.lam = lam
        self.select = select
        self.threshold = threshold
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.folds = folds
        self.eval_folds = eval_folds
        self.completion = completion
        self.loss = loss
        self.max_communities = max_communities
        self.weight = weight
        self.memory_limit = memory_limit
        self.n_threads = n_threads
        self.random_state = random_state
        self.resolution = resolution
        self.stability = stability
        self.node_order = node_order
        self.level = level

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.sparse = True
        tags.transformer_tags = TransformerTags(preserves_dtype=[])
        return tags

    @python_terms()
    def fit(
        self,
        graph: Any,
        y: Any = None,
        *,
        features: Any = None,
        output: str | PathLike[str] | None = None,
        overwrite: bool = False,
        detach: bool = False,
        id_column: str | int | None = None,
        seeds: Any = None,
    ) -> Self:
        """Find the communities.

        Parameters
        ----------
        graph : object
            The graph: a `Graph`, or anything that `read_graph` takes.
        y : None or path
            Ignored, as in scikit-learn's clusterers, except that a path here stands for `output`.
        features : object, optional
            What is known of the nodes: a table or file with their ids, an AnnData, or a matrix whose row i
            is the node with the id i. With `node_order="input"`, or if the graph is an AnnData, a matrix
            follows the graph's order.
        output : str or path, optional
            A folder to write the result to, as `spcacd fit` does. An interrupted run with a fixed
            `random_state` then resumes from its checkpoints.
        overwrite : bool, default False
            Replace an earlier output.
        detach : bool, default False
            Hand the job to the current Dask client's cluster, and return unfitted. This needs `output`.
            `wait` then takes the result, and `cancel` stops the job.
        id_column : str or int, optional
            The column of the features that holds the nodes' ids. By default it is the best match.
        seeds : object, optional
            Nodes that must stay in named communities: a dictionary, or labels in any form that `init` takes.

        Returns
        -------
        self
            The estimator.
        """
        if Location.accepts(y) and output is None:
            output = y
        if self.node_order not in (None, "sorted", "input"):
            raise InputError(f'node_order must be "sorted" or "input", not {self.node_order!r}.')
        checked_level(self.level)
        given = Input(graph, ReadOptions(weight=self.weight))
        request = Request(
            given,
            self._options(),
            None if output is None else Destination(Location.of(output), overwrite),
            in_input_order=self._follows(given),
            features=_feature_source(features, id_column),
            seeds=seeds,
        )
        if detach:
            from . import detaching

            detaching.detach(request, current_client())
            fitted = [name for name in vars(self) if name.endswith("_") or name == "_view"]
            for name in fitted:  # These attributes belong to an earlier fit.
                del self.__dict__[name]
            self._detached = request
            return self
        self._adopt(run_fit(request, self._resources()).stored, request)
        return self

    @python_terms()
    def wait(self, timeout: float | None = None) -> Self:
        """Wait for a fit that was detached, and take its result. A job that ends with none is an error.

        Parameters
        ----------
        timeout : float, optional
            The seconds to wait before a `TimeoutError` is raised. The job then goes on.

        Returns
        -------
        self
            The estimator, now fitted.
        """
        from ..result import waiting

        request, place = self._detached_job()
        waiting.wait(place, timeout)
        objects = (request.given.stored or request.given.sources[0]).objects
        self._adopt(Stored(ResultFolder(place), objects), request)
        return self

    @python_terms()
    def cancel(self) -> None:
        """Stop a fit that was detached. It keeps its checkpoints, so the same `fit` resumes it."""
        from ..result import waiting

        waiting.cancel(self._detached_job()[1])

    def _detached_job(self) -> tuple[Request, Location]:
        request = getattr(self, "_detached", None)
        if request is None:
            raise InputError("This estimator has no job on a cluster. Call fit(..., detach=True) first.")
        return request, request.destination.place

    @python_terms()
    def update(
        self,
        graph: Any,
        *,
        features: Any = None,
        output: str | PathLike[str] | None = None,
        overwrite: bool = False,
        id_column: str | int | None = None,
        seeds: Any = None,
    ) -> Self:
        """Follow the fitted communities to today's whole graph, as `spcacd update` does.

        A community keeps its id, which is its label in `labels_` and its column in `memberships_`. So the
        column of one that has ended is empty.

        Parameters
        ----------
        graph : object
            Today's whole graph, in any form that `read_graph` takes. Nodes may have come and gone.
        features : object, optional
            Today's features of the nodes. They are required if the earlier fit had features.
        output : str or path, optional
            A folder to write the result to.
        overwrite : bool, default False
            Replace an earlier output.
        id_column : str or int, optional
            The column of the features that holds the nodes' ids. By default it is the best match.
        seeds : object, optional
            Nodes that must stay in named communities: a dictionary, or labels in any form that `init` takes.

        Returns
        -------
        self
            The estimator.
        """
        check_is_fitted(self)
        earlier = outcome_of(self.result_)
        assert isinstance(earlier, Stored)
        source = inherited_features(earlier.summary, _feature_source(features, id_column))
        given = inherited_input(earlier.summary, graph, ReadOptions(weight=self.weight))
        request = Request(
            given,
            inherited_options(earlier.summary),
            None if output is None else Destination(Location.of(output), overwrite),
            in_input_order=self._follows(given),
            features=source,
            earlier=earlier,
            seeds=seeds,
        )
        self._adopt(run_fit(request, self._resources()).stored, request)
        return self

    def _options(self) -> FitOptions:
        arguments = self.get_params(deep=False) | {"method": self._method}
        if not isinstance(self.random_state, Integral):
            arguments["random_state"] = check_random_state(self.random_state).randint(2**31 - 1)
        return FitOptions(**{option.name: arguments[option.argument] for option in FITTING})

    def _resources(self) -> Resources:
        return Resources(threads=self.n_threads, memory_limit=self.memory_limit)

    def _adopt(self, stored: Stored | None, request: Request) -> None:
        assert stored is not None
        for name in ("memberships_", "labels_", "nodes_", "connectivity_", "degree_parameters_"):
            self.__dict__.pop(name, None)  # A value that the user assigned would hide the new fit's.
        if getattr(self, "_detached", request) is not request:
            del self._detached
        self.result_ = Result(stored, request.destination.place if request.destination else None)
        chosen = self.result_.level(self.level)
        self._view = RowView(chosen, self._row_order(request.given, lambda: stored.ids))
        self.n_features_in_ = stored.summary["nodes"]
        self.lambda_ = stored.summary["lambda"]
        self.n_communities_ = outcome_of(chosen).k
        self.n_iter_ = stored.summary["iterations"]

    def _follows(self, given: Input) -> bool:
        """Tell whether rows follow the graph's own order, as an AnnData's must to go back into its `obs`."""
        return self.node_order == "input" or (self.node_order is None and hasattr(given.given, "obsp"))

    def _row_order(self, given: Input, ids: Callable[[], Ids]) -> np.ndarray | slice:
        if self._follows(given):
            return given.order(ids())
        if self.node_order is None and given.lists_nodes and (np.diff(given.order(ids())) < 0).any():
            warnings.warn(
                "The rows are in the sorted order of the nodes' ids (see nodes_), which is not this "
                "graph's own. "
                'Give node_order="input" to follow the graph, or node_order="sorted" to keep this.',
                stacklevel=5,
            )
        return slice(None)

    def _placed(self, graph: Any, features: Any = None) -> Placed:
        check_is_fitted(self)
        result = outcome_of(self._view.result)
        source = check_features(result, _feature_source(features, None))
        if (rows := as_rows(graph, self._view, self.n_features_in_)) is not None:
            return place_rows(rows, self._view, source, weighted=bool(self.weight))
        sides = None if isinstance(graph, Graph) else result.summary.get("sides")
        given = Input(graph, ReadOptions(weight=self.weight, bipartite=bool(sides)))
        given.take_sides(sides)
        with open_engine(self._resources()) as engine:
            stored = graph_for_run(given, engine, None)
            newcomers = newcomers_of(result, stored, engine)
        order = np.arange(stored.n_nodes)[self._row_order(given, stored.ids)]
        if self._follows(given):
            newcomers = newcomers._replace(nodes=newcomers.nodes._replace(order=order))
        placed = place(result, newcomers, source).of_nodes(order)
        found = result.by_id(placed)
        return Placed(found, result.strongest_ids(placed), lambda: stored.to_scipy()[order][:, order], found)

    @python_terms()
    def transform(self, graph: Any, *, features: Any = None) -> Any:
        """Place new nodes from their edges, by the fit's own rule. Old nodes keep their memberships.

        Parameters
        ----------
        graph : object
            Anything that `read_graph` takes, whose ids say which nodes are old. Or a matrix with a row for
            each new node and a column for each of `nodes_`.
        features : object, optional
            The features of the new nodes, if the fit had features.

        Returns
        -------
        scipy.sparse.csr_array
            A row of weights for each node of `graph`, in `node_order`, or for each row of that matrix. It is
            zero for a node with no path to an old one.
        """
        return self._as_output(self._placed(graph, features).memberships)

    @python_terms()
    def predict(self, graph: Any, *, features: Any = None) -> np.ndarray:
        """Place new nodes as `transform` does, and give each row's strongest community.

        Parameters
        ----------
        graph : object
            The new nodes' edges, in any form that `transform` takes.
        features : object, optional
            The features of the new nodes, if the fit had features.

        Returns
        -------
        numpy.ndarray
            A community for each node, or -1 for a node that has none.
        """
        return self._placed(graph, features).labels

    def fit_transform(self, graph: Any, y: None = None, *, features: Any = None) -> Any:
        """Find the communities, and give `memberships_`.

        Parameters
        ----------
        graph : object
            The graph: a `Graph`, or anything that `read_graph` takes.
        y : None
            Ignored.
        features : object, optional
            What is known of the nodes, in any form that `fit` takes.

        Returns
        -------
        scipy.sparse.csr_array
            The n x K weights of the nodes in the communities.
        """
        return self._as_output(self.fit(graph, features=features).memberships_)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Give a name for each column of `transform`.

        Parameters
        ----------
        input_features : object, optional
            Ignored.

        Returns
        -------
        numpy.ndarray
            `community0`, `community1` and so on.
        """
        check_is_fitted(self)
        width = int(outcome_of(self._view.result).community_ids.max()) + 1
        return np.array([f"community{column}" for column in range(width)], object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose what `transform` and `fit_transform` give.

        Parameters
        ----------
        transform : {"default", "pandas"}, optional
            "default" gives a sparse matrix, and "pandas" a DataFrame of sparse columns. None changes nothing.

        Returns
        -------
        self
            The estimator.
        """
        if transform not in (None, "default", "pandas"):
            raise InputError(f'The output can be "default" or "pandas", not {transform!r}.')
        if transform:
            self._sklearn_output_config = {"transform": transform}  # `clone` copies only this name.
        return self

    def _as_output(self, memberships: Any) -> Any:
        if getattr(self, "_sklearn_output_config", {}).get("transform") != "pandas":
            return memberships
        import pandas as pd

        frame = pd.DataFrame.sparse.from_spmatrix(memberships, columns=self.get_feature_names_out())
        return frame.fillna(0.0)

    @python_terms()
    def score(self, graph: Any, y: None = None) -> float:
        """Give the modularity of the fitted communities on some edges. Higher is better.

        Parameters
        ----------
        graph : object
            The edges to score, in any form that `transform` takes. Any new nodes are placed first.
        y : None
            Ignored. To compare with known communities, use `result_.score`.

        Returns
        -------
        float
            The share of the weight that is inside communities, less what chance would give.
        """
        return self._placed(graph).modularity()


class SPCACD(_SparseDecomposition):
    """SPCA-CD finds overlapping communities whose members have similar degrees. Try it first.

    Examples
    --------
    >>> import networkx
    >>> model = SPCACD(n_communities=None, random_state=0).fit(networkx.barbell_graph(5, 0))
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    """

    _method = "cd"


class SPCAEig(_SparseDecomposition):
    """SPCA-eig is like `SPCACD`, with a degree parameter for each node. An iteration takes one more pass.

    Examples
    --------
    >>> import networkx
    >>> SPCAEig(n_communities=2, random_state=0).fit(networkx.barbell_graph(5, 0)).degree_parameters_.shape
    (10,)
    """

    _method = "eig"


for _estimator in (SPCACD, SPCAEig):
    _estimator.__doc__ = (_estimator.__doc__ or "").replace("\n\n", PARAMETERS + "\n", 1)
