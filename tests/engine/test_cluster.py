"""Real schedulers and workers on loopback, and what happens when they fail."""

import os
import re
import signal

import dask.dataframe
import networkx as nx
import pandas as pd
import pytest
from distributed import Client

from spcacd_dask import SPCACD

from ..helpers import contents, memberships, run
from ..processes import Processes, wait_for

SLOW = ("-k", 4, "--lambda", 0.5, "--tol", 0, "--max-iter", 60, "--checkpoint-every", 0)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("cluster")) as processes:
        scheduler = processes.scheduler("--scheduler-file", processes.folder / "scheduler.json")
        processes.workers(scheduler, 2)
        scheduler.file = processes.folder / "scheduler.json"
        yield scheduler


@pytest.fixture(scope="module")
def undisturbed(planted, tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    run("fit", planted[0], *SLOW, "-o", out)
    return memberships(out)


def in_mid_run(processes, planted, out, *where, **environment):
    client = processes.spcacd("fit", planted[0], *SLOW, "-o", out, *where, **environment)
    wait_for(
        lambda: any(out.glob("_unfinished/checkpoint/fit/*/running.npz")) or client.child.poll(),
        "a checkpoint",
    )
    assert client.child.poll() is None, client.output
    return client


@pytest.mark.parametrize("method", ["cd", "eig"])
def test_threads_and_processes_give_identical_memberships(planted, cluster, tmp_path, method):
    places = [("--threads", 1), ("--threads", 2), ("--scheduler", cluster.address)]
    for number, where in enumerate(places):
        run(
            "fit",
            planted[0],
            "-k",
            4,
            "--method",
            method,
            "--max-iter",
            12,
            "-o",
            tmp_path / str(number),
            *where,
        )
        assert memberships(tmp_path / str(number)).equals(memberships(tmp_path / "0"))


def test_ingest_and_a_sweep_on_a_cluster(karate, cluster, tmp_path):
    for name, where in (("here", ()), ("there", ("--scheduler-file", cluster.file))):
        run("sweep", karate, "-k", "2:4", "--folds", 3, "--block-size", 60, "-o", tmp_path / name, *where)
    here, there = (
        pd.read_parquet(tmp_path / name / "cv.parquet").drop(columns="seconds") for name in ("here", "there")
    )
    assert here.equals(there)


def test_blocks_stay_put_and_tasks_do_not_pile_up(planted, cluster):
    def watch(dask_scheduler):
        from distributed.diagnostics.plugin import SchedulerPlugin

        class Watcher(SchedulerPlugin):
            most, homes = 0, {}

            def transition(self, key, start, finish, **details):
                self.most = max(self.most, len(dask_scheduler.tasks))
                if finish == "memory" and isinstance(key, tuple):
                    self.homes.setdefault(key[1], []).append(details["worker"])

        dask_scheduler.add_plugin(Watcher(), name="watcher")

    with Client(cluster.address) as client:

        def transfers():
            return sum(
                client.run(lambda dask_worker: dask_worker.state.transfer_incoming_count_total).values()
            )

        client.run_on_scheduler(watch)
        client.amm.stop()  # it may drop a copy of the operand between two tasks of a pass
        before = transfers()
        model = SPCACD(4, lam=0.5, init=planted[1], tol=0, max_iter=40).fit(planted[0])
        most, homes = client.run_on_scheduler(
            lambda dask_scheduler: (lambda w: (w.most, w.homes))(dask_scheduler.plugins["watcher"])
        )
        assert transfers() - before == 40 + 3  # each pass's operand goes once to the second worker
        assert model.n_iter_ == 40 and most <= 25
        assert all(len(workers) >= 40 and len(set(workers)) == 1 for workers in homes.values())
        assert len({workers[0] for workers in homes.values()}) == 2
        frame = dask.dataframe.from_pandas(nx.to_pandas_edgelist(nx.karate_club_graph()), 3).persist()
        assert contents(frame) == contents(nx.karate_club_graph())


def test_local_workers_listen_on_loopback_only(planted, undisturbed, processes, tmp_path):
    client = in_mid_run(processes, planted, tmp_path / "out", "--workers", 2)
    assert client.listening() == {"127.0.0.1"}
    assert client.finish().startswith("Graph")  # and so no notice or warning came first
    assert memberships(tmp_path / "out").equals(undisturbed)


def test_ctrl_c_in_a_terminal_gets_one_message_from_local_workers(planted, processes, tmp_path):
    client = in_mid_run(processes, planted, tmp_path / "out", "--workers", 2)
    os.killpg(client.child.pid, signal.SIGINT)  # its own group, which it leads
    assert client.finish(130).strip() == "Interrupted. Run the same command to resume."


def test_local_workers_start_under_a_deep_temporary_folder(karate, processes, tmp_path):
    deep = tmp_path / ("long" * 30)
    deep.mkdir()
    client = processes.spcacd("ingest", karate, "-o", "g.zarr", "--workers", 1, TMPDIR=deep)
    assert "Edges  78" in client.finish()


def test_workers_die_and_join(planted, undisturbed, processes, tmp_path):
    scheduler = processes.scheduler()
    first, second = processes.workers(scheduler, 2)
    client = in_mid_run(processes, planted, tmp_path / "out", "--scheduler", scheduler.address)
    first.kill()
    checkpoint = next(tmp_path.glob("out/_unfinished/checkpoint/fit/*/running.npz"))
    for _ in range(3):
        wait_for(lambda seen=checkpoint.stat().st_mtime_ns: checkpoint.stat().st_mtime_ns != seen, "progress")  # noqa: B008
    second.kill()
    client.says("The cluster has no workers")
    processes.workers(scheduler, 1)
    assert "Traceback" not in client.finish()
    assert memberships(tmp_path / "out").equals(undisturbed)


@pytest.mark.parametrize(
    ("lost", "message"), [("scheduler", "Lost the scheduler"), ("workers", "no workers for 2 s")]
)
def test_a_lost_cluster_is_said_and_the_job_resumes(planted, undisturbed, processes, tmp_path, lost, message):
    scheduler = processes.scheduler()
    (worker,) = processes.workers(scheduler, 1)
    out = tmp_path / "out"
    client = in_mid_run(
        processes, planted, out, "--scheduler", scheduler.address, DASK_SPCACD__WORKER_TIMEOUT="2s"
    )
    (scheduler if lost == "scheduler" else worker).kill()
    output = client.finish(1)
    assert message in output and "Traceback" not in output
    assert "from iteration" in run("fit", planted[0], *SLOW, "-o", out).stderr
    assert memberships(out).equals(undisturbed)


@pytest.mark.parametrize(
    ("source", "message"),
    [("__version__ = '0.0'", "has spcacd-dask 0.0"), ("raise ImportError", "does not have spcacd-dask")],
)
def test_a_worker_without_this_release_is_named(planted, processes, tmp_path, source, message):
    (tmp_path / "spcacd_dask.py").write_text(source)
    scheduler = processes.scheduler()
    (worker,) = processes.workers(scheduler, 1, PYTHONPATH=tmp_path)
    address = re.search(r"Start worker at:\s*(\S+)", worker.output)[1]
    output = processes.spcacd(
        "fit", planted[0], "-k", 2, "-o", "out", "--scheduler", scheduler.address
    ).finish(1)
    assert f"Worker {address} {message}" in output


def test_a_worker_that_cannot_reach_the_files_is_named(karate, cluster, processes):
    # These paths mean each process's own working folder, like a disk that is not shared.
    copy_then = f"cp {karate} e.tsv && spcacd fit --scheduler {cluster.address} -k 2"
    for arguments, action in (
        (f"/proc/self/cwd/e.tsv -o {karate.parent}/out", "read"),
        (f"{karate} -o /proc/self/cwd/out", "write to"),
    ):
        output = processes.start("bash", "-c", f"{copy_then} {arguments}").finish(1)
        assert re.search(
            rf"Worker tcp://127.0.0.1:\d+ cannot {action} /proc/self/cwd/.*shared file system", output
        )
