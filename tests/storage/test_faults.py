"""Every storage call of a run fails in turn, before and after it takes effect."""

import shutil
from pathlib import Path

import dask.config
import networkx as nx
import pytest

from jobs.faults import AFTER, BEFORE, FaultyFileSystem
from spcacd_dask import SpcacdError, load_result
from spcacd_dask.graph import ingest

from ..helpers import attempt, contents, long, pairs_file, run

FIT = (
    "fit",
    "-k",
    2,
    "--lambda",
    0.6,
    "--max-iter",
    1,
    "--no-report",
    "--checkpoint-every",
    0,
    "--threads",
    1,
)
INGEST = ("ingest", "--threads", 1)


def opened(command, place):
    return contents(place) if command is INGEST else load_result(place).to_frame().values.tolist()


def files(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    ("command", "replacing", "when"),
    [
        (INGEST, False, AFTER),
        (FIT, True, BEFORE),
        long(INGEST, False, BEFORE),
        long(FIT, True, AFTER),
        *(long(INGEST, True, when) for when in (BEFORE, AFTER)),
        *(long(FIT, False, when) for when in (BEFORE, AFTER)),
    ],
)
def test_each_call_may_fail(tmp_path, monkeypatch, command, replacing, when):
    bucket = tmp_path / "bucket"
    (bucket / "out-2").mkdir(parents=True)
    old, new = (pairs_file(bucket / f"out-2/{size}", nx.barbell_graph(size, 0).edges) for size in (3, 4))
    if command is FIT:  # from a store, since ingest has its own turn
        run("ingest", new, "-o", bucket / "store")
    run(*command, old, "-o", bucket / "old")
    run(*command, new, "-o", bucket / "new")
    before, after, outside = opened(command, bucket / "old"), opened(command, bucket / "new"), files(bucket)
    out = bucket / "out"
    again = (
        *command,
        f"faulty://{bucket / 'store' if command is FIT else new}",
        "-o",
        f"faulty://{out}",
        *["--overwrite"] * replacing,
    )

    def disturbed(fails, retries=0):
        shutil.rmtree(out, ignore_errors=True)
        if replacing:
            shutil.copytree(bucket / "old", out)
        with (
            monkeypatch.context() as patch,
            dask.config.set({"spcacd.storage-retries": retries, "spcacd.storage-backoff": 0}),
        ):
            patch.setattr(
                FaultyFileSystem, "plan", staticmethod(lambda number, *_: when if fails(number) else None)
            )
            FaultyFileSystem.calls = 0
            return attempt(*again)

    assert disturbed(lambda _: False).exit_code == 0
    calls, failures = FaultyFileSystem.calls, 0
    assert (
        disturbed(lambda number: number % 7 == 3, retries=12).exit_code == 0 and opened(command, out) == after
    )
    for failing in range(calls):
        outcome = disturbed(failing.__eq__)
        assert "damaged" not in outcome.stderr
        try:
            assert opened(command, out) in (before, after), failing
        except SpcacdError:
            assert outcome.exit_code and not replacing, failing
        if outcome.exit_code:
            failures += 1
            run(*again)
        assert opened(command, out) == after, failing
        assert {file: data for file, data in files(bucket).items() if out not in file.parents} == outside
    assert failures > calls / 2


def test_a_run_of_errors_during_the_swap_loses_neither_store(tmp_path, monkeypatch, karate):
    place, other = tmp_path / "bucket/g.zarr", pairs_file(tmp_path / "e.tsv", [(1, 2)])
    run("ingest", karate, "-o", place)
    copies = []

    def plan(_number, name, _path):
        copies.extend([name] * (name == "cp_file"))
        return BEFORE if 2 < len(copies) < 40 and name == "cp_file" else None

    monkeypatch.setattr(FaultyFileSystem, "plan", staticmethod(plan))
    with dask.config.set({"spcacd.storage-retries": 1, "spcacd.storage-backoff": 0}):
        assert (
            "same command to resume"
            in attempt("ingest", other, "-o", f"faulty://{place}", "--overwrite").stderr
        )
    assert contents(place) == contents(other) and not (place / "zarr.json").exists()
    assert "already holds" in attempt("ingest", karate, "-o", place).stderr
    assert attempt("ingest", pairs_file(tmp_path / "loop", [(1, 1)]), "-o", place, "--overwrite").exit_code
    assert contents(place) == contents(other) and (place / "zarr.json").exists()


def test_a_task_that_outlives_its_run_harms_no_later_store(tmp_path, monkeypatch, karate):
    late, build = [], ingest.build_block

    def interrupted(bucket, shared):
        shuffle = shared[0]
        shutil.copytree(shuffle.folder.url, tmp_path / "as it was read")
        late.append(
            lambda: build(
                bucket,
                (
                    type(shuffle)(type(shuffle.folder)(str(tmp_path / "as it was read")), 99, False),
                    *shared[1:],
                ),
            )
        )
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ingest, "build_block", interrupted)
        assert (
            attempt(
                "ingest", pairs_file(tmp_path / "e.tsv", [(1, 2), (2, 3)]), "-o", tmp_path / "g"
            ).exit_code
            == 130
        )
    run("ingest", karate, "-o", tmp_path / "g")
    late[0]()
    assert contents(tmp_path / "g") == contents(karate)


@pytest.mark.parametrize("name", ["run[1]", "a*", "a?", "a b#c%20é"])
def test_odd_names_are_only_names(tmp_path, karate, name):
    for other in ("run1", "ab", "a b"):
        run("ingest", karate, "-o", tmp_path / other)
    untouched, folder = files(tmp_path), tmp_path / f"in {name}"
    folder.mkdir()
    file = Path(shutil.copy(karate, folder / f"{name}.tsv"))
    for given in (file, folder, folder / "*.tsv"):
        run("ingest", given, "-o", tmp_path / name, "--overwrite")
        assert contents(tmp_path / name) == contents(karate)
    for _ in range(2):
        run("fit", tmp_path / name, "-o", folder / name, "--overwrite")
    assert load_result(folder / name).summary["nodes"] == 34
    assert untouched.items() <= files(tmp_path).items()
