"""A dense n x p float32 matrix, split into panels of columns that live in memory or on disk."""

import os
import tempfile
from collections.abc import Callable
from typing import IO, Any

import dask.config
import numpy as np

from ..engine.threads import Engine
from ..kernels import dense
from ..storage.location import Location

# Row-wise work is done in runs that fit the processor's cache. They are fixed, so sums repeat exactly.
RUN_BYTES = 1 << 19
RUNS_PER_TASK = 16


def spill_folder() -> Location:
    return Location.of(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


class Tall:
    def __init__(self, rows: int, columns: int, width: int, on_disk: bool) -> None:
        """`columns` is a multiple of 8, and `width` one of the dense kernel's."""
        self.shape = (rows, columns)
        self.spans = [slice(first, min(first + width, columns)) for first in range(0, columns, width)]
        self._files: list[IO[bytes]] = []
        self._panels: list[np.ndarray] = []
        if on_disk:
            self._files = [tempfile.TemporaryFile(dir=spill_folder().url) for _ in self.spans]  # noqa: SIM115
        else:
            self._panels = [dense.aligned_zeros(rows, span.stop - span.start) for span in self.spans]

    def __del__(self) -> None:
        for file in self._files:
            file.close()

    def panel(self, index: int, rows: slice = slice(None)) -> np.ndarray:
        """A view if in memory, else a copy: follow any change with `put_panel`."""
        if self._panels:
            return self._panels[index][rows]
        start, stop, _ = rows.indices(self.shape[0])
        out = dense.aligned_zeros(stop - start, self.spans[index].stop - self.spans[index].start)
        self._transfer(os.preadv, index, start, out)
        return out

    def put_panel(self, index: int, values: np.ndarray, start: int = 0) -> None:
        if not self._panels:
            self._transfer(os.pwritev, index, start, np.ascontiguousarray(values, np.float32))
        elif not np.may_share_memory(values, self._panels[index]):
            self._panels[index][start : start + len(values)] = values

    def _transfer(self, move: Callable[..., int], index: int, row: int, values: np.ndarray) -> None:
        data, at = values.reshape(-1).view(np.uint8), row * values.shape[1] * 4
        with spill_folder().reporting("use a temporary file in"):
            while len(data) and (count := move(self._files[index].fileno(), [data], at)):
                data, at = data[count:], at + count

    def get(self, rows: slice, among: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A float64 copy of a run of rows, or of some positions in it."""
        return np.concatenate(
            [self.panel(i, rows)[among] for i in range(len(self.spans))], axis=1, dtype=np.float64
        )

    def put(self, rows: slice, values: np.ndarray) -> None:
        for index, span in enumerate(self.spans):
            self.put_panel(index, values[:, span], rows.start)

    def map_rows(self, engine: Engine, work: Callable[[slice], Any]) -> Any:
        """Call `work` on every run of rows, on the client's threads, and sum any results in order."""
        count, step = self.shape[0], max(RUN_BYTES // (8 * self.shape[1]), 512)
        totals: list[Any] = []

        def task(first: int, _: None) -> Any:
            starts = range(first, min(first + step * RUNS_PER_TASK, count), step)
            terms = (work(slice(start, min(start + step, count))) for start in starts)
            return sum(term for term in terms if term is not None)

        def add(_: int, term: Any) -> None:
            totals[:] = [sum(totals) + term]

        engine.scan_here(task, range(0, count, step * RUNS_PER_TASK), None, add)
        return totals[0]
