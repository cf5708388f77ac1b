"""Random graphs in every format and object, whole and damaged."""

import networkx as nx
import numpy as np
import polars
import pyarrow as pa
import pytest

from spcacd_dask import SPCACD, SpcacdError, read_graph

from ...helpers import contents
from .writers import WRITERS, cells, matrix


def random_graph(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(8, 40))
    graph = nx.compose(nx.path_graph(n), nx.gnm_random_graph(n, 3 * n, seed))
    nx.set_edge_attributes(graph, {edge: float(random.integers(1, 40) / 8) for edge in graph.edges}, "weight")
    return graph


@pytest.mark.parametrize("name", WRITERS)
def test_a_graph_is_read_back(tmp_path, name):
    write, keeps_weights = WRITERS[name]
    for seed, weight in enumerate((None, keeps_weights or None)):
        graph, file = random_graph(seed + len(name)), tmp_path / f"{seed}{name}"
        write(graph, file)
        assert contents(file, weight=weight) == contents(graph, weight=weight)
    if keeps_weights:
        heavy = {edge: value for edge, value in contents(graph, weight=True)[1].items() if value > 2}
        assert contents(file, weight=True, min_weight=2)[1] == heavy


@pytest.mark.timeout(120)
@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gives_a_graph_or_one_clear_error(tmp_path, name):
    file, random = tmp_path / name, np.random.default_rng(len(name))
    WRITERS[name][0](random_graph(0), file)
    whole = np.frombuffer(file.read_bytes(), np.uint8)
    for turn in range(3 if file.suffix in (".mat", ".npy", ".npz", ".h5ad", ".xlsx") else 40):
        damaged = whole[: random.integers(1, len(whole))].copy() if turn % 3 == 0 else whole.copy()
        damaged[random.integers(len(damaged), size=turn % 3 * 2)] = random.integers(256, size=turn % 3 * 2)
        file.write_bytes(damaged.tobytes())
        try:
            assert read_graph(file, memory_limit="2GB").n_edges
        except SpcacdError as error:
            assert len(str(error)) < 900


OBJECTS = {
    "list": lambda graph: list(graph.edges),
    "lists": lambda graph: [list(edge) for edge in graph.edges],
    "view": lambda graph: graph.edges(data=True),
    "(m, 2)": lambda graph: np.array(graph.edges),
    "(2, m)": lambda graph: np.array(graph.edges, np.int32).T,
    "floats": lambda graph: np.array(graph.edges, float),
    "Arrow": lambda graph: pa.Table.from_pandas(nx.to_pandas_edgelist(graph)),
    "Polars": lambda graph: polars.from_pandas(nx.to_pandas_edgelist(graph)),
    "lazy": lambda graph: polars.from_pandas(nx.to_pandas_edgelist(graph)).lazy(),
    "AnnData": cells,
}


@pytest.mark.parametrize("name", OBJECTS)
def test_an_object_is_read(name):
    graph = random_graph(1)
    assert contents(OBJECTS[name](graph)) == contents(graph)
    if name in ("view", "Arrow", "Polars", "AnnData"):
        assert contents(OBJECTS[name](graph), weight=True) == contents(graph, weight=True)


def test_a_symmetric_matrix_has_no_repeated_edges(caplog):
    read_graph(matrix(random_graph(0)), weight=True)
    assert not caplog.text


@pytest.mark.parametrize("name", ["g.gexf", "g.graphml"])
@pytest.mark.parametrize("rename", [int, lambda node: f"<é&'{node}\">"])
def test_our_exports_are_read_back(tmp_path, name, rename):
    graph = random_graph(2)
    graph.add_node(99)
    graph.add_edge(0, 1, weight=1 / 3)
    graph = nx.relabel_nodes(graph, rename)
    SPCACD(2, weight=True, lam=0.6, random_state=0).fit(graph).result_.export(tmp_path / name)
    assert contents(tmp_path / name, weight=True) == contents(graph, weight=True)
