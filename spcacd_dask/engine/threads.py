"""`Engine` defines the interface, and implements it with Dask's threaded scheduler in this process."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakSet

import dask.config
from dask.utils import parse_bytes

from ..storage.location import Location
from .budget import Budget
from .cache import CACHE
from .disk import ScratchFile, moved_to_disk
from .heap import release_freed
from .pieces import in_a_row, pieces_of
from .pool import Consumer, Pool, stop_if_cancelled
from .progress import Progress
from .replicas import Replicas
from .shards import Call, Local, Map, Part, Reduce, Report, Rows, Sharded, Span, Step, substitute
from .steps import run_pass, run_whole
from .teams import for_threads

Task = Callable[[Any, Any], Any]


def _all_rows(handle: Local) -> Any:
    return handle.value


def _own_rows(handle: Local, span: Span) -> Any:
    return handle.value[span.start : span.stop]


def _fetch_rows(value: Any) -> Any:
    return value


class Engine:
    """An engine runs steps, which are passes over row blocks or single tasks, and independent jobs.

    Tasks are pure, so one may run twice. Calls of a consumer never overlap, and happen in the driver.
    """

    def __init__(self, budget: Budget, *, nested: bool = False) -> None:
        self.budget = budget
        self.nested = nested  # Inside a task, an engine uses the calling thread, and shows no progress.
        self._in_memory: WeakSet[Any] = WeakSet()  # Passes made these handles, whose rows can move to disk.
        self._replicas = Replicas()
        self._pool = Pool(budget.threads)

    @classmethod
    def in_task(cls) -> "Engine":
        return cls(Budget(total=0, threads=1), nested=True)

    def run(self, step: Step) -> list[Part]:
        """Run one step, and give each call's handles and joined reports."""
        stop_if_cancelled()
        if self.budget.rows_on_disk:
            self._replicas.make_room(step)
            release_freed()
        wholes = self._replicas.resolve(step, _all_rows)
        if step.blocks is None:
            return [run_whole(call, wholes) for call in step.calls]
        step = for_threads(step, self.budget.threads)
        parts = run_pass(step, wholes, _own_rows, self._pool, self.budget.rows_on_disk)
        for call, part in zip(step.calls, parts, strict=True):
            if call.makes_plain_rows and not self.budget.rows_on_disk:
                substitute(part.rows, self._in_memory.add)
        return [call.reduction.finished(part) for call, part in zip(step.calls, parts, strict=True)]

    def gather(self, task: Callable[..., Report], *args: Any, at: Location | None = None) -> Report:
        """Run one task that sees all the rows of its handles, and gives the driver something small.

        One process must hold those rows, so each use has its share in `fit.memory`. If the task reads or
        writes the folder `at`, it runs in a process that can.
        """
        return self._alone(Reduce(task, *args), at).report

    def gather_rows(self, task: Callable[..., Any], *args: Any) -> Any:
        """Run one task as `gather` does, but leave its result with the workers and give a handle on it."""
        return self._alone(Map(task, *args), None).rows

    def gather_part(
        self, task: Callable[..., Part[Any, Report]], *args: Any, at: Location | None = None
    ) -> Part[Any, Report]:
        """Run one task as `gather` does, and give both a handle on its rows and its report."""
        return self._alone(Call(task, *args), at)

    def _alone(self, call: Call, at: Location | None) -> Part:
        return self.run(Step([call]))[0]

    def submit(self, calls: Sequence[Call], consume: Consumer, team: int | None = None) -> None:
        """Run independent jobs, each of which sees all the rows of its handles.

        They start in their order, and their `Part`s are consumed as they come. A cluster keeps them to the
        first `team` workers, if that is given.
        """

        def job(call: Call) -> Part:
            return run_whole(call, self._replicas.resolve(Step([call]), _all_rows))

        if self.budget.rows_on_disk:
            release_freed()
        self._pool.run(job, calls, consume)

    def collect(
        self, task: Task, items: Sequence[Any], shared: Any, label: str, team: int | None = None
    ) -> list[Any]:
        """Submit `task(item, shared)` for each item, with progress, and list the small results."""
        results: list[Any] = [None] * len(items)
        with Progress(label, len(items), shown=not self.nested) as progress:

            def keep(number: int, part: Part) -> None:
                results[number] = part.report
                progress.advance()

            self.submit([Reduce(task, item, shared) for item in items], keep, team)
        return results

    def together(
        self, work: Callable[[Any], Any], items: Sequence[Any], most: int, *, apart: bool = False
    ) -> list[Any]:
        """Call `work`, which uses this engine, on each item, and list what it gives.

        A cluster runs up to `most` of the calls at once, and sends their steps out as one. With `apart`, each
        has workers of its own, which then need more of the blocks and fewer of the broadcasts.
        """
        return [work(item) for item in items]

    def compute(self, delayed: Sequence[Any]) -> Sequence[Any]:
        """Evaluate Dask Delayed objects whose results are small."""
        return dask.compute(*delayed, scheduler="threads", pool=self._pool.executor)

    def shard(self, value: Rows) -> Sharded[Rows]:
        """Give a handle on rows that the driver has."""
        return Local(value)

    def fetch(self, handle: Any) -> Any:
        """Bring all the rows of a handle, or the value of a broadcast, to the driver."""
        return self.gather(_fetch_rows, handle)

    def use_memory(self, cache: float, rows_on_disk: bool = False) -> None:
        """Allow each process that runs tasks this many bytes of cached blocks.

        With `rows_on_disk`, the rows that passes make wait in temporary files for the rest of the job.
        """
        if rows_on_disk:
            self._move_rows_to_disk()
        cap = dask.config.get("spcacd.block-cache", None)
        self._resize_cache(cache if cap is None else min(cache, parse_bytes(cap)))

    def _move_rows_to_disk(self) -> None:
        self.budget = replace(self.budget, rows_on_disk=True)
        for handle in list(self._in_memory):
            file = ScratchFile()
            handle.value = in_a_row([moved_to_disk(file, piece) for piece in pieces_of(handle.value)])
        self._in_memory.clear()

    def _resize_cache(self, count: float) -> None:
        held = CACHE.nbytes
        CACHE.resize(count)
        if CACHE.nbytes < held and count > 0:
            release_freed()

    def expect(self, tasks: int) -> None:
        """Say how many threads the work ahead could use."""

    def require_readable(self, file: Location) -> None:
        """Raise unless every worker sees this file."""

    def shares(self, folder: Location) -> bool:
        """Say whether every worker can write to this folder."""
        return True

    def require_writable(self, folder: Location) -> None:
        """Raise unless every worker shares this folder with the client."""

    def close(self) -> None:
        self._pool.close()
        self._replicas.clear()
        CACHE.resize(0)
