"""Dask's collections, and searches by scikit-learn and dask-ml."""

import pickle

import dask_ml.model_selection
import networkx as nx
import numpy as np
import pytest
import sklearn.model_selection
from sklearn.base import clone

from spcacd_dask import SPCACD, EdgeModel, SpcacdError, load_result, read_graph


@pytest.fixture(scope="module")
def graph():
    return nx.planted_partition_graph(8, 40, 0.4, 0.01, seed=0)


def test_a_graph_multiplies_and_sums(graph):
    stored = read_graph(graph, block_size=1500)
    array, vector = stored.to_dask(sparse=True), np.arange(320.0)
    assert array.npartitions > 2
    np.testing.assert_allclose((array @ vector).compute(), stored.to_scipy() @ vector)
    assert array.sum(axis=1).compute().todense().tolist() == [degree for _, degree in sorted(graph.degree)]


def test_a_result_is_a_dask_frame_of_one_fit(graph, tmp_path, monkeypatch):
    monkeypatch.setattr("spcacd_dask.fit.outcome.NODES_PER_GROUP", 100)
    SPCACD(None, random_state=0).fit(graph, output=tmp_path)
    result = load_result(tmp_path)
    lazy = result.to_dask()
    assert lazy.npartitions == 4
    for own in (result, result.level(1)):
        assert own.to_dask().compute().reset_index(drop=True).equals(own.to_frame())
    SPCACD(2, lam=0.6).fit(graph, output=tmp_path, overwrite=True)
    with pytest.raises(SpcacdError, match="has been replaced"):
        lazy.compute()


def test_the_paths_pass_through_the_chosen_fit():
    model = SPCACD(2, lam=[0.2, 0.5], random_state=0).fit(nx.karate_club_graph())
    paths = model.result_.paths()
    chosen = paths[paths["lambda"] == model.lambda_].pivot(index="node", columns="community", values="weight")
    assert set(paths["lambda"]) == {0.2, 0.5}
    np.testing.assert_allclose(chosen, model.memberships_.toarray(), atol=1e-6)


@pytest.mark.parametrize("library", [sklearn.model_selection, dask_ml.model_selection])
def test_a_search_prefers_neither_fewer_nor_more(graph, library):
    splits = sklearn.model_selection.ShuffleSplit(1, test_size=0.2, random_state=0)
    model = EdgeModel(SPCACD(lam=0.8, random_state=0))
    search = library.GridSearchCV(model, {"estimator__n_communities": [2, 4, 8, 24]}, cv=splits)
    search.fit(nx.to_pandas_edgelist(graph))
    assert search.best_params_ == {"estimator__n_communities": 8}
    assert pickle.loads(pickle.dumps(search.best_estimator_)).estimator_.labels_.max() == 7


def test_the_output_can_be_a_frame(graph):
    model = clone(SPCACD(8, lam=0.6, random_state=0).set_output(transform="pandas"))
    frame = model.fit_transform(graph)
    assert frame.columns.tolist() == model.get_feature_names_out().tolist()
    np.testing.assert_array_equal(frame.to_numpy(float), model.memberships_.toarray())
    rows = nx.to_pandas_adjacency(graph, sorted(graph)).iloc[:5].reset_index(drop=True)
    assert model.predict(rows).tolist() == model.predict(rows.to_numpy()).tolist() == [model.labels_[0]] * 5
