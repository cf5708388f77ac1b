"""BIC and held-out losses against sums over every pair."""

import numpy as np
import pytest

from spcacd_dask import SPCACD, SPCAEig, generate_graph, read_graph
from spcacd_dask.fit.selection.batch import BatchRunner
from spcacd_dask.fit.selection.likelihood import BlockModel, Loss, PlantedModel
from spcacd_dask.methods import sizes
from spcacd_dask.methods.iteration import Iteration
from spcacd_dask.methods.matrix.adjacency import Adjacency, Fold
from spcacd_dask.methods.matrix.folds import fold_of
from spcacd_dask.methods.model import model_of
from spcacd_dask.methods.spectral.lowrank import LowRank
from spcacd_dask.methods.spectral.panels import Panels
from spcacd_dask.methods.start import Settings
from spcacd_dask.methods.starts import Spectral

from .. import oracle
from ..helpers import as_array, dense, random_adjacency, random_basis, sharded


def loss_of(matrix, v, name="deviance"):
    return Loss(matrix, name).of(BlockModel.of(matrix, [sharded(matrix, v)]))[0]


@pytest.mark.parametrize("seed", range(12))
def test_the_deviance_equals_the_oracle(engine, seed):
    random = np.random.default_rng(seed)
    n, k, weighted = int(random.integers(20, 200)), int(random.integers(2, 9)), seed % 3 == 0
    a, v = random_adjacency(random, n, random.uniform(0.03, 0.9), weighted), random_basis(random, n, k, 0.25)
    matrix = Adjacency(read_graph(a, weight=weighted, block_size=2000), engine)
    a /= a[a > 0].mean()
    pairs = oracle.pair_losses(
        a, oracle.projection(a, v), "poisson" if weighted else "bernoulli", oracle.clip_of(a)
    )
    assert loss_of(matrix, v) == pytest.approx(np.triu(pairs, 1).sum(), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_planted_deviance_is_poissons_over_every_pair(engine, seed):
    random, weighted = np.random.default_rng(seed), seed % 2 == 1
    v = random_basis(random, 200, 12, 0.1)
    a = np.maximum(
        *(random_adjacency(random, 200, p, weighted) * on for p, on in ((0.02, 1), (0.5, v @ v.T > 0)))
    )
    matrix = Adjacency(read_graph(a, weight=weighted, block_size=2000), engine)
    (model,) = PlantedModel.of(matrix, [sharded(matrix, v)])
    *excess, background = engine.fetch(model.connectivity)
    unit = a[a > 0].mean()
    pairs = oracle.pair_losses(a / unit, (background + v * excess @ v.T) / unit, "poisson", 0)
    assert min(excess) > 0 and Loss(matrix).of([model])[0] == pytest.approx(np.triu(pairs, 1).sum(), rel=1e-6)


@pytest.mark.parametrize(("hubs", "rho"), [(0, 0.1), (0.05, 0.1), (0.05, 0)])
@pytest.mark.parametrize("name", ["deviance", "mse"])
def test_the_series_is_near_the_exact_sum(engine, monkeypatch, hubs, rho, name):
    graph, truth = generate_graph(2500, 5, degree=30, hubs=hubs, rho=rho)
    matrix = Adjacency(graph, engine)
    v = truth.toarray() * engine.fetch(matrix.degrees.rows)[:, None]
    exact = loss_of(matrix, v, name)
    monkeypatch.setattr(sizes, "EXACT_NODES", 0)
    # With rho 0, pairs of hubs have p near 1, where the series fails and only the sample is left.
    tolerance = 1e-9 if name == "mse" else 2e-4 if rho else 2e-3
    assert loss_of(matrix, v, name) == pytest.approx(exact, rel=tolerance)


@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
def test_the_reported_model_and_bic_are_the_papers(estimator):
    graph = generate_graph(300, 3, degree=25, hubs=0.03)[0]
    a, model = dense(graph), estimator(3, select="bic", random_state=0).fit(graph)
    theta = np.ones(300) if estimator is SPCACD else model.degree_parameters_
    assert theta.mean() == pytest.approx(1)
    v = theta[:, None] * model.memberships_.toarray()
    p = v @ model.connectivity_ @ v.T
    np.testing.assert_allclose(p, oracle.projection(a, v), atol=1e-5)
    deviance = np.triu(oracle.pair_losses(a, p, "bernoulli", oracle.clip_of(a)), 1).sum()
    path = model.result_.summary["path"]
    chosen = next(record for record in path if record["lambda"] == model.lambda_)
    assert chosen["bic"] == pytest.approx(deviance + np.count_nonzero(v) * np.log(300 * 299 / 2), rel=1e-6)
    assert chosen["degree_bic"] == pytest.approx(
        deviance + np.count_nonzero(v) * 2 * np.log(a.sum() / 100), rel=1e-6
    )
    assert len(path) == 19
    assert chosen["bic"] == min(record["bic"] for record in path if record["valid"] and record["settled"])


@pytest.mark.parametrize("completion", ["rescale", "svd"])
@pytest.mark.parametrize("loss", ["deviance", "mse"])
@pytest.mark.parametrize(("estimator", "method"), [(SPCACD, "cd"), (SPCAEig, "eig")])
def test_held_out_losses_equal_brute_force(completion, loss, estimator, method):
    graph, truth = generate_graph(150, 3, degree=30, random_state=3)
    a, start = dense(graph), truth.toarray()
    settings = {
        "folds": 4,
        "completion": completion,
        "loss": loss,
        "max_iter": 3,
        "tol": 0,
        "random_state": 5,
    }
    cells = estimator(3, lam=0.437, select="cv", init=start, **settings).fit(graph).result_.cv_frame()
    folds = oracle.folds(150, fold_of(5, 4, 0).salt, 4)
    assert cells.fold.tolist() == [0, 1, 2, 3]
    for cell in cells.itertuples():
        training, v = a * (folds != cell.fold) / 0.75, oracle.normalise(start, method)
        if completion == "svd":
            left, values, right = np.linalg.svd(training)
            training = left[:, :3] * values[:3] @ right[:3]
        for _ in range(3):
            v = oracle.step(training, v, 0.437, method)
        pairs = oracle.pair_losses(a, oracle.projection(training, v), loss, oracle.clip_of(a))
        assert cell.loss == pytest.approx(np.triu(pairs * (folds == cell.fold), 1).sum(), rel=2e-4)
        assert cell.nonzeros == np.count_nonzero(v)


@pytest.mark.parametrize("completion", ["rescale", "svd"])
@pytest.mark.parametrize("weighted", [False, True])
def test_held_out_edges_cannot_change_a_folds_fit(engine, completion, weighted):
    fold, random = Fold(12345, 5, 2), np.random.default_rng(0)
    a = dense(generate_graph(200, 3, degree=25)[0]) * random_adjacency(random, 200, 1, weighted)
    held_out = oracle.folds(200, fold.salt, 5) == 2

    def fitted(adjacency):
        matrix = Adjacency(read_graph(adjacency, weight=weighted), engine, fold)
        operator = LowRank.of(matrix, 3, Panels(), 0) if completion == "svd" else matrix
        batches = BatchRunner(operator, Loss(matrix), Iteration(), model_of("eig"), np.inf, 0)
        result = batches.score(batches.best_of(Spectral(matrix, Settings(3)).of(3), [0.5]))[0]
        return as_array(result.model.basis), result.model.connectivity, result.loss

    other = 3 * random_adjacency(random, 200, 0.5)
    before, after, control = (
        fitted(a),
        fitted(np.where(held_out, other, a)),
        fitted(np.where(held_out, a, other)),
    )
    np.testing.assert_array_equal(before[0], after[0])
    np.testing.assert_array_equal(before[1], after[1])
    assert before[2] != after[2]
    assert not np.array_equal(before[0], control[0])
