"""This module records what a cluster's processes do during one job. It reads Linux's CPU clocks."""

import ctypes
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import distributed.worker
from distributed import Client

from jobs.benchmarks.projection import Interval, StepTimes, TaskTime, seconds_by_cause, times_by_name

INTERVAL_SECONDS = 0.2
# Dask's housekeeping runs by the wall clock, which shared cores stretch. So these settings turn it down, and
# the recorder subtracts the rest.
LITTLE_HOUSEKEEPING = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "2s",
}


class CpuClock:
    """A clock reads the CPU time of all the threads of a process, more finely than the 10 ms of /proc."""

    def __init__(self, pid: int) -> None:
        clock = ctypes.c_int()
        if code := ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)):
            raise OSError(code, f"Cannot read the CPU clock of process {pid}")
        self._clock = clock.value
        self._read = time.clock_gettime(self._clock)

    def lap(self) -> float:
        """Give the CPU seconds used since the last lap, which are 0 once the process has gone."""
        before = self._read
        with suppress(OSError):
            self._read = time.clock_gettime(self._clock)
        return self._read - before


class WorkerLog(NamedTuple):
    tasks: list[TaskTime]
    transfers: list[int]  # This has the bytes of each transfer from another worker.


@dataclass
class Recording:
    intervals: list[Interval]
    logs: list[WorkerLog]

    @property
    def owed(self) -> dict[str, float]:
        return seconds_by_cause(self.intervals, (sum(log.transfers) for log in self.logs))

    @property
    def projected(self) -> float:
        return sum(self.owed.values())

    @property
    def steps(self) -> dict[str, StepTimes]:
        return times_by_name([task for log in self.logs for task in log.tasks])

    @property
    def tasks_alone(self) -> float:
        return sum(times.span for times in self.steps.values())


def _begin_logs(dask_worker: Any) -> None:
    """Log a worker's transfers and its tasks' CPU times.

    Dask keeps only the latest transfers, and no task's own CPU time, so this wraps a private function.
    """
    run_task = distributed.worker._run_task_simple

    def run_and_log(task: Any, *arguments: Any, **keywords: Any) -> Any:
        began = time.thread_time()
        outcome = run_task(task, *arguments, **keywords)
        step = task.key[0] if isinstance(task.key, tuple) else task.key
        dask_worker.task_times.append(TaskTime(step, dask_worker.address, time.thread_time() - began))
        return outcome

    dask_worker.task_times = []
    dask_worker.transfer_incoming_log = []
    distributed.worker._run_task_simple = run_and_log


def _take_log(dask_worker: Any) -> WorkerLog:
    log = WorkerLog(dask_worker.task_times, [entry["total"] for entry in dask_worker.transfer_incoming_log])
    dask_worker.task_times = []
    dask_worker.transfer_incoming_log = []
    return log


class Recorder:
    """A recorder watches jobs, one at a time, on a local cluster that does nothing else."""

    def __init__(self, client: Client, idle_seconds: float) -> None:
        """Watch the idle cluster for `idle_seconds`, to learn what its housekeeping costs."""
        self._client = client
        client.run(_begin_logs)
        pids = [client.run_on_scheduler(os.getpid), *client.run(os.getpid).values()]
        self._clocks = [CpuClock(pid) for pid in pids]
        time.sleep(idle_seconds)
        self._idle = [clock.lap() * INTERVAL_SECONDS / idle_seconds for clock in self._clocks]

    def _laps(self) -> list[float]:
        return [clock.lap() - idle for clock, idle in zip(self._clocks, self._idle, strict=True)]

    def record(self, driver_pid: int, is_done: Callable[[], bool]) -> Recording:
        """Watch a job that has just begun, until it is done."""
        driver = CpuClock(driver_pid)
        self._laps()
        intervals = []
        while not is_done():
            time.sleep(INTERVAL_SECONDS)
            scheduler, *workers = self._laps()
            intervals.append(Interval(driver.lap(), scheduler, workers))
        return Recording(intervals, list(self._client.run(_take_log).values()))
