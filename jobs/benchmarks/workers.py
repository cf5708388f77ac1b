"""This module starts a cluster of separate processes, and measures their traffic and memory."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import yaml
from distributed import Client

from jobs.benchmarks.measure import highest_memory

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
DEPLOYED = Path(__file__).parents[2] / "deploy/dask/worker.yaml"


def _as_deployed() -> dict[str, str]:
    """Give a deployed worker's environment: our Dask settings, and the variables that its nanny would set."""
    variables = yaml.safe_load(DEPLOYED.read_text())["distributed"]["nanny"]["pre-spawn-environ"]
    given = {name: str(value) for name, value in variables.items() if value is not None}
    return given | {"DASK_CONFIG": str(DEPLOYED)}


@contextmanager
def cluster(folder: Path, workers: int, limit: str = "16GB", **environment: str) -> Iterator[Client]:
    """Start a scheduler and single-thread workers, each in a process of its own, and yield a client."""
    file = folder / f"scheduler-{time.time_ns()}.json"
    settings = os.environ | _as_deployed() | environment
    with ExitStack() as stack:
        worker = ("worker", "--nthreads", "1", "--no-nanny", "--memory-limit", limit)
        for role in (("scheduler", "--port", "0"), *[worker] * workers):
            command = (sys.executable, "-m", "dask", *role, *LOOPBACK, "--scheduler-file", str(file))
            process = subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=settings
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        client = stack.enter_context(Client(scheduler_file=file, set_as_default=False, timeout=120))
        client.wait_for_workers(workers)
        yield client


def between_workers(client: Client) -> int:
    """Give the number of bytes that the workers have sent so far."""
    return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())


def largest_peak(client: Client) -> int:
    """Give the most resident memory that any worker has had."""
    return max(map(highest_memory, client.run(os.getpid).values()))


def scheduler_peak(client: Client) -> int:
    """Give the most resident memory that the scheduler has had."""
    return highest_memory(client.run_on_scheduler(os.getpid))


def require_own_driver(client: Client) -> None:
    """Exit if the driver ran on a worker, where it is not measured. A slow scheduler causes that move."""
    if client.run_on_scheduler(lambda dask_scheduler: "spcacd" in dask_scheduler.task_prefixes):
        raise SystemExit("The driver ran on a worker, as the scheduler was slow. Try on a quieter machine.")
