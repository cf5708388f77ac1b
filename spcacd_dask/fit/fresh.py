"""The `Outcome` of a fit that has just ended. V stays packed, and is unpacked a few nodes at a time."""

from functools import cached_property
from typing import Any

import numpy as np

from ..graph.graph import Graph
from ..graph.store import IDS_PER_GROUP
from ..methods.matrix.basis import Basis
from ..methods.matrix.memberships import Memberships
from ..read.edges import Ids
from ..storage.location import Location
from .central import Central
from .outcome import Outcome
from .summary import Summary


class Fresh(Outcome):
    central: Central

    def __init__(
        self, summary: Summary, store: Location, basis: Basis, ranks: np.ndarray, returns: Basis | None
    ) -> None:
        """`ranks` has each column's community, and `returns` is that of `stability.Returns`."""
        super().__init__(summary=summary)
        self.graph = Graph(store)
        self.basis = basis
        self.ranks = ranks
        self._returns = returns

    @property
    def n(self) -> int:
        return len(self.basis)

    @cached_property
    def ids(self) -> Ids:
        return self.graph.ids()

    @cached_property
    def node_table(self) -> Any:
        return self.graph.node_table()

    @cached_property
    def rows(self) -> Memberships:  # type: ignore[override]
        """Only an update asks for them all, and may then change them."""
        return self.rows_of(np.arange(self.n))

    def ids_of(self, nodes: np.ndarray) -> Ids:
        return super().ids_of(nodes) if self.n <= IDS_PER_GROUP else self.graph.ids_of(nodes)

    def rows_of(self, nodes: np.ndarray) -> Memberships:
        if "rows" in vars(self):
            return super().rows_of(nodes)
        rows = Memberships.of(self.basis[nodes], self.ranks)
        order = rows.sorting()
        return Memberships(rows.indptr, rows.communities[order], rows.weights[order])

    def stability_of(self, nodes: range) -> np.ndarray | None:
        if self._returns is None:
            return None
        own = self._returns[nodes.start : nodes.stop]
        counts = own.csr()[2] - 1
        return counts[Memberships.of(own, self.ranks).sorting()] / self.summary["options"]["stability"]

    def central_nodes(self, count: int) -> list[np.ndarray]:
        return [nodes[nodes >= 0] for nodes in self.central.nodes[:count]]
