"""A survey is the little that the report needs to know of all the nodes. It is taken block by block."""

from typing import NamedTuple

import numpy as np

from ...methods.matrix.basis import Basis
from ...methods.matrix.by_label import LabelSums, Touched
from ...methods.matrix.leaders import Leaders
from ...methods.matrix.memberships import Memberships
from ...methods.matrix.sums import Grid

SHOWN_COMMUNITIES = 30
LISTED_NODES = 5000
BRIDGES = 12
MOST_NODES = 2**31


class Survey(NamedTuple):
    # Each community has the `nodes` whose strongest it is, and the sums of its `weights` and their `squares`.
    led: LabelSums
    shared: np.ndarray  # This counts the members that each two of the largest communities have in common.
    hubs: Leaders
    bridges: Leaders  # These are ranked by their degree outside their strongest community.

    @classmethod
    def of(cls, first: int, rows: Memberships, touched: Touched, degrees: np.ndarray, k: int) -> "Survey":
        """Survey the nodes from `first` on."""
        labels, top_weights = rows.strongest()
        shown = min(k, SHOWN_COMMUNITIES)
        in_shown = Basis.from_csr(rows.indptr, rows.communities, rows.communities < shown, shown)
        mixed = np.flatnonzero(np.diff(rows.indptr) > 1)
        is_strongest = rows.communities == labels[rows.owners()]
        led = np.bincount(touched.places[is_strongest], minlength=touched.count)
        grid = Grid.up_to(MOST_NODES)
        weights = rows.weights.astype(np.float32).astype(np.float64)  # A result stores them so.
        sums = {
            "nodes": led,
            "weights": grid.sum_by(touched.places, weights, touched.count),
            "squares": grid.sum_by(touched.places, np.square(weights), touched.count),
        }
        return cls(
            led=LabelSums(k, touched.labels, sums),
            shared=in_shown.gram().astype(np.int64),
            hubs=Leaders.among(first + np.arange(len(degrees)), degrees, LISTED_NODES),
            bridges=Leaders.among(first + mixed, degrees[mixed] * (1 - top_weights[mixed]), BRIDGES),
        )
