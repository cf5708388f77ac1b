"""The community around some nodes."""

import json
import shutil
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from jobs.benchmarks.local import mean_f1, ours
from spcacd_dask import SpcacdError, generate_graph, local_community, read_graph
from spcacd_dask.graph import row_reader
from spcacd_dask.graph.row_reader import RowReader

from ..helpers import random_adjacency, refusal, run


@pytest.mark.parametrize("mixing", [0.2, 0.45])
def test_two_members_find_a_planted_community(mixing):
    graph, truth = generate_graph(8000, 100, degree=20, mixing=mixing, random_state=3)
    assert mean_f1(ours(graph), truth, trials=15) >= 0.9


@pytest.mark.parametrize("whole_bytes", [0, 1 << 20])
@pytest.mark.parametrize("weighted", [False, True])
def test_rows_are_the_same_whether_arrays_are_read_whole_or_in_spans(monkeypatch, whole_bytes, weighted):
    monkeypatch.setattr(row_reader, "WHOLE_BYTES", whole_bytes)
    matrix = random_adjacency(np.random.default_rng(0), 60, 0.05, weighted)
    graph = read_graph(matrix, weight=weighted, block_size=60)
    reader, nodes = RowReader(graph), np.arange(60)[::-1]
    np.testing.assert_allclose(
        reader.degrees(nodes) * graph.mean_weight, matrix[nodes].sum(axis=1), rtol=1e-6
    )
    for node, row in zip(nodes, reader.rows(nodes), strict=True):
        assert row.neighbours.tolist() == np.flatnonzero(matrix[node]).tolist()


@pytest.mark.parametrize("whole_bytes", [0, 1 << 20])
def test_only_the_blocks_that_are_needed_are_read(tmp_path, monkeypatch, whole_bytes):
    monkeypatch.setattr(row_reader, "WHOLE_BYTES", whole_bytes)
    graph = read_graph(nx.ring_of_cliques(200, 8), tmp_path / "g", block_size=1000)
    shutil.rmtree(graph.blocks[len(graph.blocks) // 2].place.url)
    rows = json.loads(run("local", tmp_path / "g", "--node", 82, "--node", 85, "--json").stdout)
    assert {row["node"] for row in rows} == set(range(80, 88)) and all(
        0.5 < row["weight"] <= 1 for row in rows
    )
    assert "damaged" in refusal("local", tmp_path / "g", "--node", graph.blocks[len(graph.blocks) // 2].start)


def test_the_second_node_says_which_of_the_firsts_communities_is_meant():
    graph = nx.ring_of_cliques(30, 8)
    graph.add_edges_from(("both", node) for node in [*range(8), *range(80, 88)])
    for other, first in ((3, 0), (83, 80)):
        assert set(local_community(graph, ["both", other]).node) == {"both", *range(first, first + 8)}


def test_weights_alone_can_make_a_community():
    rows = [(a, b, 20.0 if a // 10 == b // 10 else 0.5) for a, b in combinations(range(60), 2)]
    graph = read_graph(pd.DataFrame(rows, columns=["source", "target", "weight"]), weight="weight")
    assert set(local_community(graph, [11, 12]).node) == set(range(10, 20))


def test_small_components_and_lone_nodes():
    graph = nx.disjoint_union_all([nx.complete_graph(5), nx.path_graph(2), nx.empty_graph(1)])
    for given, expected in (([0], range(5)), ([5], [5, 6]), ([7], [7])):
        assert sorted(local_community(graph, given).node) == list(expected)
    assert len(local_community(nx.complete_graph(6), 0)) == 6


def test_nodes_are_found_by_id_or_name_and_an_unknown_one_is_an_error():
    names = pd.DataFrame({"id": range(24), "name": [f"person {node}" for node in range(24)]})
    graph = read_graph(nx.ring_of_cliques(4, 6), nodes=names)
    assert local_community(graph, ["person 8"]).equals(local_community(graph, [8]))
    for nodes, cause in ((["nobody"], "no node 'nobody'"), ([10**30], "no node"), ([], "no nodes")):
        with pytest.raises(SpcacdError, match=cause):
            local_community(graph, nodes)
