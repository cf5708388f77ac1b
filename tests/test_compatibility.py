"""What each format version wrote (format-1 to -5) still opens. Never rewrite the fixtures.

The graph is two cliques of five, a1 to a5 and b1 to b5, with weight 2. The node `é` has an edge of
weight 1 to each of a1, a2, b1 and b2, and `alone` has none. In format-2, a node table gives each a team.
"""

import json
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spcacd_dask import load_result

from .helpers import contents, memberships, pairs_file, run, summary

FIXTURES = Path(__file__).parent / "fixtures/format-1"
SECOND = FIXTURES.with_name("format-2")
THIRD = FIXTURES.with_name("format-3")
FOURTH = FIXTURES.with_name("format-4")  # of the checkpoint alone
FIFTH = FIXTURES.with_name("format-5")  # of the checkpoint, with a result of version 4
INTERRUPTED = "-k 2 --lambda 0.3,0.4,0.5,0.6,0.7 --tol 0 --max-iter 4"
A, B = ([f"{letter}{i}" for i in range(1, 6)] for letter in "ab")


@pytest.mark.parametrize("folder", [FIXTURES, SECOND], ids=["1", "2"])
def test_the_store(folder):
    edges = {frozenset(pair): 2 for group in (A, B) for pair in combinations(group, 2)}
    edges |= {frozenset(("é", node)): 1 for node in A[:2] + B[:2]}
    assert contents(folder / "graph.zarr") == ([*A, "alone", *B, "é"], edges)


def test_the_result(tmp_path):
    result = load_result(FIXTURES / "result")
    assert result.communities() == [{*A, "é"}, {*B, "é"}]
    np.testing.assert_allclose(result.memberships.toarray()[[5, -1]], [[0, 0], [0.5, 0.5]], atol=1e-3)
    assert result.connectivity.shape == (2, 2) and result.degree_parameters[5] == 0
    assert len(result.cv_frame()) == 2 * 2 * 3
    run("report", FIXTURES / "result", "-o", tmp_path / "report.html")
    assert "Cross-validation over K" in (tmp_path / "report.html").read_text("utf-8")
    run("export", FIXTURES / "result", "-o", tmp_path / "g.gexf")
    assert (tmp_path / "g.gexf").read_text("utf-8").count("<edge ") == 24


def test_the_second_result():
    result = load_result(SECOND / "result")
    assert result.communities() == [{*A, "é"}, {*B, "é"}]
    assert result.summary["quality"]["median_conductance"] == pytest.approx(2 / 42)
    np.testing.assert_array_equal(np.diag(result.connectivity) > 0, [True, True])
    rows = json.loads(run("show", SECOND / "result", "--community", "team b", "--json").stdout)
    assert {row["node"]: (row["team"], row["stability"]) for row in rows} == {n: (n[0], 1) for n in [*B, "é"]}


def test_the_third_result(tmp_path):
    """Eight cliques of six, with a kind for each node. An update then ended the first and added a ninth."""
    result = load_result(THIRD / "result")
    assert sorted(map(sorted, result.communities())) == [list(range(i, i + 6)) for i in range(6, 54, 6)]
    assert result.labels[-1] == 8 and result.summary["changes"] == {
        "born": 1,
        "split": 0,
        "merged": 0,
        "ended": 1,
    }
    assert "kind 8" in run("show", THIRD / "result", "--community", 8).stdout
    assert len(result.level(1).communities()) == result.summary["levels"][0]
    run("report", THIRD / "result", "-o", tmp_path / "report.html")
    assert "1 born, 1 ended" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("folder", "said"),
    [
        (FIXTURES, "an earlier release, so that work is redone"),
        (SECOND, "from iteration 1"),
        (THIRD, "Resuming"),
        (FOURTH, "from iteration 1"),
    ],
    ids=["1", "2", "3", "4"],
)
def test_the_checkpoint(tmp_path, folder, said):
    out = shutil.copytree(folder / "interrupted", tmp_path / "out")
    assert said in run("fit", folder / "graph.zarr", *INTERRUPTED.split(), "-o", out).stderr
    assert any("is redone" in notice for notice in summary(out)["notices"]) == (folder == FIXTURES)
    assert [point["iterations"] for point in summary(out)["path"]] == [4] * 5
    np.testing.assert_allclose(memberships(out).query("node == 'é'").weight, [0.5, 0.5], atol=1e-3)


@pytest.mark.parametrize(
    "interrupted", [FOURTH / "interrupted-without-k", FIFTH / "interrupted"], ids=["4", "5"]
)
def test_the_checkpoint_of_a_fit_with_no_k(tmp_path, interrupted):
    out = shutil.copytree(interrupted, tmp_path / "out")
    assert "from iteration 1" in run("fit", FOURTH / "graph.zarr", "-o", out).stderr
    assert load_result(out).communities() == [{*A, "é"}, {*B, "é"}]


def test_the_fourth_result_places_new_nodes_by_its_saved_model(tmp_path):
    assert load_result(FIFTH / "result").communities() == [{*A, "é"}, {*B, "é"}]
    edges = [("both", node) for node in A[2:] + B[2:]] + [("one", node) for node in [*A[1:], "b1"]]
    run("assign", FIFTH / "result", pairs_file(tmp_path / "e.tsv", edges), "-o", tmp_path / "new.csv")
    assert pd.read_csv(tmp_path / "new.csv").node.tolist() == ["both", "both", "one"]


def test_a_result_with_no_saved_background_still_assigns_and_updates(tmp_path):
    cliques = [range(first, first + 6) for first in range(6, 54, 6)]
    new_edges = [(99, node) for node in (*cliques[0][:4], *cliques[3][:4])]
    run("assign", THIRD / "result", pairs_file(tmp_path / "new.tsv", new_edges), "-o", tmp_path / "new.csv")
    old = memberships(THIRD / "result").set_index("node").community
    assert set(pd.read_csv(tmp_path / "new.csv").community) == {old[6], old[24]}
    edges = [pair for clique in cliques for pair in combinations(clique, 2)] + new_edges
    run("update", THIRD / "result", pairs_file(tmp_path / "all.tsv", edges), "-o", tmp_path / "out")
    assert set(memberships(tmp_path / "out").query("node == 99").community) == {old[6], old[24]}
