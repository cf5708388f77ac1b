"""This module defines `Labels`, which every way of giving communities becomes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...notices import notify
from ...text import NEEDS_CARE, for_spreadsheets, one_line
from .. import edges
from ..edges import Ids


@dataclass(frozen=True)
class Hints:
    """Hints are what the user says of a file. A column is a name, or a number that counts from 1."""

    format: str | None = None
    node_column: str | int | None = None
    community_column: str | int | None = None

    @property
    def names_columns(self) -> bool:
        return self.node_column is not None or self.community_column is not None


def _tell_near_twins(labels: list[Any]) -> None:
    seen: dict[str, str] = {}
    for label in labels if labels and isinstance(labels[0], str) else ():
        if (first := seen.setdefault(" ".join(label.casefold().split()), label)) != label:
            notify(
                f"The labels {first[:40]!r} and {label[:40]!r} differ only in case or blanks, and were kept "
                "apart"
            )
            return


@dataclass
class Labels:
    """A `Labels` has one record for each membership."""

    rows: np.ndarray  # Each is the node's position in the graph, or -1 if the graph lacks it.
    communities: np.ndarray  # They are numbered from 0.
    weights: np.ndarray
    description: str
    names: list[str] | None = None  # These name the communities, if they have more than numbers.
    unknown: Sequence[str] = ()  # These are a few of the nodes that the graph lacks.

    def with_unknown(self, ids: Ids, rows: np.ndarray) -> "Labels":
        """Give a copy that names a few unknown nodes. `rows` has the position of each of the ids, or -1."""
        return replace(self, unknown=edges.as_text(edges.take(ids, np.flatnonzero(rows < 0)[:3])).to_pylist())

    @classmethod
    def of_pairs(
        cls, rows: np.ndarray, labels: Any, weights: np.ndarray | None, description: str
    ) -> "Labels":
        """Make the records from an Arrow array with a label for each row.

        A missing label means no community, as does -1 among more than two labels.
        """
        if pa.types.is_dictionary(labels.type):
            labels = labels.dictionary_decode()
        # The labels are numbered in sorted order, so that the order of the lines does not matter.
        distinct = pc.unique(labels).to_pylist()
        known = sorted(label for label in distinct if label is not None and label == label and label != "")
        known = [label for label in known if label not in (-1, "-1") or len(known) <= 2]
        if all(label == "NA" or str(label).isdecimal() for label in known):  # R writes a missing number so.
            known = [label for label in known if label != "NA"]
        _tell_near_twins(known)
        codes = edges.to_numpy(pc.index_in(labels, pa.array(known, labels.type)).fill_null(-1))
        kept = np.flatnonzero(codes >= 0)
        weights = np.ones(len(kept)) if weights is None else weights[kept]
        return cls(rows[kept], codes[kept], weights, description, list(map(str, known)))

    @classmethod
    def of_shares(cls, rows: np.ndarray, shares: np.ndarray, description: str) -> "Labels":
        """Make the records from a dense matrix with a column for each community."""
        lines, communities = np.nonzero(shares)
        return cls(rows[lines], communities, shares[lines, communities], description)

    def present_names(self) -> list[str]:
        """Give a name for each column of `matrix`."""
        present = np.unique(self.communities[(self.rows >= 0) & (self.weights != 0)]).tolist()
        return [self.names[number] if self.names else str(number) for number in present]

    def matrix(self, nodes: int) -> Any:
        """Give a SciPy CSR array over the graph's nodes, without the communities that have none of them."""
        import scipy.sparse

        known = (self.rows >= 0) & (self.weights != 0)
        present, columns = np.unique(self.communities[known], return_inverse=True)
        entries = (self.weights[known], (self.rows[known].astype(np.int32), columns.astype(np.int32)))
        return scipy.sparse.csr_array(entries, shape=(nodes, len(present)))


def positions(names: Ids, nodes: Ids) -> np.ndarray:
    """Give each name's position among a graph's `nodes`, or -1.

    This also finds the names that our exports wrote differently, to keep them harmless.
    """
    found = edges.positions(names, nodes)
    if edges.is_text(names) and edges.is_text(nodes) and (absent := np.flatnonzero(found < 0)).size:
        odd = np.flatnonzero(edges.to_numpy(pc.match_substring_regex(nodes, NEEDS_CARE).cast(pa.int8())))
        written = {
            form(name): at
            for at, name in zip(odd, edges.take(nodes, odd).to_pylist(), strict=True)
            for form in (one_line, for_spreadsheets)
        }
        found = found.copy()
        found[absent] = (
            [written.get(name, -1) for name in edges.take(names, absent).to_pylist()] if written else -1
        )
    return found
