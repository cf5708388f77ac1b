"""Ingest's shuffle, the store's format, and each kind of damage."""

import errno
import gzip
import json
import os
import shutil

import anndata
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import zarr

from spcacd_dask import read_graph
from spcacd_dask.graph import ingest, store

from ..helpers import attempt, contents, dense, refusal, run

NAMES = {"dense": int, "gaps": lambda i: 3 * i - 50, "far": lambda i: i * 10**15, "text": lambda i: f"n{i}é"}
NAMES["mixed"] = lambda i: "x" if i == 7 else i


@pytest.mark.parametrize("kind", NAMES)
@pytest.mark.parametrize("weighted", [False, True])
def test_many_parts_and_blocks_give_the_right_graph(tmp_path, monkeypatch, kind, weighted):
    monkeypatch.setattr(store, "IDS_PER_GROUP", 100)
    monkeypatch.setattr(
        ingest.Ingest, "_plan", lambda self, target, plan=ingest.Ingest._plan: min(plan(self, target), 150)
    )
    random, name = np.random.default_rng(1), NAMES[kind]
    records = [(name(int(a)), name(int(b)), int(w) + 1) for a, b, w in random.integers(300, size=(3000, 3))]
    text = ["".join(f"{a}\t{b}\t{w}\n" for a, b, w in records[i::3]) for i in range(3)]
    (tmp_path / "a.tsv").write_text(text[0], "utf-8")
    (tmp_path / "b.tsv").write_text(text[1], "utf-8")
    (tmp_path / "c.tsv.gz").write_bytes(gzip.compress(text[2].encode()))
    cast, expected = str if kind == "mixed" else lambda node: node, {}
    for a, b, w in records:
        if a != b:
            pair = frozenset((cast(a), cast(b)))
            expected[pair] = expected.get(pair, 0) + w if weighted else 1
    graph = read_graph(tmp_path / "*.tsv*", weight=3 if weighted else None, block_size=900)
    assert len(graph.blocks) >= 7
    assert contents(graph) == (sorted(cast(name(i)) for i in range(300)), expected)


def test_the_order_of_lines_changes_nothing():
    frame = nx.to_pandas_edgelist(nx.les_miserables_graph())
    turned = frame.sample(frac=1, random_state=0).rename(columns={"source": "target", "target": "source"})
    assert read_graph(frame, block_size=100).fingerprint == read_graph(turned, block_size=100).fingerprint


def test_a_hub_of_two_million_listed_twice():
    leaves = np.tile(np.arange(1, 2_000_001), 2)
    graph = read_graph(pd.DataFrame({"source": 0, "target": leaves}), memory_limit="1GB")
    assert (graph.n_nodes, graph.n_edges) == (2_000_001, 2_000_000)
    np.testing.assert_array_equal(graph.blocks[0].read().indices, leaves[:2_000_000])


def test_the_largest_component(tmp_path):
    graph = nx.relabel_nodes(nx.gnm_random_graph(400, 260, seed=3), lambda node: f"n{node}")
    nx.set_edge_attributes(graph, {edge: len(edge[0]) for edge in graph.edges}, "weight")
    largest = graph.subgraph(max(nx.connected_components(graph), key=len))
    assert 20 < len(largest) < 300
    expected, options = contents(largest, weight=True), {"weight": True, "block_size": 150}
    assert contents(graph, largest_component=True, **options) == expected
    assert contents(read_graph(graph, **options), largest_component=True) == expected


@pytest.mark.parametrize("weight", [None, True])
def test_zarr_and_anndata_read_the_store(tmp_path, weight):
    people = nx.les_miserables_graph()
    graph = read_graph(people, tmp_path / "g.zarr", weight=weight, block_size=200)
    root = zarr.open_group(tmp_path / "g.zarr", mode="r")
    blocks = [anndata.io.read_elem(root[f"blocks/{i}"]) for i in range(len(graph.blocks))]
    expected = nx.to_numpy_array(people, sorted(people), weight="weight" if weight else None)
    np.testing.assert_array_equal(scipy.sparse.vstack(blocks).toarray(), expected)
    np.testing.assert_array_equal(dense(graph), expected)
    assert graph.to_dask().numblocks == (len(graph.blocks), 1)
    assert root["nodes/0/utf8"][:].tobytes().decode() == "".join(sorted(people))


@pytest.fixture
def whole(tmp_path):
    read_graph(nx.les_miserables_graph(), tmp_path / "g.zarr", weight=True, block_size=200)
    return tmp_path / "g.zarr"


def flip(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


DAMAGE = {
    "missing": lambda file: file.unlink(),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "emptied": lambda file: file.write_bytes(b""),
    "flipped": flip,
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    "part",
    ["blocks/2/indices/c/0", "blocks/0/indptr/c/0", "blocks/1/data/c/0", "nodes/0/utf8/c/0", "zarr.json"],
)
def test_damage_is_named_and_gives_no_result(whole, tmp_path, damage, part):
    DAMAGE[damage](whole / part)
    message = refusal("fit", whole, "-k", 2, "--lambda", 0.5, "-o", tmp_path / "out")
    assert str(whole) in message and part in message
    assert not (tmp_path / "out").exists()
    assert part in refusal("info", whole, "--verify")


def test_a_sound_chunk_in_the_wrong_place_is_noticed(whole, tmp_path):
    doubled = nx.les_miserables_graph()
    nx.set_edge_attributes(doubled, 2, "weight")
    read_graph(doubled, tmp_path / "other.zarr", weight=True, block_size=200)
    shutil.copy(tmp_path / "other.zarr/blocks/1/data/c/0", whole / "blocks/1/data/c/0")
    assert "blocks/1/data/c/0 fails its checksum" in refusal("info", whole, "--verify")


def test_a_newer_format_is_refused(whole):
    group = json.loads((whole / "zarr.json").read_text())
    group["attributes"]["spcacd"]["format_version"] += 1
    (whole / "zarr.json").write_text(json.dumps(group))
    assert f"{whole} has format version 2" in refusal("info", whole)


@pytest.mark.parametrize(
    ("stage", "said"), [("deal_chunk", "already parsed"), ("build_block", "already grouped")]
)
def test_an_unfinished_ingest_is_no_store_and_resumes(karate, tmp_path, monkeypatch, stage, said):
    def interrupt(*_):
        raise KeyboardInterrupt

    command = ("ingest", karate, "-o", tmp_path / "g.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(ingest, stage, interrupt)
        assert attempt(*command).exit_code == 130
    assert "g.zarr is an unfinished store" in refusal(
        "fit", tmp_path / "g.zarr", "-k", 2, "-o", tmp_path / "out"
    )
    assert said in run(*command).stderr
    assert contents(tmp_path / "g.zarr") == contents(karate)
    assert sorted(path.name for path in (tmp_path / "g.zarr").iterdir()) == ["blocks", "zarr.json"]


def test_a_full_disk_keeps_the_old_store(karate, whole, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(whole)
    monkeypatch.setattr(
        os, "replace", lambda old, new, move=os.replace: full() if "/blocks/" in new else move(old, new)
    )
    assert f"The disk is full: cannot write {whole}" in refusal("ingest", karate, "-o", whole, "--overwrite")
    assert contents(whole) == before


def test_a_real_failed_write_gives_no_store(processes, tmp_path):
    run("generate", "-o", tmp_path / "g", "--nodes", 20_000, "-k", 2, "--edges", tmp_path / "e.tsv")
    script = f"trap '' XFSZ; ulimit -f 1000; spcacd ingest {tmp_path}/e.tsv -o {tmp_path}/full"
    output = processes.start("bash", "-c", script).finish(1)
    assert f"The disk is full: cannot write {tmp_path}/full" in output
    assert "Traceback" not in output and not (tmp_path / "full").exists()
