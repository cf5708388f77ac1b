"""The eigensolver, the starts and the baselines."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

from jobs.paper.baselines.spectral import mixed_score, occam
from spcacd_dask import SPCACD, SpcacdError, generate_graph, read_graph
from spcacd_dask.methods import sampled, sizes
from spcacd_dask.methods.matrix.adjacency import Adjacency
from spcacd_dask.methods.spectral.clustering import find_centres
from spcacd_dask.methods.spectral.eigensolver import leading_eigenpairs
from spcacd_dask.methods.spectral.embedding import Embedding, Ratios, ShrunkRows, UnitRows
from spcacd_dask.methods.spectral.panels import Panels
from spcacd_dask.methods.spectral.projection import project
from spcacd_dask.methods.start import Settings
from spcacd_dask.methods.starts import Score, Spectral
from spcacd_dask.notices import collecting
from spcacd_dask.result.metrics import nvi
from spcacd_dask.storage.location import Location

from ..helpers import dense, memberships, refusal, run


def vectors_of(engine, pairs):
    return np.hstack([engine.fetch(panel) for panel in pairs.panels]) @ pairs.rotation


GRAPHS = {
    "karate": nx.karate_club_graph(),
    "hubs": nx.barabasi_albert_graph(400, 3, seed=0),
    "bipartite": nx.bipartite.random_graph(80, 120, 0.1, seed=0),
    "components": nx.disjoint_union_all([nx.complete_graph(size) for size in range(2, 25)]),
    "tiny": nx.path_graph(6),
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("by_magnitude", [False, True])
@pytest.mark.parametrize("normalised", [False, True])
def test_eigenvalues_equal_lapacks(engine, name, by_magnitude, normalised):
    graph = read_graph(GRAPHS[name], block_size=1500)
    a, k = dense(graph), 4
    gains = 1 / (normalised * a.sum(axis=1) + a.sum(axis=1).mean())
    values = np.linalg.eigvalsh(a * np.sqrt(np.outer(gains, gains)))
    pairs = leading_eigenpairs(
        Adjacency(graph, engine), k, normalised, Panels(), 0, by_magnitude=by_magnitude
    )
    size = np.abs if by_magnitude else np.positive
    np.testing.assert_allclose(size(pairs.values), np.sort(size(values))[::-1][:k], atol=2e-4)
    vectors = vectors_of(engine, pairs)
    assert np.linalg.norm(gains[:, None] * (a @ vectors) - vectors * pairs.values) < 0.02 * np.linalg.norm(
        vectors
    )


@pytest.mark.parametrize("seed", range(2))
def test_rough_eigenvalues_emerge_where_they_are_just_outside_the_bulk(engine, seed):
    graph = generate_graph(12_000, 20, degree=20, rho=0.1, random_state=seed)[0]
    a = scipy.sparse.csr_array(graph.to_scipy(), dtype=float)
    roots = scipy.sparse.diags_array((a.sum(axis=1) + a.sum(axis=1).mean()) ** -0.5)
    values = scipy.sparse.linalg.eigsh(roots @ a @ roots, 10, which="LA", v0=np.ones(12_000))[0][::-1]
    pairs = leading_eigenpairs(Adjacency(graph, engine), 20, True, Panels(), seed, rough=True)
    np.testing.assert_allclose(pairs.values[:10], values, rtol=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_scores_ratios_are_right_at_the_end_of_a_tail(engine, seed):
    people = nx.stochastic_block_model([60, 60], [[0.5, 0.05], [0.05, 0.4]], seed=0)
    nx.add_path(people, [0, 120, 121, 122])
    graph = read_graph(people)
    second, first = np.linalg.eigh(dense(graph))[1][:, -2:].T
    embedding = Embedding(Ratios, Adjacency(graph, engine), 2, Panels(), seed)
    ratios = embedding.coordinates(embedding.seats(2)).of(vectors_of(engine, embedding.pairs))
    np.testing.assert_allclose(
        np.abs(ratios[:, 0]), np.minimum(np.abs(second / first), np.log(123)), atol=0.02
    )


def test_panels_on_disk_give_the_very_same_vectors(engine, planted):
    matrix = Adjacency(read_graph(planted[0]), engine)
    choices = [Panels(16, False), Panels(16, True), Panels(8, True), Panels(4, True)]
    found = [vectors_of(engine, Embedding(UnitRows, matrix, 14, panels, 0).pairs) for panels in choices]
    for other in found[1:]:
        np.testing.assert_array_equal(other, found[0])


@pytest.mark.parametrize("init", ["spectral", "score", "occam", "random", "multilevel"])
def test_each_start_leads_to_the_planted_truth(init):
    graph, truth = generate_graph(600, 3, random_state=1)
    assert SPCACD(3, init=init, random_state=0).fit(graph).result_.score(truth)["nvi"] > 0.9


@pytest.mark.parametrize("kind", [Spectral, Score])
def test_a_rough_start_places_the_pure_nodes(engine, planted, kind):
    store, truth = planted
    start = kind(Adjacency(read_graph(store), engine), Settings(4)).of(4)[0].fetch().matrix()
    pure = np.diff(truth.indptr) == 1
    assert nvi(start[pure], truth[pure]) > 0.97


@pytest.mark.parametrize(("kind", "baseline"), [(ShrunkRows, occam), (Ratios, mixed_score)])
def test_a_baseline_finds_clear_overlaps(engine, kind, baseline):
    graph, truth = generate_graph(900, 3, degree=200, rho=0.02, overlap=0.04, random_state=2)
    found = baseline(Embedding(kind, Adjacency(graph, engine), 3, Panels(), 0), 3).fetch()
    assert nvi(found.matrix(), truth) > 0.93
    assert 27 <= found.overlapping <= 40


def test_occam_places_a_node_that_points_away_from_every_centre():
    points = np.array([[1.0, 0], [0.6, 0.8], [-1, -0.5], [0, 0]])
    found = project(points, np.eye(2))
    np.testing.assert_allclose(found, [[1, 0], [0.6, 0.8], [0, 1], [1, 0]], atol=1e-6)


def test_medians_ignore_an_outlier_that_moves_means():
    points = np.array([[0.0], [0.1], [0.2], [0.3], [20], [100], [100.1], [100.2]])
    centres = [find_centres(points, 2, 5, np.random.default_rng(0), medians=m).min() for m in (False, True)]
    assert centres == [pytest.approx(4.12), pytest.approx(0.2, abs=0.05)]


def test_a_start_can_be_labels_a_matrix_a_file_or_a_result(karate, tmp_path):
    sides = [nx.karate_club_graph().nodes[node]["club"] for node in range(34)]
    model = SPCACD(2, lam=0.4, tol=0, init=sides, max_iter=1).fit(karate)
    matrix = np.eye(2)[np.unique(sides, return_inverse=True)[1]]
    assert (
        SPCACD(2, lam=0.4, tol=0, init=matrix, max_iter=1).fit(karate).memberships_ != model.memberships_
    ).nnz == 0
    (tmp_path / "sides.csv").write_text(
        "node,side\n" + "".join(f"{i},{sides[i]}\n" for i in range(33, -1, -1))
    )
    step = ("fit", karate, "-k", 2, "--lambda", 0.4, "--tol", 0)
    run(*step, "--max-iter", 1, "--init", tmp_path / "sides.csv", "-o", tmp_path / "one")
    np.testing.assert_allclose(memberships(tmp_path / "one").weight, model.memberships_.data)
    run(*step, "--max-iter", 1, "--init", tmp_path / "one", "-o", tmp_path / "two")
    twice = SPCACD(2, lam=0.4, tol=0, init=sides, max_iter=2).fit(karate).memberships_.data
    np.testing.assert_allclose(memberships(tmp_path / "two").weight, twice, atol=1e-6)
    again = SPCACD(2, lam=0.4, tol=0, init=model.result_, max_iter=1).fit(karate).memberships_.data
    np.testing.assert_allclose(again, twice, atol=1e-6)
    assert "K = 3" in refusal("fit", karate, "-k", 3, "--init", tmp_path / "one", "-o", tmp_path / "three")
    assert not (tmp_path / "three").exists()


@pytest.mark.parametrize("start", [np.ones((33, 2)), np.ones(5), -np.ones((34, 2)), np.zeros((34, 2))])
def test_a_bad_start_is_refused(karate, start):
    with pytest.raises(SpcacdError, match="The start"):
        SPCACD(2, init=start).fit(karate)


@pytest.mark.parametrize(
    ("rho", "k", "is_taken"), [(0.05, 4, True), (0.05, 3, False), (0.05, 6, False), (0.6, 4, False)]
)
def test_a_sample_gives_the_start_only_if_it_shows_exactly_k_communities(
    engine, tmp_path, monkeypatch, rho, k, is_taken
):
    monkeypatch.setattr(sizes, "SAMPLE_NODES", 1000)
    monkeypatch.setattr(sampled, "NODES_A_COMMUNITY", 100)
    graph, truth = generate_graph(12_000, 4, degree=60, rho=rho, overlap=0)
    pair = scipy.sparse.csr_array([[0, 1], [1, 0]])
    matrix = Adjacency(read_graph(scipy.sparse.block_diag([graph.to_scipy(), pair])), engine)
    found = sampled.from_sample(matrix, Settings(k, scratch=Location.of(tmp_path)))
    assert (found is not None) == is_taken
    if found:
        assert nvi(found.basis.fetch().matrix()[:-2], truth) > 0.97
        assert found.left_out == (1, 2)


@pytest.mark.parametrize(("degree", "is_told"), [(60, True), (10, False)])
def test_a_sample_that_the_workers_cannot_write_is_missed_aloud(
    engine, tmp_path, monkeypatch, degree, is_told
):
    monkeypatch.setattr(sizes, "SAMPLE_NODES", 100)
    monkeypatch.setattr(sampled, "NODES_A_COMMUNITY", 10)
    monkeypatch.setattr(engine, "shares", lambda _: False)
    matrix = Adjacency(generate_graph(1000, 4, degree=degree)[0], engine)
    with collecting() as notices:
        assert sampled.from_sample(matrix, Settings(4, scratch=Location.of(tmp_path))) is None
    assert ["may differ" in notice for notice in notices] == [True] * is_told
