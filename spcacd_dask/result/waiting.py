"""This module waits for a detached job, or cancels it. Both need only its output folder, and no scheduler."""

import logging
import math
import time
from contextlib import closing
from typing import NamedTuple

import dask.config
from dask.utils import parse_timedelta

from ..engine.display import new_display
from ..errors import ClusterError, InputError, StillRunning
from ..storage.lease import BEAT_SECONDS, PREFIX
from ..storage.location import Location
from ..storage.output import WORK
from .layout import LAYOUT, is_result
from .status import Status, StatusFile, position_of

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0
AGAIN = "Run the command that started it again, to resume."


class Ending(NamedTuple):
    state: str  # It is done, failed, cancelled, died or interrupted.
    error: str = ""


class _Pulse:
    """A pulse tells whether a job's files have stopped changing."""

    def __init__(self) -> None:
        self.silence = parse_timedelta(dask.config.get("spcacd.silence-timeout", "90s"))
        self._seen: object = None
        self._changed_at = time.monotonic()
        self._has_beaten = False
        self.is_in_doubt = False  # While true, the status is old, and a few more seconds will tell why.

    def has_stopped(self, status: Status | None, lock_versions: list[str | None]) -> bool:
        if (status, lock_versions) != self._seen:
            self._has_beaten = self._seen is not None
            self._seen = (status, lock_versions)
            self._changed_at = time.monotonic()
        quiet = time.monotonic() - self._changed_at
        # The job's clock may differ from ours. So an old time only counts once a few beats are missed.
        is_old = status is not None and time.time() - status["updated"] > self.silence
        self.is_in_doubt = is_old and not self._has_beaten
        return quiet > self.silence or (self.is_in_doubt and quiet > 2 * BEAT_SECONDS)


def _ending(place: Location, status: Status | None, pulse: _Pulse) -> Ending | None:
    """Say how the job ended. Give None while it runs, or still holds its output."""
    work = place / WORK
    names = work.names()
    locks = [(work / name).version() for name in sorted(names) if name.startswith(PREFIX)]
    is_running = status is not None and status["state"] == "running"
    if (is_running or locks) and not pulse.has_stopped(status, locks):
        return None
    if status is not None:
        return Ending("died") if is_running else Ending(status["state"], status["error"])
    if StatusFile(place).read() is not None:  # A status has appeared since the caller looked.
        return None
    if locks or LAYOUT.marker in names:
        return Ending("died" if locks else "interrupted")
    if not is_result(place):
        raise InputError(f"{place} has no job and no result. Give the output of a fit that was submitted.")
    return Ending("done")


def _watch(place: Location, timeout: float | None) -> Ending:
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    file = StatusFile(place)
    pulse = _Pulse()
    with closing(new_display.get()()) as display:
        shown = None
        while (ending := _ending(place, status := file.read(), pulse)) is None:
            if status is not None and status != shown and (position := position_of(status)):
                display.show(position)
                shown = status
            left = POLL_SECONDS if pulse.is_in_doubt else deadline - time.monotonic()
            if left <= 0:
                raise StillRunning(
                    f"The job in {place} has not ended after {timeout:g} s. Wait again, or cancel it."
                )
            time.sleep(min(POLL_SECONDS, left))
    return ending


def wait(place: Location, timeout: float | None = None) -> None:
    """Return once the result is whole. Any other ending is an error."""
    state, error = _watch(place, timeout)
    if state == "failed":
        raise ClusterError(f"The job in {place} failed: {error}")
    if state == "died":
        raise ClusterError(
            f"The job in {place} has died: it gives no sign of life. Check its cluster. {AGAIN}"
        )
    if state != "done":
        raise ClusterError(f"The job in {place} was {state}. {AGAIN}")


def cancel(place: Location) -> str:
    """Ask the job to stop, wait until it has, and give its last state. It may have ended before."""
    file = StatusFile(place)
    status = file.read()
    if status is None and any(name.startswith(PREFIX) for name in (place / WORK).names()):
        raise InputError(
            f"The run in {place} was not detached. Stop its own process, with Ctrl-C or SIGTERM."
        )
    if status is not None and status["state"] == "running":
        file.cancel.write(b"")
        log.info("Waiting for the job to stop")
    state = _watch(place, None).state
    if state != "died":  # A job that seems dead may yet get a worker, and must then find the request.
        file.cancel.remove()
    return state
