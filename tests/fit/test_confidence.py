"""The refits of --stability: p-values, and what comes back."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from jobs.benchmarks import confidence
from spcacd_dask import generate_graph, load_result, read_graph
from spcacd_dask.fit.measures.confidence import RefitRecord, RefitSums
from spcacd_dask.methods.matrix.adjacency import Adjacency, Fold
from spcacd_dask.methods.matrix.folds import divided

from ..helpers import attempt, fitted, interrupted_after_saving, pairs_file, run
from ..test_compatibility import FIXTURES

TABLES = ("memberships", "communities", "groups", "occasional")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    place = tmp_path_factory.mktemp("confidence") / "g.zarr"
    pairs = np.column_stack(generate_graph(2000, 40, degree=16, mixing=0.3)[0].to_scipy().nonzero())
    read_graph(pairs, place, block_size=12_000)
    return place


def test_the_ten_folds_divide_the_edges(store, engine):
    graph = read_graph(store)
    parts = divided(Adjacency(graph, engine), [Fold(7, 10, index) for index in range(10)])
    assert (sum(part.held_out.to_scipy() for part in parts) != graph.to_scipy()).nnz == 0
    for training, held_out in parts[:2]:
        assert (training.to_scipy() + held_out.to_scipy() != graph.to_scipy()).nnz == 0
        assert training.n_edges == training.to_scipy().nnz / 2 == pytest.approx(0.9 * graph.n_edges, rel=0.02)


@pytest.mark.parametrize("weight", [1, 0.01])
def test_the_p_value_is_poissons_tail_in_any_unit(weight):
    inside, expected = weight * np.array([0, 1, 7.0]), weight * np.array([0.5, 0.5, 2])
    tally = RefitSums(
        np.ones(3), np.ones(3), inside, expected, np.full(3, 20 * weight), np.full(3, 20 * weight**2)
    )
    columns = RefitRecord(1, [tally]).columns(tally)
    np.testing.assert_allclose(columns["p_value"], poisson.sf([-1, 0, 6], [0.5, 0.5, 2]))
    np.testing.assert_allclose(columns["held_out_lift"], [0, 2, 3.5])


@pytest.mark.parametrize("is_skewed", [False, True])
def test_a_random_graphs_communities_are_seldom_significant(is_skewed):
    result = fitted(confidence.random_pairs(3000, 8, is_skewed=is_skewed), resolution=1, stability=3)
    assert result.summary["k"] > 100 and confidence.significant_shares(result)[0] <= 0.06


def test_planted_communities_are_significant_and_their_arbitrary_groups_do_not_come_back(store, tmp_path):
    said = run("fit", store, "--stability", 5, "-o", tmp_path).stdout
    levels, groups = load_result(tmp_path).levels, pd.read_parquet(tmp_path / "groups.parquet")
    assert levels.significant[0] >= 0.9 * levels["count"][0] and "are significant" in " ".join(said.split())
    assert levels.stability[0] > 0.85 > 0.7 > levels.stability.iloc[-1]
    assert (groups.p_value < 0.05).groupby(groups.level).sum().tolist() == levels.significant[1:].tolist()
    assert "than chance" not in said + (tmp_path / "report.html").read_text("utf-8")


def test_comes_back_is_blank_without_refits():
    for result in (fitted(nx.ring_of_cliques(24, 5)), load_result(FIXTURES.with_name("format-3") / "result")):
        assert len(result.levels) > 1 and result.levels.stability.isna().all()


def test_refits_on_workers_and_after_a_kill_give_the_same_tables(store, tmp_path):
    command = ("fit", store, "--stability", 3, "-o")
    run(*command, tmp_path / "threads")
    run(*command, tmp_path / "workers", "--workers", 2)
    with interrupted_after_saving("refits", 2):
        assert attempt(*command, tmp_path / "killed").exit_code == 130
    assert "2 of the refits were already done" in run(*command, tmp_path / "killed").stderr
    for name in TABLES:
        expected, *others = (
            pd.read_parquet(tmp_path / own / f"{name}.parquet") for own in ("threads", "workers", "killed")
        )
        assert len(expected) and all(map(expected.equals, others)), name


@pytest.mark.parametrize("flags", [(), ("-k", 2), ("-k", 2, "--method", "eig")])
def test_a_tiny_graph_and_more_than_ten_refits(tmp_path, flags):
    run(
        "fit",
        pairs_file(tmp_path / "e.tsv", [(0, 1), (2, 3)]),
        *flags,
        "--stability",
        11,
        "-o",
        tmp_path / "out",
    )
    assert (pd.read_parquet(tmp_path / "out/communities.parquet").p_value == 1).all()


@pytest.mark.long
def test_on_the_public_graphs(shared):
    result = fitted(shared / "many/lfr-b.tsv.gz", stability=5)
    assert confidence.significant_shares(result)[0] >= 0.9
    assert confidence.stability_auc(result, shared / "many/lfr-b.cmty.gz") >= 0.8
    graph = read_graph(shared / "real/cora.tsv.gz")
    result = fitted(graph, stability=5)
    truth = confidence.independent_agreement(result, [fitted(graph, random_state=seed) for seed in (7, 8, 9)])
    assert (result.levels.stability <= np.array(truth) + 0.1).all()


def test_a_heavy_edge_elsewhere_leaves_a_community_significant():
    graph = nx.disjoint_union_all([nx.complete_graph(12)] * 6)
    nx.set_edge_attributes(graph, 1.0, "weight")
    graph.add_edge(100, 101, weight=1000.0)
    table = fitted(graph, stability=10, weight="weight").describe()
    assert (table[table["size"] == 12].p_value < 0.001).tolist() == [True] * 6


def test_a_weighted_random_graphs_communities_are_seldom_significant():
    pairs = confidence.random_pairs(3000, 8, is_skewed=False)
    frame = pd.DataFrame(pairs, columns=["source", "target"])
    frame["weight"] = np.random.default_rng(0).lognormal(0, 1.5, len(frame))
    result = fitted(frame, resolution=1, stability=3, weight="weight")
    assert result.summary["k"] > 100 and confidence.significant_shares(result)[0] <= 0.06


def test_refits_that_are_skipped_get_a_notice():
    assert any(
        "nothing to refit" in own for own in fitted(nx.complete_graph(3), stability=2).summary["notices"]
    )
