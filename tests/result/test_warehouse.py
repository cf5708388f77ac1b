"""The memberships of a level as Parquet."""

import networkx as nx
import pandas as pd
import pyarrow.parquet as pq
import pytest

from spcacd_dask import SPCACD, SpcacdError, load_result
from spcacd_dask.result import warehouse

from ..helpers import fitted, pairs_file, refusal, run
from ..test_compatibility import FIXTURES

GRAPH = nx.les_miserables_graph()


@pytest.fixture(params=["plain", "two-mode", "updated"])
def out(request, tmp_path, monkeypatch):
    """It has row groups of 4 nodes, and so several parts."""
    monkeypatch.setattr("spcacd_dask.fit.outcome.NODES_PER_GROUP", 4)
    edges, out = pairs_file(tmp_path / "e.tsv", GRAPH.edges), tmp_path / "out"
    flags = {"two-mode": ("--bipartite",), "plain": ("--stability", 1)}.get(request.param, ())
    run("fit", edges, *flags, "-o", out)
    if request.param == "updated":
        later = pairs_file(edges, [edge for edge in GRAPH.edges if "Myriel" not in edge])
        run("update", out, later, "-o", out, "--overwrite")
    return out


def test_a_file_and_a_folder_hold_each_level(out, tmp_path):
    result = load_result(out)
    for level in result.levels.level:
        for name in ("level.parquet", "parts/"):
            run("export", out, "--level", level, "-o", f"{tmp_path}/{name}", "--overwrite")
            assert pq.read_table(tmp_path / name).equals(result.level(level).to_table()), (level, name)
    assert len(list(tmp_path.glob("parts/part-*.parquet"))) > 1 and not list(tmp_path.glob("*.parts-*"))


def test_the_workers_write_and_the_driver_does_not(tmp_path, monkeypatch):
    result = SPCACD(None, random_state=0).fit(GRAPH, output=tmp_path / "out").result_
    for name in ("write_part", "join_parts"):
        monkeypatch.setattr(warehouse, name, lambda *_: pytest.fail("the driver wrote"))
    run("export", tmp_path / "out", "--level", 1, "-o", tmp_path / "x.parquet", "--workers", 1)
    assert pq.read_table(tmp_path / "x.parquet").equals(result.level(1).to_table())


def test_only_an_earlier_export_is_replaced(tmp_path):
    result, parts = fitted(GRAPH), tmp_path / "parts"
    result.export(f"{parts}/")
    (parts / "part-00007.parquet").write_bytes((parts / "part-00000.parquet").read_bytes())
    (parts / "_notes.txt").write_text("mine")
    with pytest.raises(SpcacdError, match="already holds"):
        result.export(f"{parts}/")
    result.level(1).export(parts, "parquet", overwrite=True)
    assert pq.read_table(parts).equals(result.level(1).to_table()) and (parts / "_notes.txt").exists()
    (parts / "_SUCCESS").write_text("")  # Spark leaves it empty.
    with pytest.raises(SpcacdError, match="left alone"):
        result.export(f"{parts}/", overwrite=True)


def test_an_early_result_exports_and_flags_that_cannot_apply_are_refused(tmp_path):
    old = FIXTURES / "result"
    run("export", old, "-o", tmp_path / "x.parquet")
    assert pd.read_parquet(tmp_path / "x.parquet").equals(load_result(old).to_table().to_pandas())
    assert "name a file" in refusal("export", old, "-o", f"{tmp_path}/f/", "--format", "csv")
    assert "by workers" in refusal("export", old, "-o", tmp_path / "x.csv", "--threads", 1)
    assert "do not apply" in refusal("export", old, "-o", tmp_path / "y.parquet", "--verbatim")
