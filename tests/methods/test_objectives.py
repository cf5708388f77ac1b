"""The description length and the modularity search are checked against plain, exhaustive versions."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy.special import gammaln

from spcacd_dask.methods.partition.network import Network, louvain
from spcacd_dask.methods.partition.splitting import description_lengths, is_shorter
from spcacd_dask.methods.statistics import log_factorial

from .test_partition import as_block, planted


def plain_description_length(a, labels):
    """Count the choices of Zhang and Peixoto's model exactly, less those that no partition changes."""
    pieces = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    volumes = [int(a[piece].sum()) for piece in pieces]
    inner = [int(a[np.ix_(piece, piece)].sum()) // 2 for piece in pieces]
    between = int(a.sum()) // 2 - sum(inner)
    n, k = len(a), len(pieces)
    # The graph, given the degrees and the numbers of edges inside and between the pieces:
    choices = [math.factorial(volume) for volume in volumes] + [max(math.comb(k, 2), 1) ** between]
    orders = [2**edges * math.factorial(edges) for edges in inner] + [math.factorial(between)]
    # The edges inside each piece, and each node's degree:
    choices += [math.comb(k + sum(inner) - 1, sum(inner))]
    choices += [
        math.comb(len(piece) + volume - 1, volume) for piece, volume in zip(pieces, volumes, strict=True)
    ]
    # The sizes of the pieces, and their members:
    choices += [math.comb(n - 1, k - 1), math.factorial(n)]
    orders += [math.factorial(len(piece)) for piece in pieces]
    return math.log(math.prod(choices)) - math.log(math.prod(orders))


def test_log_factorial_is_scipys():
    values = np.append(np.arange(0, 30, 0.5), [1e3, 1e6])
    np.testing.assert_allclose(log_factorial(values), gammaln(values + 1), atol=1e-5)


@pytest.mark.parametrize("k", [1, 2, 5])
@pytest.mark.parametrize("seed", range(3))
def test_the_description_length_counts_the_models_choices(seed, k):
    a, labels = planted(np.random.default_rng(seed), 50, k, weighted=False)
    members = np.eye(k)[labels]
    links = members.T @ a @ members
    volumes = links.sum(axis=1)
    (length,) = description_lengths(
        np.zeros(k, int), members.sum(axis=0), volumes, volumes - links.diagonal()
    )
    assert length == pytest.approx(plain_description_length(a, labels), abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_split_is_kept_only_if_it_is_shorter_whatever_the_unit(unit):
    pieces = np.arange(40) // 20
    verdicts = []
    for between in np.linspace(0.02, 0.5, 9):
        a = nx.to_numpy_array(nx.planted_partition_graph(2, 20, 0.5, between, seed=1), nodelist=range(40))
        whole = np.zeros(40, int)
        verdicts.append(plain_description_length(a, pieces) < plain_description_length(a, whole))
        assert is_shorter(as_block(unit * a), whole, pieces).tolist() == verdicts[-1:]
    assert verdicts[0] and not verdicts[-1]


def all_partitions(n):
    partitions = [[0]]
    for _ in range(n - 1):
        partitions = [[*labels, label] for labels in partitions for label in range(max(labels) + 2)]
    return np.array(partitions)


@pytest.mark.parametrize("resolution", [0.5, 1.0, 2.0])
def test_the_modularity_search_comes_near_the_best_of_all_partitions(resolution):
    partitions = all_partitions(8)
    are_together = partitions[:, :, None] == partitions[:, None, :]
    shortfalls = []
    for seed in range(20):
        random = np.random.default_rng(seed)
        a, _ = planted(random, 8, 2, weighted=True)
        degrees = a.sum(axis=1)
        gains = (a - resolution * np.outer(degrees, degrees) / a.sum()) / a.sum()
        labels, _ = louvain(Network.of(as_block(a), degrees).at(resolution), random)
        best = (are_together * gains).sum(axis=(1, 2)).max()
        shortfalls.append(best - gains[labels[:, None] == labels].sum())
    assert np.mean(np.array(shortfalls) < 1e-6) >= 0.8 and max(shortfalls) < 0.05


def test_the_modularity_search_is_as_good_as_networkxs():
    graph = nx.powerlaw_cluster_graph(1000, 3, 0.5, seed=0)
    a = nx.to_numpy_array(graph)
    labels, k = louvain(Network.of(as_block(a), a.sum(axis=1)), np.random.default_rng(0))
    ours = nx.community.modularity(graph, [np.flatnonzero(labels == label) for label in range(k)])
    assert ours > nx.community.modularity(graph, nx.community.louvain_communities(graph, seed=0)) - 0.01
