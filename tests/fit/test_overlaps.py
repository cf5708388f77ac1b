"""Overlaps from end to end: that they are found, that none are invented, and that every command agrees."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from jobs.benchmarks.covers import cover_of_labels
from jobs.benchmarks.overlaps import Labelled, with_merged_nodes
from spcacd_dask import SPCACD, generate_graph, load_result, read_graph
from spcacd_dask.methods import sizes
from spcacd_dask.methods.partition import search

from ..helpers import fitted, groups, memberships, pairs_file, run, summary
from .test_levels import nested


def overlapping_share(result):
    return result.summary["overlapping_nodes"] / result.summary["nodes"]


def test_a_hub_joins_a_small_community_in_which_it_has_as_many_edges_as_the_members():
    graph = nx.disjoint_union_all([nx.complete_graph(60), *[nx.complete_graph(8)] * 20])
    graph.add_edges_from((0, node) for node in range(60, 76))
    assert sorted(len(own) for own in fitted(graph).communities() if 0 in own) == [9, 9, 60]


@pytest.mark.parametrize(
    ("k", "degree", "mixing"), [(4, 10, 0.1), (8, 10, 0.05), (10, 6, 0.1), (40, 20, 0.3)]
)
def test_a_planted_partition_gets_next_to_no_overlaps(k, degree, mixing):
    result = fitted(generate_graph(2000, k, degree=degree, mixing=mixing, overlap=0)[0])
    assert overlapping_share(result) < 0.02 and result.summary["k"] == k


def test_faint_blocks_get_no_overlaps_by_luck(tmp_path):
    graph = generate_graph(3000, 3, degree=12, rho=0.25, overlap=0)[0]
    run("fit", graph.place, "-o", tmp_path / "out")
    assert summary(tmp_path / "out")["k"] == 3 and overlapping_share(load_result(tmp_path / "out")) < 0.01
    nodes, neighbours = graph.to_scipy().nonzero()
    copies = pairs_file(tmp_path / "new.tsv", zip(nodes + 3000, neighbours, strict=True))
    run("assign", tmp_path / "out", copies, "-o", tmp_path / "new.csv")
    assert pd.read_csv(tmp_path / "new.csv").node.duplicated().mean() < 0.01


@pytest.mark.parametrize(("task_size", "contractions"), [(sizes.TASK_NONZEROS, 1), (13_000, 2)])
def test_a_large_sparse_community_is_not_left_in_splinters(monkeypatch, task_size, contractions):
    monkeypatch.setattr(sizes, "TASK_NONZEROS", task_size)
    made, contract = [], search.contracted_graph
    monkeypatch.setattr(search, "contracted_graph", lambda *arguments: made.append(1) or contract(*arguments))
    small = [nx.gnp_random_graph(20, 0.8, seed=seed) for seed in range(300)]
    graph = nx.disjoint_union_all([nx.gnp_random_graph(1000, 0.012, seed=0), *small])
    graph.add_edges_from((node, 1000 + 4 * node) for node in range(100))
    graph.add_edges_from((1000 + node, 1000 + (node * 2377 + 911) % 6000) for node in range(0, 6000, 2))
    assert fitted(graph).summary["sizes"] == [1000] + [20] * 300
    assert len(made) == contractions
    assert fitted(graph, resolution=1).summary["k"] > 310


def test_uneven_weights_make_no_structure_in_a_random_graph():
    graph = nx.gnm_random_graph(3000, 15000, seed=0)
    weights = np.random.default_rng(0).geometric(0.5, 15000)
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights.tolist(), strict=True)), "weight")
    assert fitted(read_graph(graph, weight=True)).summary["structure"]["found_by"] == "none"


def test_a_lower_lambda_gives_more_overlaps(tmp_path):
    graph = read_graph(nx.powerlaw_cluster_graph(1500, 6, 0.7, seed=0))
    counts = [fitted(graph, lam=lam).memberships.nnz for lam in (0.1, 0.3, 0.5, 0.7, 0.9)]
    assert (np.diff(counts) < 0).all()


@pytest.mark.parametrize("flags", [(), ("-k", 30), ("-k", 3, "--lambda", 0.6)])
def test_the_terminal_says_how_to_get_more_and_fewer_overlaps(tmp_path, flags):
    edges = pairs_file(tmp_path / "e.tsv", nx.powerlaw_cluster_graph(600, 4, 0.8, seed=0).edges)
    said = run("fit", edges, *flags, "-o", tmp_path / "out").stdout
    more, fewer = re.search(r"For more overlaps, fit again with (.*); for fewer, use (.*)\.\n", said).groups()
    for name, advised in (("more", more), ("fewer", fewer)):
        run("fit", edges, *flags[:2], *advised.split(), "-o", tmp_path / name)
    counts = [summary(tmp_path / name)["overlapping_nodes"] for name in ("fewer", "out", "more")]
    assert counts[0] < counts[1] < counts[2]


def test_much_overlap_is_not_taken_for_no_structure():
    graph, truth = generate_graph(500, 3, rho=0.3, overlap=0.4, random_state=0)
    result = fitted(graph)
    assert result.summary["structure"]["found_by"] != "none" and result.score(truth)["nvi"] > 0.4


def test_groups_that_overlaps_glue_together_are_found():
    graph = nx.planted_partition_graph(12, 10, 0.8, 0.035, seed=0)
    truth = cover_of_labels(np.arange(120) // 10)
    merged = with_merged_nodes(Labelled(scipy.sparse.csr_array(nx.adjacency_matrix(graph)), truth))
    result = fitted(merged.adjacency)
    assert result.summary["structure"]["found_by"] == "overlaps" and result.score(merged.truth)["onmi"] > 0.3


def test_no_lambda_is_advised_that_is_known_to_lose_communities(tmp_path):
    edges = pairs_file(tmp_path / "e.tsv", nx.ring_of_cliques(4, 8).edges)
    said = run("fit", edges, "-k", 4, "--lambda", 0.4, "-o", tmp_path / "out").stdout
    assert "A lower --lambda gives more overlaps, but may merge communities.\n" in said


@pytest.mark.parametrize("command", ["fit", "sweep"])
def test_a_sweep_ends_in_the_fit_of_the_k_that_it_picks(tmp_path, command):
    edges = pairs_file(tmp_path / "e.tsv", nx.powerlaw_cluster_graph(600, 2, 0.9, seed=0).edges)
    run(command, edges, "-k", "12,16", "--folds", 2, "-o", tmp_path / "swept")
    run("fit", edges, "-k", summary(tmp_path / "swept")["cv"]["k"], "-o", tmp_path / "given")
    assert summary(tmp_path / "swept")["options"]["threshold"] == "evidence"
    assert memberships(tmp_path / "swept").equals(memberships(tmp_path / "given"))


@pytest.fixture(scope="module")
def siblings(tmp_path_factory):
    """Give a fit of groups that have many edges to their siblings, and so invite false overlaps."""
    folder = tmp_path_factory.mktemp("siblings")
    graph = nested(seed=1, beside=0.2)
    run("fit", pairs_file(folder / "e.tsv", graph.edges), "-o", folder / "out")
    return graph, folder / "out"


def test_a_copy_of_a_node_is_assigned_as_the_node_was(siblings, tmp_path):
    graph, out = siblings
    copies = pairs_file(tmp_path / "new.tsv", [(1000 + a, b) for a in graph for b in graph[a]])
    run("assign", out, copies, "-o", tmp_path / "new.csv")
    assigned = pd.read_csv(tmp_path / "new.csv")
    original = memberships(out)
    differing = set(zip(assigned.node - 1000, assigned.community, strict=True))
    differing ^= set(zip(original.node, original.community, strict=True))
    assert len(differing) <= 3


def test_an_update_does_not_take_noise_for_overlaps(siblings, tmp_path):
    graph, out = siblings
    random = np.random.default_rng(0)
    pairs = np.array(graph.edges)
    is_rewired = random.random(len(pairs)) < 0.15
    pairs[is_rewired, 1] = random.integers(320, size=is_rewired.sum())
    run("update", out, pairs_file(tmp_path / "e.tsv", pairs), "-o", tmp_path / "next")
    assert overlapping_share(load_result(tmp_path / "next")) < 0.03


def teams(inside, between, noise, nodes=240):
    """Give a graph of four teams, and features that tell them apart."""
    random = np.random.default_rng(0)
    team = np.arange(nodes) % 4
    upper = np.triu(random.random((nodes, nodes)) < np.where(team[:, None] == team, inside, between), 1)
    return scipy.sparse.csr_array(upper | upper.T), np.eye(4)[team] + random.normal(0, noise, (nodes, 4))


def test_features_give_structure_where_the_edges_alone_show_next_to_none():
    adjacency, features = teams(0.07, 0.028, noise=0.1)
    result = SPCACD(None, random_state=0).fit(adjacency, features=features).result_
    assert groups(result) == [list(range(team, 240, 4)) for team in range(4)]
    assert result.summary["structure"]["found_by"] == "features" and result.summary["notices"] == []


def test_an_update_leaves_whole_the_topics_that_never_were_connected(tmp_path):
    adjacency, features = teams(0.07, 0.028, noise=0.1)
    pairs = np.column_stack(adjacency.nonzero())
    np.save(tmp_path / "features.npy", features)
    flags = ("--features", tmp_path / "features.npy")
    run("fit", pairs_file(tmp_path / "old.tsv", pairs), *flags, "-o", tmp_path / "old")
    run(
        "update",
        tmp_path / "old",
        pairs_file(tmp_path / "new.tsv", pairs[30:]),
        *flags,
        "-o",
        tmp_path / "new",
    )
    assert summary(tmp_path / "new")["sizes"] == [60] * 4


def test_with_features_every_community_is_connected():
    adjacency, features = teams(0.06, 0.003, noise=0.6, nodes=400)
    result = SPCACD(None, random_state=0).fit(adjacency, features=features).result_
    assert result.summary["features"]["used"] and result.summary["notices"] == []
    assert all(connected_components(adjacency[own][:, own])[0] == 1 for own in groups(result))
    assert not result.levels.is_chance.any()


def test_with_features_the_recorded_lambda_is_the_one_that_cut_the_rows():
    adjacency, features = teams(0.1, 0.02, noise=0.6)

    def fit(k, **settings):
        return SPCACD(k, random_state=0, **settings).fit(adjacency, features=features).result_

    given = fit(4)
    weights = given.memberships.tocoo()
    ratios = weights.data / weights.max(axis=1).toarray()[weights.row]
    assert given.summary["lambda"] == 0.6 and 0.6 < ratios.min() < 0.7
    free = fit(None)
    assert groups(free) == groups(fit(None, lam=free.summary["lambda"])) != groups(fit(None, lam=0.3))
