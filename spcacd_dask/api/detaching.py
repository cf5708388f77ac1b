"""This module runs the driver on the cluster, for a job that is detached or whose client is far away.

The driver holds no rows, so it takes little of its worker. It reports through the output's status file.
"""

import logging
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

from ..engine import progress, wire
from ..engine.connect import Resources, open_engine
from ..engine.display import new_display
from ..engine.pool import cancellations
from ..engine.roster import Wait
from ..errors import ClusterError, InputError, SpcacdError
from ..fit.run import Run, Workspace
from ..fit.summary import Summary
from ..methods.matrix.adjacency import Adjacency
from ..notices import notify
from ..options import named
from ..result.layout import LAYOUT
from ..result.status import Status, StatusFile, position_of
from ..spelling import either, speaking
from ..storage.output import Output, claim
from .job import Request, run_fit

log = logging.getLogger(__name__)

REPORT_SECONDS = 2.0
FAR_SECONDS = 0.02  # A scheduler is far if a round trip takes this long, since a fit makes hundreds.


class _Reporter:
    """A reporter writes the job's status every few seconds, and looks for a request to cancel."""

    def __init__(self, file: StatusFile, job: str) -> None:
        self.file = file
        self.cancelled = threading.Event()
        self._done = threading.Event()
        self.watch = progress.Stopwatch(*file.earlier_work(job))
        self._job = job

    @contextmanager
    def holding(self, _output: Output) -> Iterator[None]:
        """Report during the block, and write the ending while the output is held, so no waiter misses it."""
        self._write()
        if self.file.cancel.exists():  # The job was cancelled while it had no driver.
            self.cancelled.set()
        thread = threading.Thread(target=self._repeat, daemon=True)
        thread.start()
        state = "running"  # This state stays if the worker is shut down, since another takes over.
        message = ""
        try:
            yield
            state = "done"
        except CancelledError:
            state = "cancelled"
            raise
        except Exception as error:
            state = "failed"
            message = str(error) if isinstance(error, SpcacdError) else repr(error)
            raise
        finally:
            self._done.set()
            thread.join()
            with suppress(SpcacdError):
                self._write(state, message)
                if state != "running":
                    self.file.cancel.remove()

    def _write(self, state: str = "running", error: str = "") -> None:
        position = self.watch.tracker.position()
        status = Status(job=self._job, state=state, error=error, updated=0.0, **position)
        self.file.write(status, self.watch.so_far())

    def _repeat(self) -> None:
        while not self._done.wait(REPORT_SECONDS):
            with suppress(SpcacdError):
                self._write()
                if self.file.cancel.exists():
                    self.cancelled.set()


def _drive(work: bytes, job: str) -> Summary:
    """Run the job on a worker. If the worker dies, Dask runs this elsewhere, from the last checkpoint."""
    from distributed import worker_client

    request = wire.decode(work)
    file = StatusFile(request.destination.place)
    if not file.is_given_to(job):  # Dask may run a job again long after it seemed dead.
        raise ClusterError(f"A later run has taken over {request.destination.place}. Use its result.")
    reporter = _Reporter(file, job)
    checking = cancellations.set((reporter.cancelled.is_set,))
    try:
        with speaking(request.interface), worker_client() as client:
            return run_fit(request, Resources(client=client), reporter.holding, reporter.watch).summary
    finally:
        cancellations.reset(checking)


def _submit(request: Request, client: Any) -> tuple[Any, str]:
    assert request.destination is not None
    job = uuid.uuid4().hex
    StatusFile(request.destination.place).give_to(job)
    work = wire.encode(replace(request, opens_result=False)).tobytes()
    return client.submit(_drive, work, job, key=f"spcacd-{job}"), job


@contextmanager
def _checked(request: Request, client: Any) -> Iterator[None]:
    """Check that the workers share the job's files and have the memory for it, before the block runs."""
    assert request.destination is not None
    place = request.destination.place
    with open_engine(Resources(client=client)) as engine:
        with claim(place, LAYOUT, request.destination.overwrite, only_checks=True) as output:
            engine.require_writable(output.work)
        for path in request.given.files()[:1]:
            engine.require_readable(path)
        if (graph := request.given.ready) is not None and request.options.start_name != "given":
            Run(Adjacency(graph, engine), request.options, Workspace(place)).plan()
        yield  # While the engine is open, an adaptive cluster keeps its worker.


def detach(request: Request, client: Any) -> None:
    """Check the job, hand it over, and return once the cluster holds the output."""
    from distributed import fire_and_forget

    if client is None or request.destination is None:
        raise InputError(
            f"{named('detach')} hands the job to a running cluster. "
            f"Give {either('--scheduler or --scheduler-file', 'a Dask Client')}, and an output."
        )
    with _checked(request, client):
        future, job = _submit(request, client)
        fire_and_forget(future)
    file = StatusFile(request.destination.place)
    wait = Wait()
    while not future.done() and not ((status := file.read()) and status["job"] == job):
        wait.remind("a worker to begin the job")
        if client.status != "running":
            raise ClusterError("Lost the scheduler. Once it is back, run the same command to resume.")
        time.sleep(0.05)
    if future.status == "error":
        future.result()


def is_far(client: Any) -> bool:
    began = time.perf_counter()
    client.sync(client.scheduler.identity, n_workers=0)
    if time.perf_counter() - began < FAR_SECONDS:
        return False
    began = time.perf_counter()  # The first call may have had to connect, so time another.
    client.sync(client.scheduler.identity, n_workers=0)
    return time.perf_counter() - began >= FAR_SECONDS


def follow(request: Request, client: Any) -> Summary | None:
    """Run the job on the cluster, and give its summary. Give None if the workers do not share the files."""
    assert request.destination is not None
    try:
        with _checked(request, client):
            future = _submit(request, client)[0]
    except ClusterError:
        return None
    file = StatusFile(request.destination.place)
    wait = Wait()
    finished = threading.Event()
    future.add_done_callback(lambda _: finished.set())
    try:
        with closing(new_display.get()()) as display:
            while not finished.wait(REPORT_SECONDS) and client.status == "running":
                if (status := file.read()) and (position := position_of(status)):
                    display.show(position)
                wait.remind("the job on the cluster")
        if future.status not in ("finished", "error"):
            raise ClusterError("Lost the scheduler. Once it is back, run the same command to resume.")
        summary = future.result()
    except KeyboardInterrupt:
        file.cancel.write(b"")
        raise
    for notice in summary["notices"]:
        notify(notice)
    return summary
