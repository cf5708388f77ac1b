"""Counting pure neighbours gives what the plain product does, and leaves the rest to it."""

import numpy as np
import pytest

from spcacd_dask import read_graph
from spcacd_dask.fit.measures.groups import Ancestry, GroupTree, inherited_sums, sum_groups
from spcacd_dask.methods.iteration import Iteration, LambdaFit
from spcacd_dask.methods.matrix.adjacency import Adjacency
from spcacd_dask.methods.matrix.basis import Basis
from spcacd_dask.methods.matrix.inner import inner_sums, inner_sums_by_community, sum_inside
from spcacd_dask.methods.matrix.product import Multiplier, Operand
from spcacd_dask.methods.model import model_of
from spcacd_dask.methods.partition.contraction import in_memory

from .. import oracle
from ..helpers import as_array, random_adjacency, sharded

N = 700


@pytest.fixture(autouse=True)
def however_small(monkeypatch):
    monkeypatch.setattr("spcacd_dask.methods.matrix.product.FEWEST_COUNTED", 0)


def case(k):
    """Rows of every length around the kernel's limits; nodes that are pure, mixed, weak and unassigned."""
    random = np.random.default_rng(k)
    a, v = random_adjacency(random, N, 0.03, False), np.eye(k)[random.integers(k, size=N)]
    lengths = (0, 1, 63, 64, 65, 128, 255, 256, 600)
    a[: len(lengths)] = a[:, : len(lengths)] = 0
    for node, length in enumerate(lengths):
        a[node, 50 : 50 + length] = a[50 : 50 + length, node] = 1
    v[50:320] = np.eye(k)[k - 1]  # as many of one code as a byte can count, and more
    v[400:460] = 0.25 * v[400:460] + 0.75 * v[460:520]
    v[520:530] *= 0.5
    v[530:540] = 0
    return a, v


@pytest.mark.parametrize("k", [16, 33])
def test_the_groups_sums_are_the_same_from_counts(k):
    a, v = case(k)
    graph = read_graph(a)
    basis = Basis.from_matrix(v).with_unit_rows()
    levels = [np.arange(k) // 2, np.where(np.arange(k) < 12, np.arange(k) // 4, -1)]
    tree = GroupTree.of(levels, np.arange(k))
    block = in_memory(graph.blocks)
    counted, plain = (operand.counted(block) for operand in (Operand.packed(basis), Operand(basis, [])))
    assert counted.counts.any() and not plain.counts.size
    found = sum_groups(block, counted, basis, tree, Ancestry.of(tree), a.sum())
    expected = sum_groups(block, plain, basis, tree, Ancestry.of(tree), a.sum())
    np.testing.assert_allclose(inherited_sums(tree, found.terms), inherited_sums(tree, expected.terms), 1e-12)
    np.testing.assert_equal(found[1:], expected[1:])


@pytest.mark.parametrize("k", [2, 16, 17, 32, 33, 64, 65])
def test_every_pass_equals_the_dense_algebra(engine, k):
    a, v = case(k)
    assert (Operand.of(Basis.from_matrix(v)).codes is not None) == (k <= 64)
    matrix = Adjacency(read_graph(a, block_size=4000), engine)
    basis = sharded(matrix, v)
    np.testing.assert_allclose((Multiplier(matrix) @ basis).inner_products()[0], v.T @ a @ v, atol=1e-6)

    packed, members = Operand.packed(Basis.from_matrix(v)), v > 0
    blocks = [sum_inside(packed.counted(file.read()), packed.basis) for file in matrix.files]
    expected = np.column_stack([(a @ members)[members], (a @ members)[members], (a @ v)[members]])
    np.testing.assert_allclose(np.concatenate([own.entries for own in blocks]), expected, rtol=1e-6)
    shared = a * (members @ members.T)
    assert sum(own.shared_ends for own in blocks) == shared.sum()
    inner = inner_sums(matrix, basis)
    assert inner.stranded == np.sum(members.any(axis=1) & ~shared.any(axis=1))
    by_community = engine.fetch(inner_sums_by_community(matrix, basis)).by_community
    np.testing.assert_allclose(by_community["product"], np.diag(v.T @ a @ v), rtol=1e-6)
    np.testing.assert_allclose(by_community["volume"], a.sum(axis=1) @ v, rtol=1e-6)
    assert inner.product == pytest.approx(np.trace(v.T @ a @ v), rel=1e-6)

    fit = LambdaFit(model_of(lam=0.437), basis)
    Iteration(max_iter=1, tol=0).run(matrix, [fit])
    np.testing.assert_allclose(as_array(fit.basis), oracle.step(a, v, 0.437, "cd"), atol=1e-6)


def test_only_the_chosen_rows_are_counted():
    a, v = case(5)
    (file,), chosen = (graph := read_graph(a)).blocks, np.arange(graph.n_nodes) % 3 != 1
    rest, counts = Operand.of(Basis.from_matrix(v)).counted(file.read(), chosen)
    product = counts[:, :5].astype(float)
    np.add.at(product, rest.row_numbers(), v[rest.indices])
    assert counts.max() == 255
    np.testing.assert_allclose(product, (a @ v)[chosen])
