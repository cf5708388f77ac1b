"""A fit that has just ended gives a `FreshOutcome`. V stays packed, and is unpacked a few nodes at a time."""

from functools import cached_property
from typing import Any

import numpy as np

from ...graph.graph import Graph
from ...methods.matrix.basis import Basis
from ...methods.matrix.memberships import Memberships
from ...read.edges import Ids
from ..outcome import Outcome
from ..summary import Summary


def memberships_of(basis: Basis, ranks: np.ndarray) -> Memberships:
    """Give rows of V as a result has them. `ranks` has each column's community."""
    rows = Memberships.of(basis, ranks)
    order = rows.sorting()
    return Memberships(rows.indptr, rows.communities[order], rows.weights[order])


def counts_by_community(counts: Basis, ranks: np.ndarray) -> Any:
    """Give some rows of the counts of `Confidence` as a SciPy matrix, with a column for each community."""
    indptr, columns, values = counts.csr()
    return Memberships(indptr, ranks[columns], values).matrix(len(ranks)).sorted_indices()


class FreshOutcome(Outcome):
    """A fresh outcome's tables are drafts, which `labels.with_central_ids` finishes."""

    def __init__(self, summary: Summary, graph: Graph, basis: Basis | None, ranks: np.ndarray) -> None:
        """Wrap a fit. `basis` is needed only to find traits, or to follow an earlier result."""
        super().__init__(summary=summary)
        self.graph = graph
        self._basis = basis
        self._ranks = ranks

    @property
    def n(self) -> int:
        return self.graph.n_nodes

    @cached_property
    def ids(self) -> Ids:
        return self.graph.ids()

    @cached_property
    def node_table(self) -> Any:
        return self.graph.node_table()

    @cached_property
    def rows(self) -> Memberships:  # type: ignore[override]
        """Unpack all the rows. Only an update asks for them all, and it may then change them."""
        return self.rows_of(np.arange(self.n))

    def rows_of(self, nodes: np.ndarray) -> Memberships:
        if "rows" in vars(self):
            return super().rows_of(nodes)
        assert self._basis is not None
        return memberships_of(self._basis[nodes], self._ranks)
