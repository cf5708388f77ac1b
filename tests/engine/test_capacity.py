"""Many nodes in little memory: rows on disk change nothing, and results are written and read in batches."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jobs.benchmarks import measure
from jobs.benchmarks.workers import cluster, largest_peak
from spcacd_dask import generate_graph, load_result, read_graph
from spcacd_dask.engine.budget import Budget
from spcacd_dask.engine.threads import Engine
from spcacd_dask.fit import outcome
from spcacd_dask.graph import store
from spcacd_dask.methods.snapshots import Snapshots
from spcacd_dask.result import by_community, community_files, node_files, stored

from ..helpers import attempt, long, memberships, refusal, run, summary


@pytest.fixture(scope="module")
def named_graph(tmp_path_factory):
    """Edges with text ids, a node table with one node more, and both as a store of several blocks."""
    folder = tmp_path_factory.mktemp("named")
    pairs = generate_graph(3000, 40, degree=14, mixing=0.25)[0].to_scipy().nonzero()
    names = np.char.add("é", np.arange(3001).astype(str))
    pd.DataFrame({"source": names[pairs[0]], "target": names[pairs[1]]}).to_csv(folder / "e.csv", index=False)
    pd.DataFrame({"id": names, "kind": np.arange(3001) % 3}).to_csv(folder / "n.csv", index=False)
    run(
        "ingest", folder / "e.csv", "--nodes", folder / "n.csv", "--block-size", 9000, "-o", folder / "g.zarr"
    )
    return folder / "g.zarr"


def everything(out):
    tables = {file.name: pd.read_parquet(file).to_json(double_precision=15) for file in out.glob("*.parquet")}
    return tables, (out / "overview.json").read_text(), summary(out) | {"seconds": None}


@pytest.mark.parametrize(
    "flags",
    [("--stability", 1), ("-k", 6, "--lambda", "0.5,0.7"), ("-k", 4, "--method", "eig", "--lambda", 0.6)],
)
def test_rows_on_disk_and_files_written_in_small_parts_change_nothing(
    named_graph, tmp_path, monkeypatch, flags
):
    run("fit", named_graph, *flags, "-o", tmp_path / "roomy")
    moves_to_disk, move = [], Engine._move_rows_to_disk
    monkeypatch.setattr(Budget, "with_room_for", lambda budget, _: replace(budget, rows_on_disk=True))
    monkeypatch.setattr(
        Engine, "_move_rows_to_disk", lambda engine: moves_to_disk.append(True) or move(engine)
    )
    in_small_batches(monkeypatch)
    run("fit", named_graph, *flags, "-o", tmp_path / "tight")
    assert moves_to_disk[0] and everything(tmp_path / "tight") == everything(tmp_path / "roomy")


def in_small_batches(monkeypatch):
    for module in (outcome, stored):
        monkeypatch.setattr(module, "NODES_PER_GROUP", 256)
    monkeypatch.setattr(by_community, "PILE", 120)
    monkeypatch.setattr(community_files, "SLICE_ROWS", 7)


@pytest.mark.parametrize("level", [0, 2])
def test_exports_and_assign_read_a_result_in_batches(named_graph, tmp_path, monkeypatch, level):
    (tmp_path / "new.csv").write_text("source,target\nx,é5\nx,é2900\ny,x\nz,é1234\n", "utf-8")

    def outputs(out):
        run("fit", named_graph, "--stability", 1, "-o", out)
        if out.name == "batches":
            monkeypatch.setattr(stored.Stored, "_nodes", property(lambda _: pytest.fail("read whole")))
        for kind in ("csv", "cmty", "gmt", "gexf", "graphml"):
            graph = ("--graph", named_graph) if kind in ("gexf", "graphml") else ()
            run("export", out, "--level", level, *graph, "-o", out / f"export.{kind}")
        run("assign", out, tmp_path / "new.csv", "--level", level, "-o", out / "export.new.csv")
        return {file.name: file.read_bytes() for file in out.glob("export.*")}

    whole = outputs(tmp_path / "whole")
    in_small_batches(monkeypatch)
    assert len(whole) == 6 and outputs(tmp_path / "batches") == whole


@pytest.mark.parametrize("flags", [(), ("-k", 3, "--lambda", 0.5)])
def test_the_members_file_has_the_memberships_by_community(named_graph, tmp_path, monkeypatch, flags):
    in_small_batches(monkeypatch)
    monkeypatch.setattr(node_files, "INDEXED_NODES", 0)
    run("fit", named_graph, *flags, "-o", tmp_path)
    expected = memberships(tmp_path).dropna().sort_values("community", kind="stable")
    assert pd.read_parquet(tmp_path / "members.parquet").values.tolist() == expected.values.tolist()


@pytest.mark.parametrize("names", [np.arange(50) * 7, np.char.add("n", np.arange(50).astype(str))])
def test_ids_are_looked_up_a_group_at_a_time(monkeypatch, names):
    monkeypatch.setattr(store, "IDS_PER_GROUP", 8)
    graph = read_graph(pd.DataFrame({"source": names[:-1], "target": names[1:]}))
    for nodes in (np.array([49, 3, 3, 17, 8, 0]), np.arange(0)):
        assert graph.ids_of(nodes).tolist() == graph.nodes[nodes].tolist()


@pytest.mark.parametrize("harm", ["none", "cut", "deleted"])
def test_each_block_has_its_own_part_of_a_checkpoint(named_graph, tmp_path, monkeypatch, harm):
    command, save = ("fit", named_graph, "--checkpoint-every", 0, "-o"), Snapshots.save

    def dies(snapshots, name, snapshot):
        save(snapshots, name, snapshot)
        if name == "start":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Snapshots, "save", dies)
        assert attempt(*command, tmp_path / "out").exit_code == 130
    assert len(list(tmp_path.glob("out/**/moves.parts-*"))) == 1  # those of earlier rounds have gone
    parts = sorted(tmp_path.glob("out/**/start.parts-*/*.npz"))
    assert len(parts) == len(read_graph(named_graph).blocks) > 3
    if harm == "cut":
        parts[2].write_bytes(parts[2].read_bytes()[:-40])
    if harm == "deleted":
        parts[2].unlink()
    said = run(*command, tmp_path / "out").stderr
    assert ("start was already found" if harm == "none" else "is damaged; redoing") in said
    run(*command, tmp_path / "fresh")
    assert memberships(tmp_path / "out").equals(memberships(tmp_path / "fresh"))


def pairs_store(folder, count):
    firsts = 2 * np.arange(count)
    return read_graph(pd.DataFrame({"source": firsts, "target": firsts + 1}), folder / "g.zarr").place


def test_a_graph_of_pairs_is_refused_before_any_pass(tmp_path, monkeypatch):
    graph = pairs_store(tmp_path, 300_000)
    monkeypatch.setattr(Engine, "run", lambda *_: pytest.fail("the work began"))
    assert "--memory-limit" in refusal(
        "fit", graph, "--memory-limit", "500MB", "--threads", 1, "-o", tmp_path / "o"
    )


@pytest.mark.parametrize("graph", [long("pairs"), long("groups")])
def test_the_least_limit_holds_for_many_nodes(tmp_path, graph):
    if graph == "pairs":
        place = pairs_store(tmp_path, 500_000)
    else:
        place = generate_graph(1_500_000, 15_000, tmp_path / "g.zarr", degree=8, mixing=0.2)[0].place
    command = ("fit", place, "--threads", 2, "--json", "-o", tmp_path / "out", "--memory-limit")
    advice = json.loads(attempt(*command, "330MB").stdout)["error"]
    limit = float(re.search(r"--memory-limit ([\d.]+)GB", advice)[1])
    assert measure.spcacd(*command, f"{limit}GB").peak <= limit * 1e9
    assert load_result(tmp_path / "out").summary["k"] > 14_000


@pytest.mark.long
def test_panels_that_the_plan_puts_on_disk_do_not_fill_a_worker(tmp_path):
    place = generate_graph(700_000, 100, tmp_path / "g.zarr", degree=12, mixing=0.1)[0].place
    flags = ("-k", 100, "--init", "spectral", "--lambda", 0.6, "--max-iter", 2)
    with cluster(tmp_path, 1, "800MB") as client:
        run("fit", place, *flags, "-o", tmp_path / "out", "--scheduler", client.scheduler.address)
        assert largest_peak(client) < 0.9 * 800e6  # The panels alone have 627 MB.


@pytest.mark.parametrize("flags", [(), ("-k", 4)])
def test_threads_that_divide_the_blocks_change_nothing(planted, tmp_path, monkeypatch, flags):
    monkeypatch.setattr("spcacd_dask.engine.teams.TASK_COST", 1000)
    for threads in (1, 11):
        run("fit", planted[0], *flags, "--threads", threads, "-o", tmp_path / str(threads))
    assert memberships(tmp_path / "11").equals(memberships(tmp_path / "1"))
    assert summary(tmp_path / "11")["path"] == summary(tmp_path / "1")["path"]
