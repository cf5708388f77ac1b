"""What the cluster engine runs on workers."""

import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from dask.sizeof import sizeof

from .blas import ONE_BLAS_THREAD
from .budget import USABLE
from .cache import CACHE
from .heap import release_freed
from .pieces import Pieces, join
from .resolving import Prepared, Replicas, Resolver, broadcasts_in
from .shards import Call, Sharded, Span
from .threads import running, stop_if_cancelled

LONG_SECONDS = 1.0  # a task this long may have freed much
_REPLICAS = Replicas()


@dataclass
class Opaque:
    """Hides its content from Dask, which would search it for keys and misjudge its size."""

    content: Any

    def __reduce__(self) -> Any:
        buffers: list[pickle.PickleBuffer] = []
        try:
            header = pickle.dumps(self.content, protocol=5, buffer_callback=buffers.append)
        except (pickle.PicklingError, AttributeError):  # a local function, which Dask can send
            return Opaque, (self.content,)
        if b"__main__" in header:
            return Opaque, (self.content,)
        return _arrive, (header, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers])


def _arrive(header: bytes, buffers: list[np.ndarray]) -> Opaque:
    """Kernels are compiled for aligned, writable arrays, and the network's buffers may be neither."""
    usable = [b if b.flags.writeable and not b.ctypes.data % 8 else b.copy() for b in buffers]
    return Opaque(pickle.loads(header, buffers=usable))


def _weigh(value: Any) -> int:
    return sum(map(_weigh, value)) if isinstance(value, list | tuple) else int(getattr(value, "nbytes", 0))


sizeof.register(Opaque)(lambda opaque: 64 + _weigh(opaque.content))


class Segment(NamedTuple):
    """Some rows of a handle: they start at `first`, and are in the result of a task."""

    first: int
    source: Any  # the task's future or, on a worker, its position among the inputs
    place: tuple[int, ...]  # within that result


@dataclass(eq=False)
class Remote(Sharded):
    segments: list[Segment]
    has_siblings: bool = False  # do the same results hold other handles' rows too?

    def holding(self, span: Span) -> Segment:
        return next(segment for segment in reversed(self.segments) if segment.first <= span.start)


def _count_handles(outline: Any) -> int:
    return sum(map(_count_handles, outline)) if type(outline) is tuple else bool(outline)


def handles_of(outline: Any, sources: Sequence[tuple[int, Any]]) -> Any:
    """`outline` says which rows the tasks made, and `sources` has each one's first row and future."""
    return _handles_at((), outline, sources, _count_handles(outline) > 1)


def _handles_at(
    place: tuple[int, ...], own: Any, sources: Sequence[tuple[int, Any]], has_siblings: bool
) -> Any:
    """Not a closure: one that calls itself is a cycle, and would keep the rows until the garbage
    is collected."""
    if type(own) is tuple:
        return tuple(_handles_at((*place, i), inner, sources, has_siblings) for i, inner in enumerate(own))
    if not own:
        return None
    return Remote([Segment(first, future, place) for first, future in sources], has_siblings)


class Allowance(NamedTuple):
    cache: float  # bytes of blocks
    limit: int | None  # the memory for which that was worked out


class _Cancellation:
    """Dask lets a running task outlive its cancellation, but its worker knows."""

    def __init__(self) -> None:
        from distributed import get_worker

        self._worker = get_worker()
        self._key = self._worker.get_current_task()

    def is_set(self) -> bool:
        with suppress(AttributeError, KeyError):  # if Dask hides this, the task only ends later
            return bool(self._worker.state.tasks[self._key].state == "cancelled")
        return False

    @property
    def memory_limit(self) -> int | None:
        return getattr(getattr(self._worker, "memory_manager", None), "memory_limit", None)


@contextmanager
def _working(allowance: Allowance) -> Iterator[None]:
    task = running.cancelled = _Cancellation()
    short = allowance.limit - USABLE * task.memory_limit if allowance.limit and task.memory_limit else 0
    CACHE.resize(allowance.cache - max(short, 0))  # this worker may have joined late, and be smaller
    began = time.monotonic()
    try:
        with ONE_BLAS_THREAD:
            yield
    finally:
        running.cancelled = None
        if time.monotonic() - began > LONG_SECONDS:
            release_freed()


def _rows(segment: Segment, inputs: Sequence[Opaque]) -> Any:
    value = inputs[segment.source].content[0]
    for position in segment.place:
        value = value[position]
    return value


def _resolver(inputs: Sequence[Opaque]) -> Resolver:
    def rows_of(handle: Remote, span: Span) -> Any:
        segment = handle.holding(span)
        return _rows(segment, inputs)[span.start - segment.first : span.stop - segment.first]

    def all_of(handle: Remote) -> Any:
        pieces = [_rows(segment, inputs) for segment in handle.segments]
        return Pieces(pieces) if len(pieces) > 1 else pieces[0]

    return Resolver(all_of, rows_of, _REPLICAS)


class _SharedValues:
    """What the tasks of one pass in this process work out only once. It lasts while one of them runs."""

    _lock = threading.Lock()
    _passes: "WeakValueDictionary[str, _SharedValues]" = WeakValueDictionary()

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.prepared: Prepared | None = None

    @classmethod
    def of(cls, name: str) -> "_SharedValues":
        with cls._lock:
            return cls._passes.setdefault(name, cls())


def run_blocks(name: str, allowance: Allowance, work: Opaque, *inputs: Opaque) -> Opaque:
    """Some blocks of a pass. Gives each call's rows, and its reports."""
    spans, load, calls = work.content
    shared = broadcasts_in([call.args for call in calls])
    with _working(allowance):
        resolver, common = _resolver(inputs), _SharedValues.of(name)
        with common.lock:
            if common.prepared is None:
                common.prepared = resolver.prepare(shared, is_pass=True)
        resolver.adopt(shared, common.prepared)
        pieces: list[list[Any]] = [[] for _ in calls]
        reports = [None] * len(calls)
        for span in spans:
            stop_if_cancelled()
            block = load(span)
            for i, call in enumerate(calls):
                part = call.run(block, *resolver.own(call.args, span))
                pieces[i].append(part.rows)
                reports[i] = call.add_report(reports[i], part.report)
        common.prepared.confirm()
        return Opaque((tuple(map(join, pieces)), reports))


def run_job(allowance: Allowance, work: Opaque, *inputs: Opaque) -> Opaque:
    call: Call = work.content
    with _working(allowance):
        resolver = _resolver(inputs)
        prepared = resolver.prepare(broadcasts_in(call.args), is_pass=False)
        part = call.run(*resolver.wholes(call.args))
        prepared.confirm()
        return Opaque(tuple(part))


def _outline(rows: Any) -> Any:
    return tuple(map(_outline, rows)) if type(rows) is tuple else rows is not None


def report_of(result: Opaque) -> Opaque:
    """All that goes to the driver: which rows a task made, and its reports."""
    return Opaque((_outline(result.content[0]), result.content[1]))


def as_report(value: Any) -> Any:
    return value


def run_item(task: Callable[[Any, Any], Any], item: Opaque, shared: Opaque) -> Any:
    return task(item.content, shared.content)


def pick(place: tuple[int, ...], result: Opaque) -> Opaque:
    """One handle's rows out of a result, since Dask sends a result only whole."""
    return Opaque((_rows(Segment(0, 0, place), [result]), None))


def hold(value: Opaque) -> Opaque:
    return Opaque((value.content, None))


def release_memory() -> None:
    _REPLICAS.keep_only(())
    CACHE.resize(0)
