"""A lease allows an output only one writer, on file systems and object stores alike.

A run holds the folder by creating the file `lock-N` with the next free N, and rewrites it every few
seconds. A lock is abandoned when its process is gone or, if that ran on another machine, when the
file stops changing. Creation is exclusive, so of two runs that find the same abandoned lock one wins.
"""

import json
import logging
import os
import socket
import threading
import time
import uuid
from contextlib import suppress

import psutil

from ..errors import SpcacdError, StorageError
from .location import Location

log = logging.getLogger(__name__)

PREFIX = "lock-"
BEAT_SECONDS = 5.0
SILENCE_SECONDS = 30.0
_BEATING: set[str] = set()  # These are the tokens of this process's runs.


def _machine() -> str:
    """Name the set of processes whose ids mean the same as ours."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace}"


def _state(pid: int, started: float) -> str | None:
    """Give a process's status, or None if it is gone."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        if abs(process.create_time() - started) < 2 and (status := process.status()) != psutil.STATUS_ZOMBIE:
            return str(status)
    return None


class Lease:
    def __init__(self, folder: Location) -> None:
        self._folder = folder
        self._token = uuid.uuid4().hex
        self._stop = threading.Event()
        last = self._last()
        try:
            if last and self._is_held(folder / f"{PREFIX}{last}"):
                raise FileExistsError
            self._number = last + 1
            self._file = folder / f"{PREFIX}{self._number}"
            _BEATING.add(self._token)
            self._file.create(self._content())
        except BaseException as error:
            _BEATING.discard(self._token)
            if not isinstance(error, FileExistsError):
                raise
            raise StorageError(
                f"Another run is writing to this output (it holds a lock in {folder}). "
                "Wait for it to end, or choose another output."
            ) from None
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def _last(self) -> int:
        numbers = (name.removeprefix(PREFIX) for name in self._folder.names())
        return max((int(number) for number in numbers if number.isdigit()), default=0)

    def _content(self) -> bytes:
        owner = {"machine": _machine(), "pid": os.getpid(), "token": self._token}
        owner |= {"started": psutil.Process().create_time(), "beat": time.time()}
        return json.dumps(owner).encode()

    @staticmethod
    def _is_held(file: Location) -> bool:
        try:
            seen = file.read()
            with suppress(ValueError, KeyError):
                owner = json.loads(seen)
                if owner["machine"] == _machine():
                    if owner["pid"] == os.getpid():
                        return owner["token"] in _BEATING
                    state = _state(owner["pid"], owner["started"])
                    # A process may outlive its run, if that could not remove its lock.
                    if (
                        state in (None, psutil.STATUS_STOPPED)
                        or time.time() - owner["beat"] < SILENCE_SECONDS
                    ):
                        return state is not None
            log.info("Waiting up to %.0f s to see if the holder of %s is alive", SILENCE_SECONDS, file)
            deadline = time.monotonic() + SILENCE_SECONDS
            while time.monotonic() < deadline:
                time.sleep(BEAT_SECONDS / 10)
                if file.read() != seen:
                    return True
        except FileNotFoundError:
            return True  # Its holder ended just now, and may have left a result.
        return False

    def _beat(self) -> None:
        while not self._stop.wait(BEAT_SECONDS):
            with suppress(SpcacdError, OSError):
                if self.is_ours():
                    self._file.write(self._content())

    def is_ours(self) -> bool:
        try:
            return self._last() == self._number and self._token.encode() in self._file.read()
        except FileNotFoundError:
            return False

    def stop(self) -> None:
        self._stop.set()
        _BEATING.discard(self._token)
        self._heart.join()

    def release(self) -> None:
        """Give the folder up. The lock files of runs that died go too."""
        for number in range(1, self._number + 1):
            (self._folder / f"{PREFIX}{number}").remove()
