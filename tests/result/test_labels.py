"""Saying what a community is, and why a node is in it."""

import json
import xml.etree.ElementTree as ET

import anndata
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from spcacd_dask import SPCACD, load_result, read_graph
from spcacd_dask.fit.stages import assemble

from ..helpers import pairs_file, refusal, run

HOSTILE = ["<img src=x onerror=f()>", "=cmd|' /c calc'!A1", "a\x1b[2J\tb\nc"]
TEAMS = ["red", "green", "blue"]


def fit(folder, **columns):
    """Three cliques of ten in a ring. Node 0 also has two edges into the second."""
    graph = nx.ring_of_cliques(3, 10)
    graph.add_edges_from([(0, 12), (0, 13)])
    table = pd.DataFrame({"id": range(30)} | columns) if columns else None
    SPCACD(None, random_state=0).fit(read_graph(graph, folder / "g.zarr", nodes=table), output=folder / "out")
    return folder / "out"


def labels(out):
    return pd.read_parquet(out / "communities.parquet").label.tolist()


def test_with_nothing_else_the_central_members_are_the_label(tmp_path):
    assert labels(fit(tmp_path / "ids")) == ["0, 1, 2", "10, 11, 12", "20, 21, 22"]
    out = fit(tmp_path / "names", name=[f"Person {i}" for i in range(30)])
    assert labels(out)[1] == "Person 10, Person 11, Person 12"
    assert "10 (Person 10)" in run("show", out, "--name", labels(out)[1]).stdout


def test_values_words_and_numbers_that_set_members_apart(tmp_path):
    teams = np.repeat(TEAMS, 10)
    teams[[0, 1]] = "blue"
    notes = [f"the {'lion tamer' if i >= 20 else 'clerk'} of note number{i}" for i in range(30)]
    out = fit(tmp_path, team=teams, age=[30] * 10 + [70] * 10 + [32] * 10, notes=notes, kind=["same"] * 30)
    assert [set(label.split(", ")) for label in labels(out)] == [
        {"red", "low age", "clerk"},
        {"green", "high age", "clerk"},
        {"lion", "tamer", "blue"},
    ]
    lines = run("show", out, "--community", 0).stdout.splitlines()
    assert ["red", "80%", "3.0x"] in map(str.split, lines)
    assert "red" in run("show", out).stdout and "red" in load_result(out).plot("sizes").svg


def test_a_node_is_explained_by_its_edges(tmp_path, monkeypatch):
    out = fit(tmp_path / "small", team=np.repeat(TEAMS, 10))
    tables = run("show", out, "--node", 0).stdout.split("\n\n")[1:3]
    own, runner_up = (table.splitlines()[1].split() for table in tables)
    assert (own[:5], runner_up) == (["0", "1", "10", "red", "9"], ["1", "10", "green", "2", "12,", "13"])
    monkeypatch.setattr(assemble, "KEPT_EDGES", 0)
    large = fit(tmp_path / "large", team=np.repeat(TEAMS, 10))
    assert "give the store with --graph" in run("show", large, "--node", 0).stdout
    assert (
        run("show", large, "--node", 0, "--graph", tmp_path / "large/g.zarr").stdout
        == run("show", out, "--node", 0).stdout
    )
    assert "not the graph" in refusal(
        "show", large, "--node", 0, "--graph", pairs_file(tmp_path / "e", [(0, 1)])
    )


def test_a_label_stays_text_everywhere(tmp_path):
    out = fit(tmp_path, team=np.repeat(HOSTILE, 10))
    assert labels(out) == HOSTILE
    said = [run("show", out, *flags).stdout for flags in ((), ("--node", 25), ("--community", 2))]
    assert all("a\\x1b[2J\\tb\\nc" in text for text in said)
    assert json.loads(run("show", out, "--node", 25, "--json").stdout)[0]["community_label"] == HOSTILE[2]
    for name in ("x.csv", "x.gmt", "x.gexf", "x.graphml"):
        run("export", out, "-o", tmp_path / name)
        assert "\x1b" not in (tmp_path / name).read_text()
    assert pd.read_csv(tmp_path / "x.csv").community_label[10] == "'" + HOSTILE[1]
    assert load_result(out).score(tmp_path / "x.csv")["onmi"] == pytest.approx(1)
    sets = [line.split("\t") for line in (tmp_path / "x.gmt").read_text().splitlines()]
    assert sets[1] == ["community_1", "'" + HOSTILE[1], *map(str, range(10, 20))] and len(sets[2]) == 12
    assert nx.read_graphml(tmp_path / "x.graphml").nodes["0"]["community_label"] == HOSTILE[0]
    assert "<img" not in (out / "report.html").read_text()
    for name in ("network", "sizes", "overlaps"):
        assert not ET.fromstring(load_result(out).plot(name).svg).findall(".//{*}img")


@pytest.mark.parametrize(("name", "read"), [("x.graphml", nx.read_graphml), ("x.gexf", nx.read_gexf)])
def test_columns_clash_with_no_tools_own_and_none_is_lost(tmp_path, name, read):
    titles = ["Name", "size", "x", "community", "node_community", "Team", "team", "selected"]
    out = fit(tmp_path, **{title: [f"value {i}"] * 30 for i, title in enumerate(titles)})
    run("export", out, "-o", tmp_path / name)
    attributes = read(tmp_path / name).nodes["0"]
    assert {f"value {i}" for i in range(len(titles))} <= set(attributes.values())
    folded = [key.casefold() for key in attributes]
    assert len(set(folded)) == len(folded) and not {"name", "size", "x", "selected"} & set(folded)


def test_an_anndatas_rows_follow_obs():
    data = anndata.AnnData(obs=pd.DataFrame(index=[f"cell{i}" for i in range(30)][::-1]))
    data.obsp["connectivities"] = nx.to_scipy_sparse_array(nx.ring_of_cliques(3, 10), dtype=float)
    data.obs["community"] = SPCACD(None, random_state=0).fit_predict(data)
    assert (
        data.obs.community.to_numpy().reshape(3, 10).std(axis=1) == 0
    ).all() and data.obs.community.nunique() == 3


def test_a_label_repeats_no_word_and_marks_a_cut(tmp_path):
    kinds = np.repeat(["Countries", "a" * 32, "b" * 33], 10)
    topics = np.repeat(["countries", "x", "y"], 10)
    out = fit(tmp_path, subject=kinds, topic=topics)
    assert labels(out) == ["Countries", "a" * 32 + ", topic x", "b" * 31 + "\u2026, topic y"]
