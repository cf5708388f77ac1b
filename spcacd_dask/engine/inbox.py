"""Tasks post short reports to the driver as Dask events.

An event travels with the news that its task has ended, so it costs no further task or round trip. Nothing
depends on one arriving: the driver collects any report that it lacks from the workers.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .remote import Key

POSTED_BYTES = 8000  # The scheduler keeps a topic's last thousand events, so they must be short.
PREFIX = "spcacd-"
SETTLING_SECONDS = 1.0  # By then the scheduler has heard that a client unsubscribed.


class Post(NamedTuple):
    reports: bytes  # They are encoded by `wire`.
    result_bytes: int  # The task's result takes so much of its worker's memory.


def topic_of(job: str) -> str:
    return PREFIX + job


def _forget_unheard_topics(scheduler: Any) -> None:
    """Forget the events of jobs that have ended, or whose clients have died."""
    with suppress(AttributeError):  # This is private. Without it, the scheduler keeps those events.
        topics = scheduler._broker._topics
        for name, topic in list(topics.items()):
            if str(name).startswith(PREFIX) and not topic.subscribers & scheduler.clients.keys():
                del topics[name]


def _forget_soon(dask_scheduler: Any) -> None:
    dask_scheduler.loop.call_later(SETTLING_SECONDS, _forget_unheard_topics, dask_scheduler)


class Outbox:
    """An outbox holds a report on its worker until the task has ended, so that one message carries both."""

    def __init__(self, worker: Any) -> None:
        self._worker = worker
        self._waiting: dict[Key, tuple[str, Post]] = {}
        worker.plugins[PREFIX + "outbox"] = self

    def post(self, job: str, key: Key, reports: np.ndarray, result_bytes: int) -> None:
        if len(reports) <= POSTED_BYTES:
            self._waiting[key] = (job, Post(reports.tobytes(), result_bytes))

    def transition(self, key: Key, _start: str, finish: str, **_details: Any) -> None:
        """Send a task's report once the task has succeeded. Dask calls this plugin hook."""
        if finish in ("memory", "released", "forgotten") and key in self._waiting:
            job, post = self._waiting.pop(key)
            if finish == "memory":
                self._worker.log_event(topic_of(job), (key, *post))


class Inbox:
    """An inbox receives one job's posted reports on the driver."""

    def __init__(self, client: Any, job: str) -> None:
        self._client = client
        self._topic = topic_of(job)
        self._posts: dict[Key, Post] = {}
        client.subscribe_topic(self._topic, self._receive)

    def _receive(self, event: tuple[float, tuple[Key, bytes, int]]) -> None:
        _time, (key, reports, result_bytes) = event
        self._posts[key] = Post(reports, result_bytes)

    def take(self, key: Key) -> Post | None:
        """Give what a finished task posted, if it did."""
        return self._posts.pop(key, None)

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError, RuntimeError):
                self._client.unsubscribe_topic(self._topic)
                self._client.run_on_scheduler(_forget_soon)
        self._posts.clear()
