"""What `show --node` says of a node's neighbours, and of the community that it narrowly missed."""

import re

import networkx as nx
import pytest

from spcacd_dask import SPCACD, read_graph

from ..helpers import memberships, run


def cliques_with(edges_into_second):
    """Give six cliques of twelve in a ring. Node 5 also has so many edges into the second."""
    graph = nx.ring_of_cliques(6, 12)
    graph.add_edges_from((5, 14 + number) for number in range(edges_into_second))
    return graph


def shown(graph, out, k=None, *flags, **settings):
    SPCACD(k, random_state=0, **settings).fit(graph, output=out)
    return " ".join(run("show", out, "--node", 5, *flags).stdout.split())


def test_one_edge_is_too_few(tmp_path):
    assert "one edge is never enough" in shown(cliques_with(1), tmp_path / "out")


@pytest.mark.parametrize("k", [None, 6])
def test_the_lambda_that_is_advised_admits_the_runner_up(tmp_path, k):
    said = shown(cliques_with(4), tmp_path / "out", k, lam=0.5)
    advised = float(re.search(r"below the bar that lambda 0.5 sets.* at --lambda ([\d.]+)\.", said)[1])
    for name, lam, count in (("advised", advised, 2), ("higher", advised + 0.1, 1)):
        shown(cliques_with(4), tmp_path / name, k, lam=lam)
        assert (memberships(tmp_path / name).node == 5).sum() == count


def test_edges_that_every_member_has_are_no_evidence(tmp_path):
    graph = cliques_with(0)
    graph.add_edges_from((node, 12 + (node + step) % 12) for node in range(12) for step in range(3))
    assert "too little evidence, at any lambda" in shown(graph, tmp_path / "out")


def test_a_group_is_explained_by_its_communities(tmp_path):
    graph = nx.ring_of_cliques(12, 12)
    graph.add_edges_from((node, 12 + (node + step) % 12) for node in range(12) for step in range(2))
    graph.add_edges_from((72 + node, 84 + (node + step) % 12) for node in range(12) for step in range(2))
    graph.add_edges_from((5, 74 + number) for number in range(4))
    assert "judged by itself, at level 0" in shown(graph, tmp_path / "out", None, "--level", 1)


def test_neighbours_come_by_what_they_contribute_and_then_by_degree(tmp_path):
    graph = cliques_with(0)
    graph.add_edges_from([(9, 30), (9, 42), (9, 54), (7, 31), (7, 43)])
    assert " 11 9, 7, 0 " in shown(graph, tmp_path / "plain")
    nx.set_edge_attributes(graph, 1.0, "weight")
    graph[5][11]["weight"], graph[5][2]["weight"] = 3.0, 2.0
    assert " 11 11, 2, 9 " in shown(read_graph(graph, weight=True), tmp_path / "weighted")
