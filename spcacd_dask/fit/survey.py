"""The little that the report needs to know of all the nodes. It is taken block by block."""

from dataclasses import dataclass

import numpy as np

from ..methods.matrix.basis import Basis
from ..methods.matrix.by_label import LabelSums, Touched
from ..methods.matrix.leaders import Leaders
from ..methods.matrix.memberships import Memberships

SHOWN_COMMUNITIES = 30
LISTED_NODES = 5000
BRIDGES = 12


@dataclass(frozen=True)
class Survey:
    led: LabelSums  # for each community, the `nodes` whose strongest it is
    shared: np.ndarray  # the members that each two of the largest communities have in common
    hubs: Leaders
    bridges: Leaders  # by their degree outside their strongest community

    @classmethod
    def of(cls, first: int, rows: Memberships, touched: Touched, degrees: np.ndarray, k: int) -> "Survey":
        """Of the nodes from `first` on."""
        labels, top_weights = rows.strongest()
        shown = min(k, SHOWN_COMMUNITIES)
        in_shown = Basis.from_csr(rows.indptr, rows.communities, rows.communities < shown, shown)
        mixed = np.flatnonzero(np.diff(rows.indptr) > 1)
        is_strongest = rows.communities == labels[rows.owners()]
        led = np.bincount(touched.places[is_strongest], minlength=touched.count)
        return cls(
            led=LabelSums(k, touched.labels, {"nodes": led}),
            shared=in_shown.gram().astype(np.int64),
            hubs=Leaders.among(first + np.arange(len(degrees)), degrees, LISTED_NODES),
            bridges=Leaders.among(first + mixed, degrees[mixed] * (1 - top_weights[mixed]), BRIDGES),
        )

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            self.led + other.led,
            self.shared + other.shared,
            self.hubs + other.hubs,
            self.bridges + other.bridges,
        )
