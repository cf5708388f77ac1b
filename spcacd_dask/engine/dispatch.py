"""This module sends tasks to named workers, and waits for them while workers pause, leave and join."""

import queue
import time
import uuid
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import distributed
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef

from ..errors import RowsLost
from ..notices import notify
from .pool import stop_if_cancelled
from .remote import Holder, Key, Missed
from .roster import POLL_SECONDS, Roster, Wait

GRAPH_BYTES = 4_000_000  # Longer arguments are scattered, since Dask warns of a graph of 10 MB.


@dataclass(eq=False)
class PinnedTask:
    """A pinned task must run on the worker that it names."""

    function: Callable[..., Any]
    buffers: Sequence[np.ndarray]  # These are its arguments, as `wire` encodes them.
    worker: str
    sources: Collection[str]  # It may ask these workers for rows.
    future: Any = None

    @property
    def holder(self) -> Holder:
        return Holder(self.future.key, self.worker, self.future)


class Ended(NamedTuple):
    pinned: PinnedTask
    has_succeeded: bool  # If it has not, a worker paused or left, and it is worth launching again.


class Batch:
    """A batch holds tasks that are under way. Leaving the `with` block cancels those that still are."""

    def __init__(self, client: Any, roster: Roster, name: str) -> None:
        self._client = client
        self._roster = roster
        self._name = name
        self._token = uuid.uuid4().hex
        self._launched = 0
        self._ended: queue.SimpleQueue[Key] = queue.SimpleQueue()
        self._wait = Wait()
        self.running: dict[Key, PinnedTask] = {}

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, *_: object) -> None:
        for pinned in self.running.values():
            pinned.future.release()

    def launch(self, pinned_tasks: Sequence[PinnedTask]) -> None:
        """Submit the tasks as one graph. Each is pinned, so Dask never runs it again by itself."""
        if not pinned_tasks:
            return
        keys = [(f"{self._name}-{self._token}", self._launched + i) for i in range(len(pinned_tasks))]
        self._launched += len(pinned_tasks)
        scattered = self._scattered(pinned_tasks)
        tasks = {}
        for key, pinned in zip(keys, pinned_tasks, strict=True):
            arguments = (
                TaskRef(scattered[id(buffer)].key) if id(buffer) in scattered else buffer
                for buffer in pinned.buffers
            )
            tasks[key] = Task(key, pinned.function, *arguments)
        workers = {key: [pinned.worker] for key, pinned in zip(keys, pinned_tasks, strict=True)}
        layer = MaterializedLayer(tasks, annotations={"workers": workers.get, "allow_other_workers": False})
        graph = HighLevelGraph({self._token: layer}, {self._token: set()})
        ended = self._ended
        futures = self._client.get(graph, keys, sync=False)
        for key, pinned, future in zip(keys, pinned_tasks, futures, strict=True):
            pinned.future = future
            self.running[key] = pinned
            future.add_done_callback(lambda done: ended.put(done.key))

    def _scattered(self, pinned_tasks: Sequence[PinnedTask]) -> dict[int, Any]:
        buffers = {
            id(buffer): (buffer, pinned.worker) for pinned in pinned_tasks for buffer in pinned.buffers
        }
        if sum(len(buffer) for buffer, _ in buffers.values()) <= GRAPH_BYTES:
            return {}
        return {
            number: self._client.scatter(buffer, workers=[worker], hash=False, direct=False)
            for number, (buffer, worker) in buffers.items()
            if len(buffer) > GRAPH_BYTES / len(buffers)
        }

    def next_ended(self) -> Ended:
        """Wait for a task to end. An error in the task itself is raised."""
        while True:
            stop_if_cancelled()
            try:
                key = self._ended.get(timeout=POLL_SECONDS)
            except queue.Empty:
                if (stranded := self._stranded()) is None:
                    continue
                pinned = self.running.pop(stranded)
                pinned.future.release()
                return Ended(pinned, False)
            if key in self.running:
                self._wait = Wait()
                pinned = self.running.pop(key)
                return Ended(pinned, self._has_succeeded(pinned))

    def _has_succeeded(self, pinned: PinnedTask) -> bool:
        if pinned.future.status == "error":
            self._raise_error_of(pinned)
        if pinned.future.status != "finished":
            self._roster.running(afresh=True)  # This raises if it is the scheduler that was lost.
            return False
        return pinned.future.type is not Missed

    def _raise_error_of(self, pinned: PinnedTask) -> None:
        try:
            pinned.future.result()
        except Exception as error:
            self._roster.look()  # A lost scheduler shows as all sorts of errors.
            if isinstance(error, distributed.KilledWorker):
                raise RowsLost from error
            raise

    def _stranded(self) -> Key | None:
        """Find a task whose worker takes no tasks now, or one of whose sources has left."""
        workers = self._roster.running(afresh=True)
        self._wait.remind(f"{len(self.running)} tasks of the step {self._name}")
        for key, pinned in self.running.items():
            if pinned.worker in self._roster.paused:
                notify("A worker paused, above Dask's memory threshold, so its work moved to the others")
            if pinned.worker not in workers or not set(pinned.sources) <= set(self._roster.admitted):
                return key
        return None

    def result_of(self, pinned: PinnedTask) -> Any:
        """Bring a finished task's result to the driver. It is None if its worker has left meanwhile."""
        while True:
            try:
                return pinned.future.result(timeout=10 * POLL_SECONDS)
            except TimeoutError:
                stop_if_cancelled()
                if pinned.worker not in self._roster.running(afresh=True):
                    return None
            except Exception:
                self._roster.look()
                if pinned.future.status == "error":
                    raise
                return None


def relocate(holders: Collection[Holder], client: Any, roster: Roster, *, afresh: bool) -> None:
    """Find results that Dask has moved off a retiring worker. Raise if any have gone with their worker."""
    roster.running(afresh=afresh)
    moved = [holder for holder in holders if afresh or holder.worker not in roster.admitted]
    if not moved:
        return
    places = client.who_has([holder.future for holder in moved])
    for holder in moved:
        workers = [worker for worker in roster.admitted if worker in places.get(holder.key, ())]
        if not workers:
            raise RowsLost
        if holder.worker not in workers:
            holder.worker = workers[0]


class Tries:
    """This counts one task's failures and backs off, since a dead worker looks alive for a while."""

    MOST = 8

    def __init__(self) -> None:
        self.failures = 0

    def fail(self) -> None:
        self.failures += 1
        if self.failures >= self.MOST:
            raise RowsLost
        time.sleep(POLL_SECONDS * (2**self.failures - 2) / 16)
