"""Progress: a bar on a terminal, an occasional log line elsewhere. Silent unless INFO is logged."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

log = logging.getLogger(__name__)

LINE_SECONDS = 10.0
# Hears of each stage and step, for a job that has no terminal.
listener: ContextVar[Callable[[str, str], None]] = ContextVar("listener", default=lambda _kind, _text: None)
# The name of the innermost stage that is running, or "" outside any stage.
current_stage: ContextVar[str] = ContextVar("current_stage", default="")


class Progress:
    def __init__(self, label: str, total: int | None = None, *, shown: bool = True) -> None:
        self._label, self._total, self._done = label, total, 0
        self._shown = shown and log.isEnabledFor(logging.INFO)
        self._tell = listener.get() if shown else None
        self._logged_at = time.monotonic()
        self._bar: Any = None
        if self._shown and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(desc=label, total=total, leave=False, delay=0.3, unit="step")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, note: str = "") -> None:
        self._done += 1
        count = f"{self._done}/{self._total}" if self._total else f"step {self._done}"
        line = f"{self._label}: {count}{note and f', {note}'}"
        if self._tell:
            self._tell("progress", line)
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update()
        elif self._shown and time.monotonic() - self._logged_at >= LINE_SECONDS:
            self._logged_at = time.monotonic()
            log.info("%s", line)


class Stopwatch:
    """Seconds by stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        listener.get()("stage", name)
        outer = current_stage.set(name)
        began = time.perf_counter()
        try:
            yield
        finally:  # a stage that loses a worker is run again, and both tries count
            self.seconds[name] = round(self.seconds.get(name, 0) + time.perf_counter() - began, 3)
            current_stage.reset(outer)
