"""What memory and disk a job may use, and the refusal of a job that needs more."""

import math
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil
from dask.utils import parse_bytes

from ..errors import InputError, ResourceError
from ..options import named
from ..storage.location import Location

# A Python process with NumPy, Numba, Arrow and Dask loaded, before it holds any data.
PROCESS_BYTES = 320_000_000
LEAN_WORKER_BYTES = 250_000_000  # a worker that has run only kernels


@dataclass(frozen=True)
class Need:
    """The bytes that a stage holds at its peak."""

    held: float = 0  # by the driver, the process that runs the command
    shared: float = 0  # whole, by each process that runs tasks
    task: float = 0  # by each running task
    rows: float = 0  # divided among the workers; on threads they may wait on disk
    once: float = 0  # by one process that runs tasks, whichever it is
    panels: float = 0  # dense rows in memory, divided among the workers
    received: float = 0  # the rows that a worker is sent, to make what is shared
    is_lean: bool = False  # do its tasks run only kernels?
    team: float = math.inf  # The rows are divided among at most so many workers.


@dataclass(frozen=True)
class Budget:
    total: int  # for all processes on this machine
    threads: int  # in each process that runs tasks
    workers: int = 0  # worker processes; with none, the client runs the tasks
    worker_limit: int | None = None  # set when workers have memory of their own, outside `total`
    rows_on_disk: bool = False  # on threads: do the rows that passes make wait on disk?

    @property
    def slots(self) -> int:
        return self.threads * max(self.workers, 1)

    def _per_worker(self, need: Need) -> float:
        holders = min(self.workers, need.team)
        # A worker keeps the panels that a step replaces, so that the step can be run again.
        own = (need.rows + 2 * need.panels) / holders
        others = need.received * (1 - 1 / holders)
        process = LEAN_WORKER_BYTES if need.is_lean else PROCESS_BYTES
        return process + own + others + need.shared + self.threads * need.task

    def worker_bytes(self, need: Need) -> float:
        """Give the bytes of the worker that holds most."""
        return self._per_worker(need) + need.once

    def local_bytes(self, need: Need) -> float:
        if not self.workers:
            rows = need.panels + (0 if self.rows_on_disk else need.rows)
            return PROCESS_BYTES + need.held + need.shared + rows + need.once + self.threads * need.task
        driver = PROCESS_BYTES + need.held
        return driver + (0 if self.worker_limit else need.once + self.workers * self._per_worker(need))

    def with_room_for(self, needs: Sequence[Need]) -> "Budget":
        """With the rows on disk, if one of the stages has no room for them."""
        if self.workers or all(map(self.fits, needs)):
            return self
        return replace(self, rows_on_disk=True)

    def spare(self, need: Need) -> float:
        """The bytes left in each process that runs tasks; negative if `need` does not fit."""
        left = self.total - self.local_bytes(need)
        if self.worker_limit is None or left < 0:
            return left / max(self.workers, 1)
        return self.worker_limit - self.worker_bytes(need)

    def fits(self, need: Need) -> bool:
        return self.spare(need) >= 0

    def require(self, work: str, need: Need) -> None:
        local = self.local_bytes(need)
        if local > self.total:
            fewer = ", or use fewer threads or workers" if self.slots > 1 else ""
            raise ResourceError(
                f"{work} needs about {show_bytes(local)} of memory, and the limit is "
                f"{show_bytes(self.total)}. Run it with {named('memory_limit', limit_setting(local))}{fewer}."
            )
        if not self.fits(need):
            wanted = self.worker_bytes(need) / USABLE
            raise ResourceError(
                f"{work} needs about {show_bytes(wanted)} on each worker, more than the smallest "
                f"has. Start the workers with {named('memory_limit', limit_setting(wanted))}, "
                "or fewer threads."
            )


# Dask pauses a worker at 80% of its limit, and other programs need some of a machine.
USABLE = 0.7


def show_bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:,.{1 if count < 100 * size else 0}f} {unit}"
    return f"{count / 1e3:.0f} kB"


def limit_setting(count: float) -> str:
    return f"{math.ceil(count / 1e8) / 10:g}GB"


def parse_limit(limit: int | str | None) -> int:
    if limit is None:
        return int(USABLE * available_memory())
    try:
        count = int(parse_bytes(limit))
    except (ValueError, TypeError, OverflowError):
        count = 0
    if count <= 0:
        raise InputError(f"The memory limit {limit!r} is not a size. Write it like 4GB or 800MB.")
    return count


def available_memory(cgroups: Path = Path("/sys/fs/cgroup"), own: str = "/proc/self/cgroup") -> int:
    """Free memory plus our own, capped by each control group (container, Slurm job) we are in."""
    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    groups = ["/"]
    with suppress(OSError):
        entries = [line.split(":", 2) for line in Path(own).read_text().splitlines()]
        groups += [path for _, kinds, path in entries if not kinds or "memory" in kinds]
    for group in groups:
        for level in (Path(group), *Path(group).parents):
            inner = level.relative_to("/")
            for file in (
                cgroups / inner / "memory.max",
                cgroups / "memory" / inner / "memory.limit_in_bytes",
            ):
                with suppress(OSError, ValueError):
                    limits.append(int(file.read_text()))
    return int(min(limits))


def require_disk(place: Location, count: float, work: str, remedy: str = "choose another output") -> None:
    if not place.is_local:
        return
    folder = place.url
    while not os.path.exists(folder):
        folder = os.path.dirname(folder)
    free = shutil.disk_usage(folder).free
    if count > free:
        raise ResourceError(
            f"{work} needs about {show_bytes(count)} of disk at {place}, and {show_bytes(free)} "
            f"is free. Free some space, or {remedy}."
        )
