"""A tracker estimates a job's share done and its time left, from what each stage should take."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import TypedDict

MOST_SHARE = 0.99  # Only a job that has ended is wholly done.
TRUST = 0.25  # The expected times count as much as this share of the job, once it has been timed.
OVERRUN = 0.25  # A stage always has at least this share of its time so far still to run.


class Position(TypedDict):
    stage: str
    stage_number: int  # It counts from 1.
    stages: int
    share: float  # It never falls.
    seconds_left: float
    progress: str  # This is the latest step, in words.


class Tracker:
    """A tracker follows a job's stages forward only, so one entered again counts as the current one.

    Any thread may report a step, or ask for the position.
    """

    def __init__(self, share: float = 0.0) -> None:
        """Start from the `share` that the same job had reached before its driver was lost."""
        self.on_stage: Callable[[], None] = lambda: None
        self._expected = {"ingest": 1.0}
        self._current = 0
        self._began = self._stage_began = time.monotonic()
        self._share = share
        self._steps: Counter[str] = Counter()
        self._latest = ""
        self._lock = threading.Lock()

    def expect(self, seconds: Mapping[str, float]) -> None:
        """Give every stage its expected time, in their order. Later calls refine the times."""
        with self._lock:
            self._expected = {stage: max(duration, 1e-3) for stage, duration in seconds.items()}

    def enter(self, stage: str) -> None:
        with self._lock:
            later = list(self._expected)[self._current + 1 :]
            if stage not in later:
                return
            self._current += 1 + later.index(stage)
            self._stage_began = time.monotonic()
            self._steps.clear()
            self._latest = ""
        self.on_stage()

    def step(self, label: str, count: str | None, note: str) -> None:
        """Record the latest step. One with no count is numbered here, since fits may run side by side."""
        with self._lock:
            self._steps[label] += 1
            self._latest = f"{label}: {count or f'step {self._steps[label]}'}{note and f', {note}'}"

    def position(self) -> Position:
        with self._lock:
            expected = list(self._expected.values())
            behind = sum(expected[: self._current])
            ahead = sum(expected[self._current + 1 :])
            current = expected[self._current]
            total = sum(expected)
            # The pace is how much longer than expected the finished stages took.
            pace = (self._stage_began - self._began + TRUST * total) / (behind + TRUST * total)
            elapsed = time.monotonic() - self._stage_began
            # x / sqrt(1 + x^2) grows as x does at first, and never reaches 1.
            within = elapsed / math.hypot(elapsed, pace * current)
            self._share = max(self._share, min((behind + within * current) / total, MOST_SHARE))
            # A stage that has overrun is expected to overrun by as much again.
            left_in_stage = max(abs(pace * current - elapsed), OVERRUN * elapsed)
            return Position(
                stage=list(self._expected)[self._current],
                stage_number=self._current + 1,
                stages=len(expected),
                share=round(self._share, 3),
                seconds_left=round(left_in_stage + pace * ahead, 1),
                progress=self._latest,
            )


def show_seconds(seconds: float) -> str:
    """Give a rough time, with no more digits than an estimate deserves."""
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def in_words(position: Position) -> str:
    stage = position["stage"].replace("_", "-")
    line = f"Stage {position['stage_number']} of {position['stages']}, {stage}: "
    line += f"{position['share']:.0%} done, about {show_seconds(position['seconds_left'])} left"
    return f"{line}. {position['progress']}" if position["progress"] else line
