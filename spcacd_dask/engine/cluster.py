"""The engine on a `distributed` cluster.

A pass is one task for each thread, over a run of blocks that its worker has cached. The rows that a task
makes stay there as its future, and Dask moves them straight to the workers that need them. A second, tiny
task picks out the reports, which are all that the driver receives.
"""

import asyncio
import concurrent.futures
import copy
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache, partial, reduce
from itertools import islice
from typing import Any, TypeVar

import dask.config
import distributed
from dask.system import CPU_COUNT

from ..errors import ClusterError, RowsLost
from ..notices import notify
from ..storage.location import Location
from . import preflight, workers
from .budget import USABLE, Budget, available_memory
from .inputs import Inputs
from .resolving import NotKept, broadcasts_in, kept_after, replicas_in
from .roster import POLL_SECONDS, Roster, Wait
from .shards import Broadcast, Call, Part, Reduce, Sharded, cut, substitute
from .threads import Consumer, Engine, Task, stop_if_cancelled
from .workers import Allowance, Opaque, Remote, Segment, handles_of

DRIVER_THREADS = 8
MOST_MISSES = 5  # after so many tasks that lacked a replica, no worker is counted on to keep any

Value = TypeVar("Value")


@dataclass(eq=False)
class _Job:
    """One task, and its future while it is on the cluster."""

    name: str
    number: int
    function: Callable[..., Opaque]
    inputs: Inputs
    worker: str | None = None
    keeps_rows: bool = True
    future: Any = None


class Cluster(Engine):
    def __init__(self, client: Any, total: int, *, local: bool) -> None:
        """`local`: the workers are this run's own, on this machine, and their memory is a part of `total`."""
        self._client, self._roster, self._local = client, Roster(client), local
        self._team = slice(None)
        self._cache_bytes = 0.0
        self._kept: dict[str, frozenset[str]] = {}  # the replicas that each worker should have
        self._misses = 0
        self._shares: dict[Location, bool] = {}  # can the workers write to this folder?
        self._told: set[Location] = set()
        found = self._roster.running().values()
        limit = None
        if not local:
            unlimited = available_memory() // len(found)
            limit = int(USABLE * min(worker.memory_limit or unlimited for worker in found))
        budget = Budget(total, max(worker.threads for worker in found), len(found), limit)
        super().__init__(budget, threads=min(CPU_COUNT, DRIVER_THREADS))

    @property
    def _allowance(self) -> Allowance:
        return Allowance(self._cache_bytes, self.budget.worker_limit)

    def _threads_by_worker(self) -> list[str]:
        """A worker's address for each thread, taking the workers in turn."""
        found = sorted(self._roster.running().items())
        team = found[self._team] or found
        return [name for i in range(max(w.threads for _, w in team)) for name, w in team if i < w.threads]

    def run(
        self,
        blocks: Sequence[Any],
        load: Callable[[Any], Any],
        calls: Sequence[Call],
        step: int | None = None,
    ) -> list[Part]:
        return self._despite_misses(partial(self._pass, blocks, load, calls, step))

    def _despite_misses(self, work: Callable[[], Value]) -> Value:
        """Dask may move a task, and another job may take a worker's place for replicas."""
        try:
            return work()
        except NotKept as miss:
            miss.__traceback__ = None  # its frames hold futures, whose rows would stay on the workers
            self._kept.clear()
            self._misses += 1
        try:
            return work()
        except NotKept as error:  # so this is Dask replaying an earlier pass
            raise RowsLost from error

    def _pass(
        self, blocks: Sequence[Any], load: Callable[[Any], Any], calls: Sequence[Call], step: int | None
    ) -> list[Part]:
        homes = sorted(self._threads_by_worker()[: len(blocks)])
        name = _name(calls[0].task)
        groups = [
            blocks[i * len(blocks) // len(homes) : (i + 1) * len(blocks) // len(homes)]
            for i in range(len(homes))
        ]
        jobs, alone = [], cache(self._alone_in_futures)
        for number, (spans, home) in enumerate(zip(groups, homes, strict=True)):
            inputs = Inputs(spans, self._kept.get(home, ()), alone)
            own = [inputs.rewrite(call) for call in calls]
            runs = [run for span in spans for run in cut(span, step)]
            function = partial(workers.run_blocks, name, self._allowance, Opaque((runs, load, own)))
            jobs.append(_Job(name, number, function, inputs, home))
        results: dict[int, Any] = {}
        self._drive(iter(jobs), len(jobs), lambda job, result: results.update({job.number: result}))
        self._note_kept(homes, broadcasts_in([call.args for call in calls]), is_pass=True)
        sources = [(spans[0].start, job.future) for spans, job in zip(groups, jobs, strict=True)]
        return [
            Part(rows, reduce(calls[i].add_report, [results[job.number][1][i] for job in jobs]))
            for i, rows in enumerate(handles_of(results[0][0], sources))
        ]

    def _alone_in_futures(self, handle: Remote) -> list[Segment]:
        name = _name(workers.pick)
        return [
            Segment(first, self._launch(partial(workers.pick, place), (name, number), [source], None), ())
            for number, (first, source, place) in enumerate(handle.segments)
        ]

    def _note_kept(self, homes: Iterable[str], shared: Sequence[Broadcast], *, is_pass: bool) -> None:
        if self._misses < MOST_MISSES:
            for home in homes:
                self._kept[home] = kept_after(shared, self._kept.get(home, ()), is_pass=is_pass)

    def _submit(
        self,
        calls: Iterable[Call],
        name: str,
        keeps_rows: bool,
        consume: Callable[[int, Part], None],
        home: str | None = None,
    ) -> None:
        alone = cache(self._alone_in_futures)

        def jobs() -> Iterator[_Job]:
            for number, call in enumerate(calls):
                inputs = Inputs(None, self._kept.get(home, ()) if home else (), alone)
                function = partial(workers.run_job, self._allowance, Opaque(inputs.rewrite(call)))
                yield _Job(name, number, function, inputs, home, keeps_rows)

        def finish(job: _Job, result: tuple[Any, Any]) -> None:
            consume(job.number, Part(handles_of(result[0], [(0, job.future)]), result[1]))

        # A long job waits here for a free thread, and not in the queue of a busy worker.
        self._drive(jobs(), None, finish)

    def _submit_one(self, call: Call, consume: Callable[[int, Part], None]) -> None:
        """It runs on a worker that has its replicas, if one has."""
        shared = broadcasts_in(call.args)
        keys = {replica.key for replica in replicas_in(shared)}
        keys |= {replica.patch.earlier for replica in replicas_in(shared) if replica.patch}
        home = max(self._threads_by_worker(), key=lambda worker: len(keys & self._kept.get(worker, set())))
        self._submit([call], _name(call.task), True, consume, home)
        self._note_kept([home], shared, is_pass=False)

    def submit(self, calls: Sequence[Call], consume: Callable[[int, Part], None]) -> None:
        if len(calls) == 1:
            self._despite_misses(partial(self._submit_one, calls[0], consume))
            return
        self.expect(len(calls))
        self._kept.clear()
        self._submit(calls, _name(calls[0].task) if calls else "", True, consume)

    def each(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        self.expect(len(items))
        self._kept.clear()
        common = self.shard(Opaque(shared))
        calls = (Reduce(workers.run_item, task, Opaque(item), common) for item in items)
        self._submit(calls, _name(task), False, lambda number, part: consume(number, part.report))

    def _alone(self, call: Call, at: Location | None) -> Part:
        if at is None or self.shares(at):
            return super()._alone(call, at)
        if at not in self._told:
            self._told.add(at)
            notify(f"The workers cannot write to {at}, so its rows go through this process")
        here = Engine.in_task()
        rows, report = here._alone(call.with_args(substitute(call.args, partial(self._brought, here))), None)
        return Part(substitute(rows, lambda handle: self.shard(here.fetch(handle))), report)

    def _brought(self, here: Engine, item: Any) -> Sharded | Broadcast:
        if isinstance(item, Broadcast):
            return item.with_args(substitute(item.args, partial(self._brought, here)))
        return here.shard(self.fetch(item))

    def shares(self, folder: Location) -> bool:
        if folder not in self._shares:
            try:
                self.require_writable(folder)
            except ClusterError:
                self._shares[folder] = False
        return self._shares[folder]

    def shard(self, value: Any) -> Sharded:
        # The value travels in its task, and so outlives any worker.
        future = self._launch(partial(workers.hold, Opaque(value)), (_name(workers.hold), 0), [], None)
        return Remote([Segment(0, future, ())])

    def fetch(self, handle: Any) -> Any:
        return self.gather(workers.as_report, handle)

    def panel(self, rows: int, width: int, on_disk: bool) -> Sharded:
        return Remote([])  # each pass makes new rows, and Dask spills those that do not fit

    def side_by_side(self, work: Callable[[Engine], None], blocks: int, most: int) -> None:
        self.expect(blocks * most)
        count = max(min(len(self._roster.running()), len(self._threads_by_worker()) // blocks, most), 1)
        teams = [copy.copy(self) for _ in range(count)]
        for number, team in enumerate(teams):
            team._team = slice(number, None, count)
        with closing(Engine(self.budget, threads=count)) as drivers:
            drivers.each(lambda team, _: work(team), teams, None, lambda *_: None)

    def expect(self, tasks: int) -> None:
        if not self._local:
            self._roster.want(tasks)

    def _launch(self, function: Any, key: tuple[str, int], inputs: list[Any], worker: str | None) -> Any:
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            return self._client.submit(function, *inputs, key=key, priority=-key[1], **where)

    def _start(self, job: _Job) -> "concurrent.futures.Future[Opaque]":
        wanted = job.future = self._launch(
            job.function, (job.name, job.number), job.inputs.futures, job.worker
        )
        if job.keeps_rows:
            wanted = self._client.submit(
                workers.report_of, job.future, key=(f"report-{job.name}", job.number)
            )

        async def gather() -> Any:
            waiting = asyncio.ensure_future(self._client.gather(wanted, asynchronous=True))
            waiting.add_done_callback(lambda task: task.cancelled() or task.exception())  # or asyncio logs it
            try:  # Dask's own waiting logs a traceback if it is cancelled, and none if its future is released
                return await asyncio.shield(waiting)
            except BaseException:
                wanted.release()
                raise

        return asyncio.run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)

    def _drive(self, jobs: Iterator[_Job], window: int | None, consume: Callable[[_Job, Any], None]) -> None:
        running: dict[concurrent.futures.Future[Opaque], _Job] = {}
        wait, looked = Wait(), time.monotonic()
        try:
            while True:
                stop_if_cancelled()
                room = (window or len(self._threads_by_worker())) - len(running)
                for job in islice(jobs, max(room, 0)):
                    job.worker = job.worker or self._freest_worker(running.values())
                    running[self._start(job)] = job
                if not running:
                    return
                for done in concurrent.futures.wait(running, POLL_SECONDS, "FIRST_COMPLETED").done:
                    result = self._result(done)  # if this raises, the job is released with the others
                    consume(running.pop(done), result.content)
                    wait = Wait()
                if time.monotonic() - looked >= POLL_SECONDS and running:
                    self._check(running, wait)
                    looked = time.monotonic()
        finally:
            for pending, job in running.items():
                pending.cancel()
                job.future.release()

    def _freest_worker(self, running: Iterable[_Job]) -> str:
        """Dask would queue a job where its inputs are, however long the one before it takes."""
        threads = Counter(self._threads_by_worker())
        busy_threads = Counter(job.worker for job in running)
        return max(threads, key=lambda worker: threads[worker] - busy_threads[worker])

    def _result(self, done: "concurrent.futures.Future[Opaque]") -> Opaque:
        try:
            return done.result()
        except Exception as error:
            self._roster.look()  # a lost scheduler shows as all sorts of errors
            if self._roster.departures or isinstance(error, distributed.KilledWorker):
                self._roster.departures = 0  # Dask's replay of lost rows may have met files that are gone
                raise RowsLost from error
            raise

    def _check(self, running: "dict[concurrent.futures.Future[Opaque], _Job]", wait: Wait) -> None:
        """Notice rows that are lost, and move tasks off workers that have paused."""
        self._roster.running()
        rows = (future for job in running.values() for future in job.inputs.futures + job.inputs.origins)
        if any(future.status == "lost" and not future.key[0].startswith("hold") for future in rows):
            self._roster.departures = 0
            raise RowsLost
        first = next(iter(running.values()))
        wait.remind(f"{len(running)} tasks of the step {first.name.rpartition('-')[0]}")
        if not self._roster.paused:
            return
        stuck = {key for keys in self._client.processing(self._roster.paused).values() for key in keys}
        for pending, job in list(running.items()):
            if {(job.name, job.number), (f"report-{job.name}", job.number)} & stuck:
                notify("A worker paused, above Dask's memory threshold, so its work moved to the others")
                pending.cancel()
                del running[pending]
                job.name, job.worker = f"{job.name.rpartition('-')[0]}-{uuid.uuid4().hex}", None
                running[self._start(job)] = job

    def require_readable(self, file: Location) -> None:
        self._roster.require(lambda found: preflight.check_readable(self._client, found, file))

    def require_writable(self, folder: Location) -> None:
        if not self._shares.get(folder):
            self._roster.require(lambda found: preflight.check_writable(self._client, found, folder))
            self._shares[folder] = True

    def _resize_cache(self, count: float) -> None:
        self._cache_bytes = count
        if count <= 0 and self._client.status == "running":
            self._kept.clear()
            with suppress(OSError, RuntimeError):
                self._client.run(workers.release_memory, on_error="ignore")

    def compute(self, delayed: Sequence[Any]) -> Sequence[Any]:
        self._roster.running()
        return list(self._client.compute(list(delayed), sync=True))

    def close(self) -> None:
        self._roster.want(0)
        self._resize_cache(0)
        super().close()


def _name(task: Callable[..., Any]) -> str:
    return f"{getattr(task, '__name__', 'task').strip('_')}-{uuid.uuid4().hex}"
