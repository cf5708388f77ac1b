"""The generator draws each pair with the probability that OCCAM gives it."""

import numpy as np
import pytest

from spcacd_dask import generate_graph, read_graph
from spcacd_dask.graph import blocking
from spcacd_dask.graph.occam import OccamModel

from ..helpers import contents, dense, refusal, run


@pytest.mark.parametrize(("k", "rho", "hubs"), [(2, 0.3, 0.0), (3, 0.1, 0.1), (6, 0.0, 0.0), (4, 1.0, 0.05)])
def test_edge_frequencies_follow_the_model(monkeypatch, k, rho, hubs):
    monkeypatch.setattr(blocking, "SMALLEST", 20_000)
    graph, truth = generate_graph(1500, k, degree=80, overlap=0.3, rho=rho, hubs=hubs, random_state=k)
    assert len(graph.blocks) > 4
    a, z = dense(graph), truth.toarray()
    np.testing.assert_array_equal(a, a.T)
    theta = np.where(OccamModel(1500, k, 80, 0.3, rho, hubs, k).plant()[1], 5, 1)
    p = np.outer(theta, theta) * (z @ ((1 - rho) * np.eye(k) + rho) @ z.T) * (1 - np.eye(1500))
    p = np.minimum(p * 80 * 1500 / p.sum(), 1).round(10)
    for value in np.unique(p):
        trials = a[np.triu(p == value)]
        assert abs(trials.mean() - value) <= 4.5 * np.sqrt(value * (1 - value) / len(trials))


def test_the_papers_memberships():
    z = OccamModel(480, 3, overlap=0.4).truth().toarray()
    patterns, counts = np.unique(z > 0, axis=0, return_counts=True)
    assert sorted(zip(patterns.sum(axis=1), counts, strict=True)) == [(1, 96)] * 3 + [(2, 48)] * 3 + [(3, 48)]
    np.testing.assert_allclose(z.sum(axis=1), 1)


def test_a_seed_gives_one_graph_and_its_files(tmp_path):
    shape = ("--nodes", 300, "-k", 3, "--degree", 20)
    for name in ("e.tsv", "e.csv.gz", "e.parquet"):
        store = tmp_path / f"{name}.zarr"
        run("generate", "-o", store, *shape, "--edges", tmp_path / name, "--threads", 1 + len(name) % 2)
        assert contents(tmp_path / name) == contents(store) == contents(tmp_path / "e.tsv.zarr")
    assert "--overwrite" in refusal("generate", "-o", tmp_path / "x", *shape, "--truth", tmp_path / "e.tsv")
    run("generate", "-o", tmp_path / "other", *shape, "--seed", 1)
    assert read_graph(tmp_path / "other").fingerprint != read_graph(store).fingerprint


@pytest.mark.parametrize("flags", [("-k", 1), ("-k", 101), ("-k", 2, "--rho", 2), ("-k", 2, "--degree", 100)])
def test_a_bad_model_is_refused(tmp_path, flags):
    assert "must be" in refusal("generate", "-o", tmp_path / "g", "--nodes", 100, *flags)
    assert not (tmp_path / "g").exists()


def test_an_extension_in_capitals_still_names_the_format(tmp_path):
    files = ("--edges", tmp_path / "edges.CSV", "--truth", tmp_path / "truth.PARQUET")
    run("generate", "--nodes", 100, "-k", 2, "--degree", 10, "-o", tmp_path / "g.zarr", *files)
    assert (tmp_path / "edges.CSV").read_text().splitlines()[1].count(",") == 1
    assert (tmp_path / "truth.PARQUET").read_bytes()[:4] == b"PAR1"
