"""Formats other than edge lists. No file has an extension, so each is known by its content."""

import csv
import gzip
import io
import threading
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse

from spcacd_dask import SpcacdError, read_graph
from spcacd_dask.storage.location import Location
from spcacd_dask.storage.pinned import Pinned

from ...helpers import attempt, contents, run, unweighted


def write_metis(graph, file):
    rows = (" ".join(f"{b + 1} {graph[a][b]['weight']}" for b in graph[a]) for a in graph)
    file.write_text(
        f"% made by a test\n{len(graph)} {graph.number_of_edges()} 001\n" + "\n".join(rows) + "\n"
    )


def to_binary_file(save, convert):
    def write(graph, file):
        with file.open("wb") as stream:
            save(stream, convert(graph))

    return write


def to_igraph(graph):
    return igraph.Graph(
        len(graph), list(graph.edges), edge_attrs={"weight": [w for *_, w in graph.edges(data="weight")]}
    )


# Each writer, with the id that node 0 gets.
WRITERS = {
    "gml": (nx.write_gml, 0),
    "graphml": (nx.write_graphml, 0),
    "pajek": (nx.write_pajek, 0),
    "igraph's gml": (lambda graph, file: to_igraph(graph).write_gml(str(file)), 0),
    "igraph's pajek": (lambda graph, file: to_igraph(graph).write_pajek(str(file)), 1),
    "metis": (write_metis, 1),
    "mtx": (to_binary_file(scipy.io.mmwrite, nx.to_scipy_sparse_array), 1),
    "mtx general": (
        to_binary_file(lambda f, a: scipy.io.mmwrite(f, a, symmetry="general"), nx.to_scipy_sparse_array),
        1,
    ),
    "mtx array": (to_binary_file(scipy.io.mmwrite, nx.to_numpy_array), 1),
    "npz": (to_binary_file(scipy.sparse.save_npz, nx.to_scipy_sparse_array), 0),
    "bare matrix": (lambda graph, file: np.savetxt(file, nx.to_numpy_array(graph)), 0),
    "labelled matrix": (lambda graph, file: nx.to_pandas_adjacency(graph).to_csv(file), 0),
    "headed matrix": (
        lambda graph, file: nx.to_pandas_adjacency(graph).to_csv(file, sep=";", index=False),
        0,
    ),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("seed", range(3))
def test_a_random_graph_with_isolated_nodes_reads_back_equal(tmp_path, name, seed):
    graph, (write, first) = nx.gnm_random_graph(8 + 12 * seed, 14 + 20 * seed, seed), WRITERS[name]
    graph.add_node(len(graph))
    nx.set_edge_attributes(graph, {edge: 1 + sum(edge) % 5 for edge in graph.edges}, "weight")
    write(graph, tmp_path / "graph")
    edges = {frozenset((a + first, b + first)): weight for a, b, weight in graph.edges(data="weight")}
    assert contents(tmp_path / "graph", weight="weight") == ([node + first for node in graph], edges)
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / "graph").read_bytes()))
    assert contents(tmp_path / ("graph" if name == "npz" else "packed"))[1] == dict.fromkeys(edges, 1)


def test_parquet_parts_in_a_folder(tmp_path):
    frame = nx.to_pandas_edgelist(nx.karate_club_graph())[["weight", "target", "source"]]
    for number, start in enumerate((0, 40, 78)):
        frame[start : start + 40].to_parquet(tmp_path / f"part-{number}", row_group_size=7)
    (tmp_path / "_SUCCESS").write_text("done")
    assert contents(tmp_path, weight="weight") == contents(nx.karate_club_graph(), weight=True)


@pytest.mark.parametrize(
    ("text", "nodes", "pairs"),
    [
        (
            '*Vertices 5\n1 "a b"\n2 c\n3 d\n4 e\n5 f\n*Arcslist\n1 2 3\n*Edgeslist\n4 1 2\n3\n',
            ["a b", *"cdef"],
            [("a b", "c"), ("a b", "d"), ("e", "a b"), "ec"],
        ),
        (
            '*Vertices 3\n1 "x"\n2 "x"\n*Matrix\n0 1 0\n0 0 1\n0 0 0\n*Partition p\n*Vertices 3\n1\n1\n2\n',
            [1, 2, 3],
            [(1, 2), (2, 3)],
        ),
        (
            'graph [ node [ id 1 label "A &amp; [B]" ] node [ id 2 label "c#d" g [ id 9 ] ]\n'
            + "edge [ source 1 target 2 ] " * 2
            + "]",
            ["A & [B]", "c#d"],
            [("A & [B]", "c#d")],
        ),
        ("4 4\n2 4\n1 3\n2 4\n1 3\n", [1, 2, 3, 4], [(1, 2), (2, 3), (3, 4), (4, 1)]),
        (
            "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 -1.5\n2 3 0\n3 3 1\n",
            [1, 2, 3],
            [(1, 2)],
        ),
        (
            "A title\n\n/* more */\n*Vertices 3\n# note\n*Links 2\n1 2 1\n*Arcs\n2: 2 3 1 [1-3]\n\x1a",
            [1, 2, 3],
            [(1, 2), (2, 3)],
        ),
        ("*Vertices 5 2\n*Matrix\n1 0 1\n0 1 1\n", [1, 2, 3, 4, 5], [(1, 3), (1, 5), (2, 4), (2, 5)]),
        (",b,c,a\na,1,0,0\nb,0,0,1\nc,0,0,0\n", ["a", "b", "c"], ["ab"]),
        ("% sym unweighted\n% 2 4 4\n1 2\n2 3\n", [1, 2, 3, 4], [(1, 2), (2, 3)]),
    ],
)
def test_the_corners_of_formats(tmp_path, text, nodes, pairs):
    (tmp_path / "graph").write_text(text)
    assert contents(tmp_path / "graph") == (nodes, unweighted(*pairs))


MTX = "%%MatrixMarket matrix coordinate pattern general\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g", MTX + "3 3 3\n1 2\n2 3\n", "declares 3 entries and has 2"),
        ("g", MTX + "3 3 1\n1 4\n", "outside rows 1 to 3"),
        ("g", MTX + "3 4 1\n1 2\n", "square"),
        ("g", MTX + "9999999999 9999999999 1\n1 2\n", "the limit is"),
        ("g", MTX + "2000000000 2000000000 1\n1 2\n", "memory_limit="),
        ("g", "*Vertices 999999999\n*Edges\n1 2\n", "the limit for Pajek"),
        ("g", "*Vertices 2\n*Edges\n1 2\n1 3\n", "line 4: an edge names the node '3'"),
        ("g.graph", "4 3\n2\n1 3\n2 4\n", "may be cut short"),
        ("g", "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ]", "ends before"),
        ("g", "graph [ " + "a [ " * 200, "nest deeper"),
        ("g", '<graphml><graph><node id="a"/>', "XML is broken"),
        ("g", "<graphml>" + "<a>" * 200, "nest deeper"),
        ("g", '<!DOCTYPE x [<!ENTITY a "b">]><graphml/>', "entities are not accepted"),
        ("g", "0,1,0,1,1,0\n" * 9, "looks like a 0/1 matrix"),
        ("g", ",a,b,c\na,0,NA,1\nb,1,0,0\nc,1,0,0\n", "line 2: could not convert string to float: 'NA'"),
        ("g", ",a,b,c\na,0,1,1\nb,1,0,0\nd,1,0,0\n", "must name the same nodes"),
        ("g", "PAR1\x15 cut short", "not a whole Parquet"),
    ],
)
def test_a_broken_file_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(SpcacdError, match=message):
        read_graph(tmp_path / name, memory_limit="4GB")


def test_files_found_in_the_wild(shared, tmp_path):
    with (shared / "wild/expected.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    assert len(rows) >= 17
    for number, row in enumerate(rows):
        store = tmp_path / str(number)
        if attempt("ingest", shared / "wild" / row["file"], "-o", store).exit_code:
            assert (row["nodes"], store.exists()) == ("error", False)
        else:
            graph = read_graph(store)
            assert (str(graph.n_nodes), str(graph.n_edges)) == (row["nodes"], row["edges"]), row["file"]


def test_only_python_threads_read_python_files(tmp_path, monkeypatch, karate):
    """A thread of Arrow's that holds a file's buffers when the interpreter closes aborts the process."""
    edges, out, packed = tmp_path / "edges.parquet", tmp_path / "out", tmp_path / "edges.zst"
    pd.read_csv(karate, sep="\t", names=["source", "target"]).to_parquet(edges, row_group_size=10)
    packed.write_bytes(pa.compress(karate.read_bytes(), "zstd", asbytes=True))
    readers = {}

    class Watched(io.FileIO):
        def read(self, *size):
            readers.setdefault(Path(self.name).name, set()).add(threading.current_thread().name)
            return super().read(*size)

    monkeypatch.setattr(Location, "open", lambda place: Watched(place.url))
    monkeypatch.setattr(Pinned, "open", lambda file: Watched(file.place.url))
    run("sweep", edges, "-k", "2:3", "--lambda", 0.6, "--folds", 2, "-o", out, "--threads", 1)
    run("score", out, out / "memberships.parquet")
    run("ingest", packed, "-o", tmp_path / "graph.zarr", "--threads", 1)
    names = ("edges.parquet", "edges.zst", "memberships.parquet", "cv.parquet")
    assert set(readers) > set(names)
    assert set().union(*readers.values()) == {threading.current_thread().name}
