"""A job has stages, and a stage has steps. Outside a job, steps have a bar or log lines of their own."""

import logging
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from .tracking import Tracker

log = logging.getLogger(__name__)

LINE_SECONDS = 10.0
current_tracker: ContextVar[Tracker | None] = ContextVar("current_tracker", default=None)
# This is the name of the innermost stage that is running, or "" outside any stage.
current_stage: ContextVar[str] = ContextVar("current_stage", default="")


@contextmanager
def in_stage(name: str) -> Iterator[None]:
    """Name the stage of the tasks that follow, without timing it. This may also decorate a function."""
    outer = current_stage.set(name)
    try:
        yield
    finally:
        current_stage.reset(outer)


class Progress:
    def __init__(self, label: str, total: int | None = None, *, shown: bool = True) -> None:
        self._label = label
        self._total = total
        self._done = 0
        self._tracker = current_tracker.get() if shown else None
        self._shown = shown and not self._tracker and log.isEnabledFor(logging.INFO)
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
        count = f"{self._done}/{self._total}" if self._total else None
        if self._tracker:
            self._tracker.step(self._label, count, note)
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update()
        elif self._shown and time.monotonic() - self._logged_at >= LINE_SECONDS:
            self._logged_at = time.monotonic()
            log.info("%s: %s%s", self._label, count or f"step {self._done}", note and f", {note}")


class Stopwatch:
    """A stopwatch counts the seconds of each stage."""

    def __init__(self, earlier: Mapping[str, float] | None = None, share: float = 0.0) -> None:
        """Start from the `earlier` seconds and the `share` that the job had before its driver was lost."""
        self.tracker = Tracker(share)
        self.seconds = dict(earlier or {})
        self._running: list[tuple[str, float]] = []  # Each pair is a stage's name and when it began.

    @contextmanager
    def stage(self, name: str, *, is_preparation: bool = False) -> Iterator[None]:
        """Time the block as part of a stage. Unless it is preparation, the tracker enters that stage."""
        if not is_preparation:
            self.tracker.enter(name)
        began = time.perf_counter()
        self._running.append((name, began))
        try:
            with in_stage(name):
                yield
        finally:  # A stage that loses a worker is run again, and both tries count.
            self._running.remove((name, began))
            _add_time_since(began, name, self.seconds)

    def so_far(self) -> dict[str, float]:
        """Give the seconds by stage, with those of the stages that still run. Another thread may ask."""
        seconds = self.seconds.copy()
        for name, began in self._running.copy():
            _add_time_since(began, name, seconds)
        return seconds


def _add_time_since(began: float, stage: str, seconds: dict[str, float]) -> None:
    seconds[stage] = round(seconds.get(stage, 0) + time.perf_counter() - began, 3)
