"""The kernels and the two iterations, against a dense oracle, the authors' code and the paper's results."""

import re

import networkx as nx
import numpy as np
import pytest

from spcacd_dask import SPCACD, SPCAEig, read_graph
from spcacd_dask.methods.iteration import Iteration, LambdaFit
from spcacd_dask.methods.matrix.adjacency import Adjacency
from spcacd_dask.methods.matrix.basis import Basis
from spcacd_dask.methods.matrix.product import Multiplier, Operand
from spcacd_dask.methods.model import model_of
from spcacd_dask.methods.spectral.lowrank import LowRank

from .. import oracle
from ..helpers import as_array, random_adjacency, random_basis, sharded


def iterated(matrix, start, model, **settings):
    blocks = getattr(matrix, "blocks", matrix)
    fit = LambdaFit(model, model.method.normalised(blocks, sharded(blocks, start)))
    Iteration(**settings).run(matrix, [fit])
    return fit


def assert_same(basis, expected, tolerance=1e-5):
    found = as_array(basis)
    np.testing.assert_array_equal(found > 0, expected > 0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


# Few and many columns in the packed kernel; every panel width, and two panels, in the dense one.
SHAPES = [
    (2, 0.5, True),
    (7, 0.2, True),
    (170, 0.01, True),
    (4, 0.9, False),
    (8, 0.8, False),
    (21, 0.6, False),
]


@pytest.mark.parametrize(("k", "fill", "packed"), SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_a_step_equals_the_oracle(engine, k, fill, packed, seed):
    random = np.random.default_rng([seed, k])
    n, weighted = int(random.integers(250, 330)), seed % 2 == 1
    a, start = (
        random_adjacency(random, n, random.uniform(0.02, 0.5), weighted),
        random_basis(random, n, k, fill),
    )
    a[-1] = a[:, -1] = 0
    assert (not Operand.of(Basis.from_matrix(start)).panels) == packed
    matrix = Adjacency(read_graph(a, weight=weighted, block_size=int(random.integers(3000, 30_000))), engine)
    products = (Multiplier(matrix) @ sharded(matrix, start)).inner_products()
    np.testing.assert_allclose(products, [start.T @ a @ start, start.T @ start], rtol=1e-5)
    for name, soft in [("cd", False), ("cd", True), ("eig", False), ("eig", True)]:
        lam = random.uniform(0.05, 0.95)
        model = model_of(name, "soft" if soft else "hard", lam)
        before = as_array(model.method.normalised(matrix, sharded(matrix, start)))
        np.testing.assert_allclose(before, oracle.normalise(start, name), atol=1e-6)
        expected, fit = (
            oracle.step(a, before, lam, name, soft),
            iterated(matrix, start, model, max_iter=1, tol=0),
        )
        assert_same(fit.basis, expected, 1e-5 if name == "cd" else 1e-3)
        moved = ((expected > 0) != (before > 0)).any(axis=1).sum() / expected.any(axis=1).sum()
        assert fit.moving == pytest.approx(min(moved, 1))


@pytest.mark.parametrize("block_size", [None, 2000])
@pytest.mark.parametrize(("name", "edges"), [("polblogs", "lcc.tsv"), ("deputies", "edges.tsv")])
def test_the_authors_iterates_are_reproduced(shared, engine, name, edges, block_size):
    reference = dict(np.load(shared / f"reference/{name}.npz"))
    graph, start = (
        read_graph(shared / name / edges, block_size=block_size),
        reference.pop("start").astype(float),
    )
    assert len(reference) == 16
    assert (len(graph.blocks) > 10) == (block_size is not None)
    for key, expected in reference.items():
        method, threshold, lam, steps = key.split("_")
        fit = iterated(
            Adjacency(graph, engine),
            start,
            model_of(method, threshold, float(lam)),
            max_iter=int(steps),
            tol=0,
        )
        assert_same(fit.basis, expected)


def test_a_sparse_basis_of_p_is_a_fixed_point_of_spca_eig(engine):
    """The paper's proposition. P has a diagonal, so it is given as factors and not as a graph."""
    random = np.random.default_rng(0)
    z = random_basis(random, 120, 4, 0.4)
    z[~z.any(axis=1), 0] = 1
    v = oracle.normalise(z * random.uniform(0.5, 2, (120, 1)), "eig")
    values, vectors = np.linalg.eigh(v @ (0.8 * np.eye(4) + 0.2) @ v.T)
    blocks = Adjacency(read_graph(nx.path_graph(120), block_size=200), engine)
    p = LowRank(blocks, engine.shard(vectors[:, -4:].astype(np.float32)), values[-4:])
    smallest = np.min((v / np.maximum(v.max(axis=1, keepdims=True), 1e-300))[v > 0])
    for lam in (0.05 * smallest, 0.95 * smallest):
        fit = iterated(p, v, model_of("eig", lam=lam))
        assert (fit.stop_reason, len(fit.history)) == ("converged", 1)
        assert_same(fit.basis, v)
    assert iterated(p, v, model_of("eig", lam=0.9), max_iter=1).nonzeros < np.count_nonzero(v)


@pytest.mark.parametrize("lam", [0.45, 0.7, 0.99])
def test_a_planted_partition_is_a_fixed_point_of_spca_cd(engine, lam):
    """The paper's theorem, with communities of unequal size."""
    sizes = [150, 250, 400]
    graph = nx.stochastic_block_model(sizes, 0.55 * np.eye(3) + 0.05, seed=1)
    z = np.repeat(np.eye(3), sizes, axis=0)
    fit = iterated(Adjacency(read_graph(graph), engine), z, model_of(lam=lam))
    assert (fit.stop_reason, len(fit.history)) == ("converged", 1)
    assert_same(fit.basis, z, 0)


def test_each_stop_reason_is_reported(caplog):
    sides = [0] * 4 + [1] * 4
    flipping = SPCACD(2, lam=0.5, init=sides, tol=0, max_iter=3).fit(nx.complete_bipartite_graph(4, 4))
    assert flipping.labels_.tolist() == sides and "settled" not in caplog.text  # the paper's iterates
    SPCACD(3, lam=0.5, init=np.arange(34) % 3, max_iter=1).fit(nx.karate_club_graph())
    assert re.search(r"not settled after 1 iterations: \d+% of the nodes", caplog.text)
    still = SPCACD(2, lam=0.5, init=sides).fit(nx.barbell_graph(4, 0)).result_.summary
    assert (still["stop_reason"], still["iterations"]) == ("converged", 1)
    forced = SPCAEig(2, lam=0.5, init=sides, tol=0, max_iter=7).fit(nx.barbell_graph(4, 0)).result_.summary
    assert (forced["stop_reason"], forced["iterations"]) == ("max_iter", 7)


def test_the_threshold_is_strict(engine):
    # Node 0 has two neighbours in one community and one in another of the same size.
    a = nx.to_numpy_array(nx.Graph([(0, 1), (0, 2), (0, 3), (3, 4)]))
    start = np.array([[0, 0], [1, 0], [1, 0], [0, 1], [0, 1]], float)
    matrix = Adjacency(read_graph(a), engine)
    rows = [
        as_array(iterated(matrix, start, model_of(lam=lam), max_iter=1, tol=0).basis)[0]
        for lam in (0.5, 0.49)
    ]
    np.testing.assert_allclose(rows, [[1, 0], [2 / 3, 1 / 3]], rtol=1e-6)
