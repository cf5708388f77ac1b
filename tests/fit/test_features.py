"""Node features in the fit: each kind of column, each way of giving them, and what is ignored."""

import dask.array
import dask.dataframe
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import scipy.special
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from spcacd_dask import SPCACD, SpcacdError, SPCAEig, generate_graph, load_result, read_graph
from spcacd_dask.fit.stages import use_features
from spcacd_dask.graph.store import Block
from spcacd_dask.kernels import features as kernel
from spcacd_dask.methods.features.mixture import MixtureParameters, step_block
from spcacd_dask.methods.matrix.basis import Basis
from spcacd_dask.methods.snapshots import Snapshot
from spcacd_dask.methods.spectral.panels import Panels
from spcacd_dask.read.features import matrices
from spcacd_dask.read.nodes import opening

from ..helpers import (
    attempt,
    interrupted_after_saving,
    memberships,
    pairs_file,
    random_adjacency,
    random_basis,
    refusal,
    run,
    summary,
)

N, K = 1200, 4
TRUTH = np.arange(N) % K
THEMES = [
    ["river", "boat", "fish"],
    ["hill", "rock", "climb"],
    ["corn", "farm", "plough"],
    ["tram", "shop", "street"],
]


@pytest.fixture(scope="module")
def graph():
    """Too noisy for its edges alone to give the communities."""
    chances = np.where(TRUTH[:, None] == TRUTH, 14, 3.4) / N
    upper = np.triu(np.random.default_rng(0).random((N, N)) < chances, 1)
    return read_graph(scipy.sparse.csr_array(upper | upper.T))


@pytest.fixture(scope="module")
def words():
    random = np.random.default_rng(1)
    return (
        scipy.sparse.csr_array(
            random.random((N, 80)) < np.where(np.arange(80) % K == TRUTH[:, None], 0.2, 0.03)
        )
        * 1.0
    )


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(2)
    noisy = np.where(random.random(N) < 0.8, TRUTH, random.integers(K, size=N))
    filler = ["today", "people", "big", "small", "nice", "old", "new"]
    columns = {
        "id": np.arange(N),
        "serial": [f"s{i:05}" for i in range(N)],
        "height": np.where(random.random(N) < 0.1, np.nan, 100 * TRUTH + random.normal(0, 40, N)),
        "region": np.array(["north", "south", "east", "west"])[noisy],
        "about": [
            " ".join([*random.choice(THEMES[c], 2), *random.choice(filler, 4)]) for c in np.roll(noisy, K)
        ],
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=0).reset_index(drop=True)


def fitted(graph, features, k=K, **settings):
    return SPCACD(k, random_state=0, **settings).fit(graph, features=features)


def nmi(labels):
    return normalized_mutual_info_score(TRUTH, labels)


@pytest.fixture(scope="module")
def plain(graph):
    return fitted(graph, None, lam=0.6)


@pytest.fixture(scope="module")
def with_words(graph, words):
    return fitted(graph, words, lam=0.6)


@pytest.mark.parametrize("seed", range(3))
def test_the_step_is_the_formulas(seed):
    random, n, k, d = np.random.default_rng(seed), 60, 5, 3
    a, v = random_adjacency(random, n, weighted=seed > 0), random_basis(random, n, k, 0.4)
    known = random.random(n) < 0.8
    y = (random.normal(size=(n, d)) * known[:, None]).astype(np.float32)
    priors, shares = random.dirichlet(np.ones(k), 2)
    model = MixtureParameters(
        random.normal(size=(d, k)), -random.random(k), np.log(priors), shares, 1.5, 0.2, 2.0
    )
    rows = scipy.sparse.csr_array(a)
    weights = rows.data.astype(np.float32) * (1 if seed else 2)
    block = Block(0, rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), weights)
    found, sums = step_block(block, Basis.from_matrix(v), y, known, model)
    a = a / 2 if seed else a
    degrees = a.sum(axis=1, keepdims=True)
    by_edges = np.exp(1.5 * (a @ v - degrees * shares) / np.sqrt(np.maximum(degrees, 1)))
    by_features = scipy.special.softmax(
        y @ model.slopes + known[:, None] * model.intercepts + np.log(priors), 1
    )
    u = by_edges * (0.8 * by_features + 0.2 * priors)
    trust = known * (1 - 0.2 * (by_edges @ priors) / u.sum(axis=1))
    expected = u / u.sum(axis=1, keepdims=True)
    expected *= expected > kernel.FAINT * expected.max(axis=1, keepdims=True)
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(found.matrix().toarray(), expected, atol=1e-6)
    np.testing.assert_allclose(
        sums[:, kernel.FEATURES :] / kernel.UNIT, expected.T @ (trust[:, None] * y), atol=1e-4
    )
    np.testing.assert_allclose(sums[:, kernel.INSIDE] / kernel.UNIT, np.diag(v.T @ a @ v), atol=1e-4)


def test_features_lift_a_noisy_fit_and_the_summary_says_so(plain, with_words):
    assert nmi(with_words.labels_) > nmi(plain.labels_) + 0.45
    facts = with_words.result_.summary
    assert facts["features"]["used"] and 0.3 < facts["features"]["share"] < 1
    assert 0 < facts["overlapping_nodes"] < N / 2 and "features gave" in with_words.result_._repr_html_()


@pytest.mark.parametrize(
    ("column", "kind"), [("height", "numbers"), ("region", "categories"), ("about", "text")]
)
def test_each_kind_of_column(graph, plain, table, column, kind):
    model = fitted(graph, table[["id", "serial", column]], lam=0.6)
    encoding = model.result_.summary["features"]["encoding"]
    assert encoding.startswith(f"{column!r} as {kind}") and "left out 'serial'" in encoding
    assert nmi(model.labels_) > nmi(plain.labels_) + 0.1


def test_every_form_of_a_matrix_gives_the_same_fit(graph, words, with_words, tmp_path, monkeypatch):
    monkeypatch.setattr(matrices, "CHUNK_VALUES", 3000)
    scipy.sparse.save_npz(tmp_path / "x.npz", words)
    scipy.io.mmwrite(tmp_path / "x.mtx", words)
    np.save(tmp_path / "x.npy", words.toarray())
    for form in (*sorted(tmp_path.iterdir()), dask.array.from_array(words.toarray(), (500, 30))):
        assert (fitted(graph, form, lam=0.6).memberships_ != with_words.memberships_).nnz == 0, form


def test_every_form_of_a_table_gives_the_same_fit(graph, table, tmp_path, monkeypatch):
    expected = fitted(graph, table, lam=0.6).labels_
    monkeypatch.setattr(opening, "CHUNK_ROWS", 500)
    table.to_csv(tmp_path / "x.csv", index=False)
    table.to_parquet(tmp_path / "x.parquet")
    in_order = table.set_index("id").sort_index().reset_index(drop=True)
    for form in (
        *sorted(tmp_path.iterdir()),
        table.set_index("id"),
        in_order,
        dask.dataframe.from_pandas(table, 3),
    ):
        assert fitted(graph, form, lam=0.6).labels_.tolist() == expected.tolist()


def test_blocks_threads_and_panels_on_disk_change_no_bit(graph, words, with_words, monkeypatch):
    monkeypatch.setattr(use_features, "plan_features", lambda *_: (Panels(on_disk=True), 0, True))
    other = fitted(read_graph(graph.to_scipy(), block_size=2500), words, lam=0.6, n_threads=2)
    assert (other.memberships_ != with_words.memberships_).nnz == 0


def test_features_that_neighbours_do_not_share_are_ignored(graph, words, plain):
    model = fitted(graph, words[np.random.default_rng(0).permutation(N)], lam=0.6)
    assert (model.memberships_ != plain.memberships_).nnz == 0
    assert "features were ignored" in model.result_.summary["notices"][-1]


@pytest.mark.parametrize("fault", ["missing", "shuffled"])
def test_half_of_the_features_still_help(graph, words, plain, fault):
    rows, random = words.toarray(), np.random.default_rng(0)
    half = np.flatnonzero(random.random(N) < 0.5)
    rows[half] = 0 if fault == "missing" else rows[random.permutation(half)]
    labels = fitted(graph, rows, lam=0.6).labels_
    assert (
        nmi(labels) >= nmi(plain.labels_) - 0.01 and (labels[graph.to_scipy().getnnz(axis=1) > 0] >= 0).all()
    )


def test_with_no_k_a_level_has_the_themes(graph, table):
    result = fitted(graph, table, k=None).result_
    assert nmi(result.level(result.summary["levels"].index(K) + 1).labels) > 0.7


def test_with_a_sweep_and_with_spca_eig(graph, words):
    assert nmi(fitted(graph, words, k=[4, 5], lam=0.6, folds=2).labels_) > 0.5
    assert nmi(SPCAEig(K, lam=0.6, random_state=0).fit(graph, features=words).labels_) > 0.5


def test_rows_that_cannot_be_matched_are_an_error(graph, words, table, tmp_path):
    named = nx.relabel_nodes(nx.Graph(graph.to_scipy()), str)
    table.assign(id=table.id + N).to_csv(tmp_path / "others.csv", index=False)
    for given, features, message in (
        (graph, words[:-1], "cannot be matched"),
        (nx.relabel_nodes(named, "n{}".format), words, "ids are not whole numbers"),
        (graph, tmp_path / "others.csv", "same ids"),
        (graph, pd.concat([table, table[:1]], ignore_index=True), "list a node twice"),
        (graph, tmp_path / "absent.csv", "There is no file"),
    ):
        with pytest.raises(SpcacdError, match=message):
            fitted(given, features)


def test_the_command_line_chooses_columns_and_resumes(graph, table, tmp_path):
    table.to_csv(tmp_path / "x.csv", index=False)
    command = (
        "fit",
        graph.place,
        "-k",
        K,
        "--lambda",
        0.6,
        "--features",
        tmp_path / "x.csv",
        "--feature-columns",
    )
    assert "'region' as categories (4 values)\n" in run(*command, "region", "-o", tmp_path / "whole").stderr
    assert "no column 'age'" in refusal(*command, "age", "-o", tmp_path / "out")
    with interrupted_after_saving("done", 2):
        assert attempt(*command, "region", "-o", tmp_path / "out").exit_code == 130
    assert "2 of the starts with features" in run(*command, "region", "-o", tmp_path / "out").stderr
    assert memberships(tmp_path / "out").equals(memberships(tmp_path / "whole"))


def test_a_checkpoint_with_no_history_of_the_best_start_resumes(graph, table, tmp_path, monkeypatch):
    table.to_csv(tmp_path / "x.csv", index=False)
    command = ("fit", graph.place, "-k", K, "--lambda", 0.6, "--features", tmp_path / "x.csv")
    run(*command, "-o", tmp_path / "whole")

    def as_released(state, rows):
        return Snapshot({name: state[name] for name in ("done", "score", "sums", "moving")}, rows)

    with monkeypatch.context() as patch, interrupted_after_saving("done", 2):
        patch.setattr(use_features, "Snapshot", as_released)
        assert attempt(*command, "-o", tmp_path / "out").exit_code == 130
    assert "2 of the starts with features" in run(*command, "-o", tmp_path / "out").stderr
    strongest = [load_result(tmp_path / name).memberships.argmax(axis=1) for name in ("whole", "out")]
    assert adjusted_rand_score(*strongest) > 0.99


def test_a_fit_with_features_that_is_cut_short_is_doubted(graph, words, with_words):
    assert "not_settled" in fitted(graph, words, lam=0.6, max_iter=1).result_.summary["doubts"]
    assert "not_settled" not in with_words.result_.summary["doubts"]


@pytest.mark.parametrize("k", [K, None])
@pytest.mark.parametrize(("max_iter", "remedy"), [(1, "Raise max_iter"), (100, "It takes no more")])
def test_an_unsettled_fit_with_features_says_what_may_help(graph, words, monkeypatch, k, max_iter, remedy):
    monkeypatch.setattr(use_features, "ITERATIONS", 2)
    monkeypatch.setattr(use_features, "SETTLED", 0)
    found = fitted(graph, words, k, max_iter=max_iter).result_.summary
    (notice,) = (text for text in found["notices"] if text.startswith("The fit with features"))
    assert f"after {found['iterations']} iterations" in notice and remedy in notice
    assert "not_settled" in found["doubts"]


@pytest.mark.parametrize("k", [("-k", K, "--lambda", 0.6), ()])
def test_assign_takes_the_new_nodes_features(graph, table, tmp_path, k):
    table.to_csv(tmp_path / "x.csv", index=False)
    pairs = np.column_stack(graph.to_scipy().nonzero())
    is_new = pairs.max(axis=1) >= N - 200
    features = ("--features", tmp_path / "x.csv")
    run("fit", pairs_file(tmp_path / "old.tsv", pairs[~is_new]), *k, *features, "-o", tmp_path / "out")
    level = 0 if k else summary(tmp_path / "out")["levels"].index(K) + 1
    command, scores = (
        ("assign", tmp_path / "out", pairs_file(tmp_path / "new.tsv", pairs[is_new]), "--level", level),
        [],
    )
    for flags in ((), features):
        said = run(*command, *flags, "-o", tmp_path / "new.csv", "--overwrite").stderr
        assert ("edges alone" in said) == (not flags)
        rows = pd.read_csv(tmp_path / "new.csv").sort_values("weight").groupby("node").last().dropna()
        scores.append(normalized_mutual_info_score(TRUTH[rows.index], rows.community))
    assert scores[1] > max(scores[0] + 0.15, 0.6)


def test_generate_draws_features(tmp_path):
    drawn = (
        "--nodes",
        2000,
        "-k",
        5,
        "--degree",
        8,
        "--truth",
        tmp_path / "t.cmty",
        "--features",
        tmp_path / "x.npz",
    )
    run("generate", "-o", tmp_path / "g", *drawn)
    assert scipy.sparse.load_npz(tmp_path / "x.npz").sum(axis=1).tolist() == [[50]] * 2000
    scores = []
    for flags in ((), ("--features", tmp_path / "x.npz")):
        run("fit", tmp_path / "g", "-k", 5, "--lambda", 0.6, *flags, "-o", tmp_path / "out", "--overwrite")
        scores.append(load_result(tmp_path / "out").score(tmp_path / "t.cmty")["onmi"])
    assert scores[1] > scores[0] + 0.1


def test_a_fit_with_no_features_takes_none_later():
    graph = generate_graph(200, 2, degree=20)[0]
    with pytest.raises(SpcacdError, match="had no features"):
        SPCACD(2, lam=0.6).fit(graph).transform(graph, features=np.eye(200))


def test_a_component_that_features_place_is_not_said_to_be_unassigned(graph, words):
    with_pair = scipy.sparse.block_diag([graph.to_scipy(), [[0, 1], [1, 0]]], format="csr")
    known = scipy.sparse.vstack([words, words[[0, K]]])
    plain, placed = (fitted(with_pair, features, lam=0.6).result_.summary for features in (None, known))
    assert any("nodes are unassigned" in text for text in plain["notices"])
    assert placed["unassigned_nodes"] == 0 and placed["notices"] == []


def test_each_fit_that_has_not_settled_is_named(graph, words):
    model = SPCACD(K, lam=0.6, max_iter=1, random_state=0)
    seeds = {0: "first", K: "second"}  # They are of one true community, so that the seeds must move others.
    notices = model.fit(graph, features=words, seeds=seeds).result_.summary["notices"]
    subjects = [text.partition(" had not settled")[0] for text in notices if "had not settled" in text]
    assert subjects == [
        "The first fit, by the edges alone,",
        "The fit with the seeds",
        "The fit with features",
    ]


@pytest.mark.parametrize(("lam", "select"), [("auto", None), ([0.5, 0.7], "degree-bic")])
def test_no_criterion_is_credited_with_the_lambda_that_features_fix(graph, words, lam, select):
    assert fitted(graph, words, lam=lam).result_.summary["options"]["select"] == select
