"""Choosing K and lambda by cross-validation."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from spcacd_dask import SPCACD, SPCAEig, generate_graph, read_graph
from spcacd_dask.engine.connect import Resources, open_engine
from spcacd_dask.fit.selection.cells import Cells, Design
from spcacd_dask.fit.selection.sweep import Point, Sweep, choose
from spcacd_dask.methods.iteration import Iteration
from spcacd_dask.methods.model import model_of
from spcacd_dask.methods.spectral import embedding
from spcacd_dask.methods.start import Settings
from spcacd_dask.methods.starts import Spectral

from ..helpers import attempt, memberships, refusal, run, summary


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    place = tmp_path_factory.mktemp("sweep") / "graph.zarr"
    generate_graph(600, 4, place)
    return place


def cells(out):
    return pd.read_parquet(out / "cv.parquet")


@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
@pytest.mark.parametrize(("k", "hubs"), [(3, 0.0), (5, 0.1)])
def test_the_true_k_is_found(estimator, k, hubs):
    graph, truth = generate_graph(900, k, hubs=hubs, random_state=k)
    model = estimator(range(2, 8), folds=5, random_state=0).fit(graph)
    assert model.n_communities_ == k
    assert model.result_.score(truth)["nvi"] > 0.75


def test_a_spare_community_does_not_win_by_being_cut_short():
    graph = generate_graph(10_000, 7, hubs=0.1, random_state=17)[0]
    model = SPCACD([7, 9], random_state=0).fit(graph)
    chosen = model.result_.cv_frame().query(f"k == 7 and `lambda` == {model.lambda_}")
    assert model.n_communities_ == 7 and "trial" not in set(chosen.stop_reason)


def test_on_a_small_graph_only_losers_are_cut_short(monkeypatch):
    graph = nx.les_miserables_graph()

    def swept(trial):
        monkeypatch.setattr("spcacd_dask.fit.selection.batch.SMALL_TRIAL_ITERATIONS", trial)
        model = SPCACD([2, 6], lam=[0.5, 0.9], folds=3, node_order="sorted", random_state=0).fit(graph)
        cells = model.result_.cv_frame()
        won = (cells.k == model.n_communities_) & (cells["lambda"] == model.lambda_)
        return cells[won].loss.tolist(), set(cells[~won].stop_reason)

    (cut, cut_others), (full, full_others) = swept(2), swept(100)
    assert cut == full and "trial" in cut_others and "trial" not in full_others


def test_auto_widens_then_refines(caplog):
    graph = generate_graph(1500, 10, degree=60, rho=0.03)[0]
    model = SPCACD("auto", lam=0.6, folds=4, random_state=0).fit(graph)
    assert model.n_communities_ == 10
    assert {9, 10, 11, 12, 16} <= set(model.result_.cv_frame().k) <= {*range(2, 17), 24}
    assert "edge of the range" not in caplog.text
    assert SPCACD("auto", lam=0.6, folds=4, max_communities=5, random_state=0).fit(graph).n_communities_ == 5
    assert "The best K, 5, is at the edge" in caplog.text


def test_a_cell_does_not_depend_on_the_rest_of_the_grid(planted):
    narrow, wide = (
        SPCACD(ks, lam=0.6, random_state=0).fit(planted[0]).result_.cv_frame() for ks in ([3, 4], [3, 4, 14])
    )
    assert narrow.query("k == 4").loss.tolist() == wide.query("k == 4").loss.tolist()


def test_auto_says_when_the_loss_was_still_falling_or_its_cap_was_near(caplog):
    def warned(points, cap):
        sweep = Sweep.__new__(Sweep)
        sweep.points = {
            (k, 0.5): Point(k, 0.5, np.array([loss, loss + 1.0]), valid) for k, loss, valid in points
        }
        caplog.clear()
        sweep._warn_of_edges(choose(sweep.points.values()), cap)
        return caplog.text

    assert "still falling at K 16" in warned(
        [(4, 90, True), (8, 70, True), (12, 60, False), (16, 50, False)], 64
    )
    assert "stopped at its cap of 9" in warned([(4, 90, True), (8, 70, True), (9, 75, True)], 9)
    assert not warned([(4, 90, True), (8, 70, True), (12, 75, True), (16, 80, True)], 16)


def test_an_oscillating_fit_never_wins():
    restless, calm = (
        Point(2, 0.5, np.array([1.0, 2]), True, settled=False),
        Point(3, 0.5, np.array([8.0, 9]), True),
    )
    assert choose([restless, calm]) is calm


def test_a_tie_within_noise_goes_to_the_smaller_k():
    luck = np.array([0.0, 50, -50, 100])
    best = Point(5, 0.5, luck + 100, True)
    tied, worse = (
        Point(4, 0.5, luck + [104, 97, 103, 99], True),
        Point(3, 0.5, luck + [104, 103, 104, 105], True),
    )
    assert choose([best, tied, worse, Point(2, 0.5, luck, False)]) is tied
    assert choose([best, worse]) is best


def test_the_outputs_of_a_sweep(store, tmp_path):
    run("sweep", store, "-k", "3,4,9", "--lambda", "0.05,0.6", "--folds", 3, "-o", tmp_path / "out")
    table = cells(tmp_path / "out")
    assert len(table) == 3 * 2 * 3
    assert {"k", "lambda", "fold", "loss", "valid", "nonzeros", "seconds"} <= set(table)
    collapsed = table[table["lambda"] == 0.05]
    assert not collapsed.valid.any()
    assert set(collapsed.reason) == {"a community has no pure node"}
    losses = table[(table.k == 4) & (table["lambda"] == 0.6)].loss
    numbers = ("4", "0.6", f"{losses.mean():,.2f}", f"{losses.sem():,.2f}", "0.00")
    row = "".join(f"<td>{number}</td>" for number in numbers) + "<td><b>chosen"
    assert row in (tmp_path / "out/report.html").read_text()
    run("fit", store, "-k", 4, "--lambda", 0.6, "-o", tmp_path / "plain")
    assert memberships(tmp_path / "out").equals(memberships(tmp_path / "plain"))


def test_a_wider_grid_computes_only_the_new_cells(store, tmp_path):
    common = ("sweep", store, "--folds", 3, "-o", tmp_path)
    assert "edge of the range" in run(*common, "-k", "2:3", "--lambda", "0.6").stderr
    first = cells(tmp_path)
    assert "--overwrite" in refusal(*common, "-k", "2:5")
    run(*common, "-k", "2:5", "--lambda", "0.4,0.6", "--overwrite")
    second = cells(tmp_path)
    assert summary(tmp_path)["cv"]["cells_reused"] == len(first) == 6
    assert (
        second[(second.k <= 3) & (second["lambda"] == 0.6)].reset_index(drop=True).equals(first)
    )  # seconds too
    run(
        "sweep", store, "--folds", 3, "-o", tmp_path.with_suffix(".fresh"), "-k", "2:5", "--lambda", "0.4,0.6"
    )
    assert (
        cells(tmp_path.with_suffix(".fresh")).drop(columns="seconds").equals(second.drop(columns="seconds"))
    )
    run(*common, "-k", "2:5", "--lambda", "0.4,0.6", "--overwrite", "--seed", 1)
    assert summary(tmp_path)["cv"]["cells_reused"] == 0


def test_an_interrupted_sweep_resumes_to_the_same_table(store, tmp_path, monkeypatch):
    command = ("sweep", store, "-k", "2:5", "--folds", 3, "--threads", 1, "-o")
    run(*command, tmp_path / "whole")
    compute = Cells.compute

    def interrupted(self, wanted, in_full, save):
        def save_then_stop(rows):
            save(rows)
            if rows[0]["fold"] == 1:
                raise KeyboardInterrupt

        compute(self, wanted, in_full, save_then_stop)

    with monkeypatch.context() as patch:
        patch.setattr(Cells, "compute", interrupted)
        assert attempt(*command, tmp_path / "out").exit_code == 130
    assert "Resuming: 20 cells" in run(*command, tmp_path / "out").stderr
    assert (
        cells(tmp_path / "out")
        .drop(columns="seconds")
        .equals(cells(tmp_path / "whole").drop(columns="seconds"))
    )


def test_cells_split_over_blocks_equal_cells_as_tasks(planted, monkeypatch):
    solves, solve = [], embedding.leading_eigenpairs
    monkeypatch.setattr(embedding, "leading_eigenpairs", lambda *a: solves.append(a[1]) or solve(*a))

    def table():
        return SPCACD([3, 4, 5], lam=[0.1, 0.6], random_state=0).fit(planted[0]).result_.cv_frame()

    as_tasks = table()
    assert sorted(solves) == [4, 12, 12]  # one for the refit, and one for each fold
    assert set(as_tasks.fold) == {0, 1}
    assert set(as_tasks[as_tasks["lambda"] == 0.1].reason) >= {"collapsed"}
    monkeypatch.setattr(Cells, "_plan_in_task", lambda *_: None)
    assert table().drop(columns="seconds").equals(as_tasks.drop(columns="seconds"))


def test_a_last_cell_split_over_blocks_reuses_its_start(planted, monkeypatch):
    solves, solve = [], embedding.leading_eigenpairs
    monkeypatch.setattr(embedding, "leading_eigenpairs", lambda *a: solves.append(a[1]) or solve(*a))
    rows = []
    with open_engine(Resources(threads=2)) as engine:
        design = Design(Iteration(), model_of(), Spectral, Settings(), 10, "rescale", "deviance")
        cells = Cells(read_graph(planted[0]), engine, design, None)
        cells.compute({0: {4: [0.6]}, 1: {4: [0.6]}}, True, rows.extend)
        monkeypatch.setattr(engine, "submit", None)
        cells.compute({1: {4: [0.6]}}, True, rows.extend)
    assert solves == [12, 12]
    first, again = (row["loss"] for row in rows if row["fold"] == 1)
    assert first == again


def test_all_folds_can_be_asked_for(planted):
    model = SPCACD(4, lam=0.6, select="cv", folds=5, eval_folds="all", random_state=0).fit(planted[0])
    assert model.result_.cv_frame().fold.tolist() == [0, 1, 2, 3, 4]


def test_weights_alone_can_decide_k():
    groups = np.repeat([0, 1, 2], 20)
    noise = np.triu(np.random.default_rng(0).uniform(0.5, 1.5, (60, 60)), 1)
    weights = (noise + noise.T) * np.where(groups[:, None] == groups, 5e-3, 1e-3)
    model = SPCACD(range(2, 6), weight=True, folds=4, random_state=0).fit(weights)
    assert model.labels_.tolist() == groups.tolist()


def test_a_graph_too_small_to_split_is_refused(tmp_path):
    nx.write_edgelist(nx.path_graph(8), tmp_path / "path.txt", data=False)
    assert "too small to split" in refusal(
        "sweep", tmp_path / "path.txt", "-k", "2:3", "-o", tmp_path / "out"
    )
    assert not (tmp_path / "out").exists()
