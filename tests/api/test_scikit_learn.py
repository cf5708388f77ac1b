"""The estimators as scikit-learn sees them, and the documentation of the public names."""

import inspect
import re
import warnings

import igraph
import networkx as nx
import numpy as np
import pytest
from numpydoc.docscrape import NumpyDocString
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils import estimator_checks, get_tags

import spcacd_dask
from spcacd_dask import SPCACD, EdgeModel, SpcacdError, SPCAEig, generate_graph, read_graph

from ..helpers import pairs_file

CHECKS = """
estimator_cloneable estimator_repr estimator_tags_renamed no_attributes_set_in_init get_params_invariance
set_params valid_tag_types mixin_order do_not_raise_errors_in_init_or_set_params estimators_unfitted
estimators_fit_returns_self estimators_overwrite_params dont_overwrite_parameters fit_score_takes_y
estimators_pickle pipeline_consistency readonly_memmap_input estimators_dtypes fit_check_is_fitted
n_features_in dict_unchanged f_contiguous_array_estimator transformers_unfitted transformer_n_iter
"""


@pytest.mark.parametrize("check", CHECKS.split())
@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
def test_the_checks_that_apply(estimator, check):
    """The others feed it features, or want K = 1 or scikit-learn's own words in an error."""
    getattr(estimator_checks, f"check_{check}")(estimator.__name__, estimator(lam=0.5, random_state=0))


def test_a_grid_search_splits_the_nodes():
    assert get_tags(SPCACD()).input_tags.pairwise
    a = generate_graph(600, 3)[0].to_scipy()
    search = GridSearchCV(SPCACD(lam=0.6, random_state=0), {"n_communities": [2, 3]}, cv=KFold(2))
    assert search.fit(a).best_params_ == {"n_communities": 3}
    with pytest.raises(NotFittedError):
        SPCACD().predict(a)


@pytest.mark.parametrize("kind", ["networkx", "igraph", "file"])
def test_rows_can_follow_the_inputs_order(kind, tmp_path):
    names = [f"n{i}" for i in np.random.default_rng(0).permutation(16)]
    graph = nx.relabel_nodes(nx.barbell_graph(8, 0), dict(enumerate(names)))
    given = {
        "networkx": graph,
        "igraph": igraph.Graph.TupleList(graph.edges),
        "file": pairs_file(tmp_path / "e", graph.edges),
    }[kind]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert SPCACD(2, node_order="sorted").fit(given).nodes_.tolist() == sorted(names)
        model = SPCAEig(2, lam=0.6, init=[0] * 8 + [1] * 8, max_iter=1, node_order="input").fit(given)
        assert not caught
        SPCACD(2).fit(given)
    assert [("node_order" in str(w.message), w.filename) for w in caught] == [(True, __file__)] * (
        kind != "file"
    )
    assert model.nodes_.tolist() == names and abs(model.labels_[:8].sum() - model.labels_[8:].sum()) == 8
    assert (
        model.predict(given).tolist() == model.labels_.tolist() == model.memberships_.argmax(axis=1).tolist()
    )


def test_the_defaults_follow_from_k(karate):
    model = clone(SPCACD(None, random_state=0))
    assert (model.threshold, model.init, SPCACD().n_communities) == (None, None, 2)
    assert model.fit(karate).result_.summary["options"]["threshold"] == "evidence"
    assert model.set_params(threshold="hard").fit(karate).result_.summary["options"]["threshold"] == "hard"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda graph: SPCACD(2, max_iter=0).fit(graph), "max_iter must be"),
        (
            lambda graph: SPCACD(2, max_communities=9).fit(graph),
            "max_communities applies only with n_communities='auto'",
        ),
        (lambda graph: SPCACD(2, n_threads=0).fit(graph), "n_threads must be"),
        (lambda graph: SPCACD(None, init="score").fit(graph), "Give n_communities"),
        (lambda graph: read_graph(graph, source=1), "both source and target"),
        (lambda graph: generate_graph(100, 2, rho=2), "rho must be"),
    ],
)
def test_errors_name_arguments_and_not_flags(karate, call, message):
    with pytest.raises(SpcacdError, match=message) as raised:
        call(karate)
    assert "--" not in str(raised.value)


def documented(thing, section):
    return {
        name.strip()
        for item in NumpyDocString(inspect.getdoc(thing))[section]
        for name in item.name.split(",")
    }


def test_every_public_parameter_and_attribute_is_documented(karate):
    calls = [
        getattr(spcacd_dask, name)
        for name in ("read_graph", "generate_graph", "load_result", "SPCACD", "SPCAEig", "Graph")
    ]
    calls += [getattr(SPCACD, name) for name in ("fit", "transform", "predict", "score", "fit_transform")]
    calls += [getattr(spcacd_dask.Result, name) for name in ("score", "export", "plot", "to_table")]
    for call in calls:
        assert documented(call, "Parameters") == set(inspect.signature(call).parameters) - {"self"}, call
    model = SPCACD(random_state=0).fit(karate)
    assert documented(SPCACD, "Attributes") == {name for name in dir(model) if re.fullmatch("[a-z].*_", name)}
    public = {
        name for name in dir(model.result_) if name[0] != "_" and not callable(getattr(model.result_, name))
    }
    assert documented(spcacd_dask.Result, "Attributes") == public


def test_an_edge_whose_mirror_was_fitted_is_not_held_out():
    pairs = np.array(nx.ring_of_cliques(8, 8).edges)
    seen, unseen = pairs[::2], pairs[1::2]
    model = EdgeModel(SPCACD(None, random_state=0)).fit(seen)
    assert model.score(np.vstack([unseen, seen[:, ::-1]])) == pytest.approx(model.score(unseen))
    assert model.score(seen) != pytest.approx(model.score(unseen))
