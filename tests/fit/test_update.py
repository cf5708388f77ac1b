"""Following a changing graph: ids that last, events, inherited settings, and flags for schedulers."""

import json
import shutil
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from jobs.benchmarks.drifting import Drifting, replaced_edges
from jobs.benchmarks.updates import drift
from spcacd_dask import SPCACD, SpcacdError, SPCAEig, load_result
from spcacd_dask.fit.following import hashes
from spcacd_dask.fit.stages import assemble
from spcacd_dask.graph.store import Block
from spcacd_dask.methods.snapshots import Snapshots
from spcacd_dask.storage.output import Output

from ..helpers import attempt, memberships, pairs_file, refusal, run, summary

FIXTURES = Path(__file__).parents[1] / "fixtures"


def events(folder, level=0):
    table = pd.read_parquet(folder / "changes.parquet").query("level == @level").astype(object)
    return {
        (row.event, row.community, None if pd.isna(row.other) else row.other) for row in table.itertuples()
    }


def ids_of(folder, level=0):
    result = load_result(folder).level(level)
    return pd.Series(result.labels, result.nodes)


def all_levels(result):
    return [result.level(number) for number in range(len(result.levels))]


@pytest.fixture
def world():
    return Drifting(groups=24, size=30, seed=0)


@pytest.fixture
def last(world, tmp_path):
    run("fit", pairs_file(tmp_path / "old.tsv", world.pairs), "-o", tmp_path / "last")
    return tmp_path / "last"


def updated(last, pairs, name="next"):
    run("update", last, pairs_file(last.parent / f"{name}.tsv", pairs), "-o", last.parent / name)
    return last.parent / name


@pytest.mark.parametrize("flags", [(), ("-k", 24), ("-k", 4, "--method", "eig"), ("--resolution", 2)])
def test_on_the_same_edges_nothing_changes(world, tmp_path, flags):
    run("fit", pairs_file(tmp_path / "old.tsv", world.pairs), *flags, "-o", tmp_path / "last")
    after = updated(tmp_path / "last", world.pairs)
    assert memberships(after).equals(memberships(tmp_path / "last"))
    before, now = (pd.read_parquet(own / "communities.parquet") for own in (tmp_path / "last", after))
    assert now.filter(regex="community|parent").equals(before.filter(regex="community|parent"))
    assert pd.read_parquet(after / "changes.parquet").empty
    for name in ("method", "threshold", "resolution"):
        assert summary(after)["options"][name] == summary(tmp_path / "last")["options"][name]


def test_each_event_is_reported_and_the_rest_keep_their_ids(world, tmp_path):
    run("fit", pairs_file(tmp_path / "old.tsv", world.pairs), "-o", tmp_path / "last")
    before, members = ids_of(tmp_path / "last"), dict(world.members)
    world.end(0)
    world.merge(1, 2)
    piece, born = world.split(3), world.bear()
    after = updated(tmp_path / "last", world.pairs)
    now = ids_of(after)
    old = {group: before[nodes].mode()[0] for group, nodes in members.items()}
    new = {group: now[nodes].mode()[0] for group, nodes in world.members.items()}
    gone = ({old[1], old[2]} - {new[1]}).pop()
    assert events(after) == {
        ("ended", old[0], None),
        ("merged", gone, new[1]),
        ("split", new[piece], old[3]),
        ("born", new[born], None),
    }
    assert {new[piece], new[born]} == {24, 25} and all(new[group] == old[group] for group in range(3, 24))
    assert "1 born, 1 split, 1 merged, 1 ended" in (after / "report.html").read_text()


def test_everything_goes_by_the_id_at_every_level(world, last):
    first = ids_of(last)[world.members[0][0]]
    world.end(0)
    born = world.members[world.bear()]
    after = updated(last, world.pairs)
    own = ids_of(after)[born[0]]
    assert own >= 24 and "no community" in refusal("show", after, "--community", first).lower()
    assert str(born[0]) in run("show", after, "--community", own).stdout
    run("export", after, "-o", after.parent / "all.csv")
    assert pd.read_csv(after.parent / "all.csv").set_index("node").community[born[0]] == own
    run(
        "assign",
        after,
        pairs_file(after.parent / "new.tsv", [(9999, born[0])]),
        "-o",
        after.parent / "new.csv",
    )
    assert pd.read_csv(after.parent / "new.csv").community.tolist() == [own]
    for level in range(1, len(summary(after)["levels"]) + 1):
        kept = ids_of(last, level).reindex(ids_of(after, level).index).dropna()
        assert (ids_of(after, level)[kept.index] == kept).mean() > 0.98
    world.end(max(world.members))
    used = summary(after)["next_ids"][0]
    later = updated(after, world.pairs, "later")
    again = world.members[world.bear()]
    assert ids_of(updated(later, world.pairs, "latest"))[again[0]] == used  # never one that has ended


def test_rewiring_that_keeps_every_degree_is_followed_without_the_edges(world, monkeypatch):
    monkeypatch.setattr(assemble, "KEPT_EDGES", 0)
    pairs = np.unique(np.sort(world.pairs[world.pairs[:, 0] != world.pairs[:, 1]]), axis=0)
    model, degrees = SPCACD(None, random_state=0).fit(pairs), np.bincount(pairs.ravel())
    before, names, chosen = model.labels_, np.arange(len(degrees)), np.arange(0, len(degrees), 10)
    for degree in np.unique(degrees[chosen]):
        names[chosen[degrees[chosen] == degree]] = np.roll(chosen[degrees[chosen] == degree], 1)
    model.update(np.vstack([names[pairs], [[0, len(degrees) - 1]]]))
    assert model.n_communities_ == 24 and (model.labels_[names] == before).all()


@pytest.mark.parametrize("weight", [None, 0.001])
def test_the_hashes_estimate_the_changed_weight_and_miss_no_change(weight):
    random = np.random.default_rng(0)
    neighbours = np.array([random.choice(10**4, 60, replace=False) for _ in range(2000)], np.uint32)
    weights = None if weight is None else np.full(2000 * 50, weight, np.float32)
    ids = np.arange(10**4)
    assert (hashes.hash_ids(ids) == hashes.hash_ids(pa.array(ids).cast(pa.large_string()))).all()

    def hashed(first):
        block = Block(0, np.arange(2001) * 50, neighbours[:, first : first + 50].ravel(), weights)
        return hashes.hash_neighbours(block, hashes.hash_ids(ids))

    assert (hashes.changed_weight(hashed(0), hashed(1)) > 0).all()
    assert hashes.changed_weight(hashed(0), hashed(10)).mean() == pytest.approx(20 * (weight or 1), rel=0.05)


def cliques(*groups):
    return [pair for group in groups for pair in combinations(group, 2)]


def test_an_id_lasts_only_on_continuity_and_each_has_its_jaccard_index(tmp_path):
    run("fit", pairs_file(tmp_path / "a.tsv", cliques(range(5), range(10, 18))), "-o", tmp_path / "last")
    after = updated(tmp_path / "last", cliques([4, *range(100, 111)], range(12, 20)))
    table = pd.read_parquet(after / "communities.parquet").set_index("community")
    assert table.jaccard.to_dict() == {2: 1 / 16, 0: 6 / 10}
    changes = pd.read_parquet(after / "changes.parquet")[["event", "community", "jaccard"]]
    assert changes.to_numpy().tolist() == [["born", 2, 1 / 16], ["ended", 1, 1 / 16]]


@pytest.mark.parametrize("left", [2, 5])
def test_a_day_with_missing_data_does_not_lower_k_for_good(left):
    groups = np.arange(72).reshape(6, 12)
    model = SPCACD(6, random_state=0).fit(cliques(*groups))
    model.update(cliques(*groups[:left]))
    assert model.update(cliques(*groups)).result_.communities() == list(map(set, groups.tolist()))


@pytest.mark.parametrize("lists_nodes", [False, True])
def test_an_update_in_which_most_nodes_vanish_is_a_doubt(world, last, lists_nodes):
    loops = [(node, node) for node in world.nodes] * lists_nodes
    few = pairs_file(last.parent / "few.tsv", [*cliques([0, 1, *range(5000, 5010)]), *loops])
    doubted = attempt("update", last, few, "--strict", "-o", last.parent / "next")
    assert doubted.exit_code == 3 and "whole graph" in doubted.stderr
    assert "most_nodes_gone" in summary(last.parent / "next")["doubts"]


def test_a_component_that_joins_the_graph_gets_a_group_at_every_level():
    ring, chain = list(nx.ring_of_cliques(40, 8).edges), cliques(range(500, 503), range(503, 506))
    model = SPCACD(None, random_state=0).fit(ring + chain)
    assert all_levels(model.result_)[-1].labels[-1] == -1
    model.update([*ring, *chain, (0, 500), (1, 500), (502, 503), *cliques(range(600, 630))])
    for level in all_levels(model.result_):
        np.testing.assert_allclose(level.memberships.sum(axis=1), 1)
        assert set(range(600, 630)) in level.communities()


@pytest.mark.parametrize("k", [None, 3])
def test_a_component_that_vanishes_leaves_no_empty_community(k):
    groups = np.arange(30).reshape(3, 10)
    model = SPCACD(k, random_state=0).fit(cliques(*groups))
    result = model.update(cliques(*groups[:2])).result_
    assert min(result.summary["sizes"]) > 0 and result.summary["changes"]["ended"] == 1


def test_with_k_a_component_that_joins_is_assigned(world):
    chain = list(nx.path_graph(range(900, 908)).edges)
    model = SPCACD(4, random_state=0).fit(np.vstack([world.pairs, chain]))
    assert (model.labels_[-8:] == -1).all()
    assert (model.update(np.vstack([world.pairs, chain, [(0, 900)]])).labels_[-8:] == model.labels_[0]).all()


def test_a_retry_in_place_keeps_the_doubt_but_new_features_give_new_events(world, last):
    few = pairs_file(last.parent / "few.tsv", world.pairs[(world.pairs < 240).all(axis=1)])
    command = ("update", last, few, "-o", last, "--overwrite", "--strict")
    assert [attempt(*command).exit_code for _ in range(2)] == [3, 3]
    assert summary(last)["changes"]["ended"] == 16
    kinds = pd.DataFrame({"id": range(240), "kind": [f"kind {node // 45}" for node in range(240)]})
    kinds.to_csv(last.parent / "kinds.csv", index=False)
    run(*command[:-1], "--features", last.parent / "kinds.csv")
    assert summary(last)["changes"]["ended"] == 0 and not summary(last)["doubts"]


@pytest.mark.parametrize("fault", ["constant", "cut short"])
def test_features_that_are_lost_are_a_doubt(world, fault):
    table = pd.DataFrame({"id": range(720), "kind": [f"kind {node // 45}" for node in range(720)]})
    model = SPCACD(None, random_state=0).fit(world.pairs, features=table)
    assert model.n_communities_ > 24
    model.update(world.pairs, features=table.assign(kind="a") if fault == "constant" else table[:300])
    assert "features_lost" in model.result_.summary["doubts"]
    assert model.n_communities_ == 24 or fault == "cut short"


def test_slow_changes_add_up():
    world = Drifting(groups=10, size=40, seed=1)
    model, before = SPCACD(None, random_state=0).fit(world.pairs), world.pairs
    world.merge(0, 1)
    added = np.array(sorted(set(map(tuple, world.pairs)) - set(map(tuple, before))))
    for share in np.linspace(0.05, 1, 20):
        model.update(np.vstack([before, added[np.arange(len(added)) * 0.618 % 1 < share]]))
    assert model.n_communities_ == 9


@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
def test_a_given_k_is_kept(world, estimator):
    model = estimator(24, lam=0.6, random_state=0).fit(world.pairs)
    before = model.labels_
    model.update(replaced_edges(world.pairs, 0.03, seed=0))
    assert (model.labels_ == before).mean() > 0.98
    world.end(0)
    world.bear()
    assert model.update(world.pairs).n_communities_ == 24 and model.labels_.max() == 24
    assert model.memberships_.shape[1] == 25 and model.result_.summary["changes"]["ended"] == 1


@pytest.mark.parametrize("k", [6, None])
def test_features_are_asked_for_again(k):
    world = Drifting(groups=6, size=60, seed=0)
    table = pd.DataFrame({"id": np.arange(360), "kind": [f"kind {i // 60}" for i in range(360)]})
    model = SPCACD(k, random_state=0).fit(world.pairs, features=table)
    before = model.labels_
    with pytest.raises(SpcacdError, match="had features"):
        model.update(world.pairs)
    model.update(replaced_edges(world.pairs, 0.05, seed=0), features=table)
    assert (model.labels_ == before).mean() > 0.97 and model.result_.summary["features"]["used"]


def test_the_way_of_reading_is_inherited_and_two_mode_ids_keep_their_type(tmp_path):
    rows = [(7, user, f"item{user // 10}-{item}", 1 + item) for user in range(30) for item in range(5)]
    sales = pd.DataFrame(rows, columns=["shop", "customer", "product", "count"])
    sales.to_csv(tmp_path / "a.csv", index=False)
    sales.iloc[1:, ::-1].to_parquet(tmp_path / "b.parquet")
    reading = ("--source", "customer", "--target", "product", "--weight", "count", "--bipartite")
    run("fit", tmp_path / "a.csv", *reading, "-o", tmp_path / "last")
    run("update", tmp_path / "last", tmp_path / "b.parquet", "-o", tmp_path / "next")
    table = memberships(tmp_path / "next")
    assert summary(tmp_path / "next")["weighted"] and summary(tmp_path / "next")["edges"] == 149
    assert (table.side + ":" + table.id == table.node).all()
    assert len(sales.merge(table, left_on="customer", right_on="customer_id")) == 150


def test_the_way_of_reading_is_inherited_through_a_store(world, tmp_path):
    pd.DataFrame(world.pairs, columns=["a", "b"]).assign(calls=2).to_csv(tmp_path / "e.csv", index=False)
    run("ingest", tmp_path / "e.csv", "--weight", "calls", "-o", tmp_path / "g")
    run("fit", tmp_path / "g", "-o", tmp_path / "last")
    run("update", tmp_path / "last", tmp_path / "e.csv", "-o", tmp_path / "next")
    assert memberships(tmp_path / "next").equals(memberships(tmp_path / "last"))


def test_another_graph_is_refused(last, tmp_path):
    other = pairs_file(tmp_path / "other.tsv", [(9001, 9002), (9002, 9003)])
    assert "none of the earlier result's nodes" in refusal("update", last, other, "-o", tmp_path / "next")


@pytest.mark.parametrize("dies_in", ["iteration", "commit"])
def test_an_update_in_place_that_is_killed_resumes(world, last, monkeypatch, dies_in):
    world.bear()
    expected, before = updated(last, world.pairs), memberships(last)
    command = ("update", last, last.parent / "next.tsv", "-o", last, "--overwrite", "--checkpoint-every", 0)
    owner, name = (Snapshots, "save") if dies_in == "iteration" else (Output, "commit")
    original = getattr(owner, name)

    def dies(*arguments):
        original(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, dies)
        assert attempt(*command).exit_code == 130
    assert memberships(last).equals(before if dies_in == "iteration" else memberships(expected))
    run(*command)
    assert memberships(last).equals(memberships(expected)) and events(last) == events(expected) != set()


@pytest.mark.parametrize("stored", ["format-1/result", "format-2/result-with-levels"])
def test_a_result_of_an_earlier_format_is_followed(stored, tmp_path):
    last = shutil.copytree(FIXTURES / stored, tmp_path / "last")
    before = ids_of(last)
    groups = before[before >= 0].groupby(before).groups.values()
    graph = nx.compose_all([nx.complete_graph(nodes) for nodes in groups])
    edges = nx.to_pandas_edgelist(graph).assign(weight=1.0)
    edges.to_csv(tmp_path / "today.csv", index=False)
    run("update", last, tmp_path / "today.csv", "-o", tmp_path / "next")
    after = ids_of(tmp_path / "next")
    assert (after == before[after.index]).all()


def test_a_start_with_no_k_lets_communities_be_born(world, last, tmp_path):
    born = world.members[world.bear()]
    run("fit", pairs_file(tmp_path / "new.tsv", world.pairs), "--init", last, "-o", tmp_path / "next")
    labels = ids_of(tmp_path / "next")
    assert set(labels.index[labels == labels[born[0]]]) == set(born)


def test_a_start_spreads_to_the_end_or_says_so(tmp_path):
    graph = nx.disjoint_union_all([nx.ring_of_cliques(2, 100), nx.complete_graph(5)])
    graph = nx.compose(graph, nx.path_graph([0, *range(300, 330)]))
    start = np.array([0] * 100 + [1] * 100 + [-1] * 35)
    model = SPCACD(2, lam=0.6, init=start, tol=0.01, random_state=0, node_order="sorted").fit(graph)
    assert np.flatnonzero(model.labels_ < 0).tolist() == list(range(200, 205))
    assert "5 nodes have edges but no community" in model.result_.summary["notices"][-1]


def test_json_and_strict(world, tmp_path):
    good = pairs_file(tmp_path / "good.tsv", world.pairs)
    printed = json.loads(run("fit", good, "--json", "--strict", "-o", tmp_path / "good").stdout)
    assert printed == summary(tmp_path / "good") and printed["doubts"] == []
    noise = pairs_file(tmp_path / "noise.tsv", nx.gnm_random_graph(500, 4000, seed=0).edges)
    doubted = attempt("fit", noise, "--json", "--strict", "-o", tmp_path / "noise")
    assert doubted.exit_code == 3 and json.loads(doubted.stdout)["doubts"] == ["no_structure"]
    assert summary(tmp_path / "noise")["nodes"] == 500
    for words, code in (
        (("update", tmp_path / "good", tmp_path / "absent"), 1),
        (("sweep", good, "--tol", "x"), 2),
    ):
        failed = attempt(*words, "--json", "-o", tmp_path / "never")
        assert failed.exit_code == code and list(json.loads(failed.stdout)) == ["error"]


def test_the_two_months(shared, tmp_path):
    run("fit", shared / "shapes/month-1.tsv", "-o", tmp_path / "last")
    for number, words in enumerate((("update", tmp_path / "last"), ("fit", "--init", tmp_path / "last"))):
        run(*words, shared / "shapes/month-2.tsv", "-o", tmp_path / str(number))
        communities = load_result(tmp_path / str(number)).communities()
        assert len(communities) == 7 and set(range(100, 112)) in communities


@pytest.mark.long
def test_thirty_updates_do_not_drift():
    seen, updated_onmi, fresh_onmi = drift()
    assert seen == 30 and updated_onmi >= fresh_onmi - 0.02


@pytest.mark.parametrize(("max_iter", "doubts"), [(1, ["not_settled"]), (100, [])])
def test_an_update_does_not_settle_the_nodes_that_it_leaves(tmp_path, max_iter, doubts):
    pairs = np.array(nx.powerlaw_cluster_graph(600, 4, 0.8, seed=0).edges)
    run("fit", pairs_file(tmp_path / "old.tsv", pairs), "--max-iter", max_iter, "-o", tmp_path / "last")
    after = summary(updated(tmp_path / "last", pairs))
    assert after["doubts"] == summary(tmp_path / "last")["doubts"] == doubts
    assert sum("The earlier fit had not settled" in text for text in after["notices"]) == len(doubts)
