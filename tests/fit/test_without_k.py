"""The fit that finds the communities and their number."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

from spcacd_dask import SPCACD, SPCAEig, generate_graph, load_result, read_graph
from spcacd_dask.methods import sizes
from spcacd_dask.methods.partition import contraction
from spcacd_dask.methods.snapshots import Snapshots
from spcacd_dask.result.metrics import nvi
from spcacd_dask.result.result import outcome_of

from ..helpers import attempt, dense, fitted, groups, memberships, pairs_file, refusal, run


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    store = tmp_path_factory.mktemp("many") / "graph.zarr"
    return store, generate_graph(8000, 100, store, degree=20, mixing=0.3)[1]


def test_the_planted_communities_and_their_overlaps_are_found(many):
    result = fitted(many[0])
    assert result.score(many[1])["onmi"] > 0.95 and 95 <= result.summary["k"] <= 105
    assert result.summary["overlapping_nodes"] == pytest.approx(800, rel=0.2)
    assert (result.summary["stop_reason"], result.summary["notices"]) == ("converged", [])
    assert fitted(many[0], lam=0.9).summary["overlapping_nodes"] < 0.6 * result.summary["overlapping_nodes"]
    weights = result.memberships[:, [0]].toarray().ravel().astype(float)
    inner = weights @ dense(read_graph(many[0])) @ weights
    assert result.connectivity[0, 0] == pytest.approx(
        inner / (weights.sum() ** 2 - weights @ weights), rel=1e-5
    )


def test_the_generated_graph_is_what_was_asked_for(many):
    a, truth = read_graph(many[0]).to_scipy().tocoo(), many[1]
    outside = truth[a.row].multiply(truth[a.col]).sum(axis=1) == 0
    degrees, sizes = np.bincount(a.row), (truth > 0).sum(axis=0)
    assert (outside.mean(), degrees.mean()) == pytest.approx((0.3, 20), rel=0.03)
    assert degrees.max() > 5 * np.median(degrees) and sizes.max() > 4 * np.median(sizes)
    assert (np.diff(truth.indptr) == 2).sum() == 800
    assert (generate_graph(8000, 100, degree=20, mixing=0.3)[0].to_scipy() != a).nnz == 0


def with_hub():
    graph = nx.disjoint_union_all([nx.complete_graph(8)] * 12)
    graph.add_edges_from((96, node) for node in range(96))
    return graph


SHAPES = {
    "one edge": (nx.path_graph(2), [[0, 1]]),
    "star": (nx.star_graph(300), [list(range(301))]),
    "clique": (nx.complete_graph(30), [list(range(30))]),
    "ring of cliques": (nx.ring_of_cliques(40, 5), np.arange(200).reshape(40, 5).tolist()),
    "small components": (
        nx.disjoint_union_all([nx.path_graph(2), nx.complete_graph(3)] * 2),
        [[0, 1], [2, 3, 4], [5, 6], [7, 8, 9]],
    ),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SHAPES)
def test_plain_shapes(name):
    assert groups(fitted(SHAPES[name][0])) == SHAPES[name][1]


def test_a_hub_joined_to_everyone_glues_nothing_together():
    assert (
        sorted(sorted(set(own) - {96}) for own in groups(fitted(with_hub())))
        == np.arange(96).reshape(12, 8).tolist()
    )


@pytest.mark.parametrize("seed", range(4))
def test_every_community_is_connected(seed):
    graph = nx.disjoint_union_all(
        [nx.powerlaw_cluster_graph(400, 2, 0.4, seed), nx.path_graph(40), nx.empty_graph(2)]
    )
    result = fitted(graph, resolution=1, lam=0.2, random_state=seed)
    assert all(nx.is_connected(graph.subgraph(own)) for own in result.communities())
    assert result.summary["unassigned_nodes"] == 2 and result.summary["overlapping_nodes"]


@pytest.mark.parametrize(
    "graph",
    [
        nx.gnm_random_graph(3000, 6000, 0),
        nx.gnm_random_graph(2000, 20_000, 1),
        nx.gnm_random_graph(200, 600, 2),
        nx.expected_degree_graph(np.random.default_rng(0).pareto(2, 3000) * 4 + 3, 0, selfloops=False),
        nx.path_graph(500),
    ],
)
def test_a_graph_with_no_communities_gets_a_notice_and_no_answer(graph):
    result = fitted(graph)
    assert "No community structure was found" in result.summary["notices"][-1]
    assert groups(result) == sorted(sorted(part) for part in nx.connected_components(graph) if len(part) > 1)
    assert "Do not read meaning" in result._repr_html_()


@pytest.mark.parametrize("random_sizes", [[300], [1500], [300, 400]])
def test_each_component_that_fails_the_test_is_counted_in_a_notice(random_sizes):
    noise = [nx.random_regular_graph(4, size, seed=0) for size in random_sizes]
    graph = nx.disjoint_union_all([*noise, nx.ring_of_cliques(100, 10), nx.path_graph(30)])
    summary = fitted(graph).summary
    assert summary["sizes"][: len(noise)] == sorted(random_sizes, reverse=True)
    assert summary["structure"]["nodes_without_structure"] == sum(random_sizes)
    (notice,) = summary["notices"]
    assert notice.startswith(f"{sum(random_sizes):,} nodes are in connected components in which no structure")
    kept = fitted(graph, resolution=1).summary
    assert kept["k"] > summary["k"] + 10 and "may be chance" in kept["notices"][0]


def count_without_structure(result):
    count = result.summary["structure"]["nodes_without_structure"]
    assert any(text.startswith(f"{count:,} nodes are in connected") for text in result.summary["notices"])
    return count


def test_the_nodes_without_structure_are_counted_in_the_finished_result(tmp_path):
    parts = [nx.ring_of_cliques(100, 10), *(nx.random_regular_graph(6, size, 0) for size in (100, 150))]
    graph = nx.disjoint_union_all([*parts, nx.complete_graph(30)])
    edges = pairs_file(tmp_path / "first.tsv", graph.edges)
    run("fit", edges, "-o", tmp_path / "first")
    assert count_without_structure(load_result(tmp_path / "first")) == 250

    seeded = SPCACD(None, random_state=0).fit(graph, seeds={1000: "left", 1001: "right"})
    assert count_without_structure(seeded.result_) == 150

    graph = nx.disjoint_union(graph, nx.star_graph(299))
    run("update", tmp_path / "first", pairs_file(tmp_path / "next.tsv", graph.edges), "-o", tmp_path / "next")
    assert count_without_structure(load_result(tmp_path / "next")) == 550


def test_an_update_explains_the_doubt_that_it_inherits(tmp_path):
    edges = pairs_file(tmp_path / "noise.tsv", nx.gnm_random_graph(200, 600, 2).edges)
    run("fit", edges, "-o", tmp_path / "first")
    run("update", tmp_path / "first", edges, "-o", tmp_path / "next")
    summary = load_result(tmp_path / "next").summary
    assert summary["doubts"] == ["no_structure"] and "No community structure" in summary["notices"][-1]


@pytest.mark.parametrize(("k", "degree", "rho"), [(3, 40, 0.3), (4, 6, 0.05)])
def test_a_few_large_noisy_communities_are_found(k, degree, rho):
    graph, truth = generate_graph(3000, k, degree=degree, rho=rho)
    result = fitted(graph)
    assert result.summary["sizes"][k:] == [2] * (result.summary["k"] - k) and result.summary["notices"] == []
    assert nvi(result.memberships[:, :k], truth) > 0.6


def test_resolution_is_a_dial():
    chances = np.where(np.arange(24)[:, None] // 4 == np.arange(24) // 4, 0.04, 0.001) + 0.6 * np.eye(24)
    graph = nx.stochastic_block_model([20] * 24, chances, seed=0)
    coarse, usual, fine = (fitted(graph, resolution=r).summary["k"] for r in (0.25, 1, 20))
    assert (coarse, usual) == (6, 24)
    assert fine > 24


def test_weights_count_whatever_their_unit():
    labels = np.repeat(np.arange(6), 10)
    a = np.where(labels[:, None] == labels, 60.0, 1.0) - 60 * np.eye(60)
    assert [fitted(a * unit, weight=True).labels.tolist() for unit in (1e-9, 1, 1e9)] == [labels.tolist()] * 3
    assert fitted(a).summary["k"] == 1


@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
@pytest.mark.parametrize("k", [7, 100, 130])
def test_the_multilevel_start_merges_or_splits_to_k(many, estimator, k):
    model = estimator(k, init="multilevel", lam=0.6, max_iter=1, random_state=0).fit(many[0])
    assert model.n_communities_ == k and model.connectivity_.shape == (k, k)
    assert k != 100 or model.result_.score(many[1])["onmi"] > 0.8


def test_thousands_of_communities_need_nothing_dense(tmp_path):
    file = pairs_file(tmp_path / "ring.tsv", nx.ring_of_cliques(6000, 5).edges)
    for flags in ((), ("-k", 6000, "--init", "multilevel", "--lambda", "0.5,0.7")):
        run(
            "fit",
            file,
            *flags,
            "-o",
            tmp_path / "out",
            "--overwrite",
            "--memory-limit",
            "600MB",
            "--threads",
            1,
        )
        result = load_result(tmp_path / "out")
        assert (
            scipy.sparse.issparse(result.connectivity)
            and result.connectivity.diagonal().tolist() == [1] * 6000
        )
        assert result.score(np.arange(30_000) // 5)["nvi"] == pytest.approx(1)
        assert (tmp_path / "out/report.html").stat().st_size < 1_500_000


def test_evidence_goes_with_any_start(planted):
    model = SPCACD(4, threshold="evidence", random_state=0).fit(planted[0])
    assert model.lambda_ == 0.5 and model.result_.score(planted[1])["nvi"] > 0.7


@pytest.mark.parametrize("in_memory", [2000, 1 << 22])
def test_threads_and_block_sizes_change_no_bit(monkeypatch, in_memory):
    monkeypatch.setattr(sizes, "TASK_NONZEROS", in_memory)
    a = generate_graph(3000, 40, degree=14, mixing=0.35)[0].to_scipy()
    a.data = np.random.default_rng(0).lognormal(0, 1, a.nnz)
    found = []
    for threads, size in ((1, 10**6), (2, 7000), (2, 1900)):
        monkeypatch.setattr(contraction, "BLOCK_SIZE", size)
        result = fitted(read_graph(a + a.T, weight=True, block_size=size), n_threads=threads)
        found.append((result.to_frame().to_numpy().tolist(), outcome_of(result).community_table.to_pydict()))
    assert found[0] == found[1] == found[2]


def test_a_kill_after_any_checkpoint_resumes_to_the_same_result(tmp_path, monkeypatch):
    graph = generate_graph(1500, 20, tmp_path / "g.zarr", degree=12, mixing=0.3)[0]
    command, save, names = ("fit", graph.place, "--checkpoint-every", 0, "-o"), Snapshots.save, []
    monkeypatch.setattr(
        Snapshots, "save", lambda own, name, *rest: save(own, name, *rest) or names.append(name)
    )
    run(*command, tmp_path / "whole")
    assert {"moves", "polish", "start", "running", "path"} <= set(names)
    for stop in range(len(names)):
        left = iter(range(stop))

        def dies(*arguments, left=left):
            save(*arguments)
            if next(left, None) is None:
                raise KeyboardInterrupt

        monkeypatch.setattr(Snapshots, "save", dies)
        assert attempt(*command, tmp_path / str(stop)).exit_code == 130
        monkeypatch.setattr(Snapshots, "save", save)
        assert "Resuming" in run(*command, tmp_path / str(stop)).stderr
        assert memberships(tmp_path / str(stop)).equals(memberships(tmp_path / "whole"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--init", "spectral"), "Give -k"),
        (("-k", 2, "--resolution", 2), "--init multilevel"),
        (("--resolution", 0), "--resolution must be"),
        (("--method", "eig", "--threshold", "evidence"), "--method eig"),
        (("--select", "cv"), "needs -k"),
    ],
)
def test_options_that_cannot_apply(karate, tmp_path, flags, message):
    assert message in refusal("fit", karate, *flags, "-o", tmp_path / "out")


def test_accuracy_on_public_graphs(shared):
    def onmi(file):
        truth = file.with_name(file.name.replace(".tsv", ".cmty"))
        return fitted(file).score(truth, "communities", labelled_only=True)["onmi"]

    assert np.mean(list(map(onmi, shared.glob("many/lfr-*.tsv.gz")))) >= 0.9
    # Over twelve seeds this mean is 0.39, with a standard deviation of 0.015.
    assert np.mean(list(map(onmi, shared.glob("facebook/*.tsv")))) >= 0.37


def test_the_one_default_lambda_gets_a_bic_only_if_it_is_named():
    graph = nx.ring_of_cliques(8, 6)
    default = SPCACD(None, random_state=0).fit(graph).result_
    named = SPCACD(None, lam=0.5, random_state=0).fit(graph).result_
    assert default.summary["path"][0]["bic"] is None
    assert named.summary["path"][0]["bic"] > 0
    assert (default.memberships != named.memberships).nnz == 0
