"""A display shows a job's position, as a bar on a terminal and as an occasional log line elsewhere."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

from .progress import LINE_SECONDS, current_tracker
from .tracking import Position, Tracker, in_words

log = logging.getLogger(__name__)

TICK_SECONDS = 1.0


class Display(Protocol):
    def show(self, position: Position) -> None: ...

    def close(self) -> None: ...


class TextDisplay:
    """This display writes a bar or log lines, and is silent unless INFO is logged."""

    def __init__(self) -> None:
        self._logged_at = time.monotonic()
        self._bar: Any = None
        if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(total=1, leave=False, delay=0.3, miniters=0, bar_format="|{bar:12}| {desc}")

    def show(self, position: Position) -> None:
        if self._bar is not None:
            self._bar.set_description_str(in_words(position), refresh=False)
            self._bar.update(position["share"] - self._bar.n)
        elif time.monotonic() - self._logged_at >= LINE_SECONDS:
            self._logged_at = time.monotonic()
            log.info("%s", in_words(position))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


new_display: ContextVar[Callable[[], Display]] = ContextVar("new_display", default=TextDisplay)


@contextmanager
def showing(tracker: Tracker) -> Iterator[None]:
    """Report the block's steps to the tracker, and show its position at each stage and every second."""
    ended = threading.Event()
    in_order = threading.Lock()
    with closing(new_display.get()()) as display:

        def show() -> None:
            with in_order:
                display.show(tracker.position())

        def tick() -> None:
            while not ended.wait(TICK_SECONDS):
                show()

        tracker.on_stage = show
        show()
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        outer = current_tracker.set(tracker)
        try:
            yield
        finally:
            current_tracker.reset(outer)
            ended.set()
            ticker.join()
