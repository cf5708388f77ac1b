"""With `--progress json`, every line on standard error becomes a JSON object."""

import io
import json
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from datetime import UTC, datetime
from typing import IO, TYPE_CHECKING, Any

from ..engine.display import new_display

if TYPE_CHECKING:
    from ..engine.tracking import Position


class Events(io.TextIOBase):
    """This display writes events. It also stands in for standard error, so that no line breaks the JSON."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream
        self._lock = threading.RLock()
        self._unfinished_line = ""
        self._latest: Position | None = None

    def emit(self, event: str, **fields: Any) -> None:
        with self._lock:
            now = datetime.now(UTC).isoformat(timespec="milliseconds")
            print(json.dumps({"time": now, "event": event} | fields), file=self._stream, flush=True)

    def show(self, position: "Position") -> None:
        is_new = self._latest is None or self._latest["stage"] != position["stage"]
        self._latest = position
        self.emit("stage" if is_new else "progress", **position)

    def write(self, text: str) -> int:
        with self._lock:
            *lines, self._unfinished_line = (self._unfinished_line + text).split("\n")
            for line in filter(str.strip, lines):
                self.emit("message", text=line)
        return len(text)

    def close(self) -> None:
        """Stay open: a job's end closes its display, but messages may still follow."""


@contextmanager
def as_events() -> Iterator[Events]:
    events = Events(sys.stderr)
    outer = new_display.set(lambda: events)
    try:
        with redirect_stderr(events):
            yield events
    finally:
        new_display.reset(outer)


def emit(event: str, **fields: Any) -> bool:
    """Write an event if events were asked for, and tell whether they were."""
    if isinstance(sys.stderr, Events):
        sys.stderr.emit(event, **fields)
    return isinstance(sys.stderr, Events)
