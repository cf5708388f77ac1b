"""Short reports, which tasks post to the driver as Dask events.

An event travels with the news that its task has ended, so it costs no further task or round trip. Nothing
depends on one arriving: the driver collects any report that it lacks from the workers.
"""

from contextlib import suppress
from typing import Any

from .remote import Key

POSTED_BYTES = 8000  # The scheduler keeps a topic's last thousand events, so they must be short.


def topic_of(job: str) -> str:
    return f"spcacd-{job}"


def _forget_events(topic: str, dask_scheduler: Any) -> None:
    with suppress(AttributeError):  # This is private. Without it, the scheduler keeps those events.
        dask_scheduler._broker._topics.pop(topic, None)


class Inbox:
    def __init__(self, client: Any, job: str) -> None:
        self._client = client
        self._topic = topic_of(job)
        self._reports: dict[Key, bytes] = {}
        client.subscribe_topic(self._topic, self._receive)

    def _receive(self, event: tuple[float, tuple[Key, bytes]]) -> None:
        _time, (key, reports) = event
        self._reports[key] = reports

    def take(self, key: Key) -> bytes | None:
        """Give a finished task's encoded reports, if it posted them."""
        return self._reports.pop(key, None)

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError, RuntimeError):
                self._client.unsubscribe_topic(self._topic)
                self._client.run_on_scheduler(_forget_events, self._topic)
        self._reports.clear()
