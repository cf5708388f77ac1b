"""Real schedulers and workers on loopback, and what happens when they fail."""

import os
import re
import signal
import time

import dask.dataframe
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from distributed import Client, get_worker

from jobs.benchmarks.drifting import Drifting
from jobs.benchmarks.links import Proxy
from spcacd_dask import SPCACD, generate_graph
from spcacd_dask.engine.blas import set_threads
from spcacd_dask.engine.cluster import Cluster
from spcacd_dask.engine.connect import Resources, open_engine
from spcacd_dask.engine.pool import stop_if_cancelled
from spcacd_dask.engine.shards import Reduce, Step
from spcacd_dask.engine.workers import Allowance
from spcacd_dask.fit.selection.cells import Cells

from ..helpers import contents, long, memberships, pairs_file, run
from ..processes import Processes, wait_for

USUAL_BYTES = {False: 15, True: 19}  # for each node, on the client's link: with no K, and with one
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


@pytest.mark.parametrize(
    "flags",
    [
        ("-k", 4),
        long(("-k", 4, "--method", "eig", "--lambda", 0.6, "--init", "occam", "--stability", 1)),
        ("-k", 4, "--method", "eig", "--lambda", 0.6, "--max-iter", 3),
        ("-k", 4, "--init", "random", "--n-init", 2, "--lambda", 0.7, "--max-iter", 3),
        ("-k", "3,4", "--completion", "svd", "--lambda", 0.6, "--eval-folds", 2, "--max-iter", 3),
    ],
)
def test_threads_and_processes_give_identical_memberships(planted, cluster, tmp_path, flags):
    for number, where in enumerate([("--threads", 1), ("--threads", 2), ("--scheduler", cluster.address)]):
        run("fit", planted[0], *flags, "-o", tmp_path / str(number), *where)
        assert memberships(tmp_path / str(number)).equals(memberships(tmp_path / "0"))


def test_features_and_updates_are_the_same_on_workers(cluster, tmp_path):
    world = Drifting(groups=6, size=60, seed=0)
    old = pairs_file(tmp_path / "old.tsv", world.pairs)
    world.bear()
    new = pairs_file(tmp_path / "new.tsv", world.pairs)
    pd.DataFrame({"id": world.nodes, "kind": [f"kind {node // 120}" for node in world.nodes]}).to_parquet(
        tmp_path / "x.parquet"
    )
    for name, where in (("here", ()), ("there", ("--scheduler", cluster.address))):
        flags = ("--features", tmp_path / "x.parquet", *where)
        run("fit", old, *flags, "-o", tmp_path / name)
        run("update", tmp_path / name, new, *flags, "-o", tmp_path / f"{name}-next")
    for suffix in ("", "-next"):
        assert memberships(tmp_path / f"there{suffix}").equals(memberships(tmp_path / f"here{suffix}"))


@pytest.mark.parametrize("flags", [(), ("-k", 10, "--lambda", 0.6)])
def test_rows_stay_off_the_clients_link(cluster, tmp_path, flags):
    store = generate_graph(
        100_000,
        10 if flags else 100,
        tmp_path / "g",
        degree=24,
        rho=0.03 if flags else 0.1,
        mixing=None if flags else 0.3,
    )[0].place
    run("fit", store, *flags, "-o", tmp_path / "here")
    with Proxy(cluster.address) as proxy:
        run(
            "fit",
            store,
            *flags,
            "-o",
            tmp_path / "there",
            "--scheduler",
            proxy.address,
            "--checkpoint-every",
            0,
        )
    assert memberships(tmp_path / "there").equals(memberships(tmp_path / "here"))
    assert proxy.bytes < (USUAL_BYTES[bool(flags)] + 7) * 100_000, proxy.bytes  # a copy of V is 8 or more


def test_workers_get_their_blas_threads_back(planted, cluster):
    def threads(count=None):
        import numpy  # noqa: F401
        import threadpoolctl

        blas = threadpoolctl.ThreadpoolController().select(user_api="blas")  # OpenMP counts by thread
        if count:
            set_threads(blas.lib_controllers, [count] * len(blas.lib_controllers))
        return {library["filepath"]: library["num_threads"] for library in blas.info()}

    with Client(cluster.address) as client:
        before = client.run(threads, 2)
        SPCACD(4, lam=0.6, init=planted[1], max_iter=1).fit(planted[0])
        after = client.run(threads)
    for worker, libraries in before.items():  # the fit may load more, which follow the environment
        assert {after[worker][library] for library in libraries} == {2}


def test_cells_that_are_too_few_for_tasks_share_their_passes(planted, cluster, monkeypatch):
    model = SPCACD([3, 4], lam=0.5, folds=4, eval_folds=2, max_iter=3, random_state=0)
    here = model.fit(planted[0]).result_.cv_frame()
    lanes, perform = [], Cluster._perform
    monkeypatch.setattr(Cells, "_are_too_few", lambda *_: True)
    monkeypatch.setattr(
        Cluster, "_perform", lambda engine, own: lanes.append(len(own)) or perform(engine, own)
    )
    with Client(cluster.address):
        assert model.fit(planted[0]).result_.cv_frame().loss.equals(here.loss)
    assert max(lanes) == 4


def test_a_smaller_worker_gets_a_smaller_cache(cluster):
    def capacity(allowance):
        from spcacd_dask.engine import workers

        with workers._working(get_worker(), allowance):
            return workers.CACHE._capacity

    with Client(cluster.address) as client:  # its workers have 3 GB, of which 2.1 are usable
        sizes = [client.submit(capacity, Allowance(1.5e9, limit)).result() for limit in (2.1e9, 3.1e9)]
    assert sizes == pytest.approx([1.5e9, 0.5e9])


def test_jobs_do_not_queue_where_their_inputs_are(cluster):
    processes = set()
    with open_engine(Resources(scheduler=cluster.address)) as engine:
        rows = engine.gather_rows(lambda: np.zeros(1_000_000))
        calls = [Reduce(lambda _: os.getpid(), rows)] * 2
        engine.submit(calls, lambda _, part: processes.add(part.report))
    assert len(processes) == 2


def test_jobs_that_keep_to_a_team_run_where_its_passes_do(cluster):
    processes = set()
    with open_engine(Resources(scheduler=cluster.address)) as engine:
        (of_pass,) = engine.run(Step([Reduce(lambda _: os.getpid())], [slice(0, 10)]))
        engine.submit([Reduce(os.getpid)] * 4, lambda _, part: processes.add(part.report), team=1)
    assert processes == {of_pass.report}


def test_a_cancelled_task_stops(cluster, tmp_path):
    def spin(_item, folder):
        (folder / "began").touch()
        try:
            while True:
                stop_if_cancelled()
                time.sleep(0.01)
        finally:
            (folder / "ended").touch()

    def interrupt(_item, folder):
        while not (folder / "began").exists():
            time.sleep(0.01)
        raise ValueError("the driver gives up")

    with (
        open_engine(Resources(scheduler=cluster.address)) as engine,
        pytest.raises(ValueError, match="gives up"),
    ):
        engine.collect(lambda task, folder: task(None, folder), [spin, interrupt], tmp_path, "")
    wait_for((tmp_path / "ended").exists, "the task to end", 20)


def test_ingest_and_a_sweep_on_a_cluster(karate, cluster, tmp_path):
    for name, where in (("here", ()), ("there", ("--scheduler-file", cluster.file))):
        run(
            "sweep",
            karate,
            "-k",
            "2:3",
            "--lambda",
            "0.5,0.7",
            "--folds",
            2,
            "--block-size",
            150,
            "-o",
            tmp_path / name,
            *where,
        )
    here, there = (
        pd.read_parquet(tmp_path / name / "cv.parquet").drop(columns="seconds") for name in ("here", "there")
    )
    assert here.equals(there)


def test_a_dask_frame_is_read_where_it_is(cluster):
    with Client(cluster.address):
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


@pytest.mark.long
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


def test_a_scheduler_without_the_package_is_named(planted, processes, tmp_path):
    (tmp_path / "spcacd_dask.py").write_text("raise ImportError")
    processes.environment["PYTHONPATH"] = tmp_path
    scheduler = processes.scheduler()
    processes.environment.clear()
    output = processes.spcacd(
        "fit", planted[0], "-k", 2, "-o", "out", "--scheduler", scheduler.address
    ).finish(1)
    assert output.startswith("Error: The scheduler does not have spcacd-dask") and output.count("\n") == 1


def test_a_store_is_fitted_even_if_the_workers_cannot_write_the_output(
    planted, undisturbed, cluster, processes, tmp_path
):
    command = (
        "spcacd",
        "fit",
        planted[0],
        *SLOW[:-1],
        1,
        "-o",
        "/proc/self/cwd/out",
        "--scheduler",
        cluster.address,
    )
    assert "go through this process" in processes.start(*command, cwd=tmp_path).finish()
    assert memberships(tmp_path / "out").equals(undisturbed)
