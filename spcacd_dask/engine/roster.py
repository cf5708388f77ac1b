"""A roster knows which of a cluster's workers can take work, and asks an adaptive cluster for more."""

import logging
import math
import threading
import time
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask.config
from dask.utils import parse_timedelta

from ..errors import ClusterError
from ..notices import notify
from . import preflight

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0
PATIENT_SECONDS = 60.0  # A longer wait says what it is for.
# An adaptive cluster adds a thread for this many waiting tasks, at Dask's default settings.
TASKS_PER_THREAD = 10
MOST_THREADS = 256


class Worker(NamedTuple):
    threads: int
    memory_limit: int | None


class Wait:
    """A wait logs, once a minute, what is being waited for."""

    def __init__(self) -> None:
        self.began = self._said = time.monotonic()

    def remind(self, what: str) -> None:
        if (now := time.monotonic()) - self._said >= PATIENT_SECONDS:
            self._said = now
            log.info("Waiting for %s (%.0f s so far)", what, now - self.began)


class Roster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._checks: list[Callable[[list[str]], None]] = [
            partial(preflight.check_version, client),
            partial(preflight.prepare, client),
        ]
        self.admitted: list[str] = []  # These have been checked and have not left, in the order of joining.
        self._demand: list[Any] = []
        self._running: dict[str, Worker] = {}
        self._seen_at = -math.inf
        self._lock = threading.Lock()
        self.paused: set[str] = set()
        preflight.check_scheduler(client)

    def look(self) -> dict[str, Any]:
        try:
            if self._client.status != "running" or self._client.scheduler is None:
                raise OSError("the connection closed")
            info = self._client.sync(self._client.scheduler.identity, n_workers=-1, callback_timeout=60)
        except (OSError, RuntimeError) as error:
            raise ClusterError(
                f"Lost the scheduler ({error}). Once it is back, run the same command to resume."
            ) from error
        workers = dict(info["workers"])
        self.admitted = [name for name in self.admitted if name in workers]
        self.paused = {name for name, worker in workers.items() if worker.get("status") == "paused"}
        return {
            name: worker for name, worker in workers.items() if worker.get("status", "running") == "running"
        }

    def running(self, *, afresh: bool = False) -> dict[str, Worker]:
        """List the workers that take tasks, all checked. If there are none, wait a while."""
        with self._lock:
            if afresh or time.monotonic() - self._seen_at >= POLL_SECONDS:
                self._admit()
            return self._running

    def _admit(self) -> None:
        workers = self.look() or self._await_workers()
        if new := sorted(workers.keys() - set(self.admitted)):
            for check in self._checks:
                check(new)
            self.admitted += new
        self._running = {
            name: Worker(workers[name]["nthreads"], workers[name]["memory_limit"])
            for name in self.admitted
            if name in workers
        }
        self._seen_at = time.monotonic()

    def _await_workers(self) -> dict[str, Any]:
        patience = parse_timedelta(dask.config.get("spcacd.worker-timeout", "5 minutes"))
        wait = Wait()
        self.want(max(len(self._demand) // TASKS_PER_THREAD, 1))
        if self.paused:
            notify(
                f"Every worker is paused for lack of memory. Waiting up to {patience:.0f} s for one to go on"
            )
        else:
            notify(f"The cluster has no workers. Waiting up to {patience:.0f} s for one to join")
        while not (workers := self.look()):
            wait.remind("a paused worker to go on" if self.paused else "a worker to join")
            if time.monotonic() - wait.began > patience:
                fault = (
                    f"Every worker has been paused for {patience:.0f} s, above Dask's memory threshold. Free "
                    "their memory or add a worker"
                    if self.paused
                    else f"The cluster has had no workers for {patience:.0f} s. Start some"
                )
                raise ClusterError(
                    f"{fault}, and run the same command to resume. DASK_SPCACD__WORKER_TIMEOUT sets how "
                    "long to wait."
                )
            time.sleep(POLL_SECONDS / 4)
        return workers

    def require(self, check: Callable[[list[str]], None]) -> None:
        """Run a check on the present workers, and later on each that joins."""
        check(list(self.running()))
        self._checks.append(check)

    def want(self, threads: int) -> None:
        """Ask an adaptive cluster for so many threads.

        It grows with the tasks that wait, and a pass has only one for each worker. So the rest of the work
        stands in the queue as tasks that need a resource which no worker has.
        """
        count = TASKS_PER_THREAD * min(threads, MOST_THREADS)
        del self._demand[count:]
        if missing := range(len(self._demand), count):
            name = f"waiting-for-workers-{uuid.uuid4().hex}"
            self._demand += self._client.map(abs, missing, key=name, resources={"spcacd-more-workers": 1})
