"""Workers that pause, retire, die and join at each stage; adaptive clusters; and detached jobs."""

import json
import logging

import dask.config
import pytest
from distributed import Client, LocalCluster
from distributed.core import Status

from jobs.benchmarks.links import Proxy
from spcacd_dask import SPCACD, SpcacdError, generate_graph, load_result
from spcacd_dask.engine import roster
from spcacd_dask.engine.cluster import Cluster

from ..helpers import attempt, long, memberships, refusal, run, summary
from ..processes import wait_for

LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}
LONG = ("-k", 4, "--lambda", 0.5, "--tol", 0, "--max-iter", 150, "--checkpoint-every", 0)


@pytest.fixture
def cluster():
    """In this process, so that a test can reach into its workers."""
    with (
        dask.config.set({"distributed.worker.memory.pause": False}),
        LocalCluster(
            n_workers=3, threads_per_worker=1, processes=False, silence_logs=logging.CRITICAL, **LOOPBACK
        ) as own,
        Client(own) as own.client,
    ):
        yield own


def set_status(cluster, worker, status):
    cluster.loop.add_callback(setattr, worker, "status", status)
    wait_for(lambda: cluster.scheduler.workers[worker.address].status == status, "the scheduler to hear")


def live(cluster):
    return [worker for worker in cluster.workers.values() if worker.status == Status.running]


MISHAPS = {
    "paused": lambda cluster: set_status(cluster, live(cluster)[0], Status.paused),
    "retired": lambda cluster: cluster.client.retire_workers([live(cluster)[0].address]),
    "killed": lambda cluster: cluster.sync(live(cluster)[0].close, executor_wait=False),
    "added": lambda cluster: None,
}


@pytest.mark.parametrize(
    ("mishap", "k"),
    [
        *[("paused", 4), ("retired", 4), ("killed", None), ("added", None)],
        *[long("paused", None), long("retired", None), long("killed", 4), long("added", 4)],
    ],
)
def test_a_worker_may_change_at_any_stage(planted, cluster, tmp_path, monkeypatch, mishap, k):
    store = planted[0] if k else generate_graph(30_000, 300, degree=20, mixing=0.3)[0]
    model = SPCACD(k, lam=0.6, random_state=0)
    expected, seen = model.set_params(n_threads=2).fit(store).memberships_, set()
    stages = (
        ["first_rows", "moments", "place", "update", "write"]
        if k
        else ["half_pass", "deal", "build", "split_bucket", "update", "bridges", "hierarchy", "write"]
    )
    start = Cluster._start

    def disturbed(engine, job):
        if (stage := job.name.rpartition("-")[0]) in stages and stage not in seen:
            seen.add(stage)
            MISHAPS[mishap](cluster)
            count = len(cluster.worker_spec)
            cluster.worker_spec |= cluster.new_worker_spec()
            cluster.sync(cluster._correct_state)
            assert len(cluster.worker_spec) > count or mishap != "added"
        return start(engine, job)

    monkeypatch.setattr(Cluster, "_start", disturbed)
    monkeypatch.setattr(roster, "POLL_SECONDS", 0.2)
    assert (model.set_params(n_threads=None).fit(store, output=tmp_path).memberships_ != expected).nnz == 0
    assert seen == set(stages)


def test_work_that_waits_on_a_paused_worker_is_moved(planted, cluster, monkeypatch, caplog):
    check, start, worker = [], Cluster._start, live(cluster)[0]

    def pauses_unseen(engine, job):
        if job.name.startswith("update") and job.worker == worker.address and not check:
            check.append(worker.state)
            worker.state.running = False  # it takes the task, and runs nothing
            pending = start(engine, job)
            wait_for(lambda: cluster.scheduler.workers[worker.address].processing, "the task to be assigned")
            set_status(cluster, worker, Status.paused)
            return pending
        return start(engine, job)

    monkeypatch.setattr(Cluster, "_start", pauses_unseen)
    assert SPCACD(4, lam=0.6, init=planted[1]).fit(planted[0]).result_.score(planted[1])["nvi"] > 0.9
    assert "its work moved to the others" in caplog.text


def test_all_paused_is_said_as_that_and_a_long_wait_says_what_for(planted, cluster, monkeypatch, caplog):
    for worker in live(cluster):
        set_status(cluster, worker, Status.paused)
    monkeypatch.setattr(roster, "PATIENT_SECONDS", 0.3)
    with (
        caplog.at_level(logging.INFO, "spcacd_dask"),
        dask.config.set({"spcacd.worker-timeout": "1s"}),
        pytest.raises(SpcacdError, match="Every worker has been paused"),
    ):
        SPCACD(4, lam=0.6).fit(planted[0])
    assert "Waiting for a paused worker to go on" in caplog.text and "died" not in caplog.text


def test_an_adaptive_cluster_grows_from_nothing_and_shrinks_again(planted, monkeypatch):
    model, used, start = SPCACD(4, lam=0.5, tol=0, max_iter=40, random_state=0), set(), Cluster._start
    expected = model.fit(planted[0]).memberships_
    monkeypatch.setattr(Cluster, "_start", lambda engine, job: used.add(job.worker) or start(engine, job))
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **LOOPBACK) as cluster,
        Client(cluster),
    ):
        cluster.adapt(minimum=0, maximum=3, interval="100ms")
        assert (model.fit(planted[0]).memberships_ != expected).nnz == 0
        assert len(used - {None}) >= 3
        wait_for(lambda: not cluster.scheduler.workers, "the workers to retire")


def status(out):
    outcome = attempt("info", out, "--json")
    return json.loads(outcome.stdout) if outcome.exit_code == 0 else {}


def test_a_detached_job_outlives_its_client_and_its_drivers_worker(planted, processes, tmp_path):
    scheduler, out = processes.scheduler(), tmp_path / "out"
    workers = processes.workers(scheduler, 2)
    said = processes.spcacd(
        "fit", planted[0], *LONG, "-o", out, "--scheduler", scheduler.address, "--detach"
    ).finish()
    assert f"spcacd info {out}" in said and f"{out}/_unfinished/cancel" in said
    wait_for(lambda: "iteration" in status(out).get("progress", ""), "progress")
    assert "running" in run("info", out).stdout
    driver = json.loads(max(out.glob("_unfinished/lock-?")).read_text())["pid"]
    next(worker for worker in workers if worker.child.pid == driver).kill()
    wait_for(lambda: "k" in status(out), "the result")
    run("fit", planted[0], *LONG[:-2], "-o", tmp_path / "here")
    assert memberships(out).equals(memberships(tmp_path / "here"))


def test_a_detached_job_can_be_refused_fail_or_be_cancelled(planted, cluster, karate, tmp_path):
    out, where = tmp_path / "out", ("--scheduler", cluster.scheduler_address, "--detach")
    assert "Give --scheduler" in refusal("fit", karate, "-o", out, "--detach")
    assert (
        "more than the graph's" in refusal("fit", planted[0], "-k", 30_000, "-o", out, *where)
        and not out.exists()
    )
    karate.write_text(karate.read_text() * 40 + "1\n")
    attempt("fit", karate, "-o", out, *where)
    wait_for(lambda: status(out).get("state") == "failed", "the failure")
    assert "line 3121" in run("info", out).stdout
    run("fit", planted[0], *LONG[:-4], "--max-iter", 10**6, "-o", out, *where)
    (out / "_unfinished/cancel").touch()
    wait_for(lambda: status(out).get("state") == "cancelled", "the job to stop")
    assert not hasattr(SPCACD(4, lam=0.6).fit(planted[0], output=out, detach=True), "labels_")
    wait_for(lambda: "k" in status(out), "the result")
    assert load_result(out).score(planted[1])["nvi"] > 0.9


def test_a_distant_client_hands_the_driver_over(planted, cluster, tmp_path, monkeypatch):
    command = ("fit", planted[0], "-k", 4, "--lambda", 0.6, "-o")
    run(*command, tmp_path / "here")
    with Proxy(cluster.scheduler_address, 0.05) as proxy:
        assert "4 communities" in run(*command, tmp_path / "there", "--scheduler", proxy.address).stdout
    assert proxy.bytes < 100_000 and summary(tmp_path / "there")["notices"] == []
    assert memberships(tmp_path / "there").equals(memberships(tmp_path / "here"))
