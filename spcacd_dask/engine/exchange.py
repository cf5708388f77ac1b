"""Workers ask each other for rows, over Dask's own connections.

When every worker needs all the rows, they pass them on in doubling rounds (Bruck et al., 1997). Each worker
then makes log2(W) requests and receives each row once, and no worker's link carries more than another's.
"""

import asyncio
import concurrent.futures
import pickle
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from distributed.protocol import to_serialize

from . import wire
from .disk import FileRows
from .pieces import in_a_row, loaded, pieces_of
from .pool import stop_if_cancelled
from .remote import END, Key

HANDLER = "spcacd_rows"
POLL_SECONDS = 0.5


class Unreachable(Exception):
    """A worker has left, or no longer has some rows."""


class Want(NamedTuple):
    """A want names some rows in one task's result. `start` and `stop` count from the first that it made."""

    key: Key
    name: str
    start: int = 0
    stop: int = END


Wants = tuple[Want, ...]
Ring = tuple[tuple[str, Wants], ...]  # It lists workers, each with what is wanted of it.


class Relay:
    """A relay holds the rows that one worker has been asked to pass on in one job's latest step."""

    def __init__(self) -> None:
        self.step = -1
        self.answers: dict[Ring, asyncio.Future[list[np.ndarray]]] = {}

    def advance(self, step: int) -> None:
        if step > self.step:
            self.step = step
            self.answers = {}


class Exchange:
    """An exchange sends and fetches one worker's rows. It runs on the event loop, even in a paused worker."""

    def __init__(self, worker: Any) -> None:
        self._worker = worker
        self.relays: WeakValueDictionary[str, Relay] = WeakValueDictionary()  # Each job has its own.
        # Rows that wait on disk stay out of their results, since Dask would load them to spill them.
        self.on_disk: dict[Key, dict[str, Any]] = {}
        worker.handlers[HANDLER] = self._serve
        worker.plugins[HANDLER] = self

    def transition(self, key: Key, _start: str, finish: str, **_details: Any) -> None:
        """Drop rows on disk with their result, even if the client has died. Dask calls this plugin hook."""
        if finish in ("released", "forgotten"):
            self.on_disk.pop(key, None)

    def local(self, want: Want) -> Any:
        """Give rows that this worker has, in the pieces that they were made in."""
        try:
            on_disk = self.on_disk.get(want.key, {})
            rows = (on_disk if want.name in on_disk else self._worker.data[want.key].rows)[want.name]
        except KeyError:
            raise Unreachable from None
        if (want.start, want.stop) == (0, END):
            return rows
        return (
            rows.window(want.start, want.stop) if isinstance(rows, FileRows) else rows[want.start : want.stop]
        )

    def drop(self, unwanted: Sequence[Want]) -> None:
        """Free some rows now, although others in the same results may be wanted for long."""
        for want in unwanted:
            self.on_disk.get(want.key, {}).pop(want.name, None)
            with suppress(KeyError):
                self._worker.data[want.key].rows.pop(want.name)

    def fetch(self, ring: Ring, job: str, step: int, *, is_shared: bool) -> dict[Want, Any]:
        """Get rows for a task, in its thread. With `is_shared`, the ring's other workers want them too."""
        place = next((i for i, (worker, _) in enumerate(ring) if worker == self._worker.address), len(ring))
        found = {want: self.local(want) for _, wants in ring[place : place + 1] for want in wants}
        others = ring[place + 1 :] + ring[:place]
        if not any(wants for _, wants in others):
            return found
        if is_shared:
            buffers = self._wait_for(self._all_of(ring[place:] + ring[:place], job, step))[1:]
        else:
            buffers = self._wait_for(self._each_of(others, job, step))
        for (_, wants), buffer in zip(others, buffers, strict=True):
            found.update(zip(wants, wire.decode(buffer) if wants else (), strict=True))
        return found

    def _wait_for(self, coroutine: Any) -> Any:
        pending = asyncio.run_coroutine_threadsafe(coroutine, self._worker.loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([pending], POLL_SECONDS).done:
                stop_if_cancelled()  # A link that is cut never answers, and the driver gives up for us.
            return pending.result()
        finally:
            pending.cancel()

    async def _each_of(self, ring: Ring, job: str, step: int) -> list[np.ndarray]:
        answers = await asyncio.gather(*(self._ask((member,), job, step) for member in ring))
        return [buffer for (buffer,) in answers]

    async def _all_of(self, ring: Ring, job: str, step: int) -> list[np.ndarray]:
        """Give a buffer for each member of a ring that begins with this worker. No answer is made twice."""
        relay = self.relays.get(job) or Relay()
        relay.advance(step)
        if ring not in relay.answers:
            relay.answers[ring] = asyncio.ensure_future(self._by_halves(ring, job, step))
            relay.answers[ring].add_done_callback(_note_failure)
        return await asyncio.shield(relay.answers[ring])

    async def _by_halves(self, ring: Ring, job: str, step: int) -> list[np.ndarray]:
        if len(ring) == 1:
            return [self._encoded(ring[0][1])]
        half = 1 << (len(ring) - 1).bit_length() - 1  # It is the largest power of two below the length.
        near, far = await asyncio.gather(
            self._all_of(ring[:half], job, step), self._ask(ring[half:], job, step)
        )
        return near + far

    def _encoded(self, wants: Wants) -> np.ndarray:
        if not wants:
            return wire.NOTHING
        return wire.encode([_for_sending(self.local(want)) for want in wants])

    async def _ask(self, ring: Ring, job: str, step: int) -> list[np.ndarray]:
        if not any(wants for _, wants in ring):
            return [wire.NOTHING] * len(ring)
        peer = ring[0][0]
        began = time.time()
        try:
            answer = await getattr(self._worker.rpc(peer), HANDLER)(question=pickle.dumps((ring, job, step)))
        except OSError as error:
            raise Unreachable from error
        if answer is None:
            raise Unreachable
        buffers = answer.buffers
        self._log_transfer(peer, _size(buffers), began)
        return buffers

    async def _serve(self, question: bytes) -> Any:
        """Answer a peer's request. It is one pickle, since Dask walks every item of a message to size it."""
        try:
            buffers = await self._all_of(*pickle.loads(question))
        except Unreachable:
            return None
        self._worker.transfer_outgoing_bytes_total += _size(buffers)
        return to_serialize(wire.Parcel(buffers))

    def _log_transfer(self, peer: str, size: int, began: float) -> None:
        """Enter a transfer where Dask enters its own, so that dashboards and benchmarks count it."""
        seconds = max(time.time() - began, 1e-3)
        start = began + self._worker.scheduler_delay
        self._worker.state.transfer_incoming_count_total += 1
        self._worker.transfer_incoming_log.append(
            {
                "start": start,
                "stop": start + seconds,
                "middle": start + seconds / 2,
                "duration": seconds,
                "keys": {HANDLER: size},
                "total": size,
                "bandwidth": size / seconds,
                "who": peer,
            }
        )


def _note_failure(answer: "asyncio.Future[Any]") -> None:
    """Read an answer's error, so that asyncio does not log it when nobody waits for the answer any more."""
    if not answer.cancelled():
        answer.exception()


def _size(buffers: Sequence[np.ndarray]) -> int:
    return sum(len(buffer) for buffer in buffers)


def _for_sending(rows: Any) -> Any:
    return in_a_row([loaded(piece) for piece in pieces_of(rows)])
