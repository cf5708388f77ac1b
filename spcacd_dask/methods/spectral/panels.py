"""A dense n x p float32 matrix is split into panels of columns. Its rows stay with their blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...engine.shards import Room
from ...kernels import dense
from ..matrix.sums import RUN

SLICE_VALUES = 1 << 18  # Row-wise work is done in slices of so many values, which fit the processor's cache.


@dataclass(frozen=True)
class Panels:
    """These settings say how the panels of a dense matrix are held."""

    width: int = dense.WIDTHS[-1]
    on_disk: bool = False
    lanes: int = 1  # On a cluster, so many teams of workers each multiply panels of their own.

    def rooms(self, columns: int) -> tuple[Room, ...]:
        """Give a room for each panel. `columns` is a multiple of 8."""
        firsts = range(0, columns, self.width)
        return tuple(Room(min(self.width, columns - first), self.on_disk) for first in firsts)


def slice_rows(columns: int) -> int:
    return RUN * max(SLICE_VALUES // (RUN * columns), 2)


def side_by_side(panels: Sequence[np.ndarray], dtype: type = np.float64) -> np.ndarray:
    return np.concatenate(panels, axis=1, dtype=dtype)


def split(values: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    firsts = range(0, values.shape[1], width)
    return tuple(np.ascontiguousarray(values[:, first : first + width], np.float32) for first in firsts)


def noise(rows: slice, columns: int, salt: int) -> np.ndarray:
    out = np.empty((rows.stop - rows.start, columns), np.float32)
    dense.fill_at_random(rows.start, np.uint64(salt), out)
    return out


def uniform(rows: slice, salt: int) -> np.ndarray:
    """Give a random number from 0 to 1 for each node, which is the same whatever block it is in."""
    return noise(rows, 2, salt)[:, 0] + np.float64(0.5)
