"""The status file of a job that runs on a cluster by itself."""

import time
from contextlib import suppress
from typing import Any, TypedDict

from ..errors import DamagedError
from ..storage.location import Location
from ..storage.output import WORK
from .layout import LAYOUT


class Status(TypedDict):
    job: str
    state: str  # running, failed or cancelled; a job that is done has a summary instead
    stage: str
    progress: str
    error: str
    updated: float  # seconds since 1970


class StatusFile:
    def __init__(self, output: Location) -> None:
        self._work = output / WORK
        self._file = self._work / "status.json"
        self.cancel = self._work / "cancel"  # the job stops when this file appears

    def write(self, status: Status, seconds: dict[str, float]) -> None:
        """`seconds`, by stage, are for the driver that takes over if this one is lost."""
        if status["state"] != "running":  # the run has tidied up, and the folder must still be known as ours
            (self._work / LAYOUT.marker).write(b"")
        self._file.write_json(status | {"updated": time.time(), "seconds": seconds})

    def read(self) -> Status | None:
        if record := self._record():
            record.pop("seconds", None)
        return record

    def seconds_of(self, job: str) -> dict[str, float]:
        """The seconds by stage that this job last wrote. There are none if the file is another job's."""
        record = self._record()
        return record.get("seconds", {}) if record and record["job"] == job else {}

    def _record(self) -> Any:
        with suppress(FileNotFoundError, DamagedError):
            if self._file.exists():
                return self._file.read_json()
        return None
