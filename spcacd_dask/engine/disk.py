"""Rows may wait in temporary files. A memory map would count against the limit, so slices are copies."""

import math
import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import Any

import dask.config
import numpy as np

from ..storage.location import Location
from .pieces import aligned


def spill_folder() -> Location:
    return Location.of(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


class ScratchFile:
    """A scratch file has no name, and goes with the last reference to it."""

    def __init__(self) -> None:
        self._folder = spill_folder()
        with self._folder.reporting("make a temporary file in"):
            self._descriptor, path = tempfile.mkstemp(dir=self._folder.url)
            os.unlink(path)
        weakref.finalize(self, os.close, self._descriptor)
        self._lock = threading.Lock()
        self._size = 0

    def read(self, offset: int, out: np.ndarray) -> np.ndarray:
        self._transfer(os.preadv, offset, out)
        return out

    def write(self, offset: int, values: np.ndarray) -> None:
        self._transfer(os.pwritev, offset, np.ascontiguousarray(values))

    def append(self, values: np.ndarray) -> int:
        """Write the values at the end of the file, and give the offset at which they begin."""
        with self._lock:
            offset = self._size
            self._size += values.nbytes
        self.write(offset, values)
        return offset

    def _transfer(self, move: Callable[..., int], offset: int, values: np.ndarray) -> None:
        data = values.reshape(-1).view(np.uint8)
        with self._folder.reporting("use a temporary file in"):
            while len(data) and (count := move(self._descriptor, [data], offset)):
                data = data[count:]
                offset += count


class FileRows:
    """These rows are an array in a scratch file."""

    def __init__(self, file: ScratchFile, shape: tuple[int, ...], dtype: Any, offset: int = 0) -> None:
        self._file = file
        self._shape = shape
        self._dtype = np.dtype(dtype)
        self._offset = offset
        self._row_bytes = math.prod(shape[1:]) * self._dtype.itemsize

    def __len__(self) -> int:
        return self._shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        out = aligned((rows.stop - rows.start, *self._shape[1:]), self._dtype)
        return self._file.read(self._offset + rows.start * self._row_bytes, out)

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        self._file.write(self._offset + rows.start * self._row_bytes, values.astype(self._dtype, copy=False))

    def window(self, start: int, stop: int) -> "FileRows":
        """Give some of the rows, without reading them."""
        shape = (stop - start, *self._shape[1:])
        return FileRows(self._file, shape, self._dtype, self._offset + start * self._row_bytes)

    def load(self) -> np.ndarray:
        return self[0 : len(self)]


class _FileObject:
    """These rows are an object whose arrays are in a scratch file. Any slice reads them all."""

    def __init__(self, file: ScratchFile, rows: Any) -> None:
        buffers: list[pickle.PickleBuffer] = []
        self._length = len(rows)
        self._header = pickle.dumps(rows, protocol=5, buffer_callback=buffers.append)
        self._arrays = [moved_to_disk(file, np.frombuffer(buffer.raw(), np.uint8)) for buffer in buffers]

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: slice) -> Any:
        return self.load()[rows]

    def load(self) -> Any:
        return pickle.loads(self._header, buffers=[array.load() for array in self._arrays])


def moved_to_disk(file: ScratchFile, rows: Any) -> Any:
    """Move the rows that a task made to the file, and give what stands in for them."""
    if rows is None:
        return None
    if type(rows) is tuple:
        return tuple(moved_to_disk(file, member) for member in rows)
    if isinstance(rows, np.ndarray):
        return FileRows(file, rows.shape, rows.dtype, file.append(rows))
    return _FileObject(file, rows)
