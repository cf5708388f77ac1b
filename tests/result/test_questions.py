"""What follows a fit: a node's reasons, the bridges, the edges' communities, and a comparison."""

import json
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from spcacd_dask import SpcacdError, load_result, local_community, read_graph
from spcacd_dask.fit.stages import assemble

from ..helpers import fitted, pairs_file, refusal, run

GRAPH = nx.les_miserables_graph()
NUMBERS = {name: number for number, name in enumerate(GRAPH)}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """The nodes are numbers, and a table has their names."""
    place = tmp_path_factory.mktemp("questions")
    pd.DataFrame({"id": NUMBERS.values(), "name": NUMBERS.keys()}).to_csv(place / "nodes.csv", index=False)
    edges = pairs_file(place / "e.tsv", nx.relabel_nodes(GRAPH, NUMBERS).edges)
    run("ingest", edges, "--nodes", place / "nodes.csv", "-o", place / "g")
    run("fit", place / "g", "--stability", 5, "-o", place / "out")
    return place / "out"


def members_of(result):
    return result.to_frame().dropna().groupby("community").node.agg(set).to_dict()


def neighbours_of(node):
    return {NUMBERS[name] for name in GRAPH[list(GRAPH)[node]]}


@pytest.mark.parametrize("level", [0, 1])
def test_json_and_python_carry_all_that_is_printed(out, level):
    result = load_result(out).level(level)
    rows = json.loads(run("show", out, "--node", "Marius", "--level", level, "--json").stdout)
    assert rows == result.explain("marius") == result.explain(NUMBERS["Marius"], out.with_name("g"))
    members, neighbours = members_of(result), neighbours_of(NUMBERS["Marius"])
    assert sum(row["weight"] for row in rows) == pytest.approx(1)
    printed = " ".join(run("show", out, "--node", "Marius", "--level", level).stdout.split())
    for row in [*rows, rows[0]["runner_up"]]:
        assert row["edges_into_it"] == len(neighbours & members[row["community"]])
        assert row["community_size"] == len(members[row["community"]])
        assert set(row["neighbours_that_count_most"]) <= neighbours and row["community_label"] in printed
    assert rows[0]["runner_up"]["reason"] in printed


def test_a_node_shows_the_communities_that_it_joins_only_in_some_refits(out):
    table, result = pd.read_parquet(out / "occasional.parquet"), load_result(out)
    assert len(table) and table.merge(result.to_frame(), on=["node", "community"]).empty
    assert set(table.stability) <= {0.2, 0.4, 0.6, 0.8, 1.0}
    node = int(table.node[0])
    found = {row["community"]: row["stability"] for row in result.explain(node)[0]["joins_in_some_refits"]}
    assert found == table[table.node == node].set_index("community").stability.to_dict()
    assert "only in some refits" in run("show", out, "--node", node).stdout


def test_an_unknown_or_shared_name_is_an_error(out):
    assert "The nearest are 'Marius'" in refusal("show", out, "--node", "Marrius")
    twins = read_graph(
        nx.path_graph(4), nodes=pd.DataFrame({"id": range(4), "name": ["Al", "Al", "Bo", "Cy"]})
    )
    with pytest.raises(SpcacdError, match="2 nodes are named 'Al'.*'0', '1'"):
        fitted(twins).explain("Al")


def test_the_bridges_are_ranked_with_their_edges(out):
    result = load_result(out)
    bridges, members = result.bridges(), members_of(result)
    assert len(bridges) == result.summary["overlapping_nodes"] and bridges.name[0] == "Valjean"
    assert bridges.score.is_monotonic_decreasing
    for row in bridges.itertuples():
        assert row.score == pytest.approx(len(neighbours_of(row.node)) * (1 - row.weights[0]))
        assert list(row.edges) == [len(neighbours_of(row.node) & members[own]) for own in row.communities]
    community = int(bridges.communities[0][-1])
    listed = json.loads(run("show", out, "--bridges", "--community", community, "--json").stdout)
    assert {row["node"] for row in listed} == set(bridges.node) & members[community]
    assert run("show", out, "--bridges").stdout.splitlines()[1].startswith("10 (Valjean)")


@pytest.mark.parametrize("level", [0, 1])
def test_each_edge_has_a_community_that_its_ends_share(out, tmp_path, level):
    result = load_result(out).level(level)
    frame, members = result.edges(), members_of(result)
    assert len(frame) == GRAPH.number_of_edges() and 0 < frame.community.isna().sum() < 60
    for row in frame.itertuples():
        shared = {own for own, nodes in members.items() if {row.source, row.target} <= nodes}
        assert row.community in shared if shared else row.community is pd.NA
    expected = {(a, b): own for a, b, own in frame.dropna().itertuples(index=False)}
    for name, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        run("export", out, "--edges", "--level", level, "-o", tmp_path / f"e.{name}")
        table = read(tmp_path / f"e.{name}")
        assert (
            len(table) == len(frame)
            and table.dropna().set_index(["source", "target"]).community.to_dict() == expected
        )
    for name, read in (("gexf", nx.read_gexf), ("graphml", nx.read_graphml)):
        run("export", out, "--level", level, "-o", tmp_path / f"e.{name}")
        found = nx.get_edge_attributes(read(tmp_path / f"e.{name}", node_type=int), "community")
        assert {tuple(sorted(pair)): own for pair, own in found.items()} == expected


def test_a_result_that_kept_no_edges_takes_its_store(out, monkeypatch, karate):
    monkeypatch.setattr(assemble, "KEPT_EDGES", 0)
    store = out.with_name("g")
    result = fitted(store)
    assert result.bridges().edges.isna().all()
    assert list(map(list, result.bridges(graph=store).edges)) == list(
        map(list, load_result(out).bridges().edges)
    )
    assert result.edges(store).equals(load_result(out).edges())
    for graph, cause in ((None, "does not keep its edges"), (karate, "not the graph of this result")):
        with pytest.raises(SpcacdError, match=cause):
            result.edges(graph)


def test_python_nodes_come_back_as_they_were():
    result = fitted(nx.relabel_nodes(GRAPH, lambda name: (name, 1)))
    assert result.bridges().node[0] == ("Valjean", 1) and result.edges().source[0][1] == 1
    assert len(result.explain(("Valjean", 1))) > 1


def test_two_results_are_matched(tmp_path):
    days = {"a": [range(10), range(10, 18), range(20, 25)], "b": [range(9), range(9, 21), range(30, 34)]}
    for name, groups in days.items():
        pairs = [pair for group in groups for pair in combinations(group, 2)]
        run("fit", pairs_file(tmp_path / f"{name}.tsv", pairs), "-o", tmp_path / name)
    found = json.loads(run("compare", tmp_path / "a", tmp_path / "b", "--json").stdout)
    pairs = [(row["a"], row["b"], row["jaccard"]) for row in found["communities"]]
    assert pairs == [(0, 1, 9 / 10), (1, 0, 8 / 10), (2, None, None), (None, 2, None)]
    assert found["moved"] == [{"node": 9, "a": 0, "b": 0}, {"node": 20, "a": 2, "b": 0}]
    assert [found["scores"][name] for name in ("shared_nodes", "only_in_a", "only_in_b")] == [19, 4, 6]
    assert load_result(tmp_path / "a").compare(tmp_path / "b")["moved"].node.tolist() == [9, 20]
    assert "2 matched, 1 only in a, 1 only in b" in run("compare", tmp_path / "a", tmp_path / "b").stdout


def test_a_result_is_like_itself_at_any_level(out):
    same = load_result(out).level(1).compare(out)
    assert same["moved"].empty and same["scores"]["f1"] == 1 and np.all(same["communities"].jaccard == 1)
    assert "no level 9" in refusal("compare", out, out, "--level", 9)
    described = load_result(out).level(1).describe()
    assert list(described)[:2] == ["community", "label"] and len(described) == len(same["communities"])


def test_python_nodes_go_in_and_come_out_as_themselves():
    graph = nx.relabel_nodes(nx.ring_of_cliques(4, 6), lambda node: divmod(node, 6))
    (row,) = fitted(graph).explain((2, 0))
    assert row["node"] == (2, 0)
    assert {*row["neighbours_that_count_most"], *row["runner_up"]["neighbours_that_count_most"]} < set(
        graph[2, 0]
    )
    assert set(local_community(graph, (2, 3)).node) == {(2, own) for own in range(6)}
