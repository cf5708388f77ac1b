"""This module turns the driver's steps into orders for workers, and their answers into handles."""

import copy
import weakref
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any

from .exchange import Want
from .progress import current_stage
from .remote import REPORTS, Holder, Remote, Segment
from .shards import Broadcast, Call, Part, Replica, Room, Step, handles_in
from .steps import nested

# On each worker, finished tasks wait to be forgotten until they are so many, or have so many bytes.
KEPT_STEPS = 16
KEPT_BYTES = 32_000_000


def remotes_in(args: Any) -> list[Remote]:
    """List every handle that a task with these arguments might read."""
    found: list[Remote] = []
    for item in handles_in(args):
        if isinstance(item, Remote):
            found.append(item)
        if isinstance(item, Broadcast):
            found += remotes_in(item.args)
        if isinstance(item, Replica):
            found += remotes_in(item.update)
    return found


def holders_in(args: Any) -> set[Holder]:
    return {segment.holder for handle in remotes_in(args) for segment in handle.segments}


def name_of(*calls: Call) -> str:
    """Name some tasks for Dask's dashboard, by their stage and their function: "start: move nodes"."""
    functions = (getattr(call.task, "func", call.task) for call in calls)
    names = {getattr(function, "__name__", "task").strip("_<>") for function in functions}
    words = names.pop() if len(names) == 1 else "several jobs"
    stage = current_stage.get()
    return (f"{stage}: {words}" if stage else words).replace("_", " ")


def _rooms_of(call: Call) -> Any:
    """Give new rooms like those of a call's `into`. Workers never overwrite rows, so a step can run again."""
    return nested(lambda into: into if isinstance(into, Room) else into.room, call.into)


def for_workers(step: Step) -> Step:
    """Give a step as workers get it: with new rooms, and without blocks, since each is told its own."""
    calls = [copy.copy(call) for call in step.calls]
    for call in calls:
        call.into = _rooms_of(call)
    return step._replace(calls=calls, blocks=None, costs=None)


class Ledger:
    """A ledger lists what the driver has let go of, until the workers or the scheduler are told."""

    def __init__(self) -> None:
        self._unwanted: dict[str, deque[Want]] = defaultdict(deque)
        self._kept: list[Any] = []
        self._kept_bytes = 0

    def keep_a_while(self, pinned_tasks: Sequence[Any], result_bytes: int) -> None:
        """Let Dask forget finished tasks many steps at a time, which saves a sixth of the scheduler's work.

        Their rows are freed at once all the same, by `news_for`. But Dask counts a result's bytes against
        its worker's limit until it forgets the task, so only a few may wait.
        """
        self._kept += pinned_tasks
        self._kept_bytes += max(result_bytes, KEPT_BYTES // KEPT_STEPS)
        if self._kept_bytes >= KEPT_BYTES:
            self.let_go()

    def let_go(self) -> None:
        self._kept = []
        self._kept_bytes = 0

    def news_for(self, worker: str) -> list[Want]:
        waiting = self._unwanted[worker]
        return [waiting.popleft() for _ in range(len(waiting))]

    def _release(self, name: str, holders: Sequence[Holder]) -> None:
        for holder in holders:
            self._unwanted[holder.worker].append(Want(holder.key, name))

    def with_handles(self, step: Step, parts: list[Part], segments: list[Segment]) -> list[Part]:
        """Put a handle in place of each name in the parts that the workers reported."""
        holders = [segment.holder for segment in segments]
        self._release(REPORTS, holders)

        def handle(name: str, room: Room | None = None) -> Remote:
            remote = Remote(name, segments, room)
            weakref.finalize(remote, self._release, name, holders).atexit = False
            return remote

        return [
            Part(nested(handle, part.rows, *([_rooms_of(call)] if call.into else [])), part.report)
            for call, part in zip(step.calls, parts, strict=True)
        ]
