"""A cluster of separate processes, and what its workers did."""

import os
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client

from jobs.benchmarks.measure import highest_memory

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")
# What Dask's nanny sets, and these workers have none.
NANNY_SETTINGS = {"MALLOC_TRIM_THRESHOLD_": "65536", "OPENBLAS_NUM_THREADS": "1"}


@contextmanager
def cluster(folder: Path, workers: int, limit: str = "16GB", **environment: str) -> Iterator[Client]:
    """A scheduler and single-thread workers, each a process of its own."""
    file = folder / f"scheduler-{time.time_ns()}.json"
    settings = os.environ | NANNY_SETTINGS | environment
    with ExitStack() as stack:
        worker = ("worker", "--nthreads", "1", "--no-nanny", "--memory-limit", limit)
        for role in (("scheduler", "--port", "0"), *[worker] * workers):
            command = (sys.executable, "-m", "dask", *role, *LOOPBACK, "--scheduler-file", str(file))
            process = subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=settings
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        client = stack.enter_context(Client(scheduler_file=file, set_as_default=False))
        client.wait_for_workers(workers)
        yield client


def between_workers(client: Client) -> int:
    """The bytes that the workers have sent so far."""
    return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())


def largest_peak(client: Client) -> int:
    """The most resident memory that any worker has had."""
    return max(map(highest_memory, client.run(os.getpid).values()))


def seconds_by_step(stream: list[dict[str, Any]]) -> dict[str, list[float]]:
    """From Dask's task stream: for each step of a job, how long each of its tasks ran."""
    steps = defaultdict(list)
    for task in stream:
        running = (span for span in task["startstops"] if span["action"] == "compute")
        steps[task["key"][0]].append(sum(span["stop"] - span["start"] for span in running))
    return steps
