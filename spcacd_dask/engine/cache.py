"""Each process keeps blocks in a cache between passes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Item = TypeVar("Item", bound=Sized)


class BlockCache:
    """The cache keeps the first blocks of a family (one view of one graph) that fit, and streams the rest.

    Passes visit blocks in a cycle, where dropping the least recently used would never give a hit.
    So a block only ever makes room by dropping blocks of other families.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._families: OrderedDict[Hashable, dict[int, Any]] = OrderedDict()
        self._capacity = 0.0
        self.nbytes = 0

    def resize(self, capacity: float) -> None:
        with self._lock:
            self._capacity = max(capacity, 0)
            self._shrink(self._capacity, spare=None)

    def _shrink(self, target: float, spare: Hashable) -> None:
        for family in [family for family in self._families if family != spare]:
            blocks = self._families[family]
            while blocks and self.nbytes > target:
                self.nbytes -= blocks.popitem()[1].nbytes
            if not blocks:
                del self._families[family]

    def forget(self, family: Hashable) -> None:
        with self._lock:
            self.nbytes -= sum(block.nbytes for block in self._families.pop(family, {}).values())

    def peek(self, family: Hashable, index: int) -> Any:
        with self._lock:
            if family not in self._families:
                return None
            self._families.move_to_end(family)
            return self._families[family].get(index)

    def get(self, family: Hashable, index: int, load: Callable[[], Item], *, evicts: bool = True) -> Item:
        if (block := self.peek(family, index)) is not None:
            return block
        block = load()
        with self._lock:
            if evicts:
                self._shrink(self._capacity - block.nbytes, spare=family)
            blocks = self._families.setdefault(family, {})
            if index not in blocks and self.nbytes + block.nbytes <= self._capacity:
                blocks[index] = block
                self.nbytes += block.nbytes
        return block


CACHE = BlockCache()
