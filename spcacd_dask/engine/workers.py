"""This code runs on a cluster's workers. Each runs its share of a step as threads would run all of it."""

import copy
import itertools
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext, suppress
from functools import partial, reduce
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import psutil
from dask.sizeof import sizeof
from distributed import get_worker

from . import wire
from .blas import ONE_BLAS_THREAD
from .budget import USABLE
from .cache import CACHE
from .disk import FileRows
from .exchange import Exchange, Relay, Unreachable, Want
from .heap import release_freed
from .inbox import Outbox
from .pieces import in_a_row
from .pool import Pool, cancellations
from .remote import REPORTS, Holder, Key, Made, Missed, Remote, row_name
from .replicas import Replicas, wholes_of
from .shards import Local, Part, Reduction, Span, Step, handles_in
from .steps import nested, run_pass, run_whole

CROWDED = 0.35  # A worker that uses this share of its limit gives freed memory back after each task.
EXTENSION = "spcacd"
_INSTALLING = threading.Lock()

# For each step, by its position in an order, this has a part for each call.
PartsByStep = dict[int, list[Part]]


class Allowance(NamedTuple):
    cache: float  # The worker may cache so many bytes of blocks.
    limit: int | None  # The cache was worked out for this much memory.


class Order(NamedTuple):
    """An order is what all the tasks of one step are told."""

    job: str
    number: int  # It grows with each step of the job.
    allowance: Allowance
    steps: list[Step]  # Their blocks are left out, and each worker gets its own.
    lanes: list[int]  # Each step runs in one; see `lockstep`. Every lane has replicas of its own.
    open_lanes: list[int]
    teams: list[tuple[str, ...]]  # These workers run each step.
    is_job: bool  # Independent jobs may run side by side on one worker.


class WorkerShare(NamedTuple):
    """A worker's share is what its task is told besides the order."""

    blocks: dict[int, Sequence[Any] | None]  # It lists the steps that the task has a part in, by position.
    unwanted: list[Want]


class _WorkerJob:
    """A worker keeps this state of one job, for as long as it holds any of the job's results."""

    def __init__(self, threads: int) -> None:
        self.pool = Pool(threads)
        self.replicas: dict[int, Replicas] = defaultdict(Replicas)
        self.relay = Relay()
        # A cancelled task may still be reading a replica that the next step would update.
        self.turn = threading.Lock()


class _Host:
    """A host holds what this package keeps on one worker."""

    def __init__(self, worker: Any) -> None:
        self.exchange = Exchange(worker)
        self.outbox = Outbox(worker)
        self.process = psutil.Process()
        self._threads = worker.state.nthreads
        self._jobs: WeakValueDictionary[str, _WorkerJob] = WeakValueDictionary()

    def job(self, name: str) -> _WorkerJob:
        with _INSTALLING:
            job = self._jobs.get(name) or _WorkerJob(self._threads)
            self._jobs[name] = job
            self.exchange.relays[name] = job.relay
        return job

    def forget_replicas(self, name: str) -> None:
        if job := self._jobs.get(name):
            job.replicas.clear()
            job.relay.answers = {}


def host_of(worker: Any) -> _Host:
    with _INSTALLING:
        if EXTENSION not in worker.extensions:
            worker.extensions[EXTENSION] = _Host(worker)
    return worker.extensions[EXTENSION]


def install(dask_worker: Any) -> None:
    """Make a worker ready to be asked for rows, which Dask may hand it when another retires."""
    host_of(dask_worker)


def release_memory(job: str, dask_worker: Any) -> None:
    host_of(dask_worker).forget_replicas(job)
    CACHE.resize(0)


@contextmanager
def _cancellable(worker: Any) -> Iterator[None]:
    key = worker.get_current_task()

    def is_cancelled() -> bool:
        """Ask the worker whether this task was cancelled, since Dask lets a cancelled task run on."""
        with suppress(AttributeError, KeyError):  # If Dask hides this, the task only ends later.
            return bool(worker.state.tasks[key].state == "cancelled")
        return False

    outer = cancellations.set((is_cancelled,))
    try:
        yield
    finally:
        cancellations.reset(outer)


@contextmanager
def _working(worker: Any, allowance: Allowance) -> Iterator[None]:
    limit = getattr(getattr(worker, "memory_manager", None), "memory_limit", None)
    shortfall = allowance.limit - USABLE * limit if allowance.limit and limit else 0
    CACHE.resize(allowance.cache - max(shortfall, 0))  # This worker may have joined late, and be smaller.
    try:
        with _cancellable(worker), ONE_BLAS_THREAD:
            yield
    finally:
        if limit and host_of(worker).process.memory_info().rss > CROWDED * limit:
            release_freed()


def _wants_of(handle: Remote, rows: range | None = None) -> list[tuple[str, Want]]:
    """Say which worker has which part of some rows of a handle, or of all."""
    wants = []
    for start, stop, holder in handle.segments:
        if rows is None or (rows.start <= start and stop <= rows.stop):
            wants.append((holder.worker, Want(holder.key, handle.name)))
        elif max(start, rows.start) < min(stop, rows.stop):
            within = (max(rows.start - start, 0), min(rows.stop, stop) - start)
            wants.append((holder.worker, Want(holder.key, handle.name, *within)))
    return wants


class _Inputs:
    """The inputs are the rows that one task reads, wherever they are."""

    def __init__(self, exchange: Exchange, order: Order) -> None:
        self._exchange = exchange
        self._order = order
        self._fetched: dict[Want, Any] = {}

    def fetch(self, wanted: Sequence[tuple[str, Want]], team: Sequence[str] = ()) -> None:
        """Fetch the wanted rows that are not here yet. The workers of `team`, if any, want the same."""
        by_worker: dict[str, dict[Want, None]] = {worker: {} for worker in team}
        for worker, want in wanted:
            if want not in self._fetched:
                by_worker.setdefault(worker, {})[want] = None
        ring = tuple((worker, tuple(wants)) for worker, wants in by_worker.items())
        self._fetched |= self._exchange.fetch(
            ring, self._order.job, self._order.number, is_shared=len(team) > 1
        )

    def rows(self, handle: Remote, rows: range | None = None) -> Any:
        wanted = _wants_of(handle, rows)
        self.fetch(wanted)
        return in_a_row([self._fetched[want] for _, want in wanted])


def _run_step(step: Step, replicas: Replicas, inputs: _Inputs, pool: Pool) -> list[Part]:
    wholes = replicas.resolve(step, inputs.rows)
    if step.blocks is None:
        return [run_whole(call, wholes) for call in step.calls]
    rows = range(step.blocks[0].start, step.blocks[-1].stop)
    handles = [item for item in handles_in(step.args) if isinstance(item, Remote)]
    inputs.fetch([want for handle in handles for want in _wants_of(handle, rows)])
    rows_by_handle = {id(handle): inputs.rows(handle, rows) for handle in handles}

    def own_rows(handle: Remote, span: Span) -> Any:
        return rows_by_handle[id(handle)][span.start - rows.start : span.stop - rows.start]

    return run_pass(step, wholes, own_rows, pool, rows_on_disk=False)


def _run_steps(order: Order, share: WorkerShare, job: _WorkerJob, exchange: Exchange) -> PartsByStep:
    for lane in job.replicas.keys() - order.open_lanes:
        job.replicas.pop(lane, None)
    steps = {
        position: (order.steps[position]._replace(blocks=blocks), job.replicas[order.lanes[position]])
        for position, blocks in share.blocks.items()
    }
    lacking: dict[tuple[str, ...], list[Remote]] = defaultdict(list)
    for position, (step, replicas) in steps.items():
        replicas.make_room(step)
        if step.blocks is not None:
            lacking[order.teams[position]] += replicas.lacking(wholes_of(step))
    inputs = _Inputs(exchange, order)
    for team, handles in lacking.items():
        inputs.fetch([want for handle in handles for want in _wants_of(handle)], team)
    return {
        position: _run_step(step, replicas, inputs, job.pool) for position, (step, replicas) in steps.items()
    }


def _stored(parts: PartsByStep, job: _WorkerJob, exchange: Exchange, key: Key) -> Made:
    """Put the rows in a result, under names that every worker gives them alike."""
    made = Made({}, job)

    def store(position: int, numbers: Iterator[int], handle: Local) -> str:
        name = row_name(position, next(numbers))
        place = exchange.on_disk.setdefault(key, {}) if isinstance(handle.value, FileRows) else made.rows
        place[name] = handle.value
        return name

    named = {}
    for position, step_parts in parts.items():
        store_next = partial(store, position, itertools.count())
        named[position] = [Part(nested(store_next, part.rows), part.report) for part in step_parts]
    made.rows[REPORTS] = named
    return made


def run_share(order_buffer: Any, share_buffer: Any) -> Made | Missed:
    """Run one worker's share of some steps."""
    order: Order = wire.decode(order_buffer)
    share: WorkerShare = wire.decode(share_buffer)
    worker = get_worker()
    host = host_of(worker)
    exchange = host.exchange
    job = host.job(order.job)
    with nullcontext() if order.is_job else job.turn, _working(worker, order.allowance):
        job.relay.advance(order.number)
        exchange.drop(share.unwanted)
        try:
            parts = _run_steps(order, share, job, exchange)
        except (Unreachable, CancelledError):
            return Missed()
    key = worker.get_current_task()
    made = _stored(parts, job, exchange, key)
    host.outbox.post(order.job, key, wire.encode(made.rows[REPORTS]), sizeof(made))
    return made


class Collection(NamedTuple):
    """A collection is the order for the task that joins the reports of some steps."""

    job: str
    number: int
    holders: list[Holder]
    reductions: list[list[Reduction]]  # Each call of each step has one.


def collect_reports(buffer: Any) -> Missed | np.ndarray:
    """Join reports that were too long to post, so that only their sum, or its finish, reaches the driver."""
    collection: Collection = wire.decode(buffer)
    worker = get_worker()
    ring = tuple((holder.worker, (Want(holder.key, REPORTS),)) for holder in collection.holders)
    try:
        with _cancellable(worker):
            found = host_of(worker).exchange.fetch(ring, collection.job, collection.number, is_shared=False)
    except (Unreachable, CancelledError):
        return Missed()
    with ONE_BLAS_THREAD:
        return wire.encode(joined([found[want] for _, (want,) in ring], collection.reductions))


def joined(reported: Sequence[PartsByStep], reductions: list[list[Reduction]]) -> PartsByStep:
    """Join what each task reported, in the order of their blocks."""
    by_step = {}
    for position, step_reductions in enumerate(reductions):
        by_call = zip(
            *(task_parts[position] for task_parts in reported if position in task_parts), strict=True
        )
        by_step[position] = [_joined_call(*pair) for pair in zip(step_reductions, by_call, strict=True)]
    return by_step


def _joined_call(reduction: Reduction, parts: Sequence[Part]) -> Part:
    """Join a call's reports to a copy of the first, since joining may overwrite it and tasks may rerun."""
    first, *others = (part.report for part in parts)
    report = reduce(reduction.joined, others, copy.deepcopy(first) if others else first)
    return reduction.finished(Part(parts[0].rows, report))
