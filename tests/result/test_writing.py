"""Many tasks measure and write a result, and it is the same however the work is cut."""

import functools
import json
import operator

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from spcacd_dask import generate_graph, read_graph
from spcacd_dask.engine.shards import added
from spcacd_dask.engine.threads import Engine
from spcacd_dask.fit.measures.groups import Ancestry, GroupTree, inherited_sums, sum_groups
from spcacd_dask.fit.stages import measure
from spcacd_dask.graph import store
from spcacd_dask.kernels import groups as kernel
from spcacd_dask.methods.levels.hierarchy import squeezed
from spcacd_dask.methods.matrix.basis import Basis
from spcacd_dask.methods.matrix.product import Operand
from spcacd_dask.result import by_community, community_files, node_files, summary_json

from ..helpers import random_adjacency, random_basis, run, summary

# The last columns have no group at the first level, and more have none above it.
LEVELS = [
    np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 8, -1, -1]),
    np.array([0, 0, 1, 2, 3, 4, 5, 6, 7, 7, -1, -1]),
    np.array([1, 1, 1, 0, 0, 2, 2, -1, -1, -1, -1, -1]),
]


def random_levels(random, k):
    """Give nested levels, in which some groups have no parent."""
    levels = []
    groups = np.arange(k)
    while groups.max() > 2:
        parents = random.integers(-1, 2 * groups.max() // 3, groups.max() + 1)
        groups = squeezed(np.append(parents, -1)[groups])
        levels.append(groups)
    return levels


@pytest.mark.parametrize("k", [12, 16, 100, 257])
def test_the_groups_sums_equal_the_dense_algebra(k):
    random = np.random.default_rng(k)
    levels = LEVELS if k == 12 else random_levels(random, k)
    a = random_adjacency(random, 150, 0.05, weighted=True)
    basis = Basis.from_matrix(random_basis(random, 150, k, 2 / k)).with_unit_rows()
    tree = GroupTree.of(levels, random.permutation(k).astype(np.int32))
    graph = read_graph(a, weight=True, block_size=100)
    blocks = [file.read() for file in graph.blocks]
    arguments = (basis, tree, Ancestry.of(tree), 2.0**21)
    sums = [sum_groups(block, Operand(basis, []).counted(block), *arguments) for block in blocks]
    terms, shared_ends, overlapping = functools.reduce(added, sums)
    table = inherited_sums(tree, terms)
    for level, groups in enumerate(levels, 1):
        weights = basis.matrix().toarray()
        v = weights @ (groups[:, None] == np.arange(groups.max() + 1))
        inside = (v > 0).astype(float)
        own = table[tree.rows(level).start - k : tree.rows(level).stop - k]
        is_pure = (inside.sum(axis=1) == 1) & ~weights[:, groups < 0].any(axis=1)
        assert own[:, kernel.PURE].tolist() == inside[is_pure].sum(axis=0).tolist()
        assert own[:, kernel.SIZE].tolist() == inside.sum(axis=0).tolist()
        assert own[:, kernel.ENDS].tolist() == np.diag(inside.T @ (a > 0) @ inside).tolist()
        assert shared_ends[level] == np.count_nonzero(a * (inside @ inside.T))
        np.testing.assert_allclose(own[:, kernel.PRODUCT] / 2**40, np.diag(v.T @ a @ v), 1e-6)
        np.testing.assert_allclose(own[:, kernel.WEIGHT] / 2**40, np.diag(inside.T @ a @ inside))
        np.testing.assert_allclose(own[:, kernel.REACH] / 2**40, inside.T @ a.sum(axis=1))
        assert overlapping[level] == np.count_nonzero(inside.sum(axis=1) > 1)


def test_blocks_sums_stay_apart_while_they_are_smaller_than_their_total():
    a = np.kron(np.eye(12), 1 - np.eye(5))
    graph = read_graph(a, block_size=80)
    operand = Operand(Basis.from_labels(np.arange(60) // 5, 12), [])
    tree = GroupTree.of(LEVELS, np.arange(12, dtype=np.int32))
    arguments = (operand, tree, Ancestry.of(tree), a.sum(), range(0))
    each = [measure._measure_block(file.read(), *arguments) for file in graph.blocks]
    assert len((each[0] + each[1]).terms) == 2
    whole = functools.reduce(operator.add, each + each[:2])
    assert len(whole.terms) == 1
    twice = np.bincount(np.arange(graph.blocks[1].stop) // 5, minlength=12)
    for _ in range(2):  # A task may run twice.
        assert whole.total().communities.measures().size.tolist() == (twice + 5).tolist()
        assert (each[0] + each[1]).total().communities.measures().size.tolist() == twice.tolist()


def contents(out):
    tables = {file.name: pq.read_table(file) for file in out.glob("*.parquet")}
    model = {name: values.tolist() for name, values in np.load(out / "model.npz").items()}
    unrepeatable = dict.fromkeys(["seconds", "graph_fingerprint", "path"])
    return tables, model, (out / "overview.json").read_text(), summary(out) | unrepeatable


@pytest.mark.parametrize("last_item", ["7000", "x7000"])
def test_a_two_mode_result_is_the_same_from_many_parts(tmp_path, monkeypatch, last_item):
    """One id that is no number makes its column text in every part."""
    users, items = generate_graph(400, 10, degree=10, mixing=0.1)[0].to_scipy().nonzero()
    edges = pd.DataFrame({"user": [*users, 0], "item": [*map(str, items), last_item]})
    edges.to_csv(tmp_path / "e.csv", index=False)
    monkeypatch.setattr(node_files, "INDEXED_NODES", 0)

    def fit(name, *flags):
        run("ingest", tmp_path / "e.csv", "--bipartite", *flags, "-o", tmp_path / f"{name}.zarr")
        run("fit", tmp_path / f"{name}.zarr", "-o", tmp_path / name)
        return contents(tmp_path / name)

    whole = fit("whole")
    monkeypatch.setattr(store, "IDS_PER_GROUP", 64)
    monkeypatch.setattr(community_files, "SLICE_ROWS", 3)
    monkeypatch.setattr(by_community, "PILE", 30)
    assert fit("parts", "--block-size", 1000) == whole
    assert whole[0]["memberships.parquet"]["id"].type == ("int64" if last_item == "7000" else "large_string")
    for name in ("memberships", "members", "communities"):
        assert pq.read_metadata(tmp_path / f"parts/{name}.parquet").num_row_groups > 2


def test_one_process_writes_the_same_if_the_workers_cannot(planted, tmp_path, monkeypatch):
    command = ("fit", planted[0], "-k", 3, "--lambda", 0.5, "--init", "multilevel", "--stability", 1, "-o")
    run(*command, tmp_path / "shared")
    monkeypatch.setattr(Engine, "shares", lambda *_: False)
    run(*command, tmp_path / "alone")
    assert contents(tmp_path / "alone") == contents(tmp_path / "shared")


@pytest.mark.parametrize("count", [1, 4, 5])
def test_the_summary_is_spelt_as_json_spells_it(monkeypatch, count):
    monkeypatch.setattr(summary_json, "SIZES_AT_ONCE", 2)
    facts = {"input": '\n "sizes": [', "cv": {"sizes": []}, "sizes": list(range(count)), "k": count}
    assert summary_json.summary_json(facts) == json.dumps(facts, indent=1)
