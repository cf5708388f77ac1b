"""The kernels of the fit without K, against slow and plain versions."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from spcacd_dask import read_graph
from spcacd_dask.graph.components import entry_numbers, find_pieces
from spcacd_dask.graph.store import Block
from spcacd_dask.methods import tidying
from spcacd_dask.methods.levels.hierarchy import hierarchy
from spcacd_dask.methods.matrix.adjacency import Adjacency
from spcacd_dask.methods.matrix.sums import RowSum, gram
from spcacd_dask.methods.partition import contraction
from spcacd_dask.methods.partition.labels import Partition, ScaledGraph
from spcacd_dask.methods.partition.links import Links, community_links, merge_to
from spcacd_dask.methods.partition.network import Network
from spcacd_dask.methods.partition.tables import MapEquation
from spcacd_dask.methods.registry import METHODS
from spcacd_dask.storage.location import Location

from .. import oracle
from ..helpers import as_array, random_adjacency, random_basis, sharded


def planted(random, n, k, weighted):
    labels = random.integers(k, size=n)
    labels[:k] = np.arange(k)
    inside = random_adjacency(random, n, 0.5, weighted) * (labels[:, None] == labels)
    return np.maximum(inside, random_adjacency(random, n, 0.03, weighted)), labels


def as_block(a):
    rows = scipy.sparse.csr_array(a)
    return Block(
        0, rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data.astype(np.float32)
    )


@pytest.mark.parametrize("time", [1.0, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_moves_shorten_the_code_until_next_to_none_can(seed, time):
    random = np.random.default_rng(seed)
    a = planted(random, 60, 5, seed > 0)[0] + np.diag(random.random(60) * seed)
    labels, length = np.arange(60), np.inf
    for _ in range(12):
        labels = Network(as_block(a), a.sum(axis=1), MapEquation(time)).moved(labels, random)[0].astype(int)
        assert (shorter := oracle.code_length(a, labels, time)) <= length + 1e-4
        length = shorter
    gains = [
        length - oracle.code_length(a, np.where(np.arange(60) == node, label, labels), time)
        for node in range(60)
        for label in set(labels[a[node] > 0])
    ]
    assert max(gains) < 0.1 < oracle.code_length(a, np.arange(60), time) - length


@pytest.mark.parametrize("resolution", [0.5, 3.0])
@pytest.mark.parametrize("seed", range(3))
def test_moves_raise_modularity_until_none_can(seed, resolution):
    random = np.random.default_rng(seed)
    a = planted(random, 60, 5, seed > 0)[0] + np.diag(random.random(60) * seed)
    gains = a - resolution * np.outer(a.sum(axis=1), a.sum(axis=1)) / a.sum()

    def modularity(labels):
        return gains[labels[:, None] == labels].sum() / a.sum()

    labels = np.arange(60)
    for _ in range(12):
        before = modularity(labels)
        labels = Network.of(as_block(a), a.sum(axis=1)).at(resolution).moved(labels, random)[0].astype(int)
        assert modularity(labels) >= before - 1e-9
    moves = [
        np.where(np.arange(60) == node, own, labels) for node in range(60) for own in labels[a[node] > 0]
    ]
    assert max(map(modularity, moves)) < modularity(labels) + 1e-6


@pytest.mark.parametrize("size", [40, 1 << 20])
def test_contraction_equals_the_product(engine, tmp_path, monkeypatch, size):
    monkeypatch.setattr(contraction, "BLOCK_SIZE", size)
    random = np.random.default_rng(size)
    (a, labels), scales = planted(random, 200, 30, True), random.uniform(0.5, 2, 200).astype(np.float32)
    labels[100:] = 7  # a giant, which is added up in several turns
    matrix, z = Adjacency(read_graph(a, weight=True, block_size=500), engine), np.eye(30)[labels]
    level, handle = (
        ScaledGraph(matrix, 4 * a.sum(), engine.shard(scales)),
        engine.shard(labels.astype(np.uint32)),
    )
    with contraction.contracted_graph(level, Partition(handle, 30), Location.of(tmp_path)) as coarse:
        assert (len(coarse.blocks.files) > 5) == (size == 40)
        whole = contraction.in_memory(coarse.blocks.files)
    found = scipy.sparse.csr_array((whole.weights, whole.indices, whole.indptr)).toarray()
    np.testing.assert_allclose(found, z.T @ (a * np.outer(scales, scales)) @ z, rtol=1e-5)
    assert not list(tmp_path.iterdir())
    z = random_basis(random, 200, 30, 0.2)  # Overlaps make more sums than a block has edges.
    z /= z.max()
    graph = community_links(matrix, sharded(matrix, z), Location.of(tmp_path))
    links, volumes = engine.fetch(graph.links), engine.fetch(graph.volumes)
    np.testing.assert_allclose(links.weight, (z.T @ a @ z)[links.first, links.second], rtol=1e-5)
    np.testing.assert_allclose(volumes, (z.T @ a @ z).sum(axis=1), rtol=1e-5)


@pytest.mark.parametrize("weighted", [False, True])
def test_links_are_exact_for_the_lightest_community_whatever_the_blocks(engine, tmp_path, weighted):
    random = np.random.default_rng(0)
    a, labels = planted(random, 200, 30, weighted)
    if weighted:
        a = a * np.outer(10.0 ** -(labels / 2), 10.0 ** -(labels / 2))  # The weights span 29 decades.
    z = np.eye(30)[labels]
    found = []
    for size in (300, 10**6):
        matrix = Adjacency(read_graph(a, weight=weighted or None, block_size=size), engine)
        found.append(engine.fetch(community_links(matrix, sharded(matrix, z), Location.of(tmp_path)).links))
    np.testing.assert_equal(*found)
    assert (found[0].first == found[0].second).sum() > 25
    np.testing.assert_allclose(found[0].weight, (z.T @ a @ z)[found[0].first, found[0].second], rtol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_pieces_are_networkxs_components(engine, seed):
    random = np.random.default_rng(seed)
    a, v = random_adjacency(random, 300, 0.012), random_basis(random, 300, 4, 0.4)
    matrix = Adjacency(read_graph(a, block_size=400), engine)
    basis, (nodes, columns) = sharded(matrix, v), np.nonzero(v)
    roots = engine.gather(np.array, find_pieces(matrix, basis.whole))
    roots = roots[entry_numbers(basis.fetch(), slice(0, 300))]
    found = {
        (int(columns[roots == root][0]), frozenset(nodes[roots == root].tolist())) for root in set(roots)
    }
    parts = (
        nx.connected_components(nx.Graph(a).subgraph(np.flatnonzero(v[:, k]).tolist())) for k in range(4)
    )
    assert found == {(k, frozenset(part)) for k, own in enumerate(parts) for part in own}


@pytest.mark.parametrize("order", ["rising", "shuffled"])
@pytest.mark.parametrize(
    "graph",
    [nx.path_graph(5000), nx.star_graph(5000), nx.grid_graph([70, 70]), nx.balanced_tree(2, 11)],
    ids=["path", "star", "grid", "tree"],
)
def test_components_take_few_rounds_whatever_their_diameter(engine, monkeypatch, graph, order):
    pairs = np.array(nx.convert_node_labels_to_integers(graph).edges)
    if order == "shuffled":
        pairs = np.random.default_rng(0).permutation(len(graph))[pairs]
    twice = pd.DataFrame(np.vstack([pairs, pairs + len(graph)]), columns=["source", "target"])
    matrix = Adjacency(read_graph(twice, block_size=9000), engine)
    steps, run = [], engine.run
    monkeypatch.setattr(engine, "run", lambda step: steps.append(step) or run(step))
    components = matrix.components
    assert len(steps) <= np.log2(len(graph))
    assert all(step.blocks for step in steps)  # None of them is a single task.
    np.testing.assert_array_equal(engine.fetch(components), np.repeat([0, len(graph)], len(graph)))


def test_merging_joins_the_closest_and_drops_a_stray_component():
    links = Links.summed(np.array([0, 1, 2]), np.array([1, 2, 3]), np.array([9.0, 1, 9]))
    volumes = np.array([30.0, 30, 30, 30, 2])
    assert merge_to(2, links, volumes).tolist() == [0, 0, 1, 1, -1]
    assert merge_to(5, links, volumes).tolist() == [0, 1, 2, 3, 4]


def test_the_hierarchy_groups_communities_that_link_to_each_other():
    a, b = np.array(nx.ring_of_cliques(4, 5).edges).T
    levels = hierarchy(Links.summed(a, b, np.ones(len(a))), np.bincount(np.append(a, b)).astype(float), 0)
    (cliques,) = (level for level in levels if level.max() == 3)
    assert (cliques.reshape(4, 5) == cliques[::5, None]).all() and levels[-1].max() == 1


@pytest.mark.parametrize("seed", range(5))
def test_a_sum_over_rows_has_the_same_bits_however_they_are_cut(seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(int(random.integers(10, 9000)), 3))
    cuts = np.unique([0, *random.integers(len(rows), size=12), len(rows)])
    sums = [RowSum(gram, int(a), rows[a:b]) for a, b in zip(cuts, cuts[1:], strict=False)]
    whole = np.asarray(RowSum(gram, 0, rows))
    np.testing.assert_array_equal(sum(sums[1:3], sums[0]) + sum(sums[4:], sums[3]), whole)
    np.testing.assert_allclose(whole, rows.T @ rows, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_a_sum_of_numbers_by_whole_branches_has_the_bits_of_one_by_runs(seed):
    random = np.random.default_rng(seed)
    values = random.lognormal(0, 5, int(random.integers(10, 40_000)))
    cuts = np.unique([0, *random.integers(len(values), size=seed), len(values)]).tolist()
    sums = [RowSum.of(a, values[a:b]) for a, b in zip(cuts, cuts[1:], strict=False)]
    assert float(sum(sums[1:], sums[0])) == float(RowSum(np.sum, 0, values)) == pytest.approx(values.sum())


def test_a_community_that_only_ties_with_a_larger_one_is_dropped(engine):
    matrix = Adjacency(read_graph(nx.complete_graph(4)), engine)
    values = np.array([[0, 1.0], [0, 1], [0, 1], [0.5, 0.5]])
    basis, kept = tidying.leading(matrix, sharded(matrix, values), METHODS.load("cd")())
    assert as_array(basis).tolist() == [[1]] * 4 and engine.fetch(kept).tolist() == [1]
    assert tidying.leading(matrix, basis, METHODS.load("cd")()) is None
