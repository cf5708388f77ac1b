"""Each of the paper's likelihood-based baselines recovers a graph that is planted from its own model."""

import numpy as np
import pytest
import scipy.sparse
from scipy.special import expit

from jobs.paper.baselines.bkn import bkn
from jobs.paper.baselines.bnmf import bnmf
from jobs.paper.baselines.osbm import osbm
from spcacd_dask.result.metrics import nvi

NODES, K = 300, 3


def planted_members(random):
    """A fifth of the nodes are in two communities."""
    first = random.integers(K, size=NODES)
    return np.maximum(np.eye(K)[first], np.eye(K)[(first + 1) % K] * (random.random((NODES, 1)) < 0.2))


def symmetric(draws):
    upper = np.triu(draws, 1).astype(float)
    return scipy.sparse.csr_array(upper + upper.T)


@pytest.mark.parametrize("seed", range(2))
def test_bkn(seed):
    random = np.random.default_rng(seed)
    members = planted_members(random)
    theta = members * random.uniform(0.5, 1.0, (NODES, 1))
    assert nvi(bkn(symmetric(random.poisson(theta @ theta.T)), K), members) > 0.95


@pytest.mark.parametrize("seed", range(2))
def test_osbm(seed):
    random = np.random.default_rng(seed)
    members = (random.random((NODES, K)) < 0.35).astype(float)  # so some nodes are in none, and some in all
    odds = members @ (4.5 * np.eye(K) - 0.5) @ members.T - 3
    found = osbm(symmetric(random.random((NODES, NODES)) < expit(odds)), K)
    assert nvi(found, members) > 0.95 and (~found.any(axis=1)).mean() > 0.2


@pytest.mark.parametrize("seed", range(2))
def test_bnmf(seed):
    random = np.random.default_rng(seed)
    members = planted_members(random)
    factor = members * (0.6 + np.abs(random.normal(0, 0.2, members.shape)))
    assert nvi(bnmf(symmetric(random.poisson(factor @ factor.T)), K), members) > 0.95
