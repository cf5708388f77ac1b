"""NVI, overlapping NMI, and the files that hold a truth."""

import json
from itertools import permutations

import networkit
import networkx as nx
import numpy as np
import pytest

from spcacd_dask import SPCACD, load_result
from spcacd_dask.results.metrics import nvi, onmi

from .helpers import refusal, run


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


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Two cliques that share node 5."""
    out = tmp_path_factory.mktemp("scored") / "out"
    graph = nx.compose(nx.complete_graph(range(6)), nx.complete_graph(range(5, 11)))
    model = SPCACD(2, lam=0.5, random_state=0).fit(graph, output=out)
    assert model.result_.score([set(range(6)), set(range(5, 11))])["nvi"] == 1
    return out


TRUTHS = {
    "snap": "0\t1\t2\t3\t4\t5\n5\t6\t7\t8\t9\t10\n",
    "commas": "# two groups\r\n0,1,2,3,4,5\r\n5,6,7,8,9,10\r\n",
    "circles": "circle0\t0\t1\t2\t3\t4\t5\t99\nfamily\t5\t6\t7\t8\t9\t10\n",
    "lfr": "".join(f"{i}\t{'1 ' * (i <= 5)}{'2 ' * (i >= 5)}\n" for i in range(11)),
    "table": "node,party\n"
    + "".join(f"{i},NA\n" for i in range(6))
    + "".join(f'{i},"a, b"\n' for i in range(5, 11)),
    "pairs": "".join(f"{i} 0\n" for i in range(6)) + "".join(f"{i} 1\n" for i in range(5, 11)),
}


@pytest.mark.parametrize("name", TRUTHS)
def test_each_kind_of_truth_is_read(result, tmp_path, name):
    (tmp_path / "truth").write_text(TRUTHS[name])
    scores = json.loads(run("score", result, tmp_path / "truth", "--json").stdout)
    assert (scores["nvi"], scores["onmi"], scores["truth_communities"]) == (1, pytest.approx(1), 2)


def test_bare_labels_go_in_node_order(result, tmp_path):
    (tmp_path / "truth").write_text("1\n" * 5 + "0\n" * 6)
    assert load_result(result).score(tmp_path / "truth") == load_result(result).score(
        [range(5), range(5, 11)]
    )


def test_a_truth_of_other_nodes_is_refused(result, tmp_path):
    (tmp_path / "truth").write_text("a b c\nd e f\n")
    assert "same ids" in refusal("score", result, tmp_path / "truth")
    with pytest.raises(ValueError, match="Unknown format"):
        load_result(result).score(tmp_path / "truth", format="lines")


def test_public_truth_files(shared):
    lfr = SPCACD(2, lam=0.5, random_state=0).fit(shared / "wild/network.dat").result_
    labels = {
        word for line in (shared / "wild/community.dat").read_text().splitlines() for word in line.split()[1:]
    }
    assert lfr.score(shared / "wild/community.dat")["truth_communities"] == len(labels)
    deputies = SPCACD(2, lam=0.5, random_state=0).fit(shared / "deputies/edges.tsv").result_
    assert deputies.score(shared / "deputies/parties.tsv")["truth_communities"] == 9
