"""Workers that pause, retire, die and join at each stage; adaptive clusters; and detached jobs."""

import gc
import json
import logging

import dask.config
import pytest
from distributed import Client, LocalCluster
from distributed.core import Status

from jobs.benchmarks.links import Proxy
from spcacd_dask import SPCACD, SpcacdError, generate_graph, load_result
from spcacd_dask.api import job as job_module
from spcacd_dask.engine import dispatch, roster, workers
from spcacd_dask.engine.dispatch import Batch

from ..helpers import attempt, long, memberships, refusal, run, summary
from ..processes import LOCAL_CLUSTER, wait_for

LONG = ("-k", 4, "--lambda", 0.5, "--tol", 0, "--max-iter", 150, "--checkpoint-every", 0)


@pytest.fixture
def cluster():
    """In this process, so that a test can reach into its workers."""
    with (
        dask.config.set({"distributed.worker.memory.pause": False}),
        LocalCluster(
            n_workers=3, threads_per_worker=1, processes=False, silence_logs=logging.CRITICAL, **LOCAL_CLUSTER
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
    "added": lambda cluster: None,
}


def before_each_launch(monkeypatch, hook):
    """The hook gets the name of the tasks, less their stage, and the tasks themselves."""
    launch = Batch.launch

    def hooked(batch, pinned_tasks):
        if pinned_tasks:
            hook(batch._name.partition(": ")[2].replace(" ", "-"), pinned_tasks)
        launch(batch, pinned_tasks)

    monkeypatch.setattr(Batch, "launch", hooked)
    for module in (roster, dispatch):
        monkeypatch.setattr(module, "POLL_SECONDS", 0.2)


def count_tries(monkeypatch):
    tries, fit = [], job_module._fit_and_write
    monkeypatch.setattr(job_module, "_fit_and_write", lambda *given: tries.append(True) or fit(*given))
    return tries


def add_worker(cluster):
    cluster.worker_spec |= cluster.new_worker_spec()
    cluster.sync(cluster._correct_state)


WITH_K = ["find-hooks", "multiply-vectors", "place-nodes", "write-checkpoint", "update-memberships"]
WITHOUT_K = [
    "move-nodes",
    "deal-edges",
    "contract-edges",
    "split-communities",
    "update-memberships",
    "find-hooks",
    "add-sums",
    "collect-reports",
]


@pytest.mark.parametrize(
    ("mishap", "k"),
    [
        *[("paused", 4), ("retired", 4), ("added", None)],
        *[long("paused", None), long("retired", None), long("added", 4)],
    ],
)
def test_a_worker_may_change_at_any_stage_and_nothing_is_redone(
    planted, cluster, tmp_path, monkeypatch, mishap, k
):
    store = planted[0] if k else generate_graph(30_000, 300, degree=20, mixing=0.3)[0]
    model = SPCACD(k, lam=0.6, random_state=0)
    expected, seen = model.set_params(n_threads=2).fit(store).memberships_, set()
    steps = WITH_K if k else WITHOUT_K

    def disturb(step, _pinned_tasks):
        if step in steps and step not in seen:
            seen.add(step)
            MISHAPS[mishap](cluster)
            add_worker(cluster)

    before_each_launch(monkeypatch, disturb)
    tries = count_tries(monkeypatch)
    assert (model.set_params(n_threads=None).fit(store, output=tmp_path).memberships_ != expected).nnz == 0
    assert seen == set(steps) and len(tries) == 1


@pytest.mark.parametrize(("k", "steps"), [(None, WITHOUT_K), long(4, WITH_K)])
def test_rows_that_are_lost_in_any_stage_are_made_again(planted, cluster, tmp_path, monkeypatch, k, steps):
    store = planted[0] if k else generate_graph(30_000, 300, degree=20, mixing=0.5)[0]
    model = SPCACD(k, lam=0.6, random_state=0)
    expected, seen = model.set_params(n_threads=2).fit(store).memberships_, set()

    def kill_a_holder(step, pinned_tasks):
        if step in steps and step not in seen:
            seen.add(step)
            holder = max(live(cluster), key=lambda worker: len(worker.data))
            cluster.sync(holder.close, executor_wait=False)
            add_worker(cluster)

    before_each_launch(monkeypatch, kill_a_holder)
    tries = count_tries(monkeypatch)
    monkeypatch.setattr(job_module, "RESTARTS", 50)
    assert (model.set_params(n_threads=None).fit(store, output=tmp_path).memberships_ != expected).nnz == 0
    assert seen == set(steps) and len(tries) > len(steps) / 2


def received(cluster):
    return sum(own["total"] for worker in live(cluster) for own in worker.transfer_incoming_log)


def test_workers_are_sent_only_what_changed_and_can_do_without_their_copies(cluster, monkeypatch, caplog):
    store = generate_graph(30_000, 300, degree=20, mixing=0.3)[0]
    model = SPCACD(None, random_state=0)
    expected = model.set_params(n_threads=2).fit(store).memberships_
    assert (model.set_params(n_threads=None).fit(store).memberships_ != expected).nnz == 0
    with_copies = received(cluster)

    def forget(_step, _pinned_tasks):
        for worker in live(cluster):
            worker.transfer_incoming_log = list(worker.transfer_incoming_log)
            for job in list(workers.host_of(worker)._jobs.values()):
                job.replicas.clear()

    before_each_launch(monkeypatch, forget)
    assert (model.fit(store).memberships_ != expected).nnz == 0
    assert received(cluster) - with_copies > 1.5 * with_copies
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


def test_work_that_waits_on_a_paused_worker_is_moved(planted, cluster, monkeypatch, caplog):
    paused = []

    def pause_unseen(step, pinned_tasks):
        if step == "update-memberships" and not paused:
            paused.extend(worker for worker in live(cluster) if worker.address == pinned_tasks[0].worker)
            set_status(cluster, paused[0], Status.paused)

    before_each_launch(monkeypatch, pause_unseen)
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
    model, used = SPCACD(4, lam=0.5, tol=0, max_iter=60, random_state=0), set()
    expected = model.fit(planted[0]).memberships_
    before_each_launch(
        monkeypatch, lambda _, pinned_tasks: used.update(pinned.worker for pinned in pinned_tasks)
    )
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **LOCAL_CLUSTER) as cluster,
        Client(cluster),
    ):
        cluster.adapt(minimum=0, maximum=4, interval="100ms")
        assert (model.fit(planted[0]).memberships_ != expected).nnz == 0
        assert len(used) >= 3
        wait_for(lambda: not cluster.scheduler.workers, "the workers to retire")


@pytest.fixture
def without_collecting():
    """Rows must be released by their counts of references, since a collection may be long in coming."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("without_collecting")
def test_no_rows_are_left_behind(planted, cluster):
    SPCACD([3, 4], lam=0.5, eval_folds=2, max_iter=3, random_state=0).fit(planted[0])
    wait_for(lambda: not cluster.scheduler.tasks, "the rows to be released")
    wait_for(lambda: not any(workers.host_of(own)._jobs for own in live(cluster)), "the replicas to go")


def status(out):
    outcome = attempt("info", out, "--json")
    return json.loads(outcome.stdout) if outcome.exit_code == 0 else {}


def test_a_detached_job_outlives_its_client_and_its_drivers_worker(planted, processes, tmp_path):
    scheduler, out = processes.scheduler(), tmp_path / "out"
    started = processes.workers(scheduler, 2)
    said = processes.spcacd(
        "fit", planted[0], *LONG, "-o", out, "--scheduler", scheduler.address, "--detach"
    ).finish()
    assert f"spcacd info {out}" in said and f"spcacd cancel {out}" in said
    wait_for(lambda: "iteration" in status(out).get("progress", ""), "progress")
    assert "running" in run("info", out).stdout
    driver = json.loads(max(out.glob("_unfinished/lock-?")).read_text())["pid"]
    next(worker for worker in started if worker.child.pid == driver).kill()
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


def test_a_distant_client_hands_the_driver_over(planted, cluster, tmp_path):
    command = ("fit", planted[0], "-k", 4, "--lambda", 0.6, "-o")
    run(*command, tmp_path / "here")
    with Proxy(cluster.scheduler_address, 0.05) as proxy:
        assert "4 communities" in run(*command, tmp_path / "there", "--scheduler", proxy.address).stdout
    assert proxy.bytes < 100_000 and summary(tmp_path / "there")["notices"] == []
    assert memberships(tmp_path / "there").equals(memberships(tmp_path / "here"))
