"""A budget says what a job may use. A job that needs more memory or disk is refused."""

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

# A Python process with NumPy, Numba, Arrow and Dask loaded takes this much before it holds any data.
PROCESS_BYTES = 320_000_000
LEAN_WORKER_BYTES = 250_000_000  # A worker that has run only kernels takes this much.


@dataclass(frozen=True)
class Need:
    """A need counts the bytes that a stage holds at its peak."""

    held: float = 0  # The driver, which is the process that runs the command, holds these.
    shared: float = 0  # Each process that runs tasks holds all of these.
    task: float = 0  # Each running task holds these.
    rows: float = 0  # These are divided among the workers. On threads they may wait on disk.
    once: float = 0  # Only one process that runs tasks holds these, and it may be any.
    panels: float = 0  # These are dense rows in memory, divided among the workers.
    received: float = 0  # A worker is sent these rows, to make what is shared.
    is_lean: bool = False  # This is set if the stage's tasks run only kernels.
    team: float = math.inf  # The rows are divided among at most so many workers.


@dataclass(frozen=True)
class Budget:
    total: int  # All processes on this machine may use so many bytes together.
    threads: int  # Each process that runs tasks has so many.
    workers: int = 0  # With no worker processes, the driver runs the tasks.
    worker_limit: int | None = None  # This is set when workers have memory of their own, outside `total`.
    rows_on_disk: bool = False  # If this is set, the rows that passes make on threads wait on disk.

    @property
    def slots(self) -> int:
        return self.threads * max(self.workers, 1)

    def _per_worker(self, need: Need) -> float:
        holders = min(self.workers, need.team)
        # A worker keeps the panels that a step replaces, so that the step can be run again.
        rows_made = (need.rows + 2 * need.panels) / holders
        rows_received = need.received * (1 - 1 / holders)
        process = LEAN_WORKER_BYTES if need.is_lean else PROCESS_BYTES
        return process + rows_made + rows_received + need.shared + self.threads * need.task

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
        """Give this budget, with the rows on disk if it is for threads and a stage has no room for them."""
        if self.workers or all(map(self.fits, needs)):
            return self
        return replace(self, rows_on_disk=True)

    def spare(self, need: Need) -> float:
        """Give the bytes left in each process that runs tasks, which are negative if `need` does not fit."""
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


def available_memory(cgroups: Path = Path("/sys/fs/cgroup"), listing: str = "/proc/self/cgroup") -> int:
    """Give the free memory plus this process's, capped by its control groups (container, Slurm job)."""
    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    groups = ["/"]
    with suppress(OSError):
        entries = [line.split(":", 2) for line in Path(listing).read_text().splitlines()]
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
