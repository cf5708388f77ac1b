"""A start makes a first V from a graph and K."""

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
    largest_k: int = 2  # No higher K will be asked for.
    seed: int = 0
    count: int = 1  # A start that draws several candidates draws so many.
    panels: Panels = Panels()
    resolution: float | None = None  # None asks for the scale that the graph shows.
    is_two_mode: bool = False
    smooth: bool = False  # Must a start already put neighbours together?
    rough: bool = False  # Will rough eigenvectors do, even on a small graph?
    scratch: Location | None = None  # The workers share this folder.


class LeftOut(NamedTuple):
    """This counts the connected components that a start has no community for, and their nodes."""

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
    """A start gives a first V for any K up to the largest. A subclass needs only `of`."""

    solves: ClassVar[bool] = False  # Does it run the eigensolver?

    def __init__(self, matrix: Adjacency, settings: Settings, snapshots: Snapshots | None = None) -> None:
        self.matrix = matrix
        self.settings = settings
        self.snapshots = snapshots or Snapshots.none(matrix)
        self.left_out = LeftOut()  # This is what the last V left out.

    def of(self, k: int) -> list[ShardedBasis]:
        """Give one V with K columns, or several candidates."""
        raise NotImplementedError


def checked_start(start: Any, k: int | None) -> Basis:
    """Check the user's own start, which is a SciPy matrix, and give it as a V."""
    if k not in (None, start.shape[1]):
        raise InputError(
            f"The start has shape {start.shape}, and must be {start.shape[0]:,} nodes by K = {k} "
            "communities. Change K, or give another start."
        )
    if not np.isfinite(start.data).all() or (start.data < 0).any() or not start.data.any():
        raise InputError("The start must be finite, non-negative and not all zero. Give another start.")
    return Basis.from_matrix(start / start.data.max())
