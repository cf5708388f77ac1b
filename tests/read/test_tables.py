"""Tables whose meaning must be judged from their values: which columns are nodes, and what is a matrix."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from spcacd_dask import SpcacdError, read_graph
from spcacd_dask.read import files

from ..helpers import contents, unweighted

KARATE = nx.convert_node_labels_to_integers(nx.karate_club_graph(), 1)
ROWS = 300


def columns(nodes, seed=0):
    """Two columns of nodes, and the other things that tables of edges have."""
    random = np.random.default_rng(seed)
    a, b = random.integers(nodes, size=(2, ROWS))
    return {
        "a": a,
        "b": b,
        "sorted": np.sort(a) // 30,
        "user": 10**9 + np.arange(ROWS) // 9,
        "row": np.arange(ROWS),
        "key": 10**12 + random.permutation(10 * ROWS)[:ROWS],
        "clock": 1_200_000_000 + random.integers(10**7, size=ROWS),
        "share": random.random(ROWS).round(4),
        "rating": random.integers(1, 6, ROWS),
        "count": random.integers(1, 40, ROWS),
    }


def saved(tmp_path, table, names, header=False):
    file = tmp_path / "table.csv"
    pd.DataFrame({name: table[name] for name in names.split()}).to_csv(file, index=False, header=header)
    return file


@pytest.mark.parametrize("nodes", [40, 10**6])
@pytest.mark.parametrize("first", ["row", "key", "clock", "share"])
def test_a_column_before_the_ends_raises_a_doubt(tmp_path, nodes, first):
    table = columns(nodes)
    file = saved(tmp_path, table, f"{first} a b")
    with pytest.raises(SpcacdError, match="source=2 target=3"):
        read_graph(file)
    pairs = [pair for pair in zip(table["a"], table["b"], strict=True) if pair[0] != pair[1]]
    assert contents(file, source=2, target=3)[1] == unweighted(*pairs)


@pytest.mark.parametrize("name", ["time", "creationDate", "Weight", "edge_id"])
def test_a_first_column_whose_name_is_no_nodes_raises_a_doubt(name):
    frame = pd.DataFrame({name: [1, 2, 2], "left": [1, 2, 3], "right": [2, 3, 1]})
    with pytest.raises(SpcacdError, match="source=2 target=3"):
        read_graph(frame)


def test_an_id_beside_its_name_raises_a_doubt(tmp_path):
    table = columns(10**6)
    table |= {"name": [f"n{user}" for user in table["user"]]}
    with pytest.raises(SpcacdError, match="unclear which columns"):
        read_graph(saved(tmp_path, table, "user name b"))


@pytest.mark.parametrize("nodes", [40, 3000, 10**6])
@pytest.mark.parametrize("third", ["row", "key", "clock", "share", "rating", "count"])
@pytest.mark.parametrize("first", ["a", "sorted"])
def test_a_column_after_the_ends_raises_none(tmp_path, nodes, first, third):
    table = columns(nodes)
    pairs = [pair for pair in zip(table[first], table["b"], strict=True) if pair[0] != pair[1]]
    assert contents(saved(tmp_path, table, f"{first} b {third}"))[1] == unweighted(*pairs)


@pytest.mark.parametrize("third", ["rating", "clock"])
def test_users_and_items_raise_none(tmp_path, third):
    table = columns(40)
    pairs = zip(table["user"], table["b"], strict=True)
    assert contents(saved(tmp_path, table, f"user b {third}"))[1] == unweighted(*pairs)


@pytest.mark.parametrize(
    ("line", "between"),
    [("{} {}", " "), ("{}: {}", " "), ("{},{}", ","), ("{}\t{}", ","), ('{},"[{}]"', ", ")],
)
def test_an_adjacency_list_is_refused(tmp_path, line, between):
    lines = (line.format(node, between.join(map(str, KARATE[node]))) for node in KARATE)
    (tmp_path / "graph").write_text("\n".join(lines))
    with pytest.raises(SpcacdError, match="adjacency list"):
        read_graph(tmp_path / "graph")


def no_diagonal(matrix, mark):
    return matrix.astype(object).mask(np.eye(len(matrix), dtype=bool), mark)


SPELLINGS = {
    "blank cells": lambda m: m.astype(object).mask(m == 0, "").to_csv(),
    "upper half": lambda m: m.mul(2).astype(object).mask(np.tri(len(m), dtype=bool), "").to_csv(),
    "lower half": lambda m: m.mul(2).astype(object).mask(np.tri(len(m), dtype=bool).T, "").to_csv(),
    "NA on the diagonal": lambda m: no_diagonal(m, "NA").to_csv(),
    "dashes on the diagonal": lambda m: no_diagonal(m, "-").to_csv(sep="\t"),
    "no corner": lambda m: m.to_csv(sep=" ", index_label=False),
    "a named corner": lambda m: m.to_csv(index_label="member"),
    "R's X": lambda m: m.add_prefix("X").to_csv(),
    "R's V": lambda m: m.add_prefix("V").to_csv(),
    "numbered rows": lambda m: m.to_csv(header=False),
    "a title": lambda m: "The club" + "," * len(m) + "\n\n" + m.to_csv(),
    "trailing separators": lambda m: m.to_csv(lineterminator=",\n"),
    "decimal commas": lambda m: m.astype(float).to_csv(sep=";", decimal=","),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_matrix_as_spreadsheets_and_r_save_it(tmp_path, spelling):
    (tmp_path / "graph").write_text(SPELLINGS[spelling](nx.to_pandas_adjacency(KARATE, dtype=int)))
    assert contents(tmp_path / "graph", weight=True) == contents(KARATE, weight=True)


def test_a_matrix_of_truth_values_with_respelt_names(tmp_path):
    (tmp_path / "graph").write_text('"","a.b","X7up"\n"a b",FALSE,TRUE\n"7up",TRUE,FALSE\n')
    assert contents(tmp_path / "graph") == (["7up", "a b"], unweighted(("7up", "a b")))


@pytest.mark.parametrize("names", [False, True])
def test_a_matrix_that_is_not_square_is_no_edge_list(tmp_path, names):
    matrix = nx.to_pandas_adjacency(KARATE, dtype=int).iloc[:, 4:24]
    matrix.add_prefix("event ").to_csv(tmp_path / "graph", header=names, index=names, index_label="who")
    with pytest.raises(SpcacdError, match="not a square one"):
        read_graph(tmp_path / "graph")


def test_edge_lists_that_resemble_a_matrix_are_edge_lists(tmp_path, monkeypatch):
    (tmp_path / "triangle").write_text("1 2 3\n2 3 5\n3 1 2\n")
    assert contents(tmp_path / "triangle")[1] == unweighted((1, 2), (2, 3), (3, 1))
    monkeypatch.setattr(files, "SAMPLE_BYTES", 300)
    pd.DataFrame(KARATE.edges, range(1, 79), ["X1", "X2"]).to_csv(tmp_path / "from R")
    assert contents(tmp_path / "from R") == contents(KARATE)
