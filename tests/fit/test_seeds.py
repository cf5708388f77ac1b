"""Seeds stay in the communities that they name, whatever else is asked."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import normalized_mutual_info_score

from spcacd_dask import SPCACD, SpcacdError, generate_graph, load_result, read_graph

from ..helpers import memberships, pairs_file, refusal, run, summary

SIZE = 40  # Node i is planted in group i // SIZE.
# Two names share the first group, one name spans two groups, and node 5 is seeded twice.
SEEDS = [(0, "a"), (1, "a"), (2, "b"), (3, "b"), (5, "a"), (5, "far"), (45, "far"), (85, "far")]


def network(seed=0):
    return nx.planted_partition_graph(6, SIZE, 0.4, 0.01, seed=seed)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pairs_file(tmp_path / "e.tsv", network().edges)
    pd.DataFrame(SEEDS, columns=["node", "community"]).to_csv("seeds.csv", index=False)
    nodes = np.arange(6 * SIZE)
    pd.DataFrame({"id": nodes, "kind": [f"kind{own}" for own in nodes // SIZE]}).to_csv("f.csv", index=False)
    return tmp_path


def held(out, seeds=SEEDS):
    """Give the seeded nodes' memberships, with the communities by name."""
    result = load_result(out)
    rows = result.to_frame().merge(result.describe()[["community", "name"]])
    rows = rows[rows.node.isin([node for node, _ in seeds])]
    return sorted(zip(rows.node, rows.name.fillna("no name"), strict=True))


@pytest.mark.parametrize(
    "command",
    [
        "fit",
        "fit -k 3",
        "fit -k 7",
        "fit -k 7 --method eig",
        "fit -k 6 --lambda 0.5",
        "fit --resolution 1",
        "fit --features f.csv",
        "fit -k 6 --features f.csv",
        "fit --stability 2",
        "fit -k 6 --stability 2",
        "fit --init f.csv",
        "sweep -k 2:4",
    ],
)
def test_seeds_always_hold(files, command):
    said = run(*command.split(), "e.tsv", "--seeds", "seeds.csv", "-o", "out")
    assert held("out") == sorted(SEEDS)
    assert "7 seeds are held in 3 named communities" in " ".join((said.stdout + said.stderr).split())


def test_the_rest_of_the_graph_is_fitted_freely_on_workers_too(files):
    run("fit", "e.tsv", "--seeds", "seeds.csv", "-o", "out")
    found = load_result("out").communities()
    assert all(set(range(group * SIZE, (group + 1) * SIZE)) in found for group in (3, 4, 5))
    run("fit", "e.tsv", "--seeds", "seeds.csv", "-o", "workers", "--workers", 2)
    assert memberships(files / "workers").equals(memberships(files / "out"))


@pytest.mark.parametrize("flags", [(), ("-k", 6), ("--features", "f.csv")])
def test_an_update_holds_its_seeds_and_says_if_it_has_none(files, flags):
    run("fit", "e.tsv", *flags, "--seeds", "seeds.csv", "-o", "first")
    pairs_file(files / "later.tsv", [*network().edges, *((0, other) for other in range(200, 230))])
    more = [*SEEDS, (130, "b"), (170, "new")]
    pd.DataFrame(more, columns=["node", "community"]).to_csv("more.csv", index=False)
    features = flags if "--features" in flags else ()
    for file, seeds in (("seeds.csv", SEEDS), ("more.csv", more)):
        run("update", "first", "later.tsv", *features, "--seeds", file, "-o", "out", "--overwrite")
        assert held("out", seeds) == sorted(seeds)
        assert load_result("out").describe().name.dropna().is_unique
    assert "had seeds" in run("update", "first", "later.tsv", *features, "-o", "free").stderr


def test_a_dictionary_lists_communities_or_nodes():
    by_name, by_node = {"a": [0, 1], "b": [1, 2]}, {0: "a", 1: ["a", "b"], 2: "b"}
    first, second = (SPCACD(None, random_state=0).fit(network(), seeds=own) for own in (by_name, by_node))
    assert first.result_.to_frame().equals(second.result_.to_frame())
    assert sorted(row["community_name"] for row in first.result_.explain(1)) == ["a", "b"]


def test_true_seeds_help_the_other_nodes():
    """Each true label spans two planted groups, and only the seeds can tell which two."""
    graph, truth = generate_graph(3000, 12, degree=16, mixing=0.3, overlap=0)
    labels = np.asarray(truth.argmax(axis=1)).ravel() // 2
    seeds = dict(zip(graph.nodes[::20].tolist(), labels[::20].tolist(), strict=True))
    others = np.arange(len(labels)) % 20 > 0
    free, seeded = (
        normalized_mutual_info_score(
            labels[others], SPCACD(6, random_state=0).fit(graph, seeds=own).labels_[others]
        )
        for own in (None, seeds)
    )
    assert seeded > free + 0.1


def test_bad_seeds_are_refused(files):
    (files / "odd.csv").write_text("node,community\n0,a\n1,a\n999,b\n")
    assert "1 of the seeds" in (said := refusal("fit", "e.tsv", "--seeds", "odd.csv", "-o", "out"))
    assert "999" in said
    assert "more than K" in refusal("fit", "e.tsv", "-k", 2, "--seeds", "seeds.csv", "-o", "out")
    assert "no file" in refusal("fit", "e.tsv", "--seeds", "absent.csv", "-o", "out")
    with pytest.raises(SpcacdError, match="nobody"):
        SPCACD(None).fit(read_graph("e.tsv"), seeds={0: "a", "nobody": "b"})


def test_a_start_counts_its_overruled_labels(files):
    start = pd.read_csv("f.csv")
    start.loc[[0, 50, 100], "kind"] = "kind5"
    start.to_csv("start.csv", index=False)
    said = run("fit", "e.tsv", "--init", "start.csv", "-o", "out")
    assert summary(files / "out")["start_labels"] == {"labels": 240, "overruled": 3}
    assert "overruled 3 of the start's 240 labels" in " ".join((said.stdout + said.stderr).split())


def test_the_starks_and_the_lannisters_stay_apart(shared, tmp_path):
    file = shared / "named/asoiaf-seeds.csv"
    run("fit", shared / "named/asoiaf-book1.csv", "--seeds", file, "-o", tmp_path)
    seeds = list(pd.read_csv(file).itertuples(index=False, name=None))
    assert held(tmp_path, seeds) == sorted(seeds)


def test_a_seeded_name_keeps_its_id_whatever_its_members(files):
    first = SPCACD(None, random_state=0).fit(network(), seeds={"a": [0, 1], "b": [40, 41]})
    ids = first.result_.describe().set_index("name").community[["a", "b"]]
    later = first.update(network(seed=1), seeds={"a": [80, 81], "b": [0, 1]}).result_
    assert later.describe().set_index("name").community[["a", "b"]].equals(ids)


def test_a_seed_is_explained_as_one_and_compared_by_name(files):
    run("fit", "e.tsv", "--seeds", "seeds.csv", "-o", "out")
    result = load_result("out")
    assert "is a seed" in result.explain(2)[0]["runner_up"]["reason"]
    assert [result.explain(node)[0]["is_seed"] for node in (2, 4)] == [True, False]
    assert "is a seed" in run("show", "out", "--node", 45).stdout
    assert {"a", "b", "far"} < set(result.compare("out")["communities"].label_a)
    assert list(pd.read_parquet("out/seeds.parquet").itertuples(index=False, name=None)) == SEEDS


@pytest.mark.parametrize(
    ("seeds", "words"),
    [({}, "are empty"), ({"a": [], "b": [3]}, "nothing for 'a'"), ([(0, "a")], "dictionary")],
)
def test_empty_seeds_and_pairs_are_refused(seeds, words):
    with pytest.raises(SpcacdError, match=words):
        SPCACD(None).fit(network(), seeds=seeds)
