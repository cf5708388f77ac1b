"""Each size at which the method changes is lowered here, so that a small graph takes the other branch.

`EXACT_NODES` is lowered in test_likelihood.py, and `SAMPLE_NODES` in test_starts.py.
"""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

from spcacd_dask import SPCACD, generate_graph
from spcacd_dask.fit.stages import use_features
from spcacd_dask.methods import sizes
from spcacd_dask.methods.partition import splinters
from spcacd_dask.methods.partition.contraction import contract_block
from spcacd_dask.methods.partition.extraction import Counts

from ..helpers import fitted
from .test_partition import as_block


@pytest.fixture
def either_side(monkeypatch):
    """Give what a fit shows before and after a size is lowered."""

    def compare(name, limit, fit):
        before = fit()
        monkeypatch.setattr(sizes, name, limit)
        return before, fit()

    return compare


@pytest.fixture(scope="module")
def three_blocks():
    return generate_graph(600, 3, degree=30, random_state=0)


def test_only_a_tiny_graph_keeps_communities_that_may_be_chance(either_side):
    graph = nx.gnm_random_graph(60, 170, seed=1)
    kept, merged = either_side("TOO_FEW_TO_TELL", 100, lambda: fitted(graph).summary)
    assert kept["k"] > 3 and merged["k"] == 1
    assert kept["structure"]["found_by"] == merged["structure"]["found_by"] == "none"


def test_only_a_small_graph_has_more_than_four_components_tested(either_side):
    noise = [nx.random_regular_graph(8, 300, seed) for seed in range(4)]
    faint = nx.planted_partition_graph(2, 100, 0.08, 0.02, seed=1)
    graph = nx.disjoint_union_all([*noise, faint, nx.ring_of_cliques(12, 10)])
    small, large = either_side("SMALL_EDGES", 0, lambda: fitted(graph))
    assert small.summary["structure"]["nodes_without_structure"] == 1200
    assert small.summary["sizes"][4:6] == pytest.approx([100, 100], abs=15)
    assert large.summary["structure"]["nodes_without_structure"] == 1400


def test_only_a_tiny_group_keeps_its_splinters(either_side):
    block = as_block(nx.to_numpy_array(nx.gnm_random_graph(60, 170, seed=1)))
    labels = np.arange(60) // 20
    arguments = contract_block(block, labels, 3), np.zeros(3, int), Counts.of_nodes(block).summed_by(labels)
    kept, merged = either_side("FEW_NODES", 50, lambda: splinters.merged_splinters(*arguments))
    assert kept is None and merged.tolist() == [0, 0, 0]


def test_with_k_the_evidence_threshold_needs_enough_nodes(either_side):
    graph = nx.powerlaw_cluster_graph(90, 2, 0.9, seed=0)
    small, large = either_side("FEW_NODES", 50, lambda: fitted(graph, n_communities=12).summary)
    assert small["start"] == large["start"] == "multilevel"
    assert [small["options"]["threshold"], large["options"]["threshold"]] == ["hard", "evidence"]


def test_a_large_graph_gets_a_search_over_lambda_and_not_the_whole_path(either_side, three_blocks):
    graph, truth = three_blocks
    small, large = either_side("SMALL_EDGES", 0, lambda: fitted(graph, n_communities=3))
    assert len(small.summary["path"]) == 19 and len(large.summary["path"]) < 10
    assert large.score(truth)["nvi"] == pytest.approx(small.score(truth)["nvi"], abs=0.03)


def test_a_large_graph_gets_two_folds(either_side, three_blocks):
    small, large = either_side(
        "SMALL_EDGES", 0, lambda: fitted(three_blocks[0], n_communities=[2, 3, 4], lam=0.6).summary["cv"]
    )
    assert [small["folds_evaluated"], large["folds_evaluated"]] == [10, 2]
    assert small["k"] == large["k"] == 3


@pytest.mark.parametrize(("size", "steps_above"), [("SMALL_EDGES", (2, 10)), ("TASK_NONZEROS", (2,))])
def test_only_a_graph_that_no_task_holds_gets_one_start_from_its_features(
    either_side, three_blocks, monkeypatch, size, steps_above
):
    graph, truth = three_blocks
    features = truth.toarray() + np.random.default_rng(0).normal(0, 0.3, truth.shape)
    asked, smooth = [], use_features.smoothed_starts
    monkeypatch.setattr(
        use_features, "smoothed_starts", lambda *given: asked.append(given[3]) or smooth(*given)
    )
    model = SPCACD(3, lam=0.6, random_state=0)
    scores = either_side(size, 5000, lambda: model.fit(graph, features=features).result_.score(truth))
    assert asked == [(2, 10), steps_above] and min(score["nvi"] for score in scores) > 0.7


def test_a_community_that_no_task_holds_is_probed_and_not_split(either_side):
    graph, truth = generate_graph(3000, 4, degree=40, rho=0.3, overlap=0, random_state=0)
    split, probed = either_side("TASK_NONZEROS", 100_000, lambda: fitted(graph))
    assert [own.summary["structure"]["found_by"] for own in (split, probed)] == ["multilevel", "spectral"]
    assert min(split.score(truth)["nvi"], probed.score(truth)["nvi"]) > 0.9


def test_above_some_k_the_multilevel_start_goes_first(either_side):
    graph = nx.ring_of_cliques(4, 12)
    starts = either_side("SPECTRAL_FIRST_K", 3, lambda: fitted(graph, n_communities=4).summary["start"])
    assert starts == ("spectral", "multilevel")


def test_above_some_k_no_dense_matrix_is_fitted(either_side):
    graph = nx.ring_of_cliques(8, 6)
    dense, sparse = either_side("DENSE_K", 4, lambda: fitted(graph, n_communities=8, init="multilevel"))
    assert isinstance(dense.connectivity, np.ndarray) and scipy.sparse.issparse(sparse.connectivity)
    assert dense.communities() == sparse.communities()
