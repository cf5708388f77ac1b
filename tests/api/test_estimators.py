"""The estimators, their results, and graphs that give a method trouble."""

import json
import pickle

import dask.array
import dask.dataframe
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.base import clone

import spcacd_dask
from spcacd_dask import SPCACD, SpcacdError, SPCAEig, load_result, read_graph

from ..helpers import contents, memberships, run, unweighted


def with_isolated():
    graph = nx.barbell_graph(5, 0)
    graph.add_nodes_from([-1, 50])
    return graph


AWKWARD = {
    "isolated nodes": (with_isolated(), 2),
    "many components": (nx.disjoint_union_all([nx.complete_graph(3)] * 40), 3),
    "pairs": (nx.disjoint_union_all([nx.path_graph(2)] * 30), 4),
    "star": (nx.star_graph(30), 3),
    "clique": (nx.complete_graph(12), 3),
    "bipartite": (nx.complete_bipartite_graph(6, 9), 2),
    "one edge": (nx.path_graph(2), 2),
    "K far too large": (nx.karate_club_graph(), 30),
    "K is n": (nx.cycle_graph(7), 7),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"lam": 0.0},
        {"init": "score", "lam": 0.5},
        {"init": "occam", "lam": 0.5},
        {"init": "random", "lam": 0.7},
    ],
)
@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
def test_an_awkward_graph_gives_a_whole_result(name, settings, estimator, tmp_path):
    graph, k = AWKWARD[name]
    model = estimator(k, random_state=0, max_iter=20, **settings).fit(graph, output=tmp_path)
    table, groups = memberships(tmp_path), model.result_.communities()
    assert sorted(set(table.node)) == sorted(graph)
    assert np.isfinite(model.memberships_.data).all() and np.isfinite(model.connectivity_).all()
    np.testing.assert_allclose(table.dropna().groupby("node").weight.sum(), 1)
    assert len(set(map(frozenset, groups))) == len(groups) == model.n_communities_ <= k
    assert [len(group) for group in groups] == sorted(model.result_.summary["sizes"], reverse=True)
    assert all(groups)
    if estimator is SPCACD:
        placed = set(table.dropna().node)
        parts = [part for part in nx.connected_components(graph) if len(part) > 1]
        assert all(part <= placed or not part & placed for part in parts) and not placed & set(
            nx.isolates(graph)
        )
        assert sum(part <= placed for part in parts) == min(k, len(parts))


def test_a_collapse_is_said(caplog):
    model = SPCACD(3, lam=0.01, random_state=0).fit(nx.karate_club_graph())
    assert (model.n_communities_, model.result_.summary["valid"]) == (1, False)
    assert "No fit was valid" in caplog.text


def test_scikit_learn_conventions(karate):
    model = SPCAEig(n_communities=2, lam=0.4, random_state=np.random.RandomState(0))
    assert not hasattr(model, "labels_")
    labels = clone(model).set_params(lam=0.5).fit_predict(karate)
    assert model.set_params(lam=0.5).fit(karate) is model
    np.testing.assert_array_equal(labels, model.memberships_.toarray().argmax(axis=1))
    assert (pickle.loads(pickle.dumps(model)).memberships_ != model.memberships_).nnz == 0
    with pytest.raises(ValueError, match="K must be at least 2"):
        SPCACD(1).fit(karate)


def test_the_command_and_the_estimator_agree(karate, tmp_path):
    run("fit", karate, "-k", 3, "--method", "eig", "--threshold", "soft", "--seed", 4, "-o", tmp_path / "out")
    model, stored = SPCAEig(3, threshold="soft", random_state=4).fit(karate), load_result(tmp_path / "out")
    assert stored.to_frame().equals(model.result_.to_frame())
    np.testing.assert_array_equal(stored.degree_parameters, model.degree_parameters_)
    np.testing.assert_array_equal(stored.connectivity, model.connectivity_)


def test_unassigned_nodes_survive_the_disk(tmp_path):
    SPCACD(2, random_state=0).fit(with_isolated(), output=tmp_path)
    result = load_result(tmp_path)
    assert result.nodes.tolist() == [-1, *range(10), 50]
    assert result.labels.tolist() == [-1, *[0] * 5, *[1] * 5, -1]


def test_every_kind_of_object_gives_the_same_graph(caplog):
    club = nx.karate_club_graph()
    matrix, frame = nx.to_scipy_sparse_array(club), nx.to_pandas_edgelist(club)
    expected = {frozenset((a, b)): weight for a, b, weight in club.edges(data="weight")}
    chunked = dask.array.from_array(matrix.toarray(), chunks=(10, 20)).map_blocks(scipy.sparse.csr_matrix)
    kinds = [club, igraph.Graph.from_networkx(club), matrix, matrix.tocoo(), matrix.toarray(), frame, chunked]
    kinds += [
        dask.dataframe.from_pandas(frame, 3),
        nx.to_pandas_adjacency(club),
        read_graph(club, weight=True).to_dask(),
    ]
    for given in kinds:
        assert contents(given, weight=True) == (list(range(34)), expected)
        caplog.clear()
        assert contents(given)[1] == dict.fromkeys(expected, 1)
        assert "weight=" in caplog.text and "--" not in caplog.text


def test_python_nodes_come_back_as_they_are():
    graph = nx.relabel_nodes(nx.barbell_graph(4, 0), {0: (0, "a"), 1: "one", 2: 2.5, 3: 10**30})
    model = SPCACD(2, random_state=0).fit(graph)
    assert sorted(model.result_.communities(), key=lambda group: 4 in group) == [
        {(0, "a"), "one", 2.5, 10**30},
        {4, 5, 6, 7},
    ]
    assert set(model.result_.to_frame().node) == set(graph)


def test_direction_is_dropped_with_a_notice(caplog):
    for given in (nx.DiGraph([(0, 1), (1, 0), (1, 2)]), np.array([[0, 1, 0], [1, 0, 1], [0, 0, 0]])):
        caplog.clear()
        assert contents(given)[1] == unweighted((0, 1), (1, 2))
        assert "direction is dropped" in caplog.text


def test_ids_in_frames_are_exact():
    huge = pd.DataFrame({"a": np.array([2**64 - 1, 1], np.uint64), "b": np.array([2**64 - 2, 2], np.uint64)})
    assert contents(huge)[0] == ["1", str(2**64 - 2), str(2**64 - 1), "2"]
    assert contents(pd.DataFrame({"a": ["007", 7], "b": pd.Categorical(["NA", "x"])}))[0] == [
        "007",
        "7",
        "NA",
        "x",
    ]


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (np.ones((5, 4)), {}, "square"),
        (np.full((3, 3), np.nan), {}, "missing"),
        (-np.ones((3, 3)), {"weight": True}, "negative"),
        (np.eye(4), {}, "no edges"),
        (nx.empty_graph(3), {}, "no edges"),
        (nx.path_graph(3), {"weight": "cost"}, "missing"),
        (nx.Graph([(1, "1")]), {}, "Several nodes"),
        (nx.path_graph(3), {"delimiter": ","}, "cannot apply"),
        (pd.DataFrame({"a": [1, None], "b": [2, 3]}), {}, "row 2: a node is missing"),
        ({1: [2]}, {}, "Cannot read a graph from a dict"),
        ([], {}, "Cannot read a graph from a list"),
    ],
)
def test_a_bad_object_is_refused(given, options, message):
    with pytest.raises(SpcacdError, match=message):
        read_graph(given, **options)


def test_the_public_names_exist():
    assert all(getattr(spcacd_dask, name) for name in spcacd_dask.__all__)
    assert not hasattr(spcacd_dask, "no_such_name")


@pytest.mark.parametrize("k", [None, 2])
def test_parameters_survive_json(karate, k):
    model = SPCACD(k, random_state=0)
    copy = SPCACD(**json.loads(json.dumps(model.get_params())))
    assert copy.fit(karate).result_.summary["options"] == model.fit(karate).result_.summary["options"]
    assert model.get_params()["threshold"] is None


def test_an_error_names_arguments_and_leaves_the_users_text_alone(karate):
    with pytest.raises(SpcacdError, match="^init my --weight -k 2 is no file"):
        SPCACD(2, init="my --weight -k 2").fit(karate)
