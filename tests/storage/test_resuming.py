"""Interrupted runs, and two runs on one output."""

import json
import signal
import sys
import threading
import time

import pytest

from spcacd_dask import SpcacdError, load_result
from spcacd_dask.interrupts import uninterrupted
from spcacd_dask.methods.iteration import Iteration
from spcacd_dask.result.layout import LAYOUT
from spcacd_dask.storage import lease
from spcacd_dask.storage.location import Location
from spcacd_dask.storage.output import claim

from ..helpers import attempt, memberships, refusal, run, summary
from ..processes import wait_for


def interrupt_at(monkeypatch, passes, *command):
    step, count = Iteration._advance, iter(range(passes))

    def counted(*arguments):
        if next(count, None) is None:
            raise KeyboardInterrupt
        return step(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Iteration, "_advance", counted)
        assert attempt(*command, "--checkpoint-every", 0).exit_code == 130


@pytest.mark.parametrize("method", ["cd", "eig"])
def test_a_search_resumes_from_any_pass(planted, tmp_path, monkeypatch, method):
    command = ("fit", planted[0], "-k", 4, "--method", method, "--max-iter", 13, "--tol", 0, "-o")
    run(*command, tmp_path / "whole")
    for passes, said in (
        (0, "start was already found"),
        (6, "from iteration 2"),
        (10, "lambda 0.7, 0.6, 0.5 already"),
        (21, "Resuming"),
    ):
        out = tmp_path / str(passes)
        interrupt_at(monkeypatch, passes, *command, out)
        assert "unfinished result" in refusal("info", out)
        assert said in run(*command, out).stderr
        assert memberships(out).equals(memberships(tmp_path / "whole"))
        assert summary(out)["path"] == summary(tmp_path / "whole")["path"]
        assert not (out / "_unfinished").exists()


@pytest.mark.parametrize("change", ["options", "graph", "damage"])
def test_a_wrong_checkpoint_is_never_used(karate, tmp_path, monkeypatch, change):
    command = ("fit", karate, "-k", 3, "--lambda", 0.4)
    interrupt_at(monkeypatch, 2, *command, "-o", tmp_path / "out")
    if change == "options":
        command += ("--threshold", "soft")
    elif change == "graph":
        karate.write_text(karate.read_text().replace("0\t1\n", "0\t9\n", 1))
    else:
        for file in tmp_path.glob("out/_unfinished/checkpoint/fit/*/*"):
            file.write_bytes(file.read_bytes()[:-30])
    said = run(*command, "-o", tmp_path / "out").stderr
    assert ("is damaged" if change == "damage" else "another graph, other options") in said
    assert ("already ingested" in said) == (change != "graph") and "from iteration" not in said
    run(*command, "-o", tmp_path / "fresh")
    assert memberships(tmp_path / "out").equals(memberships(tmp_path / "fresh"))


def test_a_mistyped_rerun_keeps_the_checkpoint(karate, tmp_path, monkeypatch):
    command = ("fit", karate, "--lambda", 0.4, "-o", tmp_path / "out", "-k")
    interrupt_at(monkeypatch, 2, *command, 3)
    refusal(*command, 300)
    assert "from iteration 2" in run(*command, 3).stderr


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_client_resumes_and_a_rival_is_refused(planted, tmp_path, processes, how):
    command = ("fit", planted[0], "-k", 4, "--lambda", 0.5, "--tol", 0, "--max-iter", 150, "-o")
    run(*command, tmp_path / "whole")
    client = processes.spcacd(*command, tmp_path / "out", "--checkpoint-every", 0)
    wait_for(lambda: any(tmp_path.glob("out/_unfinished/checkpoint/fit/*/running.npz")), "a checkpoint")
    client.child.send_signal(signal.SIGSTOP)
    assert "Another run is writing" in refusal(*command, tmp_path / "out", "--overwrite")
    client.child.send_signal(how)
    client.child.send_signal(signal.SIGCONT)
    assert "Traceback" not in client.finish(130 if how == signal.SIGINT else -how)
    assert "Resuming: lambda 0.5 from iteration" in run(*command, tmp_path / "out").stderr
    assert memberships(tmp_path / "out").equals(memberships(tmp_path / "whole"))


def test_ctrl_c_while_a_result_is_replaced_leaves_the_new_one_whole(karate, tmp_path, monkeypatch):
    out, move = tmp_path / "out", Location.copy_to
    run("fit", karate, "-k", 2, "-o", out)

    def interrupted_once(place, target):
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        move(place, target)

    monkeypatch.setattr(Location, "copy_to", interrupted_once)
    assert attempt("fit", karate, "-k", 3, "-o", out, "--overwrite").exit_code == 130
    assert load_result(out).memberships.shape == (34, 3)


def test_a_second_ctrl_c_is_not_held_back():
    sent = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        for count in (1, 2, 3):
            sent.append(count)
            signal.raise_signal(signal.SIGINT)
    assert sent == [1, 2]


MISHAPS = {
    "dropped by a finaliser": "type('Dying', (), {'__del__': lambda _: send()})()",
    "swallowed": "with contextlib.suppress(BaseException): send()",
    "replaced": "with contextlib.ExitStack() as stack: stack.callback(lambda: 1 / 0); send()",
}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_signal_ends_the_run_whatever_becomes_of_its_exception(processes, mishap, number):
    program = f"""
import contextlib, signal, time
from spcacd_dask.cli import fit, main

def send():
    signal.raise_signal({int(number)})

def work(_):
    {MISHAPS[mishap]}
    time.sleep(20)

fit.run = work
main.main()
"""
    process = processes.start(sys.executable, "-c", program, "fit", "graph", "-k", 2, "-o", "out")
    assert process.finish(130).strip() == "Interrupted. Run the same command to resume."


def test_a_lock_from_another_machine_holds_only_while_it_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 2)
    lock, stop = Location.of(tmp_path / "_unfinished/lock-1"), threading.Event()

    def beat():
        while not stop.is_set():
            lock.write(json.dumps({"machine": "elsewhere", "beat": time.time()}).encode())
            stop.wait(0.05)

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        wait_for(lock.exists, "the lock")
        with (
            pytest.raises(SpcacdError, match="Another run is writing"),
            claim(Location.of(tmp_path), LAYOUT, False),
        ):
            pass
    finally:
        stop.set()
        heart.join()
    with claim(Location.of(tmp_path), LAYOUT, False) as output:
        output.confirm()
        (output.work / "lock-3").create(b"")
        with pytest.raises(SpcacdError, match="took over"):
            output.commit()
