"""The evidence model as a fit runs it, against a dense oracle."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from spcacd_dask import read_graph
from spcacd_dask.kernels import evidence, halves
from spcacd_dask.methods.iteration import Iteration, LambdaFit
from spcacd_dask.methods.matrix.adjacency import Adjacency
from spcacd_dask.methods.matrix.passes import Turn
from spcacd_dask.methods.matrix.sharded import ShardedBasis
from spcacd_dask.methods.model import model_of
from spcacd_dask.methods.overlaps import background
from spcacd_dask.methods.overlaps.background import Background
from spcacd_dask.methods.overlaps.dispersion import measure_dispersion
from spcacd_dask.methods.overlaps.evidence import EvidenceRule
from spcacd_dask.storage.location import Location

from ..helpers import as_array, sharded
from . import evidence_oracle as oracle


def untidy(random, k, n=400):
    """Give a weighted graph of uneven communities in close pairs, with hubs, and a faulty start."""
    labels = np.append(np.arange(k), (k * random.random(n - k) ** 1.5).astype(int))
    member = np.eye(k)[labels]
    member[:80] = np.maximum(member[:80], np.eye(k)[random.integers(k, size=80)])
    member[:5] = np.maximum(member[:5], random.random((5, k)) < 0.4)
    chance = 0.01 + 0.5 * (member @ member.T > 0) + 0.2 * (labels[:, None] // 2 == labels // 2)
    upper = np.triu((random.random((n, n)) < chance) * random.uniform(0.5, 3, (n, n)), 1).astype(np.float32)
    start = member * random.uniform(0.2, 1, (n, k))
    start[:40] = np.eye(k)[labels[:40]]
    start[100:130] = np.eye(k)[random.integers(k, size=30)]
    start[-3:] = 0
    return (upper + upper.T).astype(float), start


def begun(a, start, lam, engine, scratch, weighted=True, **settings):
    matrix = Adjacency(read_graph(a, weight=weighted, block_size=3000), engine)
    model = replace(model_of("cd", "evidence", lam), **settings)
    basis = model.method.normalised(matrix, sharded(matrix, start))
    return matrix, LambdaFit(model.measured(matrix, basis, Location(scratch)), basis)


@pytest.mark.parametrize(
    ("k", "weighted", "anchored"), [(8, False, False), (14, True, True), (30, True, False), (40, True, False)]
)
def test_the_rule_equals_the_oracle_in_every_branch(engine, tmp_path, monkeypatch, k, weighted, anchored):
    monkeypatch.setattr(background, "DENSE_LINKS", 35)  # The largest case is contracted through files.
    branches = Counter()
    for seed in range(3):
        random = np.random.default_rng([seed, k])
        a, start = untidy(random, k)
        a = a if weighted else np.sign(a)
        lam = random.uniform(0.2, 0.7)
        matrix, fit = begun(a, start, lam, engine, tmp_path, weighted, anchored=anchored)
        expected_background = oracle.background_of(a, as_array(fit.basis))
        assert fit.model.mixing == pytest.approx(expected_background.mixing, rel=1e-5)
        dispersion = measure_dispersion(matrix, fit.basis)
        assert dispersion == pytest.approx(expected_background.dispersion, rel=1e-4)
        model, basis = fit.model, fit.basis
        for _ in range(2):  # The second step has a mixing that was estimated again.
            arguments = (as_array(basis), lam, model.mixing, expected_background, anchored)
            expected, unexplained, taken = oracle.step(a, *arguments)
            (updated,) = matrix.update([model.row_update(matrix, basis)], [Turn()])
            basis = ShardedBasis(engine, updated.rows, k)
            np.testing.assert_allclose(as_array(basis), expected, atol=1e-4)
            sums = updated.tally[halves.SLOTS :]
            assert 1 - sums[evidence.EXPLAINED] / sums[evidence.SEEN] == pytest.approx(unexplained, rel=1e-4)
            model = replace(model, mixing=0.8 * unexplained)
            branches += taken
    assert {"background", "anchored" if anchored else "close", "typical", "slack"} <= branches.keys()


def test_a_settled_fit_is_near_a_fixed_point_though_most_rows_slept(engine, tmp_path, monkeypatch):
    a, start = untidy(np.random.default_rng(1), 14)
    a = np.kron(np.eye(3), a)
    start = np.kron(np.eye(3), start)
    matrix, fit = begun(a, start, 0.5, engine, tmp_path)
    measured = oracle.background_of(a, as_array(fit.basis))
    visits, update_rows = [], EvidenceRule.update_rows

    def counted(rule, block, chosen, *others):
        visits.append(chosen.sum())
        return update_rows(rule, block, chosen, *others)

    monkeypatch.setattr(EvidenceRule, "update_rows", counted)
    Iteration(tol=1e-9).run(matrix, [fit])
    assert fit.stop_reason == "converged" and fit.overlapping > 100
    assert sum(visits[-2 * len(matrix.files) :]) < len(a) / 2
    found = as_array(fit.basis)
    again = oracle.step(a, found, 0.5, fit.model.mixing, measured)[0]
    # A row sleeps through the changes of a few of its neighbours, so a few rows would still move.
    assert np.mean(np.abs(again - found).max(axis=1) > 0.02) < 0.04


def as_table(own):
    table = np.zeros((len(own.home_shares),) * 2)
    arrays = own.arrays()
    rows = np.repeat(np.arange(len(table)), np.diff(arrays["starts"]))
    table[rows, arrays["communities"]] = arrays["weights"]
    return table


def test_a_background_follows_its_communities_to_other_columns_and_into_arrays():
    weights = np.array([[8.0, 1, 0], [1, 6, 2], [0, 2, 4]])
    rows, columns = np.nonzero(weights)
    first = Background.of(rows, columns, weights[rows, columns], weights.sum(axis=1))
    moved = Background.of_arrays(first.for_columns(np.array([2, -1, 1])).arrays())
    np.testing.assert_allclose(24 * as_table(moved), [[4, 0, 2], [0, 0, 0], [2, 0, 6]], rtol=1e-6)
    np.testing.assert_allclose(24 * moved.home_shares, [6, 0, 9])
    assert moved.mixing == pytest.approx((6 / 24) / (1 - 198 / 576))
