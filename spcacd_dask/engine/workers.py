"""What the cluster engine runs on workers."""

import threading
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .cache import CACHE
from .parcels import Parcel, fresh
from .threads import Task
from .trays import Tray


class _Desk:
    """This process's copy of the operand on a tray, which all the tasks of a pass share.

    The client fills a tray again only when every task that read it has ended, so the next operand
    from the same tray can overwrite this one.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.clear()

    def clear(self) -> None:
        with self._lock:
            self._tray: Tray | None = None
            self._operands: dict[str, Any] = {}  # by the name of the pass; one at most
            self._memory = fresh(0)

    def operand(self, tray: Tray, name: str) -> Any:
        with self._lock:
            if name not in self._operands:
                if tray != self._tray:
                    self._tray, self._memory = tray, fresh(0)
                self._operands.clear()
                (self._operands[name],) = tray.read(1, self._reuse)
            return self._operands[name]

    def _reuse(self, count: int) -> np.ndarray:
        if len(self._memory) < count:
            self._memory = fresh(count)
        return self._memory


_DESK = _Desk()


def run_group(task: Task, items: Parcel, cache_bytes: float, operand: Parcel) -> Parcel:
    CACHE.resize(cache_bytes)
    _DESK.clear()
    return Parcel([task(item, operand.content) for item in items.content])


def run_group_on_trays(
    task: Task, items: Parcel, cache_bytes: float, name: str, operand: Tray, results: Tray
) -> None:
    CACHE.resize(cache_bytes)
    shared = _DESK.operand(operand, name)
    results.write(task(item, shared) for item in items.content)


def limit_blas() -> None:
    threadpool_limits(1)


def release_memory() -> None:
    CACHE.resize(0)
    _DESK.clear()
