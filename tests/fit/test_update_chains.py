"""Chains of random updates, with K and without, and with features and without."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest

from jobs.benchmarks.drifting import Drifting, replaced_edges
from jobs.benchmarks.updates import CHANGES, counts_after_updates, pairs_of
from spcacd_dask import SPCACD

from ..helpers import fitted, long

TEAMS = np.array(["red", "green", "blue"])


def change_at_random(world, random):
    group, other = random.permutation([own for own, nodes in world.members.items() if len(nodes) > 15])[:2]
    stray = world.next_node + np.arange(3)
    world.next_node += 3
    ends = np.unique(world.pairs)
    extra = [list(combinations(stray, 2)), random.choice(ends, (6, 2)), [(stray[0], random.choice(ends))]]
    events = (
        world.bear,
        lambda: world.split(group),
        lambda: world.merge(group, other),
        lambda: world.end(group),
    )
    events[random.integers(4)]()
    world.pairs = np.vstack([world.pairs, *extra[: random.integers(4)]])
    world.pairs = replaced_edges(world.pairs, random.choice([0, 0.01, 0.05]), seed=random.integers(99))


def features_of(world):
    """One node in seventeen has another team than its group, and one in nineteen has none."""
    nodes = np.unique(world.pairs)
    table = pd.DataFrame({"id": nodes, "team": TEAMS[(nodes // world.size + (nodes % 17 == 0)) % 3]})
    return table[nodes % 19 > 0].reset_index(drop=True)


def levels_of(result):
    return [result.level(number) for number in range(len(result.levels))]


def check_levels(result):
    levels = levels_of(result)
    for level in levels:
        sums = level.memberships.sum(axis=1)
        np.testing.assert_allclose(sums[sums > 0], 1)
    for fine, coarse in pairwise(levels):
        children, parents = ((own.memberships > 0).astype(int) for own in (fine, coarse))
        has_group = parents.sum(axis=1) > 0
        assert (children.sum(axis=1) > 0)[has_group].all()
        shared = (children.T @ parents).toarray()
        is_inside = shared.max(axis=1) == children.sum(axis=0)
        assert (is_inside | (shared.max(axis=1) == 0)).all()


@pytest.mark.parametrize("seed", [0, 1, *(long(seed) for seed in range(2, 12))])
@pytest.mark.parametrize("has_features", [False, True])
@pytest.mark.parametrize("k", [None, 12])
def test_a_chain_of_updates_keeps_its_promises(k, has_features, seed):
    world, random = Drifting(groups=12, size=30, seed=seed), np.random.default_rng(seed)
    model = SPCACD(k, random_state=seed).fit(
        world.pairs, features=features_of(world) if has_features else None
    )
    for day in range(5):
        if day:
            change_at_random(world, random)
        features = features_of(world) if has_features else None
        before = model.update(world.pairs, features=features).result_ if day else model.result_
        check_levels(before)
        assert (before.labels >= 0).mean() > 0.95
        if k is None:
            assert set(before.labels) - {-1} == set(before.to_frame().community.dropna())
        again = model.update(world.pairs, features=features).result_
        assert not any(again.summary["changes"].values())
        for old, new in zip(levels_of(before), levels_of(again), strict=True):
            pd.testing.assert_frame_equal(new.to_frame(), old.to_frame(), check_exact=True)


@pytest.mark.parametrize("k", [None, 6])
def test_features_count_for_new_nodes_and_for_those_whose_features_changed(k):
    world = Drifting(groups=6, size=60, seed=0)
    table = pd.DataFrame({"id": range(364), "team": [f"team {node // 60}" for node in range(364)]})
    table.loc[360:, "team"] = ["team 0", "team 1"] * 2
    between = [(node, end + node % 50) for node in range(360, 364) for end in (0, 1, 60, 61)]
    pairs = np.vstack([world.pairs, between[:8]])
    model = SPCACD(k, random_state=0).fit(world.pairs, features=table[:360])
    labels = model.update(pairs, features=table[:362]).labels_
    assert labels[360:].tolist() == labels[[0, 60]].tolist()
    assert model.predict(between[8:], features=table[362:])[-2:].tolist() == labels[[0, 60]].tolist()
    table.loc[360:, "team"] = ["team 1", "team 0"] * 2
    swapped = model.update(pairs, features=table[:362]).labels_
    assert swapped.tolist() == [*labels[:360], labels[60], labels[0]]


def test_features_may_come_with_an_update():
    world = Drifting(groups=6, size=60, seed=0)
    model = SPCACD(None, random_state=0).fit(world.pairs)
    assert model.update(world.pairs, features=features_of(world)).result_.summary["features"]["used"]


def test_the_whole_graph_is_fitted_again_once_the_changes_add_up():
    pairs = Drifting(groups=12, size=30, seed=0).pairs
    model, turnover = SPCACD(None, random_state=0).fit(pairs), []
    for day in range(5):
        pairs = replaced_edges(pairs, 0.05, seed=day)
        turnover.append(model.update(pairs).result_.summary.get("wear", 0))
    assert 0 < turnover[0] < turnover[1] < turnover[2] < 0.25 and 0 in turnover[3:]


def test_every_community_is_some_nodes_strongest(shared):
    result = fitted(shared / "real/coauthor-cs.tsv.gz")
    assert len(set(result.labels) - {-1}) == result.summary["k"]


@pytest.mark.long
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ["cora", "openflights", "wiki"])
def test_twenty_updates_leave_about_as_many_communities_as_a_fresh_fit(shared, name, change):
    updated, fresh, _ = counts_after_updates(pairs_of(shared / f"real/{name}.tsv.gz"), change)
    assert updated == pytest.approx(fresh, rel=0.15)
