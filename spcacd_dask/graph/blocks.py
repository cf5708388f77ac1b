"""Passes over the row blocks of a sparse, symmetric matrix."""

import functools
import operator
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, Protocol

from ..engine.cache import CACHE
from ..engine.shards import Call, Map, Part, Reduce, Report, Rows, Sharded
from ..engine.threads import Engine
from .store import Block

Handles = tuple[Sharded[Any], ...]


class StoredBlock(Protocol):
    @property
    def index(self) -> int: ...
    @property
    def start(self) -> int: ...
    @property
    def stop(self) -> int: ...
    @property
    def nonzeros(self) -> int: ...
    def read(self) -> Block: ...


def load_cached(family: Hashable, file: StoredBlock) -> Block:
    return CACHE.get(family, file.index, file.read)


def _as_given(rows: slice) -> slice:
    return rows


def _listed(task: Callable[..., Report], *args: Any) -> list[Report]:
    return [task(*args)]


class Passes:
    """Two of the engine's four verbs, `map` and `reduce`. The others are `broadcast` and `Engine.gather`.

    A task is called once for each block, with the block and then the other arguments.
    """

    def __init__(
        self, engine: Engine, files: Sequence[Any], load: Callable[[Any], Any], step: int | None
    ) -> None:
        self.engine = engine
        self.files = files
        self.load = load
        self._step = step

    def run(self, calls: Sequence[Call]) -> list[Part]:
        """Several calls that share one pass."""
        return self.engine.run(self.files, self.load, calls, self._step)

    def map(self, task: Callable[..., Rows], *args: Any, into: Any = None) -> Sharded[Rows]:
        """New rows, which stay with their blocks."""
        return self.run([Map(task, *args, into=into)])[0].rows

    def map_several(self, task: Callable[..., tuple[Any, ...]], *args: Any, into: Any = None) -> Handles:
        """As `map`, for a task that makes several arrays."""
        return self.run([Map(task, *args, into=into)])[0].rows

    def reduce(
        self,
        task: Callable[..., Report],
        *args: Any,
        combine: Callable[[Any, Any], Any] = operator.add,
    ) -> Report:
        """The blocks' reports, joined by `combine`."""
        return self.run([Reduce(task, *args, combine=combine)])[0].report

    def total(
        self, task: Callable[..., Report], *args: Any, combine: Callable[[Any, Any], Any] = operator.add
    ) -> Sharded[Report]:
        """As `reduce`, for a sum that is too large for the driver. It stays with the workers."""
        reports = self.map(partial(_listed, task), *args)
        return self.engine.gather_rows(partial(functools.reduce, combine), reports)

    def map_reduce(self, task: Callable[..., Part[Any, Report]], *args: Any) -> Part[Any, Report]:
        """Both in one pass. The reports are added."""
        return self.run([Call(task, *args)])[0]


class RowBlocks(Passes):
    def __init__(self, engine: Engine, files: Sequence[StoredBlock], family: Hashable) -> None:
        """`family` names these blocks in the cache."""
        super().__init__(engine, files, partial(load_cached, family), step=None)
        self.n = files[-1].stop

    @property
    def nonzeros(self) -> int:
        return sum(file.nonzeros for file in self.files)

    def slices(self, step: int = 1 << 18) -> Passes:
        """Passes that read no edges. In place of a block, a task gets a slice of at most `step` rows."""
        return Passes(self.engine, self.files, _as_given, step)
