"""Workers that pause, retire, die and join at each stage; adaptive clusters; and detached jobs."""

import gc
import json
import logging

import dask.config
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin
from distributed.core import Status

from jobs.benchmarks.links import Proxy
from spcacd_dask import SPCACD, SpcacdError, generate_graph, load_result
from spcacd_dask.api import job as job_module
from spcacd_dask.engine import roster, workers
from spcacd_dask.engine.cluster import Cluster
from spcacd_dask.methods.partition import moves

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
    "added": lambda cluster: None,
}


@pytest.mark.parametrize(
    ("mishap", "k"),
    [
        *[("paused", 4), ("retired", 4), ("added", None)],
        *[long("paused", None), long("retired", None), long("added", 4)],
    ],
)
def test_a_worker_may_change_at_any_stage(planted, cluster, tmp_path, monkeypatch, mishap, k):
    store = planted[0] if k else generate_graph(30_000, 300, degree=20, mixing=0.3)[0]
    model = SPCACD(k, lam=0.6, random_state=0)
    expected, seen = model.set_params(n_threads=2).fit(store).memberships_, set()
    stages = (
        ["first_rows", "moments", "place", "update", "write_all"]
        if k
        else ["half_pass", "deal", "build", "split_bucket", "update", "bridges", "hierarchy", "write_all"]
    )
    start = Cluster._start

    def disturbed(engine, job):
        if (stage := job.name.rpartition("-")[0]) in stages and stage not in seen:
            seen.add(stage)
            MISHAPS[mishap](cluster)
            count = len(cluster.worker_spec)
            add_worker(cluster)
            assert len(cluster.worker_spec) > count or mishap != "added"
        return start(engine, job)

    monkeypatch.setattr(Cluster, "_start", disturbed)
    monkeypatch.setattr(roster, "POLL_SECONDS", 0.2)
    assert (model.set_params(n_threads=None).fit(store, output=tmp_path).memberships_ != expected).nnz == 0
    assert seen == set(stages)


def add_worker(cluster):
    cluster.worker_spec |= cluster.new_worker_spec()
    cluster.sync(cluster._correct_state)


WITH_K = ["bridges", "multiply", "moments", "place", "write_part", "update", "sum_block", "write_all"]
WITHOUT_K = [
    "half_pass",
    "renumber",
    "deal",
    "unite",
    "sum_block",
    "update",
    "changed",
    "strongest",
    "write_all",
]


@pytest.mark.parametrize(("k", "stages"), [(None, WITHOUT_K), long(4, WITH_K)])
def test_rows_that_are_lost_in_any_stage_are_made_again(planted, cluster, tmp_path, monkeypatch, k, stages):
    store = planted[0] if k else generate_graph(30_000, 300, degree=20, mixing=0.5)[0]
    model = SPCACD(k, lam=0.6, random_state=0)
    expected = model.set_params(n_threads=2).fit(store).memberships_
    tasks, start, fit = cluster.scheduler.tasks, Cluster._start, job_module._fit_and_write
    lost, events = {}, []  # each result that reached a worker's memory, and each new try of the job

    def kills_the_only_holder(engine, job):
        stage = job.name.rpartition("-")[0]
        futures = job.inputs.origins + job.inputs.futures
        rows = [tasks[own.key] for own in futures if own.key in tasks and own.key[0][:4] != "hold"]
        alone = [task for task in rows if len(task.who_has or ()) == 1]
        if stage in stages and stage not in lost and alone:
            (holder,) = alone[0].who_has
            lost[stage] = alone[0].key, len(events)
            worker = next(own for own in live(cluster) if own.address == holder.address)
            cluster.sync(worker.close, executor_wait=False)
            add_worker(cluster)
        return start(engine, job)

    class Watch(SchedulerPlugin):
        def transition(self, key, _start, finish, *_, **__):
            if finish == "memory":
                events.append(key)

    cluster.scheduler.add_plugin(Watch())
    monkeypatch.setattr(Cluster, "_start", kills_the_only_holder)
    monkeypatch.setattr(job_module, "_fit_and_write", lambda *given: events.append("try") or fit(*given))
    monkeypatch.setattr(job_module, "RESTARTS", 50)
    monkeypatch.setattr(roster, "POLL_SECONDS", 0.2)
    assert (model.set_params(n_threads=None).fit(store, output=tmp_path).memberships_ != expected).nnz == 0
    assert set(lost) == set(stages)
    ends = sorted(at for _, at in lost.values())[1:] + [len(events)]
    for (key, at), end in zip(sorted(lost.values(), key=lambda own: own[1]), ends, strict=True):
        assert {key, "try"} & set(events[at:end])  # by Dask, or by us from a checkpoint


def test_workers_are_sent_only_what_changed_and_can_do_without_their_copies(cluster, monkeypatch):
    store = generate_graph(30_000, 300, degree=20, mixing=0.3)[0]
    model = SPCACD(None, random_state=0)
    expected = model.set_params(n_threads=2).fit(store).memberships_
    sizes, afresh, patched, tabulate = [], [], moves.patched, moves.tabulate_marks
    WATCHED.update(sizes=sizes, afresh=afresh, patched=patched, tabulate=tabulate)
    monkeypatch.setattr(moves, "patched", watched_patch)
    monkeypatch.setattr(moves, "tabulate_marks", watched_tabulation)
    assert (model.set_params(n_threads=None).fit(store).memberships_ != expected).nnz == 0
    assert not afresh and sizes[-1] < 30_000 < sizes[0] / 4
    received = [own for worker in live(cluster) for own in worker.transfer_incoming_log]
    assert not [key for own in received for key in own["keys"] if key[0].startswith("half_pass")]

    start = Cluster._start

    def forgetful(engine, job):
        if job.name.startswith(("half_pass", "update")) and job.number == 0:
            workers.release_memory()
        return start(engine, job)

    monkeypatch.setattr(Cluster, "_start", forgetful)
    assert (model.fit(store).memberships_ != expected).nnz == 0
    assert afresh


WATCHED = {}  # tasks are pickled, so they reach the test through its module


def watched_patch(tables, changes):
    parts = (part for own in changes.load() for part in own)
    WATCHED["sizes"].append(sum(getattr(part, "nbytes", 0) for part in parts))
    return WATCHED["patched"](tables, changes)


def watched_tabulation(*arguments):
    WATCHED["afresh"].append(True)
    return WATCHED["tabulate"](*arguments)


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


@pytest.fixture
def without_collecting():
    """Rows must be released by their counts of references, since a collection may be long in coming."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("without_collecting")
def test_a_worker_that_forgets_its_replicas_changes_no_bit_and_no_rows_are_left_behind(planted, monkeypatch):
    model, misses, passes = SPCACD(4, lam=0.5, max_iter=8, random_state=0), [], Cluster._pass
    expected = model.fit(planted[0]).memberships_

    def forgetful(engine, *args):
        workers._REPLICAS.keep_only(())
        misses.append(engine._misses)
        return passes(engine, *args)

    monkeypatch.setattr(Cluster, "_pass", forgetful)
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as cluster,
        Client(cluster),
    ):
        assert (model.fit(planted[0]).memberships_ != expected).nnz == 0
        assert max(misses) > 0
        wait_for(lambda: not cluster.scheduler.tasks, "the rows to be released")


def status(out):
    outcome = attempt("info", out, "--json")
    return json.loads(outcome.stdout) if outcome.exit_code == 0 else {}


def test_a_detached_job_outlives_its_client_and_its_drivers_worker(planted, processes, tmp_path):
    scheduler, out = processes.scheduler(), tmp_path / "out"
    started = processes.workers(scheduler, 2)
    said = processes.spcacd(
        "fit", planted[0], *LONG, "-o", out, "--scheduler", scheduler.address, "--detach"
    ).finish()
    assert f"spcacd info {out}" in said and f"{out}/_unfinished/cancel" in said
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
