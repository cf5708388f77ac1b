"""Several pieces of a driver's work can run at once, so that their steps go out together.

Each piece runs in a thread of its own, which is called a lane. A lane that has a step waits until every
other has one too. A cluster's scheduler then sees one task for each worker, however many lanes there are.
"""

import itertools
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import closing
from contextvars import ContextVar
from typing import Any, NamedTuple

from .pool import Pool
from .shards import Part, Step

PATIENCE_SECONDS = 1.0  # Steps wait so long for a lane that is busy with something else.


class Lane(NamedTuple):
    number: int = 0
    # A pair (i, m) gives the lane the i-th of every m workers. A later pair divides those workers again.
    splits: tuple[tuple[int, int], ...] = ()

    def own(self, workers: list[str]) -> list[str]:
        """Give the workers that run this lane's passes. Lanes must share them if there are too few."""
        for index, count in self.splits:
            workers = workers[index % len(workers) :: count]
        return workers


class LaneStep(NamedTuple):
    lane: Lane
    step: Step


MAIN_LANE = Lane()
_lane: ContextVar[Lane] = ContextVar("lane", default=MAIN_LANE)


class Lockstep:
    def __init__(self, perform: Callable[[list[LaneStep]], list[list[Part]]]) -> None:
        self._perform = perform
        self._changed = threading.Condition()
        self._numbers = itertools.count(1)
        self._waiting: list[tuple[LaneStep, Future[list[Part]]]] = []
        self._active = 1  # So many lanes may yet bring a step. One that waits for its own lanes may not.
        self._is_performing = False
        self._idle_since = time.monotonic()
        self.open_lanes = {0}

    def run(self, step: Step) -> list[Part]:
        """Run a step together with the other lanes' steps. Whichever lane comes last performs them all."""
        outcome: Future[list[Part]] = Future()
        with self._changed:
            if not self._waiting:
                self._idle_since = time.monotonic()
            self._waiting.append((LaneStep(_lane.get(), step), outcome))
        while batch := self._next_batch(outcome):
            self._perform_batch(batch)
        return outcome.result()

    def _next_batch(self, outcome: Future[list[Part]]) -> list[tuple[LaneStep, Future[list[Part]]]]:
        """Wait until there is an outcome, or until it falls to this lane to perform."""
        with self._changed:
            while not outcome.done():
                is_overdue = time.monotonic() - self._idle_since > PATIENCE_SECONDS
                if not self._is_performing and (len(self._waiting) >= self._active or is_overdue):
                    batch = sorted(self._waiting, key=lambda waiting: waiting[0].lane)
                    self._waiting = []
                    self._is_performing = True
                    return batch
                self._changed.wait(PATIENCE_SECONDS)
        return []

    def _perform_batch(self, batch: list[tuple[LaneStep, Future[list[Part]]]]) -> None:
        try:
            results = self._perform([lane_step for lane_step, _ in batch])
            for (_, outcome), parts in zip(batch, results, strict=True):
                outcome.set_result(parts)
        except BaseException as error:
            for _, outcome in batch:
                outcome.set_exception(error)
        finally:
            with self._changed:
                self._is_performing = False
                self._idle_since = time.monotonic()
                self._changed.notify_all()

    def together(self, work: Callable[[Any], Any], items: Sequence[Any], most: int, apart: bool) -> list[Any]:
        at_once = min(len(items), most)
        if at_once <= 1:
            return [work(item) for item in items]
        results: list[Any] = [None] * len(items)
        unfinished = len(items)
        counted = 1  # The caller's own place among the active lanes passes to its lanes, and back.

        def count(lanes: int) -> None:
            nonlocal counted
            self._active += lanes - counted
            counted = lanes
            self._changed.notify_all()

        def in_lane(index: int) -> Any:
            nonlocal unfinished
            split = [(index % at_once, at_once)] if apart else []
            lane = Lane(numbers[index], (*_lane.get().splits, *split))
            _lane.set(lane)
            self.open_lanes.add(lane.number)
            try:
                return work(items[index])
            finally:
                self.open_lanes.discard(lane.number)
                with self._changed:
                    unfinished -= 1
                    count(max(min(unfinished, most), 1))

        with self._changed:
            numbers = list(itertools.islice(self._numbers, len(items)))
            count(at_once)
        try:
            with closing(Pool(at_once)) as pool:
                pool.run(in_lane, range(len(items)), results.__setitem__)
        finally:
            with self._changed:
                count(1)
        return results
