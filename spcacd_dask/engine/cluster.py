"""The engine on a `distributed` cluster.

Every pass is a fresh set of tasks that depend only on one scattered operand, and their results go
to the client. No chain of futures builds up, so the scheduler's task count stays flat, and losing a
worker costs only the unfinished part of one pass. Blocks are pinned to workers, which cache them.
"""

import asyncio
import concurrent.futures
import contextlib
import logging
import math
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.config
import distributed
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta

from ..errors import ClusterError
from ..storage.location import Location
from . import preflight
from .budget import USABLE, Budget, available_memory
from .threads import Consumer, Engine, Task
from .workers import Operand, Parcel, empty_cache, limit_blas, run_group

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0
BLOCKS_PER_TASK = 4
TASKS_PER_THREAD = 3
CLIENT_THREADS = 8
# A pass that is interrupted this often without a single result is given up.
ATTEMPTS = 5


class _Interrupted(Exception):
    """A worker left, and with it perhaps the operand or some results."""


_LOST = (_Interrupted, concurrent.futures.CancelledError, distributed.KilledWorker)


class Cluster(Engine):
    def __init__(self, client: Any, total: int, *, own_memory: bool) -> None:
        """`own_memory`: the workers' memory is theirs, and not a part of `total`."""
        self._client = client
        self._checks: list[Callable[[list[str]], None]] = [partial(preflight.check_version, client)]
        self._admitted: set[str] = set()
        self._homes: dict[int, str] = {}
        self._cache_bytes = 0.0
        workers = self._roster().values()
        threads = max(worker["nthreads"] for worker in workers)
        limit = None
        if own_memory:
            unlimited = available_memory() // len(workers)
            limit = int(USABLE * min(worker["memory_limit"] or unlimited for worker in workers))
        super().__init__(Budget(total, threads, len(workers), limit), threads=min(CPU_COUNT, CLIENT_THREADS))

    def _workers(self) -> dict[str, Any]:
        try:
            if self._client.status != "running" or self._client.scheduler is None:
                raise OSError("the connection closed")
            info = self._client.sync(self._client.scheduler.identity, n_workers=-1, callback_timeout=60)
        except (OSError, RuntimeError) as error:
            raise ClusterError(
                f"Lost the scheduler ({error}). Once it is back, run the same command to resume."
            ) from error
        return dict(info["workers"])

    def _roster(self) -> dict[str, Any]:
        """The live workers, all checked. Waits a while if there are none."""
        patience = parse_timedelta(dask.config.get("spcacd.worker-timeout", "5 minutes"))
        deadline = time.monotonic() + patience
        if not (workers := self._workers()):
            log.warning("The cluster has no workers. Waiting up to %.0f s for one to join", patience)
        while not workers:
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"The cluster has had no workers for {patience:.0f} s. Start some, and run the "
                    "same command to resume. DASK_SPCACD__WORKER_TIMEOUT sets how long to wait."
                )
            time.sleep(POLL_SECONDS / 4)
            workers = self._workers()
        if new := sorted(workers.keys() - self._admitted):
            for check in self._checks:
                check(new)
            self._client.run(limit_blas, workers=new, on_error="ignore")
            self._admitted.update(new)
        return workers

    def _require(self, check: Callable[[list[str]], None]) -> None:
        check(list(self._roster()))
        self._checks.append(check)

    def require_readable(self, file: Location) -> None:
        self._require(lambda workers: preflight.check_readable(self._client, workers, file))

    def require_writable(self, folder: Location) -> None:
        self._require(lambda workers: preflight.check_writable(self._client, workers, folder))

    def _resize_cache(self, count: float) -> None:
        self._cache_bytes = count

    def compute(self, delayed: Sequence[Any]) -> Sequence[Any]:
        self._roster()
        return list(self._client.compute(list(delayed), sync=True))

    def scan(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        # Every thread gets as many groups as any other, and two at least, to compute one as it sends one.
        rounds = max(math.ceil(len(items) / (BLOCKS_PER_TASK * self.budget.slots)), 2)
        count = min(rounds * self.budget.slots, len(items))
        groups = [range(i * len(items) // count, (i + 1) * len(items) // count) for i in range(count)]
        self._finish(_Pass(task, items, shared, consume, dict(enumerate(groups)), pinned=True))

    def each(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        groups = {i: range(i, i + 1) for i in range(len(items))}
        self._finish(_Pass(task, items, shared, consume, groups, pinned=False))

    def _finish(self, work: "_Pass") -> None:
        failures = 0
        while work.groups:
            left = len(work.groups)
            try:
                self._attempt(work, self._roster())
            except ClusterError:
                raise
            except Exception as error:
                self._workers()  # a lost scheduler shows as all sorts of errors
                if not isinstance(error, _LOST):
                    raise
                failures = failures + 1 if len(work.groups) == left else 1
                if failures >= ATTEMPTS:
                    raise ClusterError(
                        f"Workers died {ATTEMPTS} times on the same step, perhaps for lack of memory. "
                        "See their logs, then run the same command to resume."
                    ) from error
                log.warning("A worker was lost; its share of this step is being redone")
                time.sleep(POLL_SECONDS / 2)

    def _assign(self, count: int, workers: dict[str, Any]) -> None:
        """Give each group of blocks a worker, moving as few as a fair share allows."""
        threads = sum(worker["nthreads"] for worker in workers.values())
        room = Counter({name: math.ceil(count * w["nthreads"] / threads) for name, w in workers.items()})
        homeless = []
        for group in range(count):
            if room[self._homes.get(group, "")] > 0:
                room[self._homes[group]] -= 1
            else:
                homeless.append(group)
        for group in homeless:
            self._homes[group] = room.most_common(1)[0][0]
            room[self._homes[group]] -= 1

    def _attempt(self, work: "_Pass", workers: dict[str, Any]) -> None:
        if work.pinned:
            self._assign(max(work.groups) + 1, workers)
        try:
            operand = self._client.scatter(Operand(work.shared), hash=False, timeout=5)
        except (OSError, KeyError) as error:
            raise _Interrupted from error
        name = f"{work.task.__name__.strip('_')}-{uuid.uuid4().hex}"
        queue = iter(list(work.groups))
        running: dict[int, Any] = {}
        news = threading.Semaphore(0)

        places: dict[int, str] = {}

        def submit(group: int) -> Any:
            busy = Counter(places[other] for other in running)
            idlest = min(workers, key=lambda address: busy[address] / workers[address]["nthreads"])
            places[group] = self._homes[group] if work.pinned else idlest
            items = Parcel([work.items[i] for i in work.groups[group]])
            # A sweep's start travels with its task on purpose: it then outlives any worker.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
                return self._client.submit(
                    partial(run_group, work.task, items, cache_bytes=self._cache_bytes),
                    operand,
                    key=(name, group),
                    priority=-group,
                    workers=[places[group]],
                )

        try:
            while work.groups:
                # A long job waits here for a free thread, and not in the queue of a busy worker.
                window = (TASKS_PER_THREAD if work.pinned else 1) * sum(
                    w["nthreads"] for w in workers.values()
                )
                while len(running) < window and (group := next(queue, None)) is not None:
                    running[group] = submit(group)
                    running[group].add_done_callback(lambda _: news.release())
                watched = [min(running)] if work.pinned else list(running)
                if not any(running[group].done() for group in watched) and not news.acquire(
                    timeout=POLL_SECONDS
                ):
                    workers = self._roster()
                    if set(map(places.get, running)) - workers.keys() or operand.status != "finished":
                        raise _Interrupted
                for group in [group for group in watched if running[group].done()]:
                    results = self._collect(running.pop(group))
                    for index, result in zip(work.groups.pop(group), results, strict=True):
                        work.consume(index, result)
        finally:
            for future in (*running.values(), operand):
                future.release()

    def _collect(self, future: Any) -> list[Any]:
        """A finished task's results. Were its worker to die just now, Dask would wait for ever."""

        async def fetch() -> Any:
            gathering = asyncio.ensure_future(self._client.gather(future, asynchronous=True))
            while not (await asyncio.wait([gathering], timeout=POLL_SECONDS))[0]:
                if future.status != "finished" or self._client.status != "running":
                    gathering.cancel()
                    raise _Interrupted
            return gathering.result()

        return list(self._client.sync(fetch).content)

    def close(self) -> None:
        if self._client.status == "running":
            with contextlib.suppress(OSError, RuntimeError):
                self._client.run(empty_cache, on_error="ignore")
        super().close()


@dataclass
class _Pass:
    task: Task
    items: Sequence[Any]
    shared: Any
    consume: Consumer
    groups: dict[int, range]  # the items of each task whose results have not been consumed
    pinned: bool
