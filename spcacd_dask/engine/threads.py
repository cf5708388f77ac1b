"""The engine's interface, and its default: Dask's threaded scheduler in this process."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any

import dask.local
import dask.threaded
from dask.utils import parse_bytes

from ..storage.location import Location
from .budget import Budget
from .cache import CACHE
from .progress import Progress

Task = Callable[[Any, Any], Any]
Consumer = Callable[[int, Any], None]

_running = threading.local()


def stop_if_cancelled() -> None:
    """Called between the steps of a long task, so that Ctrl-C or a failure elsewhere ends it."""
    if (cancelled := getattr(_running, "cancelled", None)) and cancelled.is_set():
        raise CancelledError


class Engine:
    """Runs `task(item, shared)` for many items, and hands each result to `consume(index, result)`.

    Tasks are pure, so one may run twice. Calls of `consume` never overlap, and happen in the client.
    """

    def __init__(self, budget: Budget, *, threads: int | None = None, nested: bool = False) -> None:
        self.budget = budget
        self.nested = nested  # inside a task: runs in the calling thread, and shows no progress
        self._threads = threads or budget.threads
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="spcacd")

    @classmethod
    def in_task(cls) -> "Engine":
        return cls(Budget(total=0, threads=1), nested=True)

    def scan(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        """One pass over blocks. Results are consumed in order, so sums do not depend on timing."""
        self.scan_here(task, items, shared, consume)

    def each(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        """Independent jobs of uneven size. Results are consumed as they come."""
        self._run(task, items, shared, consume)

    def gather(self, task: Task, items: Sequence[Any], shared: Any, label: str) -> list[Any]:
        """As `each`, with progress, for results that are small enough to keep."""
        results: list[Any] = [None] * len(items)
        with Progress(label, len(items), shown=not self.nested) as progress:

            def keep(index: int, result: Any) -> None:
                results[index] = result
                progress.advance()

            self.each(task, items, shared, keep)
        return results

    def scan_here(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        """As `scan`, but always on the client's own threads."""
        waiting: dict[int, Any] = {}
        due = 0

        def in_order(index: int, result: Any) -> None:
            nonlocal due
            waiting[index] = result
            while due in waiting:
                consume(due, waiting.pop(due))
                due += 1

        self._run(task, items, shared, in_order)

    def _run(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        stop_if_cancelled()
        lock, cancelled = threading.Lock(), getattr(_running, "cancelled", None) or threading.Event()

        caller = threading.current_thread()

        def run(index: int) -> None:
            if threading.current_thread() is not caller:
                _running.cancelled = cancelled
            result = task(items[index], shared)
            with lock:
                consume(index, result)

        # Dask starts independent tasks in falling order of their keys.
        graph = {f"task-{len(items) - i:09}": (partial(run, i),) for i in range(len(items))}
        if self._threads == 1 or len(items) == 1:
            dask.local.get_sync(graph, list(graph))
            return
        try:
            dask.threaded.get(graph, list(graph), pool=self._pool)
        except BaseException:
            cancelled.set()
            self._pool.shutdown()  # running tasks must not write after the caller has cleaned up
            self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="spcacd")
            raise

    def compute(self, delayed: Sequence[Any]) -> Sequence[Any]:
        """Evaluate Dask Delayed objects whose results are small."""
        return dask.compute(*delayed, scheduler="threads", pool=self._pool)

    def set_cache(self, count: float) -> None:
        """Allow each process that runs tasks this many bytes of cached blocks."""
        cap = dask.config.get("spcacd.block-cache", None)
        self._resize_cache(count if cap is None else min(count, parse_bytes(cap)))

    def _resize_cache(self, count: float) -> None:
        CACHE.resize(count)

    def require_readable(self, file: Location) -> None:
        """Raise unless every worker sees this file."""

    def require_writable(self, folder: Location) -> None:
        """Raise unless every worker shares this folder with the client."""

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        CACHE.resize(0)
