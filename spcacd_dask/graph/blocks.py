"""Passes over the row blocks of a sparse, symmetric matrix."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, Protocol

from ..engine.cache import CACHE
from ..engine.shards import Call, Part
from ..engine.threads import Engine
from .store import Block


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


class RowBlocks:
    def __init__(self, engine: Engine, files: Sequence[StoredBlock], family: Hashable) -> None:
        """`family` names these blocks in the cache."""
        self.engine, self.files, self.n = engine, files, files[-1].stop
        self.load: Callable[[Any], Block] = partial(load_cached, family)

    @property
    def nonzeros(self) -> int:
        return sum(file.nonzeros for file in self.files)

    def run(self, calls: Sequence[Call]) -> list[Part]:
        return self.engine.run(self.files, self.load, calls)

    def apply(self, task: Callable[..., Part], *args: Any, into: Any = None) -> Part:
        """`task(block, *args)` for every block."""
        return self.run([Call(task, *args, into=into)])[0]

    def map_rows(self, task: Callable[..., Part], *args: Any, into: Any = None, step: int = 1 << 18) -> Part:
        """`task(rows, *args)` for slices of the rows, with no edges."""
        return self.engine.run(self.files, _as_given, [Call(task, *args, into=into)], step)[0]
