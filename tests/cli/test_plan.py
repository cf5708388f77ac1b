"""`spcacd plan`, whose memory is that of the model which refuses a job."""

import json

import numpy as np
import pytest

from spcacd_dask.graph import sizing

from ..helpers import pairs_file, refusal, run


def plan(*arguments):
    return json.loads(run("plan", *arguments, "--json").stdout)


@pytest.mark.parametrize("flags", [(), ("-k", 4), ("-k", "3:4", "--lambda", 0.6)])
def test_the_least_limit_is_where_a_job_is_refused(planted, tmp_path, flags):
    job = (planted[0], *flags, "--threads", 2)
    needs = plan(*job)
    assert needs["least_memory_limit"] <= needs["memory"] <= needs["memory_limit"]
    least = needs["least_memory_limit"]
    assert "needs about" in refusal("fit", *job, "-o", tmp_path, "--memory-limit", int(0.98 * least))
    run("fit", *job, "-o", tmp_path, "--memory-limit", least)


def test_a_store_its_text_and_its_counts_plan_alike(karate, tmp_path):
    run("ingest", karate, "-o", tmp_path / "g.zarr")
    plans = [plan(karate), plan(tmp_path / "g.zarr"), plan("--nodes", 34, "--edges", 78)]
    assert {(own["nodes"], own["edges"], own["size_is_estimated"]) for own in plans} == {(34, 78, False)}
    assert plans[0] == plans[2] and plans[0]["memory_limit"] >= plans[0]["least_memory_limit"]
    assert "This is an estimate" in run("plan", karate).stdout


@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_large_input_is_sized_from_a_sample(tmp_path, monkeypatch, is_sorted):
    """Each of 32 files has edges near one place, or from all over."""
    monkeypatch.setattr(sizing, "SAMPLED_PARTS", 4)
    random = np.random.default_rng(0)
    first = np.repeat(np.arange(8000), 8)
    pairs = np.column_stack([first, first + random.integers(1, 20, len(first))])
    for number, own in enumerate(np.split(pairs if is_sorted else random.permutation(pairs), 32)):
        pairs_file(tmp_path / f"part-{number:02d}.tsv", [(f"n{a:05d}", f"n{b:05d}") for a, b in own])
    needs = plan(tmp_path)
    assert needs["size_is_estimated"] and needs["edges"] == pytest.approx(64_000, rel=0.2)
    assert 7000 < needs["nodes"] < 20_000  # There are 8,019, and the estimate errs high.


def test_more_work_needs_more_and_more_workers_less():
    size = ("--nodes", 10**8, "--edges", 2 * 10**9, "--threads", 4)
    few, many = (plan(*size, "-k", 10, "--workers", count) for count in (2, 16))
    assert many["memory"] < few["memory"] and many["estimated_seconds"] < few["estimated_seconds"]
    assert plan(*size, "-k", "2:10", "--workers", 2)["estimated_seconds"] > few["estimated_seconds"]
    assert plan("--nodes", 1000, "--edges", 5000)["useful_workers"] == 1 < few["useful_workers"]


def test_a_plan_needs_one_size(karate):
    for arguments in ((), ("--nodes", 5), (karate, "--edges", 5)):
        assert "either a GRAPH" in refusal("plan", *arguments)
    assert "so many edges" in refusal("plan", "--nodes", 10, "--edges", 46)
    assert "more than the graph's" in refusal("plan", karate, "-k", 40)
