"""This module projects the time that a job would take if each process had a core, and each worker a link.

Linux shares the cores fairly among the processes that can run. So in a short interval, the busiest process's
CPU time is what that interval would have taken with a core for each. The projection is the sum of those,
plus the time that the worker which received most would spend on its link.

It leaves out latency, storage and memory bandwidth. It takes steps that alternate within one interval to be
parallel, and so flatters a job of very short steps.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

LINK_BYTES_A_SECOND = 10e9 / 8
SEVERAL = 2.5  # Workers count as several if together they use this many times the busiest one's CPU.
CAUSES = ("one worker", "several workers", "the scheduler", "the driver", "the link")


class Interval(NamedTuple):
    """An interval holds the CPU seconds that each process used during it."""

    driver: float
    scheduler: float
    workers: Sequence[float]


class TaskTime(NamedTuple):
    step: str  # This is a name and a hash, which the tasks of one pass share.
    worker: str
    seconds: float  # This is CPU time.


@dataclass
class StepTimes:
    """These times and counts are sums over the steps that have one name."""

    steps: int = 0
    tasks: int = 0
    work: float = 0.0  # This sums the CPU seconds of all their tasks.
    span: float = 0.0  # This sums the CPU seconds of each step's busiest worker.


def bottleneck(interval: Interval) -> tuple[str, float]:
    """Give what an interval waited for, and for how long."""
    busiest = max(interval.workers)
    workers = "several workers" if sum(interval.workers) >= SEVERAL * busiest else "one worker"
    seconds = {workers: busiest, "the scheduler": interval.scheduler, "the driver": interval.driver}
    cause = max(seconds, key=seconds.__getitem__)
    return cause, seconds[cause]


def seconds_by_cause(intervals: Iterable[Interval], received: Iterable[int]) -> dict[str, float]:
    """Give the parts of the projected time. `received` has the bytes that each worker got from the others."""
    owed = dict.fromkeys(CAUSES, 0.0)
    for cause, seconds in map(bottleneck, intervals):
        owed[cause] += seconds
    owed["the link"] = max(received) / LINK_BYTES_A_SECOND
    return owed


def times_by_name(tasks: Sequence[TaskTime]) -> dict[str, StepTimes]:
    """Give the steps' times by name, longest first. Their spans add up to the time of the tasks alone."""
    by_worker: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for task in tasks:
        by_worker[task.step][task.worker] += task.seconds
    counts = Counter(task.step for task in tasks)
    by_name: dict[str, StepTimes] = defaultdict(StepTimes)
    for step, seconds in by_worker.items():
        times = by_name[step.rpartition("-")[0] or step]
        times.steps += 1
        times.tasks += counts[step]
        times.work += sum(seconds.values())
        times.span += max(seconds.values())
    return dict(sorted(by_name.items(), key=lambda item: -item[1].span))
