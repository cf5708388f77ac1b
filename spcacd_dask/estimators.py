"""The two methods as scikit-learn estimators."""

from numbers import Integral
from os import PathLike
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state

from .engine.connect import Resources
from .graph.opening import Input
from .inputs.options import ReadOptions
from .options import FitOptions
from .pipeline import Destination, run_fit
from .storage.location import Location


class _SparseDecomposition(ClusterMixin, BaseEstimator):
    _method: ClassVar[str]

    def __init__(
        self,
        n_communities: Any = 2,
        *,
        lam: Any = "auto",
        select: str | None = None,
        threshold: str = "hard",
        init: Any = "spectral",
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

    def fit(
        self,
        graph: Any,
        y: None = None,
        *,
        output: str | PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> Self:
        """Find the communities of anything that `read_graph` takes.

        With `output`, the result is also written there as `spcacd fit` writes it, and a run with
        a fixed `random_state` resumes from its checkpoints.
        """
        settings = self.get_params()
        seed = settings.pop("random_state")
        seed = seed if isinstance(seed, Integral) else check_random_state(seed).randint(2**31 - 1)
        resources = Resources(threads=settings.pop("n_threads"), memory_limit=settings.pop("memory_limit"))
        reading = ReadOptions(weight=settings.pop("weight"))
        k, max_k = settings.pop("n_communities"), settings.pop("max_communities")
        options = FitOptions(k, self._method, seed=int(seed), max_k=max_k, **settings)
        destination = None if output is None else Destination(Location.of(output), overwrite)
        result = self.result_ = run_fit(Input(graph, reading), options, resources, destination)
        self.memberships_, self.labels_, self.nodes_ = result.memberships, result.labels, result.nodes
        self.lambda_, self.n_communities_ = result.summary["lambda"], result.summary["k"]
        self.n_iter_ = result.summary["iterations"]
        self.connectivity_, self.degree_parameters_ = result.connectivity, result.degree_parameters
        return self


class SPCACD(_SparseDecomposition):
    """SPCA-CD: overlapping communities whose members have similar degrees. The one to try first.

    Args:
        n_communities: K. A range or list of values, or "auto", is chosen from by cross-validation.
        lam: The threshold lambda in [0, 1), a list to choose from, or "auto". Higher is sparser.
        select: How lambda is chosen: "degree-bic" (the default for one K), "bic" or "cv".
        init: "spectral", "score", "occam" or "random"; or labels, an n x K matrix, a file of
            labels, or an earlier result. Rows go in the sorted order of the nodes' ids.
        weight: The column or attribute that holds the weights, or True for a matrix's values.
        n_threads: Run on this many threads even if there is a Dask client.

    The other arguments are the flags of `spcacd fit`; `max_communities` is `--max-k`.

    Attributes:
        memberships_: Sparse n x K weights. A row sums to 1, and column 0 is the largest community.
        labels_: Each node's strongest community, or -1 if it has none.
        nodes_: The id of each row.
        lambda_, n_communities_, n_iter_: Of the chosen fit.
        connectivity_, degree_parameters_: B, and theta (None for SPCA-CD).
        result_: The `Result`, with tables, plots and export.

    >>> import networkx
    >>> model = SPCACD(n_communities=2, random_state=0).fit(networkx.barbell_graph(5, 0))
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    """

    _method = "cd"


class SPCAEig(_SparseDecomposition):
    """SPCA-eig: as `SPCACD`, with a degree parameter for each node. An iteration takes two passes."""

    _method = "eig"
