"""`Result`: the communities that a fit found."""

from dataclasses import fields
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

from ..errors import python_terms
from ..storage.location import Location
from .data import ResultData
from .files import cells_table

if TYPE_CHECKING:
    from .views.svg import Figure


class Result(ResultData):
    """The communities that a fit found. Get one from `load_result`, or a fitted estimator's `result_`.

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
    """

    @classmethod
    def _of(cls, data: ResultData) -> Self:
        return cls(*(getattr(data, field.name) for field in fields(data)))

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Result: {summary['k']} communities of {summary['nodes']:,} nodes, "
            f"{summary['overlapping_nodes']:,} overlapping>"
        )

    def _repr_html_(self) -> str:
        from .views.report import render_summary

        return render_summary(self.summary)

    def cv_frame(self) -> Any:
        """The cells of the cross-validation, like `cv.parquet`; empty if there was none."""
        return cells_table(self._cells).to_pandas()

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
        """Compare with known communities.

        Parameters
        ----------
        truth : object
            A file, a table, node sets, node labels, or a matrix with a row for each node.
        format : {"communities", "circles", "labels"}, optional
            Of a text file, if it is not to be detected.
        node_column, community_column : str or int, optional
            Of a table, by name or by number from 1.
        labelled_only : bool, default False
            Leave out the nodes that the truth puts in no community.

        Returns
        -------
        dict
            `nvi`, `onmi` and `f1`, each 1 for equal covers, and the numbers of nodes and communities.
        """
        from ..read.covers.labels import Hints
        from .scoring import score

        return score(self, truth, Hints(format, node_column, community_column), labelled_only)

    @python_terms()
    def export(
        self, file: str | PathLike[str], format: str | None = None, *, overwrite: bool = False
    ) -> None:
        """Write the memberships for another tool, as `spcacd export` does.

        Parameters
        ----------
        file : str or path
            A path or URL.
        format : {"csv", "snap", "gexf", "graphml"}, optional
            By default, from the file's name.
        overwrite : bool, default False
            Replace the file if it exists.
        """
        from .views.export import export

        export(self, Location.of(file), format, overwrite=overwrite)

    def plot(self, name: str) -> "Figure":
        """One of the report's plots. It shows in a notebook, and its `save` writes it as SVG.

        Parameters
        ----------
        name : str
            network, sizes, overlaps, connectivity, bic, cv_k, cv_lambda, convergence or paths.
        """
        from .views.plots import draw

        return draw(name, self.summary, self._overview)
