"""A detached job, which runs on a cluster by itself, tells how it is doing in a status file."""

import time
from contextlib import suppress
from typing import Any, NotRequired, TypedDict, cast

from ..engine.tracking import Position
from ..errors import DamagedError
from ..storage.location import Location
from ..storage.output import CANCEL, STATUS, SUBMITTED, WORK


class Status(TypedDict):
    job: str
    state: str  # It is running, failed, cancelled, or done for the moment before the file is removed.
    stage: str
    progress: str
    error: str
    updated: float  # This is in seconds since 1970.
    # These keys complete a `Position`. A job of an earlier release does not write them.
    stage_number: NotRequired[int]
    stages: NotRequired[int]
    share: NotRequired[float]
    seconds_left: NotRequired[float]


def position_of(status: Status) -> Position | None:
    fields: dict[str, Any] = dict(status)
    return (
        cast(Position, {key: fields[key] for key in Position.__annotations__}) if "share" in fields else None
    )


class StatusFile:
    def __init__(self, output: Location) -> None:
        self._file = output / WORK / STATUS
        self._submitted = output / WORK / SUBMITTED
        self.cancel = output / WORK / CANCEL  # The job stops when this file appears.

    def write(self, status: Status, seconds: dict[str, float]) -> None:
        """Write the status, with the `seconds` by stage for a driver that takes over if this one is lost."""
        self._file.write_json(status | {"updated": time.time(), "seconds": seconds})

    def read(self) -> Status | None:
        if record := self._record():
            record.pop("seconds", None)
        return record

    def earlier_work(self, job: str) -> tuple[dict[str, float], float]:
        """Give the seconds by stage, and the share, that this job last wrote. Another job's do not count."""
        record = self._record()
        is_ours = record and record["job"] == job
        return (record.get("seconds", {}), record.get("share", 0.0)) if is_ours else ({}, 0.0)

    def remove(self) -> None:
        self._submitted.remove()
        self._file.remove()

    def give_to(self, job: str) -> None:
        """Make this the output's only job, and drop any request to cancel, which was for an earlier one."""
        self._submitted.write(job.encode())
        self.cancel.remove()

    def is_given_to(self, job: str) -> bool:
        return self._submitted.exists() and self._submitted.read() == job.encode()

    def _record(self) -> Any:
        with suppress(FileNotFoundError, DamagedError):
            if self._file.exists():
                return self._file.read_json()
        return None
