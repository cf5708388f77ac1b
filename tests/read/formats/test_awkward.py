"""Files in the shapes that people have: never the wrong graph with exit code 0."""

import csv
import gzip
import json
import sys
import tempfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from spcacd_dask import SpcacdError, load_result, read_graph
from spcacd_dask.read import archives
from spcacd_dask.read.formats import containers

from ...helpers import attempt, contents, memberships, refusal, run, unweighted
from .writers import edge_text, lines, matrix, tarred, workbook, zipped

CLUB = nx.Graph(nx.karate_club_graph().edges)
RATINGS = [(user, item) for user in range(1, 13) for item in range(1, 9) if (user > 6) == (item > 4)]


@pytest.fixture
def ingest(tmp_path):
    """Writes a file, and gives what reading it says, and the graph's nodes and edges if it is read."""

    def read(name, content, *flags):
        if content is not None:
            (tmp_path / name).write_text(content)
        outcome = attempt("ingest", tmp_path / name, *flags, "-o", tmp_path / "g.zarr", "--overwrite")
        graph = None if outcome.exit_code else read_graph(tmp_path / "g.zarr")
        return outcome.stderr, graph and (graph.n_nodes, graph.n_edges)

    return read


def test_the_public_table(shared, tmp_path):
    with (shared / "awkward/expected.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    for number, row in enumerate(rows):
        command, must = (
            ("ingest", shared / "awkward" / row["file"], "-o", tmp_path / str(number), "--overwrite"),
            row["what must happen"],
        )
        outcome = attempt(*command, *row["flags"].split())
        if outcome.exit_code:
            assert "an error" in must and ("--nodes" if not row["nodes"] else "--source") in outcome.stderr, (
                row
            )
            continue
        graph = read_graph(tmp_path / str(number))
        assert (str(graph.n_nodes), str(graph.n_edges)) == (row["nodes"], row["edges"]), row
        if flags := row["flags"].split():
            assert flags[-1 if len(flags) == 1 else -2] in attempt(*command, *flags[:-2][:2]).stderr, row
        assert "#N/A" not in must or "'#N/A'" in outcome.stderr
        assert "names the member" not in must or "trees/" in outcome.stderr


@pytest.mark.parametrize(
    "header", ["", "#Record\tEntrez Gene Interactor A\tEntrez Gene Interactor B\n", "# a file\n#no\tx\ty\n"]
)
def test_a_column_of_record_ids_is_not_a_node(ingest, header):
    random = np.random.default_rng(0)
    records = np.column_stack(
        [random.choice(4000, 900, replace=False) + 5000, random.integers(1000, 5000, (900, 2))]
    )
    said, graph = ingest("e.tsv", header + lines(records, "\t"))
    assert graph is None and "--source 2 --target 3" in said
    assert (
        not header or ingest("e.tsv", None, "--source", header.split("\t")[1], "--target", 3)[1] is not None
    )


@pytest.mark.parametrize(
    ("header", "flags", "sides"),
    [
        ("user_id,item_id\n", ("--bipartite",), {"user", "item"}),
        ("", ("--bipartite",), {"source", "target"}),
        (":START_ID(Person),:END_ID(Film)\n", (), {"Person", "Film"}),
        ("% bip unweighted\n", (), {"left", "right"}),
    ],
)
def test_two_id_spaces_stay_apart(ingest, tmp_path, header, flags, sides):
    assert ingest("e.csv", header + lines(RATINGS), *flags)[1] == (20, 48)
    run("fit", tmp_path / "g.zarr", "-k", 2, "-o", tmp_path / "out")
    rows = memberships(tmp_path / "out")
    assert set(rows.side) == sides and rows.groupby(["community", "side"]).size().sort_values().tolist() == [
        4,
        4,
        6,
        6,
    ]
    assert {
        row["side"] for row in json.loads(run("show", tmp_path / "out", "--node", 1, "--json").stdout)
    } == sides
    (tmp_path / "new.csv").write_text("13,1\n13,2\n1,13\n")
    run("assign", tmp_path / "out", tmp_path / "new.csv", "-o", tmp_path / "new.parquet")
    placed = pd.read_parquet(tmp_path / "new.parquet")
    assert set(placed.side) == sides and placed.community.notna().all()


def test_two_kinds_get_a_notice_and_one_kind_none(ingest):
    assert "--bipartite" in ingest("e.csv", "user_id,item_id\n" + lines(RATINGS))[0]
    for header in ("source,target", "follower,followee", "user1,user2", ":START_ID(A),:END_ID(A)"):
        said, graph = ingest("e.csv", f"{header}\n" + lines(CLUB.edges))
        assert "--bipartite" not in said and graph == (34, 78)


def test_a_rectangular_matrix_is_two_mode(tmp_path):
    values = np.arange(20.0).reshape(4, 5)
    scipy.io.mmwrite(tmp_path / "m.mtx", scipy.sparse.coo_array(values))
    for given, corner in ((values, ("row:3", "column:4")), (tmp_path / "m.mtx", ("row:4", "column:5"))):
        nodes, edges = contents(given, bipartite=True, weight=True)
        assert (len(nodes), len(edges), edges[frozenset(corner)]) == (9, 19, 19)
        with pytest.raises(SpcacdError, match="bipartite=True"):
            read_graph(given)


def test_a_node_table_adds_nodes_and_columns(ingest, tmp_path):
    table = "Id,Label,Age,Code\n" + lines(
        (node, f"=name {node}", 20 + node, "007") for node in range(35, -1, -1)
    )
    said, graph = ingest("nodes.csv", table)
    assert graph is None and "--nodes" in said
    assert ingest("e.csv", lines(CLUB.edges), "--nodes", tmp_path / "nodes.csv")[1] == (36, 78)
    (tmp_path / "pair").mkdir()
    (tmp_path / "pair/README.md").write_text("Two tables from Gephi")
    (tmp_path / "pair/x [Nodes].csv").write_text(table)
    (tmp_path / "pair/x [Edges].csv").write_bytes(edge_text(CLUB))
    zipped(tmp_path / "pair.zip", {"nodes.csv": table, "edges.csv": edge_text(CLUB)})
    assert ingest("pair", None)[1] == ingest("pair.zip", None)[1] == (36, 78)
    run("fit", tmp_path / "pair", "-k", 2, "--largest-component", "-o", tmp_path / "out")
    (row,) = json.loads(run("show", tmp_path / "out", "--node", 5, "--json").stdout)
    assert (row["Label"], row["Age"], row["Code"]) == ("=name 5", 25, "007")
    for name in ("x.csv", "x.gexf", "x.graphml"):
        load_result(tmp_path / "out").export(tmp_path / name)
    assert pd.read_csv(tmp_path / "x.csv").query("node == 5").Label.tolist() == ["'=name 5"]
    assert (
        nx.read_gexf(tmp_path / "x.gexf").nodes["5"]["Age"]
        == nx.read_graphml(tmp_path / "x.graphml").nodes["5"]["Age"]
        == 25
    )
    assert "=name 5" in (tmp_path / "out/report.html").read_text()
    assert load_result(tmp_path / "out").score(tmp_path / "x.csv")["nvi"] == pytest.approx(1)
    (tmp_path / "nodes.csv").write_text(table + "5,again,1,1\n")
    assert "twice" in ingest("e.csv", None, "--nodes", tmp_path / "nodes.csv")[0]


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_an_adjacency_list_of_one_length_is_not_taken_in_silence(ingest, separator):
    text = lines([[node, *((node + gap) % 40 for gap in (1, 3, 9))] for node in range(40)], separator)
    assert "--format adjlist" in ingest("a.txt", text)[0]
    assert ingest("a.txt", text, "--format", "adjlist")[1] == (40, 120)
    assert ingest("a.txt", "a: b, c d\nb: c d\ne:\n", "--format", "adjlist")[1] == (4, 3)


def test_what_spreadsheets_do_to_ids(ingest, tmp_path):
    assert "'#REF!'" in ingest("e.csv", "from,to\na,b\nb,#REF!\nc,#REF!\n")[0]
    assert ingest("e.csv", "from,to\n1\xa0,2\n\xa02,3 \u202f\n3,1\n")[1] == (3, 3)
    assert contents(tmp_path / "g.zarr")[0] == [1, 2, 3]
    said, graph = ingest("e.csv", "from,to\n1,2.0\n2,30.00\n3E+01,01\n")
    assert "--numeric-ids" in said and graph == (6, 3)
    assert contents(tmp_path / "e.csv", numeric_ids=True) == (
        [1, 2, 30],
        unweighted((1, 2), (2, 30), (30, 1)),
    )


def test_signed_weights(ingest):
    text = "source,target,r\na,b,0.5\nb,c,-0.4\nc,a,0.1\n"
    assert "--min-weight 0" in ingest("e.csv", text, "--weight", "r")[0]
    assert [ingest("e.csv", text, "--weight", "r", "--min-weight", x)[1] for x in (0, 0.1)] == [
        (3, 2),
        (3, 1),
    ]
    assert "needs the weights" in ingest("e.csv", text, "--min-weight", 0)[0]


def test_a_member_is_chosen_where_there_are_several(ingest, tmp_path):
    small, members = (
        nx.path_graph(3),
        {"a/one.csv": edge_text(CLUB), "a/two": gzip.compress(edge_text(nx.path_graph(3)))},
    )
    zipped(tmp_path / "g.zip", members)
    tarred(tmp_path / "g.tar", members)
    workbook(CLUB, tmp_path / "g.xlsx", two=nx.to_pandas_edgelist(small))
    scipy.io.savemat(tmp_path / "g.mat", {"one": matrix(CLUB), "two": matrix(small)})
    (tmp_path / "g.paj").write_text(
        "*Network one\n*Vertices 2\n*Edges\n1 2\n*Partition p\n*Vertices 2\n1\n1\n*Network two\n*Vertices "
        "3\n*Edges\n1 2\n2 3\n"
    )
    for name in ("g.zip", "g.tar", "g.xlsx", "g.mat", "g.paj"):
        said, graph = ingest(name, None)
        assert graph is None and "--member" in said and "two'" in said
        assert ingest(name, None, "--member", "two")[1] == (3, 2)
    assert "cannot apply" in ingest("e.csv", "1,2\n", "--member", "two")[0]


def test_matrix_market_without_its_size_line(ingest):
    banner, entries = "%%MatrixMarket matrix coordinate integer symmetric\n", "2 1 5\n3 2 7\n"
    assert ingest("m.mtx", banner + "% 4 4 2\n" + entries)[1] == (4, 2)
    said, graph = ingest("m.mtx", banner + entries)
    assert graph == (3, 2) and "does not give its size" in said


def test_limits_and_pickles(ingest, tmp_path, monkeypatch):
    zipped(tmp_path / "bomb.zip", {"e.csv": b"1,2\n" * (17 << 20)})
    assert "times its size" in ingest("bomb.zip", None)[0]
    assert "nest deeper" in ingest("deep.json", '{"nodes":' + "[" * 10**5)[0]
    assert "entities" in ingest("g.gexf", '<!DOCTYPE gexf [<!ENTITY a "b">]><gexf>&a;</gexf>')[0]
    np.save(tmp_path / "objects.npy", np.array([[{}, 1]], object))
    assert ingest("objects.npy", None)[1] is None
    tarred(tmp_path / "g.tar", {"e.csv": edge_text(CLUB)})
    monkeypatch.setattr(archives, "MAX_MEMBERS", 0)
    assert "members, the limit" in refusal("ingest", tmp_path / "g.tar", "-o", tmp_path / "x")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(SpcacdError, match="pip install"):
        containers._hdf5("any")


def test_a_member_is_never_written_under_its_own_name(tmp_path, monkeypatch):
    """Every folder that the run could use is two levels inside this test's own."""
    (deep := tmp_path / "a/b").mkdir(parents=True)
    monkeypatch.chdir(deep)
    monkeypatch.setattr(tempfile, "tempdir", str(deep))
    tarred(deep / "g.tar", {"../../escaped.csv": edge_text(CLUB)})
    run("ingest", deep / "g.tar", "--member", "escaped.csv", "-o", deep / "g.zarr")
    assert read_graph(deep / "g.zarr").n_edges == 78
    assert not list(tmp_path.rglob("escaped.csv"))
