"""A reader gets one whole result or a clear error, and no command writes over its own input."""

import pickle
import shutil

import numpy as np
import pytest

from spcacd_dask import SPCACD, SpcacdError, load_result
from spcacd_dask.result import folder
from spcacd_dask.result.layout import CHECKSUMS, DATA_FILES, SEAL
from spcacd_dask.storage import pinned

from ..helpers import pairs_file, refusal, run


@pytest.fixture
def out(karate, tmp_path):
    run("fit", karate, "-k", 2, "--lambda", 0.5, "-o", tmp_path / "out")
    return tmp_path / "out"


def test_any_flipped_bit_is_refused(out):
    random = np.random.default_rng(0)
    files = [out / name for name in (*DATA_FILES, SEAL) if (out / name).exists()]
    assert len(files) >= 5
    for file in files:
        whole = file.read_bytes()
        for at in (0, len(whole) - 1, *random.integers(len(whole), size=40)):
            data = bytearray(whole)
            data[at] ^= 1 << random.integers(8)
            file.write_bytes(data)
            with pytest.raises(SpcacdError, match=f"{file.name} is missing or damaged"):
                load_result(out)
        file.write_bytes(whole)
    assert load_result(out).summary["k"] == 2


@pytest.mark.parametrize("name", ["memberships.parquet", "model.npz", CHECKSUMS])
def test_a_missing_file_is_refused(out, name):
    (out / name).unlink()
    assert f"{name} is missing or damaged" in refusal("show", out, "--node", 0)


@pytest.mark.parametrize("small", [0, 1 << 20])
def test_an_open_result_outlives_its_files(karate, out, monkeypatch, small):
    monkeypatch.setattr(pinned, "SMALL_BYTES", small)
    expected, result = load_result(out).to_frame(), load_result(out)
    run("fit", karate, "-k", 3, "--lambda", 0.5, "-o", out, "--overwrite")
    copy = pickle.loads(pickle.dumps(result))
    shutil.rmtree(out)
    assert result.to_frame().equals(expected) and copy.to_frame().equals(expected)


@pytest.mark.parametrize("opened", range(4))
def test_a_result_replaced_while_it_is_opened_is_the_new_one(karate, out, monkeypatch, opened):
    calls = []

    def pin(place, **options):
        calls.append(place)
        if len(calls) == opened + 1:
            run("fit", karate, "-k", 3, "--lambda", 0.5, "-o", out, "--overwrite")
        return pinned.Pinned(place, **options)

    monkeypatch.setattr(folder, "Pinned", pin)
    result = load_result(out)
    assert result.summary["k"] == len(set(result.labels)) == len(result.connectivity) == 3


def test_to_table_slices_as_python_does(out):
    result = load_result(out)
    frame = result.to_frame()
    for start, stop in [(-3, None), (0, -1), (-5, -2), (30, 99), (9, 3), (99, None), (-99, 2)]:
        expected = frame[frame.node.isin(result.nodes[start:stop])]
        assert result.to_table(start, stop).to_pandas().values.tolist() == expected.values.tolist()


def test_no_command_writes_over_its_input(karate, out, tmp_path):
    new, store = pairs_file(tmp_path / "new.csv", [(99, 0), (99, 1)]), tmp_path / "g.zarr"
    run("ingest", karate, "-o", store)
    (tmp_path / "link").symlink_to(out)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    for command in (
        ("assign", out, new, "-o", out / "memberships.parquet"),
        ("assign", out, new, "-o", tmp_path / "link/memberships.parquet"),
        ("assign", out, new, "-o", new),
        ("export", out, "--format", "csv", "-o", out / "summary.json"),
        ("export", out, "--format", "gexf", "--graph", karate, "-o", karate),
        ("report", out, "-o", out / "overview.json"),
        ("fit", out / "memberships.parquet", "--source", 1, "--target", 2, "-o", out),
        ("ingest", store, "--largest-component", "-o", store),
        ("generate", "--nodes", 99, "-k", 2, "-o", tmp_path / "x", "--truth", new, "--edges", new),
    ):
        assert "would write over" in refusal(*command, "--overwrite")
    with pytest.raises(SpcacdError, match="would write over"):
        load_result(out).export(out / "model.npz", "csv", overwrite=True)
    assert {file: file.read_bytes() for file in before} == before
    run("export", out, "-o", out / "mine.csv")


def test_a_path_in_place_of_y_is_the_output(karate, tmp_path):
    model = SPCACD(2, lam=0.5, random_state=0).fit(karate, str(tmp_path / "out"))
    assert load_result(tmp_path / "out").labels.tolist() == model.labels_.tolist()
