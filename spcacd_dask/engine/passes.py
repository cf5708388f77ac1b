"""One attempt at a pass on a cluster: send the operand, submit the tasks, and collect their results."""

import asyncio
import itertools
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.config

from .parcels import Operand, Parcel
from .threads import Consumer, Task
from .trays import Tray
from .workers import run_group, run_group_on_trays

POLL_SECONDS = 1.0
Roster = dict[str, int]  # each live worker's threads


class Interrupted(Exception):
    """A worker left, and with it perhaps the operand or some results."""


@dataclass
class Pass:
    task: Task
    items: Sequence[Any]
    shared: Any
    consume: Consumer
    groups: dict[int, range]  # the items of each task whose results have not been consumed
    cache_bytes: float
    queued: int  # tasks for each thread at one time
    pinned: bool  # do groups have homes, and are their results consumed in order?


@dataclass
class _Running:
    future: Any
    worker: str
    tray: int


class Attempt:
    """With `trays`, arrays go through them: the operand on number 0, and each task's results on another."""

    def __init__(
        self, client: Any, work: Pass, homes: Mapping[int, str], trays: Mapping[int, Tray] | None
    ) -> None:
        self._client, self._work, self._homes, self._trays = client, work, homes, trays
        self._name = f"{work.task.__name__.strip('_')}-{uuid.uuid4().hex}"
        self._running: dict[int, _Running] = {}
        self._news = threading.Semaphore(0)
        self._scattered: Any = None
        if trays is not None:
            trays[0].write([work.shared])
            return
        try:
            self._scattered = client.scatter(Operand(work.shared), hash=False, timeout=5)
        except (OSError, KeyError) as error:
            raise Interrupted from error

    def run(self, workers: Roster, look_again: Callable[[], Roster]) -> None:
        work, running, queue = self._work, self._running, iter(list(self._work.groups))
        try:
            while work.groups:
                window = work.queued * sum(workers.values())
                while len(running) < window and (group := next(queue, None)) is not None:
                    self._submit(group, self._homes[group] if work.pinned else self._idlest(workers))
                watched = [min(running)] if work.pinned else list(running)
                if done := [group for group in watched if running[group].future.done()]:
                    for group in done:
                        self._consume(group)
                elif not self._news.acquire(timeout=POLL_SECONDS):
                    self._check(workers := look_again())
        finally:
            for future in filter(None, (*(task.future for task in running.values()), self._scattered)):
                future.release()

    def _idlest(self, workers: Roster) -> str:
        busy = Counter(task.worker for task in self._running.values())
        return min(workers, key=lambda address: busy[address] / workers[address])

    def _submit(self, group: int, worker: str) -> None:
        work, used = self._work, {task.tray for task in self._running.values()}
        tray = next(number for number in itertools.count(1) if number not in used)
        job = (work.task, Parcel([work.items[i] for i in work.groups[group]]), work.cache_bytes)
        call: tuple[Any, ...] = (partial(run_group, *job), self._scattered)
        if self._trays is not None:
            call = (partial(run_group_on_trays, *job, self._name, self._trays[0], self._trays[tray]),)
        # A sweep's start travels with its task on purpose: it then outlives any worker.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            future = self._client.submit(*call, key=(self._name, group), priority=-group, workers=[worker])
        self._running[group] = _Running(future, worker, tray)
        future.add_done_callback(lambda _, news=self._news: news.release())

    def _check(self, workers: Roster) -> None:
        if any(task.worker not in workers for task in self._running.values()):
            raise Interrupted
        if self._scattered is not None and self._scattered.status != "finished":
            raise Interrupted

    def _consume(self, group: int) -> None:
        task, groups = self._running.pop(group), self._work.groups
        if self._trays is None:
            results = self._client.sync(self._fetch, task.future).content
        else:
            if task.future.status != "finished":
                self._client.sync(self._fetch, task.future)  # raises what went wrong
            results = self._trays[task.tray].read(len(groups[group]))
        for index, result in zip(groups[group], results, strict=True):
            self._work.consume(index, result)
            groups[group] = groups[group][1:]  # a second attempt must not deliver it again
        del groups[group]

    async def _fetch(self, future: Any) -> Any:
        """A finished task's results. Were its worker to die just now, Dask would wait for ever."""
        gathering = asyncio.ensure_future(self._client.gather(future, asynchronous=True))
        while not (await asyncio.wait([gathering], timeout=POLL_SECONDS))[0]:
            if future.status != "finished" or self._client.status != "running":
                gathering.cancel()
                raise Interrupted
        return gathering.result()
