"""A cluster whose scheduler, client and workers each have a network stack of their own."""

import re

import pytest

from spcacd_dask import generate_graph

from ..helpers import memberships, run
from ..namespaces import network
from ..processes import ROOT, wait_for

SETTINGS = {
    "DASK_CONFIG": ROOT / "deploy/dask/worker.yaml",
    # At Dask's defaults, it takes minutes to give up on a silent worker.
    "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "15s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "15s",
}
NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
WITH_K = ("-k", 4, "--lambda", 0.5, "--tol", 0, "--max-iter", 40)


@pytest.fixture
def hosts():
    with network(5) as made:
        yield made


def start_cluster(processes, head, worker_hosts):
    """Gives the scheduler, once all the workers have joined it."""
    command = ("dask", "scheduler", "--host", head.address, "--port", 8786, *NO_DASHBOARD)
    scheduler = processes.start(*head.running(*command)).says("Scheduler at")
    scheduler.address = f"tcp://{head.address}:8786"
    worker = ("dask", "worker", scheduler.address, "--nthreads", 1, "--no-nanny", "--memory-limit", "3GB")
    workers = [
        processes.start(*host.running(*worker, "--host", host.address, *NO_DASHBOARD))
        for host in worker_hosts
    ]
    for started in workers:
        started.says("Registered to")
    return scheduler


@pytest.mark.long
@pytest.mark.parametrize("flags", [WITH_K, ()], ids=["with K", "without K"])
def test_a_fit_outlives_a_cut_link(hosts, planted, processes, tmp_path, flags):
    store = planted[0] if flags else tmp_path / "graph.zarr"
    if not flags:
        generate_graph(30_000, 300, store, degree=20, mixing=0.3)
    run("fit", store, *flags, "-o", tmp_path / "on-threads")

    head, laptop, *worker_hosts = hosts
    processes.environment |= SETTINGS
    scheduler = start_cluster(processes, head, worker_hosts)
    out, cut_off = tmp_path / "out", worker_hosts[1]
    command = ("spcacd", "fit", store, *flags, "-o", out, "--checkpoint-every", 0)
    client = processes.start(*laptop.running(*command, "--scheduler", scheduler.address))
    checkpoints = out / "_unfinished/checkpoint"
    wait_for(lambda: checkpoints.exists() or client.child.poll() is not None, "a checkpoint")
    cut_off.cut_link()
    assert not (out / "summary.json").exists() and client.child.poll() is None, client.output

    client.finish()
    assert cut_off.address in re.findall(r"Remove worker.*?tcp://([\d.]+):", scheduler.output)
    assert memberships(out).equals(memberships(tmp_path / "on-threads"))
