"""Fits end at fixed points, whatever the graph, the blocks and the threads."""

import networkx as nx
import numpy as np
import pytest

from jobs.benchmarks.settling import restlessness
from spcacd_dask import SPCACD, SPCAEig, generate_graph, read_graph
from spcacd_dask.methods.matrix.basis import Basis
from spcacd_dask.methods.matrix.product import Threshold
from spcacd_dask.methods.matrix.sharded import ShardedBasis
from spcacd_dask.methods.registry import STARTS, THRESHOLDS
from spcacd_dask.methods.start import Start

from .. import oracle
from ..helpers import dense, groups, memberships, pairs_file, run, summary


def two_mode(seed):
    random, kind = np.random.default_rng(seed), np.arange(1200) % 3
    chances = np.where(kind[:700, None] == kind[700:], 0.03, 0.002)
    rows, columns = np.nonzero(random.random(chances.shape) < chances)
    return nx.Graph(zip(rows.tolist(), (columns + 700).tolist(), strict=True))


def scattered(seed):
    giant = nx.planted_partition_graph(3, 300, 0.02, 0.001, seed)
    return nx.disjoint_union_all([giant, *(nx.path_graph(2 + size % 4) for size in range(60))])


GRAPHS = {
    "sparse": lambda seed: generate_graph(2500, 3, degree=5, random_state=seed)[0],
    "two-mode": two_mode,
    "disconnected": scattered,
}


@pytest.mark.parametrize("kind", GRAPHS)
@pytest.mark.parametrize(
    ("seed", "init"), list(enumerate(["spectral", "score", "occam", "random", "multilevel"]))
)
@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
def test_one_more_step_changes_next_to_nothing(kind, seed, init, estimator):
    graph = read_graph(GRAPHS[kind](seed))
    model = estimator(3, init=init, lam=[0.5, 0.7, 0.9], random_state=seed).fit(graph)
    moved, stranded = restlessness(model, graph)
    assert moved <= 0.01 and stranded <= 0.001


def test_the_papers_own_steps_do_not_settle_there():
    graph = read_graph(GRAPHS["sparse"](0))
    assert restlessness(SPCACD(3, init="random", lam=0.9, tol=0, random_state=0).fit(graph), graph)[0] > 0.01


@pytest.mark.parametrize("init", ["spectral", "score", "occam", "random", "multilevel"])
@pytest.mark.parametrize("method", ["cd", "eig"])
def test_stray_pairs_are_left_out_with_one_notice(tmp_path, init, method):
    file = pairs_file(tmp_path / "e.tsv", [*nx.barbell_graph(6, 0).edges, (20, 21), (22, 23), (24, 25)])
    run("fit", file, "-k", 2, "--init", init, "--method", method, "-o", tmp_path / "out")
    assert set(memberships(tmp_path / "out").query("community.isna()").node) == set(range(20, 26))
    (notice,) = summary(tmp_path / "out")["notices"]
    assert notice.startswith("3 connected components are too small")
    page = (tmp_path / "out/report.html").read_text()
    assert page.index(notice[:40]) < page.index("<svg")


def test_a_large_second_component_gets_communities_of_its_own():
    graph = nx.disjoint_union_all([nx.barbell_graph(12, 0), nx.barbell_graph(9, 0), nx.path_graph(2)])
    assert list(map(len, groups(SPCACD(4, random_state=0).fit(graph).result_))) == [12, 12, 9, 9]


@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
def test_the_southern_women_go_with_their_events(estimator):
    graph = nx.davis_southern_women_graph()
    model = estimator(2, random_state=0).fit(graph)
    label = dict(zip(model.nodes_, model.labels_, strict=True))
    first = {label[node] for node in (*graph.graph["top"][:7], "E1", "E2", "E3", "E4", "E5")}
    second = {label[node] for node in (*graph.graph["top"][10:15], "E10", "E11", "E12", "E13", "E14")}
    assert len(first) == len(second) == 1 and first != second


def test_the_awkward_files(shared):
    pairs, events = (
        SPCACD(2, random_state=0).fit(shared / "awkward" / name)
        for name in ("stray-pairs.tsv", "attendance.csv")
    )
    assert sorted(np.bincount(pairs.labels_ + 1).tolist()) == [5, 6, 6] and (pairs.labels_[-6:] == -1).all()
    wanted = [
        {*(f"p{i}" for i in people), *(f"event{i}" for i in own)}
        for people, own in ((range(9), range(6)), (range(9, 18), range(8, 14)))
    ]
    assert all(sum(own <= found for found in events.result_.communities()) == 1 for own in wanted)


@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
@pytest.mark.parametrize(
    "settings",
    [{}, {"init": "random", "lam": 0.7, "n_init": 2}, {"init": "occam", "lam": 0.15, "max_iter": 9}],
)
def test_threads_and_block_sizes_change_no_bit(estimator, settings):
    a = dense(generate_graph(1500, 5, degree=12)[0]) * np.random.default_rng(0).lognormal(0, 1, (1500, 1500))
    fits = [
        estimator(5, n_threads=threads, random_state=0, **{"lam": [0.5, 0.8], "max_iter": 20} | settings).fit(
            read_graph(a + a.T, weight=True, block_size=size)
        )
        for threads, size in ((1, None), (2, 9000), (2, 4000))
    ]
    for other in fits[1:]:
        assert (other.memberships_ != fits[0].memberships_).nnz == 0
        np.testing.assert_array_equal(other.connectivity_, fits[0].connectivity_)


def test_notices_of_reading_reach_the_summary_of_a_store_too(tmp_path):
    file = pairs_file(tmp_path / "e.tsv", [*nx.barbell_graph(6, 0).edges, (1, 1)])
    run("ingest", file, "-o", tmp_path / "g.zarr")
    for number, graph in enumerate((file, tmp_path / "g.zarr")):
        run("fit", graph, "-k", 2, "-o", tmp_path / str(number))
        assert ["1 self-loops" in notice for notice in summary(tmp_path / str(number))["notices"]] == [True]


class ByNumber(Start):
    def of(self, k):
        labels = np.arange(self.matrix.n) * k // self.matrix.n
        return [ShardedBasis.of(self.matrix.engine, Basis.from_labels(labels, k))]


class AboveTheMean(Threshold):
    def keep(self, rows, lam):
        return np.where(rows > 2 * lam * rows.mean(axis=1, keepdims=True), rows, 0)


def test_a_start_and_a_threshold_can_be_added_from_outside(monkeypatch, karate, tmp_path):
    monkeypatch.setitem(STARTS, "by-number", ByNumber)
    monkeypatch.setitem(THRESHOLDS, "above-the-mean", AboveTheMean)
    model = SPCACD(2, init="by-number", threshold="above-the-mean", lam=0.4, max_iter=1, tol=0).fit(karate)
    t = dense(read_graph(karate)) @ np.repeat(np.eye(2), 17, axis=0)
    expected = oracle.normalise(t * (t > 0.8 * t.mean(axis=1, keepdims=True)), "cd")
    np.testing.assert_allclose(np.sort(model.memberships_.toarray()), np.sort(expected), atol=1e-6)
    run(
        "sweep",
        karate,
        "-k",
        "2:3",
        "--folds",
        2,
        "--init",
        "by-number",
        "--threshold",
        "above-the-mean",
        "-o",
        tmp_path / "out",
    )
    assert summary(tmp_path / "out")["options"]["init"] == "by-number"


def test_ties_between_communities_of_one_size_do_not_swing_for_ever(monkeypatch):
    """At lambda 0.5, a node with four edges and two is in both only while the second is the smaller."""
    graph = generate_graph(60_000, 4, degree=10)[0]
    model = SPCACD(4, lam=0.5, tol=1e-4, max_iter=30, random_state=0)
    assert model.fit(graph).result_.summary["stop_reason"] == "converged"
    monkeypatch.setattr("spcacd_dask.methods.model.STEADY", np.inf)
    assert model.fit(graph).result_.summary["stop_reason"] == "max_iter"
