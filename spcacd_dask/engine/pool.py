"""A pool runs tasks on one process's threads, under Dask's threaded scheduler, and can cancel them."""

import contextvars
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any

import dask.threaded

# Each of these checks says whether the work in hand is no longer wanted.
cancellations: contextvars.ContextVar[tuple[Callable[[], bool], ...]] = contextvars.ContextVar(
    "cancellations", default=()
)

Consumer = Callable[[int, Any], None]


def stop_if_cancelled() -> None:
    """Raise if Ctrl-C or a failure elsewhere has cancelled the work. A long task calls this between steps."""
    if any(is_cancelled() for is_cancelled in cancellations.get()):
        raise CancelledError


def in_order(consume: Consumer) -> Consumer:
    """Make a consumer take its results by number, so that sums do not depend on timing."""
    waiting: dict[int, Any] = {}
    due = 0

    def take(number: int, result: Any) -> None:
        nonlocal due
        waiting[number] = result
        while due in waiting:
            consume(due, waiting.pop(due))
            due += 1

    return take


class Pool:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.executor = ThreadPoolExecutor(threads, thread_name_prefix="spcacd")

    def run(self, task: Callable[[Any], Any], items: Sequence[Any], consume: Consumer) -> None:
        """Call the task on each item. The calls of `consume(number, result)` never overlap."""
        if self.threads == 1 or len(items) == 1:
            for number, item in enumerate(items):
                stop_if_cancelled()
                consume(number, task(item))
            return
        lock = threading.Lock()
        failed = threading.Event()
        context = contextvars.copy_context()
        context.run(cancellations.set, (*cancellations.get(), failed.is_set))

        def run_one(number: int) -> None:
            stop_if_cancelled()
            result = task(items[number])
            with lock:
                consume(number, result)

        # Dask starts independent tasks in falling order of their keys.
        graph = {
            f"task-{len(items) - number:09}": (partial(context.copy().run, run_one, number),)
            for number in range(len(items))
        }
        try:
            dask.threaded.get(graph, list(graph), pool=self.executor)
        except BaseException:
            failed.set()
            self.executor.shutdown()  # Running tasks must not write after the caller has cleaned up.
            self.executor = ThreadPoolExecutor(self.threads, thread_name_prefix="spcacd")
            raise

    def close(self) -> None:
        self.executor.shutdown(wait=False, cancel_futures=True)
