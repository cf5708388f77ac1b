"""`Labels`, which every way of giving communities becomes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..inputs import edges
from ..inputs.edges import Ids


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. A column is a name, or a number that counts from 1."""

    format: str | None = None
    node_column: str | int | None = None
    community_column: str | int | None = None

    @property
    def names_columns(self) -> bool:
        return self.node_column is not None or self.community_column is not None


@dataclass
class Labels:
    """One record for each membership."""

    rows: np.ndarray  # the node's position in the graph, or -1 if the graph lacks it
    communities: np.ndarray  # numbered from 0
    weights: np.ndarray
    description: str

    @classmethod
    def of_pairs(
        cls, rows: np.ndarray, labels: Any, weights: np.ndarray | None, description: str
    ) -> "Labels":
        """From an Arrow label for each row. A missing one means no community, as does -1 among several."""
        if pa.types.is_dictionary(labels.type):
            labels = labels.dictionary_decode()
        # Numbered in sorted order, so that the order of lines does not matter.
        known = sorted(x for x in pc.unique(labels).to_pylist() if x is not None and x == x and x != "")
        known = [x for x in known if x not in (-1, "-1") or len(known) <= 2]
        codes = edges.to_numpy(pc.index_in(labels, pa.array(known, labels.type)).fill_null(-1))
        kept = np.flatnonzero(codes >= 0)
        weights = np.ones(len(kept)) if weights is None else weights[kept]
        return cls(rows[kept], codes[kept], weights, description)

    @classmethod
    def of_shares(cls, rows: np.ndarray, shares: np.ndarray, description: str) -> "Labels":
        """From a dense matrix with a column for each community."""
        lines, communities = np.nonzero(shares)
        return cls(rows[lines], communities, shares[lines, communities], description)

    def matrix(self, nodes: int) -> Any:
        """A SciPy CSR array over the graph's nodes, without the communities that have none of them."""
        import scipy.sparse

        known = (self.rows >= 0) & (self.weights != 0)
        present, columns = np.unique(self.communities[known], return_inverse=True)
        entries = (self.weights[known], (self.rows[known].astype(np.int32), columns.astype(np.int32)))
        return scipy.sparse.csr_array(entries, shape=(nodes, len(present)))


def positions(names: Ids, nodes: Ids) -> np.ndarray:
    """Where each name stands among a graph's sorted `nodes`; -1 where it is absent."""
    if not edges.is_text(names) and not edges.is_text(nodes):
        found = np.minimum(np.searchsorted(nodes, names), len(nodes) - 1)
        return np.where(nodes[found] == names, found, -1)
    return edges.to_numpy(pc.index_in(edges.as_text(names), edges.as_text(nodes)).fill_null(-1))
