"""The memory limit: refusals, the settings that follow from it, and that it holds."""

import json
import re
from collections import namedtuple
from dataclasses import replace

import dask.config
import numpy as np
import pytest

from jobs.benchmarks import measure
from spcacd_dask import SPCACD, SpcacdError, generate_graph
from spcacd_dask.engine import budget
from spcacd_dask.engine.budget import Budget, available_memory
from spcacd_dask.engine.cache import BlockCache
from spcacd_dask.fit import memory
from spcacd_dask.fit.memory import GraphShape, MemoryModel, MemoryPlan, plan_fit
from spcacd_dask.graph.store import BlockFile
from spcacd_dask.methods.matrix.basis import Basis
from spcacd_dask.methods.matrix.product import Operand

from ..helpers import long, memberships, refusal, run, summary


@pytest.mark.parametrize("nodes", [60_000, long(200_000)])
def test_the_named_limit_holds_and_changes_no_result(tmp_path, nodes):
    store, text = tmp_path / "g.zarr", tmp_path / "e.tsv"
    run("generate", "-o", store, "--nodes", nodes, "-k", 5, "--degree", 200, "--edges", text)
    command = ("fit", store, "-k", 5, "--lambda", 0.6, "--threads", 2, "-o")
    run(*command, tmp_path / "roomy")
    limit = re.search(
        r"--memory-limit ([\d.]+)GB", refusal(*command, tmp_path / "out", "--memory-limit", "0.3GB")
    )[1]
    estimate = json.loads(run("info", store, "-k", 5, "--json").stdout)["estimate"]
    assert float(limit) * 1e9 < estimate["comfortable_memory"]
    assert (
        measure.spcacd(*command, tmp_path / "out", "--memory-limit", f"{limit}GB").peak <= float(limit) * 1e9
    )
    assert memberships(tmp_path / "out").equals(memberships(tmp_path / "roomy"))
    ingested = measure.spcacd(
        "ingest", text, "-o", tmp_path / "copy", "--memory-limit", "550MB", "--threads", 2
    )
    assert ingested.peak <= 550e6
    assert (
        len({json.loads(run("info", g, "--json").stdout)["edges"] for g in (store, tmp_path / "copy")}) == 1
    )


def test_settings_follow_the_limit():
    job = MemoryModel(GraphShape(20_000_000, 1_760_000_000, 18_000_000, 180_000, 200_000_000), 30)
    roomy, tight = (plan_fit(job, Budget(total, 2)) for total in (64 * 10**9, 2_800_000_000))
    assert (roomy.panels.on_disk, roomy.batch, roomy.cache > job.shape.nbytes) == (False, 4, True)
    assert (tight.panels.on_disk, tight.panels.width, tight.batch, tight.cache < job.shape.nbytes) == (
        True,
        16,
        1,
        True,
    )
    with pytest.raises(SpcacdError, match="on each worker"):
        plan_fit(job, Budget(64 * 10**9, 2, workers=4, worker_limit=10**9))


def test_a_v_that_outgrows_the_limit_is_an_error():
    graph = generate_graph(60_000, 150, degree=20, rho=1)[0]
    model = SPCACD(150, lam=0.0, init=np.arange(60_000) % 150, memory_limit="400MB", n_threads=1)
    with pytest.raises(SpcacdError, match="Raise lam or memory_limit"):
        model.fit(graph)


def test_blocks_are_read_once_if_they_fit_and_streamed_if_not(planted, monkeypatch):
    reads, read = [], BlockFile.read
    monkeypatch.setattr(BlockFile, "read", lambda file: reads.append(file.index) or read(file))
    model = SPCACD(4, lam=[0.5, 0.6], init=planted[1], tol=0, max_iter=5)
    cached = model.fit(planted[0]).memberships_
    assert reads.count(0) == 3  # Two more reads put a small graph's edges into the result, and its report.
    with dask.config.set({"spcacd.block-cache": 0}):
        assert (model.fit(planted[0]).memberships_ != cached).nnz == 0
    # Degrees, iterations of both lambdas at once, BIC, the measures, the hashes, and those two.
    assert reads.count(0) == 3 + (1 + 5 + 2 + 1 + 1 + 2)


def test_the_cache_keeps_what_fits_of_a_cycle():
    cache, loads = BlockCache(), []
    cache.resize(250)
    for family, index in [*(("a", i % 4) for i in range(8)), ("b", 0), ("b", 0)]:
        cache.get(family, index, lambda key=(family, index): loads.append(key) or np.zeros(100, np.uint8))
    assert loads == [("a", 0), ("a", 1), ("a", 2), ("a", 3), ("a", 2), ("a", 3), ("b", 0)]
    assert cache.nbytes == 200


@pytest.mark.parametrize(("capacity", "is_kept"), [(150, False), (200, True)])
def test_a_block_that_may_not_evict_is_kept_only_in_free_room(capacity, is_kept):
    cache = BlockCache()
    cache.resize(capacity)
    cache.get("training", 0, lambda: np.zeros(100, np.uint8))
    cache.get("held out", 0, lambda: np.zeros(100, np.uint8), evicts=False)
    assert cache.peek("training", 0) is not None
    assert (cache.peek("held out", 0) is not None) == is_kept


@pytest.mark.parametrize(
    ("entry", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_containers_limit_is_seen(tmp_path, entry, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456789\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(entry + "\n")
    assert available_memory(tmp_path, str(tmp_path / "own")) == 123456789


def test_too_little_disk_is_refused_at_once(karate, tmp_path, monkeypatch):
    monkeypatch.setattr(budget.shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(100))
    assert f"of disk at {tmp_path / 'g.zarr'}" in refusal("ingest", karate, "-o", tmp_path / "g.zarr")


@pytest.mark.parametrize("choosing", [(), ("--select", "cv", "--folds", 2)])
def test_a_rerun_with_more_memory_tries_again_what_was_too_dense(karate, tmp_path, monkeypatch, choosing):
    command = ("fit", karate, "-k", 3, "--lambda", "0.05,0.1", *choosing, "--checkpoint-every", 0, "-o")
    with monkeypatch.context() as patch:
        patch.setattr(memory, "MemoryPlan", lambda *values: replace(MemoryPlan(*values), side_limit=0))
        assert "--memory-limit" in refusal(*command, tmp_path / "out")
    assert "Resuming" in run(*command, tmp_path / "out").stderr
    run(*command, tmp_path / "fresh")
    assert memberships(tmp_path / "out").equals(memberships(tmp_path / "fresh"))
    assert summary(tmp_path / "out")["notices"] == summary(tmp_path / "fresh")["notices"]


@pytest.mark.parametrize("k", [10, 20, 40])
def test_the_model_counts_the_panels_that_a_full_v_is_read_as(k):
    nodes = 1000
    model = MemoryModel(GraphShape(nodes, 80_000, 80_000, nodes, 10_000), k)
    for entries in (2, 8):
        basis = Basis.from_dense(np.tile(np.arange(k) < entries, (nodes, 1)) / entries)
        panels = sum(panel.nbytes for panel in Operand.of(basis).panels)
        assert bool(panels) == (entries == 8)
        assert model.iteration_need(side=entries).shared >= 2 * basis.nbytes + panels
