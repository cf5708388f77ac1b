"""The status file of a job that runs on a cluster by itself."""

import time
from contextlib import suppress
from typing import TypedDict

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
        self.cancel = self._work / "cancel"  # the job stops when this file appears

    def write(self, status: Status) -> None:
        if status["state"] != "running":  # the run has tidied up, and the folder must still be known as ours
            (self._work / LAYOUT.marker).write(b"")
        (self._work / "status.json").write_json(status | {"updated": time.time()})

    def read(self) -> Status | None:
        with suppress(FileNotFoundError, DamagedError):
            if (self._work / "status.json").exists():
                return (self._work / "status.json").read_json()
        return None
