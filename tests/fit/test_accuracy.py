"""Known answers: planted graphs, and the public graphs with the paper's figures."""

import json

import networkx as nx
import numpy as np
import pytest

from jobs.benchmarks.peers import load_adjacency
from jobs.benchmarks.speed import modularity
from spcacd_dask import SPCACD, SPCAEig, generate_graph, load_result

from ..helpers import run, summary


def misplaced(labels, sides):
    wrong = int((labels != np.asarray(sides)).sum())
    return min(wrong, len(labels) - wrong)


def test_karate_splits_into_its_factions(karate, tmp_path):
    run("fit", karate, "-k", 2, "--select", "bic", "-o", tmp_path / "out")
    result, club = load_result(tmp_path / "out"), nx.karate_club_graph()
    assert misplaced(result.labels, [club.nodes[node]["club"] == "Officer" for node in result.nodes]) <= 1
    assert result.summary["overlapping_nodes"] <= 1


def test_a_generated_graph_is_recovered(tmp_path):
    store, truth = tmp_path / "g.zarr", tmp_path / "truth"
    shape = ("--nodes", 100_000, "-k", 10, "--degree", 50, "--overlap", 0.1, "--rho", 0.1)
    run("generate", "-o", store, *shape, "--truth", truth)
    run("fit", store, "-k", 10, "-o", tmp_path / "out")
    assert json.loads(run("score", tmp_path / "out", truth, "--json").stdout)["nvi"] >= 0.94


def test_the_search_over_lambda_ends_where_the_whole_path_does(planted):
    searched = SPCACD(4, random_state=0).fit(planted[0])
    whole = SPCACD(4, lam=np.arange(1, 20) / 20, random_state=0).fit(planted[0])
    assert searched.lambda_ == whole.lambda_
    assert len(searched.result_.summary["path"]) < 10


def test_spca_eig_finds_the_hubs():
    graph, truth = generate_graph(4000, 3, degree=80, hubs=0.05, rho=0.05)
    model = SPCAEig(3, random_state=0).fit(graph)
    assert model.result_.score(truth)["nvi"] > 0.9
    degrees = np.ravel(graph.to_dask().compute().sum(axis=1))
    ratio = model.degree_parameters_[degrees > 200].mean() / model.degree_parameters_[degrees < 200].mean()
    assert ratio == pytest.approx(5, rel=0.1)


def test_groups_that_exist_only_in_the_weights(tmp_path):
    pairs = [(a, b) for a in range(20) for b in range(a)]
    (tmp_path / "w.csv").write_text(
        "from,to,w\n" + "".join(f"{a},{b},{1 + 2 * (a % 2 == b % 2)}\n" for a, b in pairs)
    )
    run("fit", tmp_path / "w.csv", "-k", 2, "--weight", "w", "-o", tmp_path / "out")
    assert load_result(tmp_path / "out").communities() == [set(range(0, 20, 2)), set(range(1, 20, 2))]


def test_political_blogs(shared, tmp_path):
    run("fit", shared / "polblogs/lcc.tsv", "-k", 2, "--init", "score", "--select", "bic", "-o", tmp_path)
    result = load_result(tmp_path)
    party = (shared / "polblogs/lcc.cmty").read_text().splitlines()[0].split()
    assert 25 <= result.summary["overlapping_nodes"] <= 33
    assert misplaced(result.labels, np.isin(result.nodes, np.array(party, int))) <= 62


@pytest.mark.long
def test_ego_networks(shared):
    scores = []
    for circles in sorted(shared.glob("ego/*.cmty")):
        model = SPCACD(len(circles.read_text().splitlines()), random_state=0).fit(circles.with_suffix(".tsv"))
        scores.append(model.result_.score(circles)["nvi"])
    assert len(scores) == 95
    assert np.mean(scores) >= 0.445


def test_com_dblp(shared, tmp_path):
    run("ingest", shared / "com-dblp/com-dblp.ungraph.txt.gz", "-o", tmp_path / "g.zarr")
    run("fit", tmp_path / "g.zarr", "-k", 20, "--lambda", 0.6, "-o", tmp_path / "out")
    assert summary(tmp_path / "out")["unassigned_nodes"] == 0
    assert (
        modularity(load_adjacency(str(tmp_path / "g.zarr")), load_result(tmp_path / "out").memberships)
        >= 0.70
    )
