"""Every scale from one fit: splitting, the levels, their measures, and structure that is judged locally."""

import json
from contextlib import closing
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from spcacd_dask import SPCACD, SpcacdError, SPCAEig, generate_graph, load_result, read_graph
from spcacd_dask.engine.budget import Budget
from spcacd_dask.engine.threads import Engine
from spcacd_dask.methods import sizes
from spcacd_dask.methods.levels import aggregation, bundles, shared_hierarchy
from spcacd_dask.methods.levels.hierarchy import count_of, hierarchy
from spcacd_dask.methods.partition.links import CommunityGraph, Links
from spcacd_dask.result.metrics import onmi

from ..helpers import dense, fitted, groups, memberships, pairs_file, refusal, run, summary
from ..test_compatibility import FIXTURES, SECOND


def nested(seed=0, inside=0.7, beside=0.15, across=0.004):
    """Four groups of 80 nodes, each made of four of 20."""
    family = np.arange(16) // 4
    chances = np.where(family[:, None] == family, beside, across) + (inside - beside) * np.eye(16)
    return nx.Graph(nx.stochastic_block_model([20] * 16, chances, seed=seed).edges)


def runs(length, count):
    return np.arange(length * count).reshape(count, length).tolist()


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Overlaps, weights, and a pair that is too small for a group at the top."""
    graph, place = nested(), tmp_path_factory.mktemp("levels")
    graph.add_edges_from(
        (node, other) for node in range(0, 320, 16) for other in (node + 100 + np.arange(14)) % 320
    )
    graph.add_edge(400, 401)
    random = np.random.default_rng(0)
    nx.set_edge_attributes(graph, {edge: random.uniform(1, 2) for edge in graph.edges}, "weight")
    store = read_graph(graph, place / "g.zarr", weight=True, block_size=3000).place
    run("fit", store, "-o", place / "out", "--lambda", 0.3)
    return place / "out"


def test_groups_that_the_map_equation_leaves_whole_are_split_and_grouped_again():
    result = fitted(nested(seed=1, beside=0.2))  # With other seeds, a node or two have as many edges beside.
    assert groups(result) == runs(20, 16)
    assert groups(result.level(result.summary["levels"].index(4) + 1)) == runs(80, 4)


@pytest.mark.parametrize("shared", [1, 5])
def test_a_node_may_be_in_every_community(shared):
    cliques = [[*range(shared), *range(100 * c, 100 * c + 15)] for c in range(1, 4 if shared == 1 else 3)]
    assert groups(fitted(nx.compose_all(map(nx.complete_graph, cliques)))) == cliques


def test_levels_are_nested_and_about_halve():
    result = fitted(nx.powerlaw_cluster_graph(3000, 2, 0.9, seed=0))
    counts = result.levels["count"].tolist()
    assert counts[1:] == result.summary["levels"] and counts[0] > 100 and counts[-1] in (2, 3)
    assert all(fewer < more <= 2.5 * fewer for more, fewer in pairwise(counts))
    for fine, coarse in pairwise(result.level(level).communities() for level in range(len(counts))):
        assert all(any(part <= whole for whole in coarse) for part in fine)


def test_a_nodes_weight_in_a_group_is_the_sum_over_its_communities(out):
    result, table = load_result(out), pd.read_parquet(out / "communities.parquet")
    assert result.summary["overlapping_nodes"] and table.iloc[-1].filter(like="parent_").isna().any()
    for level in range(1, len(result.levels)):
        parents = table[f"parent_{level}"]
        expected = memberships(out).assign(group=lambda rows, own=parents: own[rows.community].to_numpy())
        expected = expected.groupby(["node", "group"]).weight.sum()
        found = result.level(level).to_frame().dropna().set_index(["node", "community"]).weight
        assert found.to_dict() == pytest.approx(expected.to_dict())


def test_the_measures_of_every_level_are_the_formulas(out):
    result, a = load_result(out), dense(read_graph(out.with_name("g.zarr")))
    stored = pd.read_parquet(out / "groups.parquet")
    for record in summary(out)["level_quality"][1:]:
        v = result.level(record["level"]).memberships.toarray()
        modularity = (np.trace(v.T @ a @ v) - np.sum((a.sum(axis=1) @ v) ** 2) / a.sum()) / a.sum()
        assert record["modularity"] == pytest.approx(modularity, abs=1e-6)
        assert record["inner_edge_share"] == pytest.approx(np.sum((a > 0) & (v @ v.T > 0)) / np.sum(a > 0))
        assert record["overlapping_share"] == pytest.approx(np.mean((v > 0).sum(axis=1) > 1))
        own, inside = stored[stored.level == record["level"]], (v > 0).astype(float)
        assert own["size"].tolist() == inside.sum(axis=0).tolist() == sorted(own["size"], reverse=True)
        assert own.pure_members.tolist() == inside[inside.sum(axis=1) == 1].sum(axis=0).tolist()
        assert own.inner_edges.tolist() == (np.diag(inside.T @ (a > 0) @ inside) / 2).tolist()
        expected = [nx.conductance(nx.Graph(a), np.flatnonzero(part), weight="weight") for part in v.T]
        np.testing.assert_allclose(own.conductance, expected, atol=1e-6)


def test_every_command_takes_a_level(out, tmp_path):
    result = load_result(out)
    level = result.summary["levels"].index(4) + 1
    frame, at = result.level(level).to_frame().dropna(), ("--level", level)
    for flag, column, value in (("--node", "node", 16), ("--community", "community", 2)):
        rows = json.loads(run("show", out, flag, value, *at, "--json").stdout)
        expected = frame[frame[column] == value].set_index(["node", "community"]).weight.to_dict()
        assert {(row["node"], row["community"]): row["weight"] for row in rows} == pytest.approx(expected)
    text = run("show", out, "--community", 0, *at).stdout
    assert f"child, at level {level - 1}" in text and f"parent, at level {level + 1}" in text
    assert "in no community" in run("show", out, "--node", 400, *at).stdout
    run("export", out, "-o", tmp_path / "groups.cmty", *at)
    assert json.loads(run("score", out, tmp_path / "groups.cmty", *at, "--json").stdout)[
        "onmi"
    ] == pytest.approx(1)
    new = pairs_file(tmp_path / "new.tsv", [(999, 1), (999, 2), (999, 3)])
    run("assign", out, new, "-o", tmp_path / "new.csv", *at)
    assert pd.read_csv(tmp_path / "new.csv").values.tolist() == [[999, result.level(level).labels[1], 1]]
    assert "4 communities" in repr(result.level(level))
    assert all(
        result.level(level).plot(name).svg for name in ("network", "sizes", "overlaps", "connectivity")
    )
    assert (
        result.level("modularity").summary["k"] == result.levels["count"][result.levels.modularity.idxmax()]
    )
    assert "has levels 0 to" in refusal("show", out, "--level", 40)
    assert "--level must be" in refusal("export", out, "-o", tmp_path / "x.csv", "--level", "top")


def test_the_terminal_ends_with_the_levels(out):
    for command in (("info", out), ("show", out)):
        lines = run(*command).stdout.splitlines()
        first = next(i for i, line in enumerate(lines) if line.startswith("level  count"))
        counts = load_result(out).levels["count"].tolist()
        assert [int(line.split()[1]) for line in lines[first + 1 : first + 1 + len(counts)]] == counts
        assert "Pick the level" in lines[first + 1 + len(counts)]


def test_groups_of_unrelated_communities_are_marked_as_chance():
    unrelated = fitted(generate_graph(4000, 80, degree=16, mixing=0.2)[0]).levels
    assert unrelated.is_chance.tolist() == [False] + [True] * (len(unrelated) - 1)
    related = fitted(nested()).levels.set_index("count")
    assert not related.is_chance[4]
    assert related.stability.iloc[1:].isna().all()  # Regrouping the same communities would be no refit.


@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
def test_a_fit_with_k_has_levels_and_the_estimator_takes_one(estimator):
    graph = nested()
    level = estimator(16, lam=0.8, random_state=0).fit(graph).result_.summary["levels"].index(4) + 1
    model = estimator(16, lam=0.8, random_state=0, level=level).fit(graph)
    assert model.memberships_.shape == model.transform(graph).shape == (320, 4) and model.n_communities_ == 4
    assert len({*zip(model.labels_, np.arange(320) // 80, strict=True)}) == 4
    with pytest.raises(SpcacdError, match="^level must be"):
        estimator(level=-1).fit(graph)


def test_earlier_results_show_the_levels_that_they_have():
    for folder in (FIXTURES, SECOND):
        assert load_result(folder / "result").levels["count"].tolist() == [2]
        assert "level  count" in run("show", folder / "result").stdout
    old = SECOND / "result-with-levels"
    assert groups(load_result(old).level(1)) == runs(20, 3)
    assert load_result(old).levels.modularity.is_monotonic_decreasing
    assert len(json.loads(run("show", old, "--level", 1, "--community", 0, "--json").stdout)) == 20


def test_with_k_the_better_start_is_used():
    graph = nx.powerlaw_cluster_graph(1500, 2, 0.9, seed=0)
    chosen, spectral = (fitted(graph, n_communities=30, init=init) for init in (None, "spectral"))
    assert (chosen.summary["start"], chosen.summary["options"]["threshold"]) == ("multilevel", "evidence")
    assert (spectral.summary["start"], spectral.summary["options"]["threshold"]) == ("spectral", "hard")
    # The hubs' overlaps lower the modularity of a cover, so the edges that it holds are compared.
    assert chosen.summary["quality"]["inner_edge_share"] > spectral.summary["quality"]["inner_edge_share"]
    assert fitted(generate_graph(2000, 3, degree=30)[0], n_communities=3).summary["start"] == "spectral"


@pytest.mark.parametrize("graph", [nx.les_miserables_graph(), nx.karate_club_graph(), nested()])
def test_a_higher_resolution_gives_at_least_about_as_many(graph):
    counts = [fitted(graph, resolution=r).summary["k"] for r in (0.3, 0.6, 1, 1.5, 2, 3, 10)]
    assert all(more >= 0.9 * fewer for fewer, more in pairwise(counts)) and counts[-1] > counts[2] > counts[0]
    assert fitted(graph, resolution=1).to_frame().equals(fitted(graph).to_frame())


def beside(graph, other):
    return nx.union(graph, nx.relabel_nodes(other, lambda node: node + 10_000))


def with_heavy_edge(graph, seed):
    graph = graph.copy()
    graph.edges[list(graph.edges)[37 * seed]]["weight"] = 1e5
    return graph


def in_other_units(graph, _seed):
    other = nx.ring_of_cliques(30, 10)
    nx.set_edge_attributes(other, 1e25, "weight")
    graph = graph.copy()
    nx.set_edge_attributes(graph, 1e-25, "weight")
    return beside(graph, other)


ADDITIONS = {
    "a heavy edge": with_heavy_edge,
    "other units": in_other_units,
    "a star": lambda graph, _: beside(graph, nx.star_graph(8000)),
    "a random component": lambda graph, seed: beside(graph, nx.gnm_random_graph(3000, 20_000, seed)),
    "stray pairs": lambda graph, _: beside(graph, nx.Graph((2 * i, 2 * i + 1) for i in range(900))),
    "a copy": lambda graph, _: beside(graph, graph),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("addition", ADDITIONS)
def test_communities_stay_whatever_else_the_graph_holds(addition, seed):
    graph = nx.Graph(nx.planted_partition_graph(40, 20, 0.5, 0.002, seed=seed).edges)
    graph = ADDITIONS[addition](graph, seed)
    for _, _, attributes in graph.edges(data=True):
        attributes.setdefault("weight", 1.0)
    result = fitted(graph, weight=True)
    assert onmi(result.memberships[:800], np.repeat(np.eye(40), 20, axis=0)) > 0.97
    assert not any("No community" in notice or "-k" in notice for notice in result.summary["notices"])
    if addition in ("a star", "a random component"):
        assert len(set(result.labels[800:]) - {-1}) == 1


@pytest.mark.parametrize("size", [3, 4, 6, 12])
def test_two_cliques_and_an_edge_are_no_chance(size):
    result = fitted(nx.barbell_graph(size, 0))
    assert groups(result) == runs(size, 2) and result.summary["notices"] == []


def test_the_shapes(shared):
    def fit(name):
        return fitted(shared / f"shapes/{name}.tsv")

    assert groups(fit("shared-five")) == [list(range(20)), list(range(15, 35))]
    assert [0 in own for own in fit("one-centre").communities()] == [True] * 4
    levels = [groups(fit("nested").level(level)) for level in range(4)]
    nearly_whole = [own for own in levels[0] if len(own) <= 22 and 20 in np.bincount(np.array(own) // 20)]
    assert runs(80, 4) in levels and len(nearly_whole) >= 12 and len(levels[0]) >= 13
    assert groups(fit("uneven")) == [list(range(1000)), *(1000 + np.array(runs(20, 20))).tolist()]
    islands = fit("two-islands").labels[:400].reshape(4, 100)
    assert len(set(islands.ravel())) == 4 and all(np.bincount(own).max() >= 90 for own in islands)
    pairs = fit("noisy-with-pairs")
    assert groups(pairs)[-20:] == (400 + np.array(runs(2, 20))).tolist() and pairs.summary["notices"] == []


@pytest.fixture
def shared_out(monkeypatch):
    """Small graphs of communities then take the way of large ones, through several aggregations."""
    monkeypatch.setattr(sizes, "SMALL_EDGES", 0)
    monkeypatch.setattr(aggregation, "MOST_NODES_ALONE", 500)


SHUFFLED = np.random.default_rng(0).permutation(4000)


def planted_pairs(count=4000):
    """Groups of 10 in groups of 100 in groups of 1,000, where close numbers say nothing."""
    random = np.random.default_rng(1)
    first = np.repeat(np.arange(count), 5)
    sizes = random.choice([10, 100, 1000, count], len(first), p=[0.55, 0.3, 0.12, 0.03])
    second = first // sizes * sizes + random.integers(sizes)
    order = SHUFFLED[count > SHUFFLED]
    return np.column_stack([order[first], order[second]])[first != second]


def community_graph(pairs, weights=None):
    weights = np.ones(len(pairs)) if weights is None else weights
    return Links.summed(*pairs.T, weights), np.bincount(pairs.ravel(), np.repeat(weights, 2))


def with_a_hub():
    leaves = np.arange(1001, 4000)
    return community_graph(np.vstack([planted_pairs(1000), np.c_[np.full(len(leaves), 1000), leaves]]))


def with_a_light_half():
    pairs = planted_pairs(2000)
    return community_graph(np.vstack([pairs, pairs + 2000]), np.repeat([1, 1e-6], len(pairs)))


COMMUNITY_GRAPHS = {
    "planted": lambda: community_graph(planted_pairs()),
    "a grid": lambda: community_graph(
        np.array(nx.convert_node_labels_to_integers(nx.grid_graph([60, 60])).edges)
    ),
    "a hub": with_a_hub,
    "stray pairs": lambda: community_graph(
        np.vstack([planted_pairs(2000), np.arange(2000, 6000).reshape(-1, 2)])
    ),
    "a light half": with_a_light_half,
}


def shared_levels(links, volumes, decided=(), threads=1, rows_on_disk=False):
    with closing(Engine(Budget(total=1 << 30, threads=threads))) as engine:
        engine.use_memory(0, rows_on_disk)
        graph = CommunityGraph(engine.shard(links), engine.shard(volumes), len(links.first))
        return engine.fetch(shared_hierarchy.find_levels(engine, graph, 0, decided))


def modularity_of(level, links, volumes):
    inside = (level[links.first] == level[links.second]) & (level[links.first] >= 0)
    shares = np.bincount(level + 1, volumes)[1:] / volumes.sum()
    return 2 * links.weight[inside].sum() / volumes.sum() - shares @ shares


def assert_nested(levels):
    for level in levels:
        assert level.dtype == np.int32 and np.bincount(level[level >= 0]).all()
    for fine, coarse in pairwise(levels):
        assert (fine[coarse >= 0] >= 0).all()
        assert len({*zip(fine[fine >= 0], coarse[fine >= 0], strict=True)}) == count_of(fine)


@pytest.mark.parametrize("name", COMMUNITY_GRAPHS)
def test_shared_out_levels_are_nested_even_and_as_good_as_one_tasks(shared_out, name):
    graph = COMMUNITY_GRAPHS[name]()
    levels, alone = shared_levels(*graph), hierarchy(*graph, seed=0)
    assert_nested(levels)
    counts = [len(graph[1]), *map(count_of, levels)]
    assert counts[-1] <= 4 and all(1.2 * fewer <= more <= 2.5 * fewer for more, fewer in pairwise(counts))
    found, expected = ([modularity_of(level, *graph) for level in own[::-1]] for own in (levels, alone))
    assert max(found) > max(expected) - 0.02
    at_like_counts = np.interp(np.log(counts[:0:-1]), np.log([*map(count_of, alone[::-1])]), expected)
    assert np.mean(found - at_like_counts) > -0.02


def test_shared_out_levels_have_the_same_bits_on_any_threads_and_from_disk(shared_out):
    graph = with_a_hub()
    expected = shared_levels(*graph)
    np.testing.assert_array_equal(shared_levels(*graph, threads=2), expected)
    np.testing.assert_array_equal(shared_levels(*graph, rows_on_disk=True), expected)


@pytest.mark.parametrize("name", COMMUNITY_GRAPHS)
def test_no_bundle_gets_much_of_the_graph(shared_out, monkeypatch, name):
    join, shares = bundles.joined_levels, []

    def watched(dealt, by_bundle):
        shares.extend(np.diff(dealt.bounds) / len(dealt.members))
        return join(dealt, by_bundle)

    monkeypatch.setattr(shared_hierarchy, "joined_levels", watched)
    shared_levels(*COMMUNITY_GRAPHS[name]())
    assert max(shares) < 0.15


def test_shared_out_levels_keep_those_that_were_decided(shared_out):
    topics = (np.argsort(SHUFFLED) // 450).astype(np.int32)  # They cut across the planted groups.
    levels = shared_levels(*community_graph(planted_pairs()), decided=[topics])
    assert_nested(levels)
    assert any(np.array_equal(level, topics) for level in levels)
    assert count_of(levels[-1]) <= 3 and count_of(levels[0]) > 1000


@pytest.mark.parametrize("weight", [0.0, 1.0])
def test_communities_with_no_links_between_them_have_no_levels(shared_out, weight):
    every = np.arange(600)
    assert shared_levels(Links.summed(every, every, np.full(600, weight)), np.full(600, weight)) == []


def test_a_fit_may_share_out_its_levels(request, monkeypatch):
    graph = nx.powerlaw_cluster_graph(3000, 2, 0.9, seed=0)
    alone = fitted(graph).levels
    request.getfixturevalue("shared_out")
    monkeypatch.setattr(aggregation, "MOST_NODES_ALONE", 100)
    shared = fitted(graph).levels
    assert shared["count"].tolist() != alone["count"].tolist()
    assert shared.modularity.max() == pytest.approx(alone.modularity.max(), abs=0.02)


def test_the_top_level_does_not_only_peel_a_small_group_off():
    """Four groups are closely linked, and a fifth with an eighth of the volume hangs on by one link."""
    pairs = np.array(nx.planted_partition_graph(4, 35, 0.5, 0.05, seed=0).edges)
    apart = 140 + np.array(nx.complete_graph(20).edges)
    links, volumes = community_graph(np.vstack([pairs, apart, [[0, 140]]]))
    top = hierarchy(links, volumes, seed=0)[-1]
    assert np.bincount(top, volumes).max() < 0.75 * volumes.sum()


@pytest.mark.parametrize("seed", range(3))
def test_a_k_above_the_count_that_the_search_finds_gives_the_faint_groups(seed):
    result = fitted(nested(seed=seed), n_communities=16, init="multilevel", lam=0.8)
    assert result.score(np.arange(320) // 20)["f1"] > 0.95
