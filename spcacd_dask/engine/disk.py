"""Dense rows in a temporary file, for panels that do not fit in memory."""

import os
import tempfile
from collections.abc import Callable

import dask.config
import numpy as np

from ..storage.location import Location
from .shards import aligned


def spill_folder() -> Location:
    return Location.of(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


class FileRows:
    """A float32 matrix whose slices are copies. A memory map would count against the limit."""

    def __init__(self, rows: int, width: int) -> None:
        self._rows, self._width = rows, width
        self._file = tempfile.TemporaryFile(dir=spill_folder().url)  # noqa: SIM115

    def __del__(self) -> None:
        self._file.close()

    def __getitem__(self, rows: slice) -> np.ndarray:
        out = aligned((rows.stop - rows.start, self._width), np.float32)
        self._transfer(os.preadv, rows.start, out)
        return out

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        self._transfer(os.pwritev, rows.start, np.ascontiguousarray(values, np.float32))

    def load(self) -> np.ndarray:
        return self[0 : self._rows]

    def _transfer(self, move: Callable[..., int], row: int, values: np.ndarray) -> None:
        data, at = values.reshape(-1).view(np.uint8), row * self._width * 4
        with spill_folder().reporting("use a temporary file in"):
            while len(data) and (count := move(self._file.fileno(), [data], at)):
                data, at = data[count:], at + count
