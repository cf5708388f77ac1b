"""Each ending of a detached job, as `wait` and `cancel` see it, on a disk and on S3."""

import json

import networkx as nx
import pytest
from distributed import Client

from spcacd_dask import SPCACD, SpcacdError
from spcacd_dask.result import waiting
from spcacd_dask.result.status import StatusFile
from spcacd_dask.storage.location import Location

from ..helpers import attempt, pairs_file, refusal, run
from ..processes import wait_for

ENDLESS = ("-k", 4, "--lambda", 0.5, "--tol", 0, "--checkpoint-every", 0, "--max-iter", 10**6)


def events_of(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.mark.parametrize("storage", ["disk", "s3"])
def test_wait_gives_each_exit_code(storage, planted, karate, processes, tmp_path, request):
    root = tmp_path
    if storage == "s3":
        request.getfixturevalue("bucket")
        root = "s3://my-bucket"
    scheduler = processes.scheduler()
    (worker,) = processes.workers(scheduler, 1)
    out = f"{root}/out"

    def submit(*job):
        processes.spcacd(
            "fit", *job, "-o", out, "--overwrite", "--scheduler", scheduler.address, "--detach"
        ).finish()

    def wait(code, *flags, **environment):
        return processes.spcacd("wait", out, *flags, **environment).finish(code)

    submit(pairs_file(tmp_path / "clique.tsv", nx.complete_graph(8).edges))
    assert "8 nodes" in wait(0)
    assert "no_structure" in wait(3, "--strict")

    karate.write_text(karate.read_text() * 40 + "1\n")
    processes.spcacd(
        "fit", karate, "-o", out, "--overwrite", "--scheduler", scheduler.address, "--detach"
    ).child.wait()
    assert "line 3121" in wait(1)  # The earlier result is still there, and must not pass for this job's.

    submit(planted[0], *ENDLESS)
    wait_for(lambda: "iteration" in processes.spcacd("info", out).finish(), "an iteration")
    *positions, last = events_of(wait(4, "--timeout", "3s", "--progress", "json"))
    assert last["event"] == "error" and (positions[-1]["stage"], positions[-1]["stages"]) == ("fit", 5)
    assert "is cancelled" in processes.spcacd("cancel", out).finish()
    assert "was cancelled" in wait(1)

    resumed = processes.spcacd("fit", planted[0], *ENDLESS, "-o", out, "--overwrite").says("Resuming")
    assert "not detached" in processes.spcacd("cancel", out).finish(1)
    resumed.child.terminate()
    resumed.finish(130)
    assert "was interrupted" in wait(1)

    submit(planted[0], *ENDLESS)
    worker.kill()
    scheduler.kill()
    assert "has died" in wait(1, DASK_SPCACD__SILENCE_TIMEOUT="2s")


def test_python_waits_and_cancels_and_a_cancelled_job_resumes(planted, processes, tmp_path):
    scheduler, out = processes.scheduler(), tmp_path / "out"
    processes.workers(scheduler, 1)
    model = SPCACD(4, lam=0.5, tol=0, max_iter=400, random_state=0)
    with pytest.raises(SpcacdError, match="no job"):
        model.wait()
    with Client(scheduler.address):
        model.fit(planted[0], output=out, detach=True)
        with pytest.raises(TimeoutError):
            model.wait(timeout=0)
        model.cancel()
        with pytest.raises(SpcacdError, match="was cancelled"):
            model.wait()
        model.fit(planted[0], output=out, detach=True)
    assert model.wait() is model and model.result_.score(planted[1])["nvi"] > 0.9
    with Client(scheduler.address):
        model.fit(planted[0], output=out, overwrite=True, detach=True)
        assert not hasattr(model, "memberships_") and not hasattr(model, "result_")
        model.wait()
    with pytest.raises(SpcacdError, match="no job"):
        model.set_params(max_iter=2).fit(nx.karate_club_graph()).wait()
    assert "already finished" in run("cancel", out).stdout


def test_a_job_that_is_submitted_again_goes_on_from_its_checkpoint(planted, processes, tmp_path):
    scheduler, out = processes.scheduler(), tmp_path / "out"
    processes.workers(scheduler, 1)
    command = ("fit", planted[0], *ENDLESS, "-o", out, "--scheduler", scheduler.address, "--detach")
    run(*command)
    wait_for(lambda: list(out.glob("_unfinished/checkpoint/fit/*/running.npz")), "a checkpoint")
    run("cancel", out)
    (start,) = out.glob("_unfinished/checkpoint/fit/*/start.npz")
    written = start.stat().st_mtime_ns
    run(*command)
    wait_for(lambda: "iteration" in run("info", out).stdout, "an iteration")
    assert start.stat().st_mtime_ns == written


def test_strict_holds_for_a_detached_job(processes, tmp_path):
    scheduler, out = processes.scheduler(), tmp_path / "out"
    processes.workers(scheduler, 1)
    clique = pairs_file(tmp_path / "clique.tsv", nx.complete_graph(8).edges)
    run("fit", clique, "-o", out, "--scheduler", scheduler.address, "--detach", "--strict")
    assert attempt("wait", out).exit_code == 3


class Clock:
    def __init__(self, on_sleep=lambda now: None):
        self.now, self._on_sleep = 0.0, on_sleep

    def monotonic(self):
        return self.now

    def time(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        self._on_sleep(self.now)


def running(out, updated):
    """The status is as an earlier release wrote it."""
    status = {"job": "j", "state": "running", "stage": "fit", "progress": "", "error": "", "updated": updated}
    (Location.of(out) / "_unfinished/status.json").write_json(status)


@pytest.mark.parametrize(("age", "least", "most"), [(0, 60, 120), (420, 5, 15)])
def test_by_default_a_dead_job_is_told_within_two_minutes(tmp_path, monkeypatch, age, least, most):
    monkeypatch.delenv("DASK_SPCACD__SILENCE_TIMEOUT", raising=False)
    monkeypatch.setattr(waiting, "time", clock := Clock())
    running(tmp_path, -age)
    assert "has died" in refusal("wait", tmp_path)
    assert least < clock.now < most
    assert "no sign of life" in run("cancel", tmp_path).stdout
    assert StatusFile(Location.of(tmp_path)).cancel.exists()


def test_a_short_timeout_does_not_hide_a_dead_job(tmp_path, monkeypatch):
    monkeypatch.setattr(waiting, "time", Clock())
    running(tmp_path, -420)
    assert attempt("wait", tmp_path, "--timeout", "1s").exit_code == 1


def test_a_job_whose_clock_is_behind_is_not_dead(tmp_path, monkeypatch):
    monkeypatch.setattr(
        waiting, "time", Clock(lambda now: running(tmp_path, now // 20 * 20 + min(now, 2) - 3600))
    )
    running(tmp_path, -3600)
    assert attempt("wait", tmp_path, "--timeout", "5m").exit_code == 4


def test_a_wrong_folder_or_timeout_is_refused(tmp_path):
    for command in ("wait", "cancel"):
        assert "no job and no result" in refusal(command, tmp_path / "absent")
    assert "no length of time" in refusal("wait", tmp_path, "--timeout", "soon")
