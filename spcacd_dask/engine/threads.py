"""The engine's interface, and its default: Dask's threaded scheduler in this process."""

import contextvars
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakSet

import dask.config
import dask.threaded
import numpy as np
from dask.utils import parse_bytes

from ..storage.location import Location
from .budget import Budget
from .cache import CACHE
from .disk import FileRows, ScratchFile, parked
from .heap import release_freed
from .pieces import Pieces, aligned, join, slices_of
from .progress import Progress
from .resolving import Replicas, Resolver, broadcasts_in
from .shards import Call, Local, Map, Part, Reduce, Report, Rows, Sharded, Span, cut, substitute

Task = Callable[[Any, Any], Any]
Consumer = Callable[[int, Any], None]

running = threading.local()  # `cancelled` says whether this thread's task is still wanted


def stop_if_cancelled() -> None:
    """Called between the steps of a long task, so that Ctrl-C or a failure elsewhere ends it."""
    if (cancelled := getattr(running, "cancelled", None)) and cancelled.is_set():
        raise CancelledError


def _handles(rows: Any) -> Any:
    return tuple(map(_handles, rows)) if type(rows) is tuple else None if rows is None else Local(rows)


def _overwrite(into: Any, rows: Any, span: Span) -> None:
    for handle, piece in zip(into, rows, strict=True) if type(into) is tuple else [(into, rows)]:
        handle.value[span.start : span.stop] = piece


def _as_pieces(pieces: list[Any]) -> Any:
    if type(pieces[0]) is tuple:
        return tuple(_as_pieces(list(own)) for own in zip(*pieces, strict=True))
    return None if pieces[0] is None else Pieces(pieces)


def _all_rows(handle: Local) -> Any:
    return handle.value


def _own_rows(handle: Local, span: Span) -> Any:
    return handle.value[span.start : span.stop]


class Engine:
    """Runs passes over row blocks, and independent jobs.

    Tasks are pure, so one may run twice. Calls of a consumer never overlap, and happen in the driver.
    """

    def __init__(self, budget: Budget, *, threads: int | None = None, nested: bool = False) -> None:
        self.budget = budget
        self.nested = nested  # inside a task: runs in the calling thread, and shows no progress
        self._made: WeakSet[Any] = WeakSet()  # by passes, in memory
        self._replicas = Replicas()
        self._threads = threads or budget.threads
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="spcacd")

    @classmethod
    def in_task(cls) -> "Engine":
        return cls(Budget(total=0, threads=1), nested=True)

    def run(
        self,
        blocks: Sequence[Any],
        load: Callable[[Any], Any],
        calls: Sequence[Call],
        step: int | None = None,
    ) -> list[Part]:
        """One pass. Each block is loaded once for all the calls. Gives their handles and total reports.

        With `step`, the tasks get slices of at most that many rows in place of the blocks.
        """
        resolver = Resolver(_all_rows, _own_rows, self._replicas)
        resolver.prepare(broadcasts_in([call.args for call in calls]), is_pass=True)
        file = ScratchFile() if self.budget.parks_rows else None
        pieces: list[list[Any]] = [[] for _ in calls]
        reports: list[Any] = [None] * len(calls)

        def visit(span: Span, _: None) -> list[Part]:
            block, parts = load(span), []
            for call in calls:
                part = call.run(block, *resolver.own(call.args, span))
                if call.into is not None:
                    _overwrite(call.into, part.rows, span)
                rows = part.rows if call.into is None else None
                parts.append(Part(parked(file, rows) if file else rows, part.report))
            return parts

        def collect(_: int, parts: list[Part]) -> None:
            for i, part in enumerate(parts):
                pieces[i].append(part.rows)
                reports[i] = calls[i].add_report(reports[i], part.report)

        self.scan_here(visit, [span for block in blocks for span in cut(block, step)], None, collect)
        together = _as_pieces if file else join
        made = [_handles(together(pieces.pop(0))) for _ in calls]
        if not file:
            substitute(made, self._made.add)
        return [
            Part(call.into or rows, report) for call, rows, report in zip(calls, made, reports, strict=True)
        ]

    def submit(self, calls: Sequence[Call], consume: Callable[[int, Part], None]) -> None:
        """Independent jobs, each of which sees all the rows of its handles. Consumed as they come."""

        def job(call: Call, _: None) -> Part:
            resolver = Resolver(_all_rows, _own_rows, self._replicas)
            resolver.prepare(broadcasts_in(call.args), is_pass=False)
            rows, report = call.run(*resolver.wholes(call.args))
            return Part(_handles(rows), report)

        self._run(job, calls, None, consume)

    def gather(self, task: Callable[..., Report], *args: Any, at: Location | None = None) -> Report:
        """One task that sees all the rows of its handles, and gives the driver something small.

        One process must hold those rows, so each use has its share in `fit.memory`. If the task reads or
        writes the folder `at`, it runs in a process that can.
        """
        return self._alone(Reduce(task, *args), at).report

    def gather_rows(self, task: Callable[..., Any], *args: Any) -> Any:
        """As `gather`, for a task that makes new rows. Gives their handle."""
        return self._alone(Map(task, *args), None).rows

    def gather_part(
        self, task: Callable[..., Part[Any, Report]], *args: Any, at: Location | None = None
    ) -> Part[Any, Report]:
        """As `gather`, for a task that makes both."""
        return self._alone(Call(task, *args), at)

    def _alone(self, call: Call, at: Location | None) -> Part:
        parts: list[Part] = []
        self.submit([call], lambda _, part: parts.append(part))
        return parts[0]

    def shard(self, value: Rows) -> Sharded[Rows]:
        """A handle on rows that the driver has."""
        return Local(value)

    def fetch(self, handle: Any) -> Any:
        """Bring all the rows to the driver."""
        return handle.whole()

    def panel(self, rows: int, width: int, on_disk: bool) -> Sharded:
        """Room for dense float32 rows, to be a call's `into`."""
        shape = (rows, width)
        return Local(FileRows(ScratchFile(), shape, np.float32) if on_disk else aligned(shape, np.float32))

    def park_rows(self, wanted: bool = True) -> None:
        """From now on, the rows that passes have made wait on disk. There is no going back."""
        if not wanted:
            return
        self.budget = replace(self.budget, parks_rows=True)
        for handle in list(self._made):
            file = ScratchFile()
            runs = (handle.value[rows] for rows in slices_of(len(handle.value)))
            handle.value = Pieces(
                [parked(file, run.compact() if hasattr(run, "compact") else run) for run in runs]
            )
        self._made.clear()

    def side_by_side(self, work: Callable[["Engine"], None], blocks: int, most: int) -> None:
        """Call `work` with up to `most` engines at once, if passes over `blocks` would leave workers idle."""
        work(self)

    def expect(self, tasks: int) -> None:
        """Say how many threads the work ahead could use."""

    def each(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        """Independent jobs, `task(item, shared)`, whose results are consumed as they come."""
        self._replicas.keep_only(())
        self._run(task, items, shared, consume)

    def collect(self, task: Task, items: Sequence[Any], shared: Any, label: str) -> list[Any]:
        """As `each`, with progress, for results that are small enough to keep."""
        results: list[Any] = [None] * len(items)
        with Progress(label, len(items), shown=not self.nested) as progress:

            def keep(index: int, result: Any) -> None:
                results[index] = result
                progress.advance()

            self.each(task, items, shared, keep)
        return results

    def scan_here(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        """On the driver's own threads. Results are consumed in order, so sums do not depend on timing."""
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
        if self.budget.parks_rows:
            release_freed()
        lock, cancelled = threading.Lock(), getattr(running, "cancelled", None) or threading.Event()
        context = contextvars.copy_context()  # for the notices and the progress of a consumer

        caller = threading.current_thread()

        def run(index: int) -> None:
            if threading.current_thread() is not caller:
                running.cancelled = cancelled
            result = task(items[index], shared)
            with lock:
                context.run(consume, index, result)

        if self._threads == 1 or len(items) == 1:
            for index in range(len(items)):
                run(index)
            return
        # Dask starts independent tasks in falling order of their keys.
        graph = {f"task-{len(items) - i:09}": (partial(run, i),) for i in range(len(items))}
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
        held = CACHE.nbytes
        CACHE.resize(count)
        if CACHE.nbytes < held and count > 0:
            release_freed()

    def require_readable(self, file: Location) -> None:
        """Raise unless every worker sees this file."""

    def shares(self, folder: Location) -> bool:
        """Can every worker write to this folder?"""
        return True

    def require_writable(self, folder: Location) -> None:
        """Raise unless every worker shares this folder with the client."""

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._replicas.keep_only(())
        CACHE.resize(0)
