"""Folders of data sets, partitioned tables, layers, groups and ids that look like comments."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from spcacd_dask import SpcacdError, read_graph
from spcacd_dask.read.formats import groups

from ..helpers import contents, refusal, run, unweighted

PAIRS = list(nx.planted_partition_graph(3, 20, 0.4, 0.02, seed=0).edges)
NODES = range(60)


def lines(rows, between=",", header=""):
    return header + "\n" * bool(header) + "".join(between.join(map(str, row)) + "\n" for row in rows)


def folder_of(place, files):
    for name, text in files.items():
        (place / "set" / name).parent.mkdir(parents=True, exist_ok=True)
        (place / "set" / name).write_text(text)
    return place / "set"


LABELS = [(node, node // 20) for node in NODES]
LAYOUTS = {
    "labels": {"toy_edgelist.txt": lines(PAIRS, " "), "toy_labels.txt": lines(LABELS, " ")},
    "plain names": {"toy.txt": lines(PAIRS, " "), "toy-department-labels.txt": lines(LABELS, " ")},
    "features": {
        "edges.csv": lines(PAIRS, header="source,target"),
        "features.csv": lines([(a, b % 7, 1.0) for a, b in PAIRS], header="node_id,feature_id,value"),
    },
    "MUSAE": {
        "musae_edges.csv": lines(PAIRS, header="id_1,id_2"),
        "musae_target.csv": lines(LABELS, header="id,target"),
        "musae_features.json": '{"0": [1, 2]}',
    },
    "Neptune": {
        "a.csv": lines([(99 + i, *pair, "x") for i, pair in enumerate(PAIRS)], header="~id,~from,~to,~label"),
        "b.csv": lines(LABELS, header="~id,~label"),
    },
    "Neo4j": {
        "knows.csv": lines(PAIRS[:99], header=":START_ID,:END_ID"),
        "likes.csv": lines([(a, 5, b) for a, b in PAIRS[99:]], header=":START_ID,stars,:END_ID"),
        "people.csv": lines(LABELS[:30], header="personId:ID,:LABEL"),
        "places.csv": lines(LABELS[30:], header="placeId:ID,:LABEL"),
    },
    "OGB": {
        "RELEASE_v1.txt": "This is the first release.\n",
        "raw/edge.csv": lines(PAIRS),
        "raw/num-edge-list.csv": f"{len(PAIRS)}\n",
        "raw/node-feat.csv": lines([(0.5 + node, 0.25) for node in NODES]),
        "raw/node_year.csv": lines([(2000 + node % 3,) for node in NODES]),
        "split/time/train.csv": lines([(node,) for node in NODES]),
        "mapping/nodeidx2paperid.csv": lines([(n, 900 + n) for n in NODES], header="node idx,paper id"),
    },
    "TUDataset": {
        "TOY_A.txt": lines(PAIRS, ", "),
        "TOY_graph_indicator.txt": "1\n" * 60,
        "TOY_node_attributes.txt": lines([(node % 5, node % 7) for node in NODES], ", "),
        "TOY_edge_labels.txt": "0\n" * len(PAIRS),
    },
    "SNAP's egos": {
        "0.edges": lines(PAIRS[:99], " "),
        "107.edges": lines(PAIRS[99:], " "),
        "0.circles": "circle0\t1\t2\ncircle1\t3\t4\n",
        "0.feat": lines([(node, 0, 1, 0) for node in NODES], " "),
        "0.egofeat": "0 1 0\n",
        "0.featnames": "0 birthday;anonymized feature 0\n",
    },
    "parts": {"monday.csv": lines(PAIRS[:99], header="source,target"), "tuesday.csv": lines(PAIRS[99:])},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_edges_of_a_layout_are_found(tmp_path, layout):
    assert contents(folder_of(tmp_path, LAYOUTS[layout])) == (list(NODES), unweighted(*PAIRS))


def test_all_of_neo4js_node_files_are_the_node_table(tmp_path):
    table = read_graph(folder_of(tmp_path, LAYOUTS["Neo4j"])).node_table()
    assert table.to_pydict() == {":LABEL": [label for _, label in LABELS]}


def test_graphrag(tmp_path):
    names, folder = [f"THING {node}" for node in NODES], folder_of(tmp_path, {"_SUCCESS": ""})
    tables = {
        "entities": {"title": names, "type": "ROCK"},
        "relationships": {"source": [names[a] for a, _ in PAIRS], "target": [names[b] for _, b in PAIRS]},
        "communities": {"level": [0]},
        "documents": {"title": list("abcdef")},
    }
    for name, columns in tables.items():
        frame = pd.DataFrame(columns).rename_axis("human_readable_id").reset_index()
        frame.insert(0, "id", [f"{name}-{row}" for row in frame.index])
        frame.to_parquet(folder / f"{name}.parquet")
    graph = read_graph(folder)
    assert (graph.n_nodes, graph.n_edges) == (60, len(PAIRS)) and "type" in graph.node_table().column_names


@pytest.mark.parametrize(
    ("other", "difference"),
    [(lines(LABELS), "one row for each node"), (lines([(*pair, 0.5) for pair in PAIRS]), "3 and 2 columns")],
)
def test_unlike_files_are_joined_only_by_name(tmp_path, other, difference):
    folder = folder_of(tmp_path, {"friends.csv": lines(PAIRS), "rooms.csv": other})
    said = refusal("ingest", folder, "-o", tmp_path / "g")
    assert difference in said and "friends.csv" in said
    assert difference in run("ingest", *sorted(folder.iterdir()), "-o", tmp_path / "g").stderr


@pytest.mark.parametrize("names", [("edges-1.csv", "edges-2.csv"), ("monday.csv", "tuesday.csv")])
def test_a_damaged_part_is_never_passed_over(tmp_path, names):
    folder = folder_of(tmp_path, {names[0]: lines(PAIRS, header="source,target"), names[1]: "\0\0\0"})
    assert names[1] in refusal("ingest", folder, "-o", tmp_path / "g")


@pytest.mark.parametrize("third", [{"amount": 2}, {"x": 0.5}, {"shop": "a"}, {}])
def test_a_partition_column_may_be_an_end(tmp_path, third):
    pd.DataFrame(PAIRS, columns=["buyer", "seller"]).assign(**third).to_parquet(
        tmp_path, partition_cols=["buyer"]
    )
    assert contents(tmp_path)[1] == unweighted(*PAIRS)


@pytest.mark.parametrize("key", ["day", "region"])
def test_a_partition_column_may_be_none(tmp_path, key):
    frame = pd.DataFrame([(f"p{a % 2}", a, b) for a, b in PAIRS], columns=[key, "buyer", "seller"])
    frame.to_parquet(tmp_path, partition_cols=[key])
    assert contents(tmp_path)[1] == unweighted(*PAIRS)


def test_a_partition_column_in_doubt_is_an_error(tmp_path):
    frame = pd.DataFrame(
        [(f"u{a}", f"i{b}", "xy"[a % 2]) for a, b in PAIRS], columns=["user", "item", "shop"]
    )
    frame.to_parquet(tmp_path, partition_cols=["user"])
    with pytest.raises(SpcacdError, match="source='user' target='item'"):
        read_graph(tmp_path)
    assert read_graph(tmp_path, source="user", target="item").n_edges == len(PAIRS)


@pytest.mark.parametrize("layers", [1, 3])
@pytest.mark.parametrize("weight", [(), (1,)])
def test_a_layer_before_the_ends_raises_a_doubt(tmp_path, layers, weight):
    rows = sorted((1 + row % layers, a + 1, b + 1, *weight) for row, (a, b) in enumerate(PAIRS))
    file = folder_of(tmp_path, {"multiplex.edges": lines(rows, " ")})
    assert "--source 2 --target 3" in refusal("ingest", file, "-o", tmp_path / "g")


BASKETS = [[f"item {i}" for i in np.random.default_rng(row).choice(24, 1 + row % 6, False)] for row in NODES]


@pytest.mark.parametrize("between", [",", "\t", ";"])
def test_groups_join_every_pair_on_a_line(tmp_path, monkeypatch, between):
    monkeypatch.setattr(groups, "PAIRS_AT_ONCE", 50)
    file = folder_of(tmp_path, {"baskets.csv": lines([*BASKETS, ["alone", "alone"]], between)})
    said = refusal("ingest", file, "-o", tmp_path / "g")
    assert "--format groups" in said and "adjlist" not in said
    pairs = pd.Series([frozenset(pair) for basket in BASKETS for pair in combinations(basket, 2)])
    nodes, found = contents(file, format="groups", weight=True)
    assert found == pairs.value_counts().to_dict() and "alone" in nodes


def test_a_group_has_a_limit(tmp_path):
    file = folder_of(tmp_path, {"papers.txt": lines([(1, 2), range(1001)], " ")})
    assert "line 2: it has 1,001 nodes" in refusal("ingest", file, "--format", "groups", "-o", tmp_path / "g")
    assert contents(file, format="groups", skip_bad_lines=True)[1] == unweighted((1, 2))


@pytest.mark.parametrize("at", range(3))
@pytest.mark.parametrize("header", ["", "source,target"])
def test_an_id_that_starts_like_a_comment_is_read_or_counted(tmp_path, at, header):
    rows = [("a", "b"), ("b", "c")]
    file = folder_of(tmp_path, {"e.csv": lines([*rows[:at], ("%20", "b"), *rows[at:]], header=header)})
    assert contents(file)[1] == unweighted(*rows, ("%20", "b"))
    folder_of(tmp_path, {"e.csv": lines([*rows[:at], ("%20", "z"), *rows[at:]], header=header)})
    said = run("ingest", file, "-o", tmp_path / "g").stderr
    assert "dropped 1 lines that start as comments" in said and "--comments ''" in said


@pytest.mark.parametrize("header", ["", "source,target"])
def test_edges_are_not_passed_over_for_a_word_in_their_name(tmp_path, header):
    files = {"ppi.csv": lines(PAIRS[:99], header=header), "drug_target.csv": lines(PAIRS[99:], header=header)}
    folder = folder_of(tmp_path, files)
    for given in (folder, sorted(folder.iterdir())):
        assert contents(given)[1] == unweighted(*PAIRS)


def test_a_part_with_only_a_header(tmp_path):
    rows, header = [(*pair, "x") for pair in PAIRS], "source,target,kind"
    folder = folder_of(
        tmp_path, {"part-0.csv": lines([], header=header), "part-1.csv": lines(rows, header=header)}
    )
    assert contents(folder)[1] == unweighted(*PAIRS)


def test_an_end_among_several_partition_columns(tmp_path):
    frame = pd.DataFrame(
        [(a, b, "xy"[b % 2], 0.5) for a, b in PAIRS], columns=["buyer", "seller", "shop", "amount"]
    )
    frame[["amount", "buyer", "seller", "shop"]].to_parquet(tmp_path, partition_cols=["buyer", "shop"])
    assert contents(tmp_path)[1] == unweighted(*PAIRS)


def test_a_layer_after_each_end_raises_a_doubt(tmp_path):
    file = folder_of(tmp_path, {"e.txt": lines([(a, 1 + a % 2, b, 1 + a % 2, 1) for a, b in PAIRS], " ")})
    assert "--source 1 --target 3" in refusal("ingest", file, "-o", tmp_path / "g")


@pytest.mark.parametrize("text", ["a b,c\nd\ne\nf\ng\n", "a b,c,NA,NA\n", '["a b", "c"]\n', "a b|c\nd, e\n"])
def test_the_members_of_a_group_are_told_apart(tmp_path, text):
    assert contents(folder_of(tmp_path, {"g.txt": text}), format="groups")[1] == unweighted(("a b", "c"))
