"""The engine on a `distributed` cluster.

Every pass is a fresh set of tasks that depend only on one operand, and their results go
to the client. No chain of futures builds up, so the scheduler's task count stays flat, and losing a
worker costs only the unfinished part of one pass. Blocks are pinned to workers, which cache them.
"""

import concurrent.futures
import contextlib
import logging
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.config
import distributed
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta

from ..errors import ClusterError
from ..storage.location import Location
from . import preflight
from .budget import USABLE, Budget, available_memory
from .passes import POLL_SECONDS, Attempt, Interrupted, Pass, Roster
from .threads import Consumer, Engine, Task
from .trays import Tray, TrayError
from .workers import limit_blas, release_memory

log = logging.getLogger(__name__)

CLIENT_THREADS = 8
# A pass that is interrupted this often without a single result is given up.
ATTEMPTS = 5
_LOST = (Interrupted, concurrent.futures.CancelledError, distributed.KilledWorker)


class _Pace(NamedTuple):
    blocks: int  # in a task, at most
    least: int  # tasks for each thread in a pass
    queued: int  # tasks for each thread at one time


# Over TCP a thread computes one task while the last is sent. With trays, the tasks themselves are the cost.
OVER_TCP, ON_TRAYS = _Pace(blocks=4, least=2, queued=3), _Pace(blocks=8, least=1, queued=2)


class Cluster(Engine):
    def __init__(self, client: Any, total: int, *, local: bool) -> None:
        """`local`: the workers are this run's own, on this machine, and their memory is a part of `total`."""
        self._client = client
        self._checks: list[Callable[[list[str]], None]] = [partial(preflight.check_version, client)]
        self._admitted: set[str] = set()
        self._homes: dict[int, str] = {}
        self._cache_bytes = 0.0
        self._trays: dict[int, Tray] | None = defaultdict(Tray.new) if local else None
        workers = self._admit().values()
        threads = max(worker["nthreads"] for worker in workers)
        limit = None
        if not local:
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

    def _roster(self) -> Roster:
        return {address: worker["nthreads"] for address, worker in self._admit().items()}

    def _admit(self) -> dict[str, Any]:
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
        self._drop_trays()  # a new stage has operands of another size
        if count <= 0 and self._client.status == "running":
            with contextlib.suppress(OSError, RuntimeError):
                self._client.run(release_memory, on_error="ignore")

    def _drop_trays(self) -> None:
        if self._trays is not None:
            self._trays.clear()

    def compute(self, delayed: Sequence[Any]) -> Sequence[Any]:
        self._roster()
        return list(self._client.compute(list(delayed), sync=True))

    def scan(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        pace, slots = OVER_TCP if self._trays is None else ON_TRAYS, self.budget.slots
        # Every thread gets as many groups as any other.
        count = min(max(math.ceil(len(items) / (pace.blocks * slots)), pace.least) * slots, len(items))
        groups = {i: range(i * len(items) // count, (i + 1) * len(items) // count) for i in range(count)}
        self._finish(Pass(task, items, shared, consume, groups, self._cache_bytes, pace.queued, pinned=True))

    def each(self, task: Task, items: Sequence[Any], shared: Any, consume: Consumer) -> None:
        groups = {i: range(i, i + 1) for i in range(len(items))}
        # A long job waits here for a free thread, and not in the queue of a busy worker.
        self._finish(Pass(task, items, shared, consume, groups, self._cache_bytes, queued=1, pinned=False))

    def _finish(self, work: Pass) -> None:
        failures = 0
        while work.groups:
            left = len(work.groups)
            try:
                self._attempt(work)
            except TrayError as error:
                log.warning(
                    "Workers cannot share memory here (%s), so arrays go over TCP, which is slower", error
                )
                self._trays = None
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

    def _attempt(self, work: Pass) -> None:
        workers = self._roster()
        if work.pinned:
            self._assign(max(work.groups) + 1, workers)
        trays = self._trays if work.pinned else None
        try:
            Attempt(self._client, work, self._homes, trays).run(workers, self._roster)
        except BaseException:
            self._drop_trays()  # tasks that are still running may use them
            raise

    def _assign(self, count: int, workers: Roster) -> None:
        """Give each group of blocks a worker, moving as few as a fair share allows."""
        threads = sum(workers.values())
        room = Counter({name: math.ceil(count * own / threads) for name, own in workers.items()})
        homeless = []
        for group in range(count):
            if room[self._homes.get(group, "")] > 0:
                room[self._homes[group]] -= 1
            else:
                homeless.append(group)
        for group in homeless:
            self._homes[group] = room.most_common(1)[0][0]
            room[self._homes[group]] -= 1

    def close(self) -> None:
        self._resize_cache(0)
        super().close()
