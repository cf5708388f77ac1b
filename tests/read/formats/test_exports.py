"""Folders, warehouse tables and other programs' exports: the right graph, or advice that gives it."""

import csv
import decimal
import gzip
import json
import re
import sys
import uuid
import zipfile

import h5py
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io

from jobs.benchmarks import measure
from spcacd_dask import read_graph

from ...helpers import attempt, contents, refusal, run, unweighted
from .writers import lines

CLUB = list(nx.karate_club_graph().edges)
GEXF = (
    '<gexf><graph><attributes class="edge"><attribute id="0" title="calls">{}</attribute></attributes><nodes>'
    '<node id="a"/><node id="b"/></nodes><edges><edge source="a" target="b">{}</edge></edges></graph></gexf>'
)
MTX = "%%MatrixMarket matrix coordinate real symmetric\n"


def written(folder, name, text):
    (folder / name).parent.mkdir(exist_ok=True, parents=True)
    (folder / name).write_text(text if isinstance(text, str) else json.dumps(text))
    return folder / name


def ingested(tmp_path, *words):
    """What was said, and the edges."""
    said = run("ingest", *words, "-o", tmp_path / "g.zarr", "--overwrite").stderr
    return said, contents(tmp_path / "g.zarr")[1]


def weighted(*triples):
    return {frozenset((a, b)): weight for a, b, weight in triples}


READ = {
    "e.jsonl": (
        '{"source": 1, "target": 2, "w": 3}\n\n{"target": {"id": 2}, "source": 5.0, "w": 1}',
        ("--weight", "w"),
        weighted((1, 2, 3), (2, 5, 1)),
    ),
    "cytoscape.csv": (
        "interaction,name,score\npp,A (x) (pp) B,2\npd,B (pd) C,3\n",
        ("--weight", "score"),
        weighted(("A (x)", "B", 2), ("B", "C", 3)),
    ),
    "incidence.csv": (
        ",x,y\na,2,0\nb,,1\n",
        ("--bipartite", "--weight", "value"),
        weighted(("row:a", "column:x", 2), ("row:b", "column:y", 1)),
    ),
    "gephi.json": (
        {
            "nodes": [{"key": "a"}, {"key": "b"}],
            "edges": [{"source": "a", "target": "b", "attributes": {"w": 3}}],
        },
        ("--weight", "w"),
        weighted(("a", "b", 3)),
    ),
    "vos.json": (
        {
            "network": {
                "items": [{"id": 1, "label": "a"}, {"id": 2, "label": "b"}],
                "links": [{"source_id": 1, "target_id": 2, "strength": 4}],
            }
        },
        ("--weight", "strength"),
        weighted(("a", "b", 4)),
    ),
    "names.json": (
        {"nodes": [{"name": 2}, {"name": 0}, {"name": 1}], "links": [{"source": 2, "target": 0}]},
        (),
        unweighted((0, 2)),
    ),
    "sourced.cyjs": (
        [
            {"data": {"id": "a", "source": "x"}},
            {"data": {"id": "b"}},
            {"data": {"source": "a", "target": "b"}},
        ],
        (),
        unweighted("ab"),
    ),
    "tags.sif": ("#a\tto\tb 1 #c\n", (), unweighted(("#a", "b 1 #c"))),
    "default.gexf": (
        GEXF.format("<default>2.5</default>", ""),
        ("--weight", "calls"),
        weighted(("a", "b", 2.5)),
    ),
    "dynamic.gexf": (
        GEXF.format("", '<attvalue for="0" value="9"/><attvalue for="0" value="0"/>'),
        ("--weight", "calls"),
        weighted(("a", "b", 9)),
    ),
    "half.mtx": (
        MTX + "2 2 2\n1 1 3\n2 1 5\n",
        ("--bipartite", "--weight", "value"),
        weighted(("row:1", "column:1", 3), ("row:2", "column:1", 5), ("row:1", "column:2", 5)),
    ),
    "dated.mtx": (MTX + "% 2024 11 11\n2 2 1\n2 1 1\n", (), unweighted((1, 2))),
    "letters.net": ('*Vertices 2\n1 "&#233;&amp"\n2 b\n*Bipartite 2\n1 -2\n', (), unweighted(("é&amp", "b"))),
    "weights.graph": ("2 1 010 0\n7 2\n7 1\n", (), unweighted((1, 2))),
}


@pytest.mark.parametrize("name", READ)
def test_an_export_is_read(tmp_path, name):
    text, flags, expected = READ[name]
    assert ingested(tmp_path, written(tmp_path, name, text), *flags)[1] == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("cut.net", "*Vertices 3\n*Matrix\n0 1 0\n", "1 of 3 rows"),
        ("states.net", "*Vertices 2\n*States\n1 1\n", "Infomap's"),
        ("native.mci", "(mclheader\nmcltype matrix\n)\n", "MCL's"),
        ("digits.mtx", MTX + "9" * 5000 + " 2 1\n", "beyond any limit"),
        ("digits.net", "*Vertices " + "9" * 5000, "needs a count"),
        ("ends.net", "*Vertices 2\n*Edges\n1 " + "9" * 5000, "expected vertex numbers"),
        ("digits.graph", "9" * 5000 + " 1\n2\n1\n", "does not start with"),
        ("delta/_delta_log/0.json", "{}", "Delta Lake"),
        ("hive/source=1/0.csv", "target,weight\n2,1\n", "only in its folder's name"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, name, text, message):
    written(tmp_path, name, text)
    said = refusal("ingest", tmp_path / name.partition("/")[0], "-o", tmp_path / "g")
    assert message in said and "damaged" not in said


_INCIDENCE = [["", "x", "y"], *([f"n{i}", 1, i % 2] for i in range(6))]
ADVISED = {
    "named.csv": (lines((a, f"name {a}", 7, b, f"name {b}") for a, b in CLUB), 78),
    "counted.txt": ("78\n" + lines(CLUB, " "), 78),
    "sized.txt": ("34 78\n" + lines(CLUB, " "), 78),
    "incidence.csv": (lines(_INCIDENCE), 9),
    "wide.mtx": ("%%MatrixMarket matrix coordinate pattern general\n2 3 2\n1 1\n2 3\n", 2),
    "neighbours.txt": ("".join(f"{line}\n" for line in nx.generate_adjlist(nx.karate_club_graph())), 78),
    "broken.csv": (lines([*CLUB, [5], (0, 1)]), 78),
    "broken.jsonl": ('{"from": 1, "to": 2}\n{"from": 2, "to": 3}\n{"from": 4}\n', 2),
    "pairs.sif": (lines(CLUB, "\t"), 78),
    "numbered.csv": (lines((i, a + 500, b + 500) for i, (a, b) in enumerate(CLUB)), 78),
}


@pytest.mark.parametrize("name", ADVISED)
def test_the_advice_of_an_error_gives_the_right_graph(tmp_path, name):
    text, count = ADVISED[name]
    said = refusal("ingest", written(tmp_path, name, text), "-o", tmp_path / "g").rpartition("Error:")[2]
    advice = re.search(r"--source \d --target \d|--format \w+|--[a-z-]+", said)[0]
    assert len(ingested(tmp_path, tmp_path / name, *advice.split())[1]) == count


def test_no_file_that_could_be_data_is_passed_over_in_silence(tmp_path):
    for number, name in enumerate(
        ("citation-2020.csv", "license_fees.csv", "_late.csv", "README.md", "_SUCCESS")
    ):
        written(tmp_path, f"parts/{name}", f"{number},9\n")
    for given in ("parts", "parts/*.csv"):
        said, found = ingested(tmp_path, tmp_path / given)
        assert found == unweighted((0, 9), (1, 9)) and "Passed over '_late.csv'." in said
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("citation.csv", "1,2\n")
    assert contents(tmp_path / "a.zip")[1] == unweighted((1, 2))


def test_doubts_about_the_columns_get_a_notice(tmp_path):
    random = np.random.default_rng(0)
    ratings = random.integers([1, 1, 1, 10**9], [20, 60, 6, 2 * 10**9], (200, 4))
    assert "--bipartite" in ingested(tmp_path, written(tmp_path, "u.data", lines(ratings)))[0]
    repeats = [(f"k{a % 3}", f"k{b % 3}", a, b) for a, b in CLUB]
    assert "--source 3 --target 4" in ingested(tmp_path, written(tmp_path, "k.csv", lines(repeats)))[0]
    assert "kind of blank" in ingested(tmp_path, written(tmp_path, "b.csv", "from,to\na 1,b\na\xa01,b\n"))[0]


def test_warehouse_tables(tmp_path):
    frame, expected = pd.DataFrame(CLUB, columns=["source", "target"]).assign(count=99), unweighted(*CLUB)
    frame.to_parquet(tmp_path / "hive", partition_cols=["source"])
    grouped = frame.set_axis(["citing", "cited", "count"], axis=1).set_index(["citing", "cited"])
    grouped.to_parquet(tmp_path / "grouped.parquet")
    decimals = pa.array([decimal.Decimal(a) for a, _ in CLUB], pa.decimal128(38, 10))
    for given in (
        tmp_path / "hive",
        tmp_path / "grouped.parquet",
        grouped,
        pa.table([decimals, frame.target], ["u", "v"]),
    ):
        assert contents(given)[1] == expected
    ids = [uuid.UUID(int=number) for number in (1, 2)]
    columns = [pa.array([own.bytes], pa.uuid()) for own in ids]
    pq.write_table(pa.table(columns, ["u", "v"]), tmp_path / "uuid.parquet")
    assert contents(tmp_path / "uuid.parquet")[0] == list(map(str, ids))


def test_binary_files(tmp_path):
    book = openpyxl.Workbook()
    for row in (("from", "to"), ("a", "b"), ("#N/A", "#N/A")):
        book.active.append(row)
    book.save(tmp_path / "e.xlsx")
    assert "#N/A in A3" in ingested(tmp_path, tmp_path / "e.xlsx")[0]
    scipy.io.savemat(tmp_path / "b.mat", {"B": np.eye(3)[[0, 1, 2, 2, 1]]})
    assert len(ingested(tmp_path, tmp_path / "b.mat", "--bipartite")[1]) == 5
    with h5py.File(tmp_path / "c.h5ad", "w") as file:
        file["obs/cell/categories"], file["obs/cell/codes"] = [b"x", b"y", b"z"], [2, 0, 1]
        file["obs"].attrs["_index"] = "cell"
        file["obsp/connectivities"] = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    assert contents(tmp_path / "c.h5ad")[1] == unweighted("zx")


def test_node_tables_and_labels(tmp_path):
    edges = written(tmp_path, "e.csv", "from,to\na,b\nb,c\n")
    nodes = written(tmp_path, "n.csv", "Staff,\n,\nname,team\na,North\n,\nb,north\nc,south\nd,south\n,\n")
    assert "skipped as a title" in run("fit", edges, "--nodes", nodes, "-o", tmp_path / "out").stderr
    assert pd.read_parquet(tmp_path / "out/nodes.parquet").team.tolist() == [
        "North",
        "north",
        "south",
        "south",
    ]
    truth = written(tmp_path, "t.csv", "name,team\na,North\nb,north\nc,south\n")
    assert "differ only in case" in run("score", tmp_path / "out", truth).stderr


_REFUSING = "import sys, spcacd_dask.cli.main as m; m.spcacd(sys.argv[1:], standalone_mode=False)"
_CAPPED = f"""
import resource, click
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
try:
    {_REFUSING}
except click.ClickException as error:
    print(error.message)
"""


@pytest.mark.parametrize(
    ("name", "start", "filler", "megabytes", "message"),
    [
        ("wide.json.gz", '{"nodes": [', b'{"id":1},', 90, "the limit is 1"),
        ("deep.json.gz", "[", b"[", 400, "the limit is 1"),
        ("tag.gexf.gz", '<gexf a="', b"x", 3000, "a tag is longer"),
        ("many.net.gz", "*Vertices 10000000\n*Edges\n1 2\n", b"", 0, "the limit is 1"),
    ],
)
def test_a_file_beyond_the_limit_is_refused_within_it(tmp_path, name, start, filler, megabytes, message):
    piece = gzip.compress(filler * (10**7 // max(len(filler), 1)))
    (tmp_path / name).write_bytes(gzip.compress(start.encode()) + piece * (megabytes // 10))
    words = ("ingest", tmp_path / name, "-o", tmp_path / "g", "--memory-limit", "1GB", "--threads", 1)
    done = measure.run(sys.executable, "-c", _CAPPED, *words)
    assert message in done.output and done.peak < 1e9


def test_the_public_table(shared, tmp_path):
    with (shared / "exports/expected.tsv").open() as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["nodes"]]
    for row in rows:
        file, flags = shared / "exports" / row["file"], row["flags"].split()
        outcome = attempt("ingest", file, *flags, "-o", tmp_path / "g", "--overwrite")
        if outcome.exit_code:
            assert "or refused" in row["what must happen"] and "damaged" not in outcome.stderr, row
            continue
        if "differ only in the kind of blank" in row["what must happen"]:
            assert "kind of blank" in outcome.stderr
            continue
        graph = read_graph(tmp_path / "g")
        assert (str(graph.n_nodes), str(graph.n_edges)) == (row["nodes"], row["edges"]), row
        assert not flags or flags[0] in attempt("ingest", file, "-o", tmp_path / "g", "--overwrite").stderr, (
            row
        )
