"""The command line's contract, its errors, and what it may overwrite."""

import json
import os
import pty
import subprocess
import sys
import termios

import pytest

from spcacd_dask import __version__

from ..helpers import memberships, refusal, run, summary
from ..processes import free_port


def test_the_files_of_a_fit(karate, tmp_path):
    outcome = run("fit", karate, "-k", 2, "--lambda", "0.3,0.5", "-o", tmp_path / "out")
    facts, table = summary(tmp_path / "out"), memberships(tmp_path / "out")
    assert list(table) == ["node", "community", "weight"]
    assert (facts["nodes"], facts["edges"], facts["k"], facts["method"], facts["version"]) == (
        34,
        78,
        2,
        "cd",
        __version__,
    )
    assert facts["overlapping_nodes"] == (table.groupby("node").size() > 1).sum() > 0
    assert facts["sizes"] == table.groupby("community").size().tolist()
    assert {"ingest", "start", "fit", "write"} <= set(facts["seconds"])
    assert [(point["lambda"], point["stop_reason"] in ("converged", "cycle")) for point in facts["path"]] == [
        (0.3, True),
        (0.5, True),
    ]
    assert json.loads(run("info", tmp_path / "out", "--json").stdout) == facts
    assert "34 nodes, 78 edges" in outcome.stdout and "Read karate.tsv" in outcome.stderr
    assert sorted(os.listdir(tmp_path / "out")) == [
        "checksums.json",
        "communities.parquet",
        "hashes.parquet",
        "memberships.parquet",
        "model.npz",
        "overview.json",
        "report.html",
        "summary.json",
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-k 1", "at least 2"),
        ("-k 35", "more than the graph's 34 nodes"),
        ("-k two", "K must be like"),
        ("-k 5:3", "is empty"),
        ("-k 2:99999999999", "over 1000 values"),
        ("-k 2 --lambda 1", "from 0 up to but not 1"),
        ("-k 2 --lambda -0.1", "from 0 up to but not 1"),
        ("-k 2 --lambda nan", "from 0 up to but not 1"),
        ("-k 2 --max-iter 0", "--max-iter"),
        ("-k 2 --tol -1", "--tol"),
        ("-k 2 --seed -1", "--seed"),
        ("-k 2 --init spectrall", "is no file"),
        ("-k 2:4 --folds 1", "--folds must be a whole number of at least 2"),
        ("-k 2:4 --folds 3 --eval-folds 4", "more than the 3 folds"),
        ("-k 2 --folds 5", "--folds applies only"),
        ("-k 2 --n-init 3", "--n-init applies only"),
        ("-k 2 --max-k 9", "--max-k applies only"),
        ("-k 2 --lambda 0.5 --select bic", "--select applies only"),
        ("-k 2 --weight 3", "no column '3'"),
        ("-k 2 --source 1", "both --source and --target"),
        ("-k 2 --encoding nope", "Unknown encoding"),
        ("-k 2 --memory-limit lots", "not a size"),
        ("-k 2 --memory-limit 10MB", "Run it with --memory-limit"),
        ("-k 2 --threads 0", "at least 1"),
        ("-k 2 --workers 2 --scheduler-file f", "only one of"),
        ("-k 2 --scheduler-file /no/such/file", "no scheduler file"),
    ],
)
def test_a_bad_option_gets_one_message_and_leaves_nothing(karate, tmp_path, flags, message):
    assert message in refusal("fit", karate, *flags.split(), "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_missing_input_and_an_unreachable_scheduler(karate, tmp_path, processes):
    assert "There is no file" in refusal("fit", tmp_path / "none", "-k", 2, "-o", tmp_path / "out")
    command = ("fit", karate, "-k", 2, "-o", tmp_path / "out", "--scheduler", f"127.0.0.1:{free_port()}")
    output = processes.spcacd(*command, DASK_SPCACD__CONNECT_TIMEOUT="1s").finish(1)
    assert output.startswith("Error: Cannot reach the scheduler") and output.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_reading_flags_cannot_apply_to_a_store(planted, tmp_path):
    assert "--weight cannot apply" in refusal(
        "fit", planted[0], "-k", 2, "--weight", "w", "-o", tmp_path / "out"
    )


@pytest.mark.parametrize("command", [("ingest",), ("fit", "-k", 2)])
def test_only_our_own_files_are_ever_replaced(karate, tmp_path, command):
    out, command = tmp_path / "out", (*command, "-o", tmp_path / "out")
    out.mkdir()
    for name in ("summary.json", "zarr.json"):
        (out / name).write_text("{}")
    assert "left alone" in refusal(*command, karate, "--overwrite")
    for name in ("summary.json", "zarr.json"):
        assert (out / name).read_text() == "{}"
        (out / name).unlink()
    run(*command, karate)
    (out / "notes.txt").write_text("mine")
    assert "--overwrite" in refusal(*command, karate)
    (tmp_path / "broken").write_text("1 2\n2 3\n4\n")
    assert "line 3" in refusal(*command, tmp_path / "broken", "--overwrite")
    assert json.loads(run("info", out, "--json").stdout)["edges"] == 78
    (tmp_path / "small").write_text("1 2\n2 3\n")
    run(*command, tmp_path / "small", "--overwrite")
    assert json.loads(run("info", out, "--json").stdout)["edges"] == 2
    assert (out / "notes.txt").read_text() == "mine"
    assert "is a file" in refusal(*command[:-1], karate, karate, "--overwrite")


def test_help_loads_no_numerical_library():
    script = (
        "import sys, spcacd_dask.cli.main; print(sorted({'numpy', 'dask', 'pyarrow'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_progress_is_log_lines_off_a_terminal(planted, tmp_path, monkeypatch):
    monkeypatch.setattr("spcacd_dask.engine.display.LINE_SECONDS", 0)
    said = run("fit", planted[0], "-k", 4, "--lambda", 0.6, "-o", tmp_path).stderr
    assert "Stage 3 of 5, fit: " in said and "% done, about " in said and "\r" not in said


def test_progress_is_a_bar_on_a_terminal(planted, tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [
        "fit",
        planted[0],
        "-k",
        "4",
        "--lambda",
        "0.6",
        "--tol",
        "0",
        "--max-iter",
        "100000",
        "-o",
        tmp_path,
    ]
    child, seen = subprocess.Popen([sys.executable, "-m", "spcacd_dask", *command], stderr=terminal), b""
    os.close(terminal)
    try:
        while not (b"\r|" in seen and b"left. Iterating" in seen):
            seen += os.read(screen, 1000)
    finally:
        child.terminate()
        assert child.wait() == 130
        os.close(screen)


def test_a_grid_of_k_beyond_any_integer_is_refused(karate, tmp_path):
    assert "over 1000 values" in refusal("fit", karate, "-k", "2:" + "9" * 20, "-o", tmp_path / "out")
    assert "Lower it" in refusal("fit", karate, "-k", "9" * 20, "-o", tmp_path / "out")
