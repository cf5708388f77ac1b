"""NVI and overlapping NMI."""

from itertools import permutations

import networkit
import numpy as np
import pytest

from spcacd_dask.result.metrics import nvi, onmi


def entropy(*columns):
    shares = np.unique(np.column_stack(columns), axis=0, return_counts=True)[1] / len(columns[0])
    return -np.sum(shares * np.log(shares))


def covers(seed, k, other_k):
    random = np.random.default_rng(seed)
    one = random.random((80, max(k, other_k))) < 0.3
    return one[:, :k], random.permutation(one ^ (random.random(one.shape) < 0.05 * (seed + 1)), axis=1)[
        :, :other_k
    ]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("k", "other_k"), [(4, 4), (3, 5)])
def test_nvi_equals_the_best_permutation(seed, k, other_k):
    x, y = covers(seed, k, other_k)

    def cost(a, b):
        return ((entropy(a, b) - entropy(b)) / entropy(a) + (entropy(a, b) - entropy(a)) / entropy(b)) / 2

    costs = np.array([[cost(a, b) for b in y.T] for a in x.T])
    least = min(costs[range(k), order].sum() for order in permutations(range(other_k), k)) + other_k - k
    assert nvi(x, y) == pytest.approx(1 - least / other_k) == pytest.approx(nvi(y, x))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("k", "other_k"), [(4, 4), (3, 7)])
def test_onmi_equals_networkits(seed, k, other_k):
    def as_cover(matrix):
        cover = networkit.Cover(len(matrix))
        cover.setUpperBound(matrix.shape[1])
        for node, community in zip(*np.nonzero(matrix), strict=True):
            cover.addToSubset(community, node)
        return cover

    x, y = covers(seed, k, other_k)
    distance = networkit.community.OverlappingNMIDistance(networkit.community.Normalization.MAX)
    assert onmi(x, y) == pytest.approx(
        1 - distance.getDissimilarity(networkit.Graph(80), as_cover(x), as_cover(y))
    )


def test_the_extremes():
    x, everyone = covers(0, 3, 3)[0], np.ones((80, 1))
    for score in (nvi, onmi):
        assert score(x, x[:, ::-1]) == pytest.approx(1)
        assert (score(everyone, everyone), score(everyone, x), score(np.zeros((80, 2)), x)) == (1, 0, 0)
