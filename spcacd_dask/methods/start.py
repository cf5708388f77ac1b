"""What a start is: from a graph and K to a first V."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..errors import InputError
from ..storage.location import Location
from .matrix.adjacency import Adjacency
from .matrix.basis import Basis
from .matrix.sharded import ShardedBasis
from .snapshots import Snapshots
from .spectral.panels import Panels


@dataclass(frozen=True)
class Settings:
    largest_k: int = 2  # of those that will be asked for
    seed: int = 0
    count: int = 1  # of candidates, for a start that draws several
    panels: Panels = Panels()
    resolution: float | None = None  # None asks for the scale that the graph shows.
    is_two_mode: bool = False
    smooth: bool = False  # must a start already put neighbours together?
    rough: bool = False  # will rough eigenvectors do, even on a small graph?
    scratch: Location | None = None  # a folder that the workers share


class LeftOut(NamedTuple):
    """The connected components that a start has no community for."""

    components: int = 0
    nodes: int = 0


def _list_unassigned(
    _rows: slice, basis: Basis, degrees: np.ndarray, components: np.ndarray
) -> list[tuple[np.ndarray, int]]:
    left = np.flatnonzero((basis.row_lengths() == 0) & (degrees > 0))
    return [(np.unique(components[left]), len(left))]


def left_out_by(matrix: Adjacency, basis: ShardedBasis) -> LeftOut:
    if not basis.moments.unassigned:
        return LeftOut()
    found = matrix.slices().reduce(_list_unassigned, basis.rows, matrix.degrees.rows, matrix.components)
    roots, counts = zip(*found, strict=True)
    return LeftOut(len(np.unique(np.concatenate(roots))), sum(counts))


class Start:
    """A subclass needs only `of`. One instance serves any K up to the largest."""

    solves: ClassVar[bool] = False  # does it run the eigensolver?

    def __init__(self, matrix: Adjacency, settings: Settings, snapshots: Snapshots | None = None) -> None:
        self.matrix = matrix
        self.settings = settings
        self.snapshots = snapshots or Snapshots.none(matrix)
        self.left_out = LeftOut()  # by the last V

    def of(self, k: int) -> list[ShardedBasis]:
        """One V, or several candidates."""
        raise NotImplementedError


def checked_start(start: Any, k: int | None) -> Basis:
    """The user's own, as a SciPy matrix."""
    if k not in (None, start.shape[1]):
        raise InputError(
            f"The start has shape {start.shape}, and must be {start.shape[0]:,} nodes by K = {k} "
            "communities. Change K, or give another start."
        )
    if not np.isfinite(start.data).all() or (start.data < 0).any() or not start.data.any():
        raise InputError("The start must be finite, non-negative and not all zero. Give another start.")
    return Basis.from_matrix(start / start.data.max())
