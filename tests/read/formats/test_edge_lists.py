"""Delimited text as people save it."""

import bz2
import csv
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pyarrow as pa
import pytest

from spcacd_dask import SpcacdError, read_graph
from spcacd_dask.read import files
from spcacd_dask.read.tables import delimited

from ...helpers import contents, refusal, run, unweighted

ODD_IDS = [
    "007",
    "7",
    "NA",
    "null",
    "1" * 21,
    "-0",
    "1e5",
    "Zoë",
    "http://x.org/a#b",
    "a%b",
    "O'Neil",
    "=1+1",
]
SPACED_IDS = ["Doe, J", 'the "boss"', "a;b", "two words", "a|b"]


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("edges.txt", data)
    return buffer.getvalue()


PACKERS = [
    bytes,
    gzip.compress,
    bz2.compress,
    lzma.compress,
    lambda data: pa.compress(data, "zstd", True),
    zipped,
]


@pytest.fixture
def write(tmp_path):
    def writer(text, name="edges"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return writer


@pytest.mark.parametrize("seed", range(150))
def test_a_random_graph_in_a_random_dialect_reads_back_equal(write, monkeypatch, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    for module, name in ((delimited, "PIECE_BYTES"), (delimited, "READ_BYTES"), (files, "READ_BYTES")):
        monkeypatch.setattr(module, name, int(random.integers(40, 400)))
    delimiter, end = ["\t", ",", ";", "|", " "][seed % 5], pick("\n", "\r\n", "\r")
    numbers = [int(number) for number in random.integers(*pick((10, 99), (-(2**63) + 1, 2**63)), 15)]
    ids = pick(numbers, ODD_IDS, ODD_IDS + SPACED_IDS)
    records = [
        (ids[a], ids[b], float(random.integers(1, 9)) / 4) for a, b in random.integers(len(ids), size=(70, 2))
    ]
    width, text = pick(2, 3), io.StringIO()
    text.write(pick("", f"# a comment, with; marks{end}", f"% one{end}% two{end}{end}"))
    writer = csv.writer(
        text, delimiter=delimiter, lineterminator=end, quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    )
    if random.random() < 0.5:
        text.write(pick("", f"The links that we found{end}{end}"))
        writer.writerow(pick(("Source", "Target", "Weight"), ("node_1", "node_2", "w"))[:width])
    for record in records:
        writer.writerow(record[:width])
        text.write(pick(*[""] * 12, end, delimiter * (width - 1) + end, f"# note{end}"))
    data = pick(text.getvalue(), text.getvalue().rstrip("\r\n")).encode(
        pick("utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-16-be", "cp1252")
    )
    expected = {}
    for a, b, weight in records:
        if a != b:
            expected[frozenset((a, b))] = expected.get(frozenset((a, b)), 0) + weight if width == 3 else 1
    found = contents(write(pick(bytes, pick(*PACKERS))(data)), weight=3 if width == 3 else None)
    assert found == (sorted({node for record in records for node in record[:2]}), expected)


PATH = [(1, 2), (2, 3), (3, 4), (4, 1), (4, 5)]


def lines(pattern):
    return "".join(pattern.format(a, b, i=i) + "\n" for i, (a, b) in enumerate(PATH))


@pytest.mark.parametrize(
    "text",
    [
        lines("  {}    {}  "),
        lines("{} , {}"),
        lines("{},{},"),
        lines("{},{},,,"),
        lines(",{},{}"),
        lines("{}\t\t{}"),
        lines("{} {}\t0.5"),
        lines("{} {} 0,5"),
        lines("{};{};0,5"),
        lines("'{}','{}'"),
        lines("{} {} {{'weight': 4, 'a': 1}}"),
        lines("{} {} # why"),
        lines("{},{} # why"),
        lines("{}\t{}\tsome words here"),
        "1\t2\n2 3\n3\t4\n4\t1\n4  5\n",
        "sep=;\n" + lines("{};{}"),
        "My graph,\n,\nleft,right\n" + lines("{},{}"),
        "My graph\n" + lines("{} {}"),
        "5 5 5\n" + lines("{} {}"),
        ",a,b\n" + lines("{i},{},{}"),
        ",0,1\n" + lines("{i},{},{}"),
        '"from" "to"\n' + lines('"r{i}" {} {}'),
        "SOURCE_PAGE,TARGET_PAGE\n" + lines("{},{}"),
        "Id,Type,Target,Source\n" + lines("{i},Directed,{},{}"),
        "source,target,note\n" + lines('{},{},"two\nlines, ""quoted"""'),
    ],
)
def test_a_variant_gives_the_clean_files_graph(write, text):
    assert contents(write(text)) == ([1, 2, 3, 4, 5], unweighted(*PATH))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n2 3\n4\n5 6\n", "line 3: it has fewer"),
        ("4\n1 2\n2 3\n5 6\n", "line 1: it has fewer"),
        ("a b\nb c\nNew York c\nc a\n", "line 3: it has more"),
        ("a,b\nb,c\nDoe, J,c\nc,a\n", "line 3: it has more"),
        ("# c\r\n1,2\r\n\r\n,3\r\n3,1\r\n", "line 4: a node or weight is missing"),
        ('a,b\nb,c\n"c,a\nc,d\n"d",a\n', "line 3: a quote is misplaced"),
        ('a,b,x\nb,c,x\nc,a,"x\nc,d,x\n', "line 3: a quote is never closed"),
        ("1 2\n2 3\n3 4\x1a\n", "line 3: an id holds a control"),
        ("9 5\n" + lines("{} {}").replace("5", "9"), "--header to skip it"),
        ("900 5\n" + lines("{} {}"), "--header to skip it"),
        ("5 5\n" + lines("n{} n{}"), "--header to skip it"),
        (lines("{} likes {}"), "--source 1 --target 3"),
        (lines("{i},{},{}"), "--source 2 --target 3"),
        ("".join(f"{140 + 20 * (i // 2)} {i % 13} {i % 17}\n" for i in range(60)), "--source 2 --target 3"),
        ("0 1 2 3 4 5 6 7 8 9 10\n1 2 3 4 5 6 7 8 9 10 0\n", "its edges may be its columns"),
        ("1 Ann\n2 Bo\n3 Cy\n#\n1 2\n2 3\n", "Trivial Graph Format"),
        (lines("({}, {})"), "list of tuples"),
        (str(PATH), "list of tuples"),
        ("/* by igraph */\ngraph {\n0 -- 1;\n}", "Graphviz"),
        (gzip.compress(tarfile.TarInfo("out.graph").tobuf()), "no file that could be a graph"),
        (b"ARROW1\0\0\xff\xff\xff\xff\x90\x01", "not text"),
        ("1\n2\n3\n", "only one column"),
        ('{"nodes": [], "links": []}', "JSON"),
        ("digraph G {\na -> b\n}", "Graphviz"),
        ("# nothing here\n", "no edges"),
        ("source,target\n", "no edges"),
        ("1 1\n2 2\n", "no edges"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
    ],
)
def test_what_cannot_be_read_is_named(write, tmp_path, text, message):
    assert message in refusal("ingest", write(text), "-o", tmp_path / "g.zarr")
    assert not (tmp_path / "g.zarr").exists()


def test_flags_settle_doubts(write):
    counted = write("9 5\n" + lines("{} {}").replace("5", "9"))
    assert [read_graph(counted, header=header).n_edges for header in (True, False)] == [5, 6]
    assert contents(write(lines("{} likes {}")), source=1, target=3)[1] == unweighted(*PATH)
    assert contents(write("x:y:z\n" + lines("0:{}:{}")), delimiter=":", source="y", target="z")[
        1
    ] == unweighted(*PATH)
    assert contents(write("мир,дом\nдом,кот\n".encode("cp1251")), encoding="cp1251")[0] == [
        "дом",
        "кот",
        "мир",
    ]
    assert contents(write("1,2\n#3,1\n2,4\n"), comments="")[0] == ["#3", "1", "2", "4"]


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("left,right\na,b\nb,c\n", "taken for an edge. If it is a header, use --header"),
        ("left,right\n1,2\n2,3\n", "taken for a header. If it is an edge, use --no-header"),
        ("a,b\n#c,a\nb,d\n", "--comments ''"),
        ("#c,a\na,b\nb,d\n", "--comments ''"),
        ("Zoë,a\na,b\n".encode("cp1252"), "--encoding"),
        (lines("{},{}") + "Total,5\n", "unlike the rest ('Total')"),
        ("from,to\na,b\nb,c\nfrom,to\nc,a\n", "unlike the rest ('from', 'to')"),
        (lines("{}.0,{}"), "unlike the rest ('1.0', '2.0'"),
        (lines('"1,00{}",100{}'), "unlike the rest ('1,001'"),
        ("Zo\u00eb,a\na,Zoe\u0308\n", "unlike the rest ('Zoë')"),
        ("| from | to |\n|---|---|\n| a | b |\n| b | c |\n", "unlike the rest ('---')"),
        ("from,to,weight\na,b,2\n", "--weight weight"),
        ("1 2\n2 1\n1 2\n3 3\n", "3 nodes, 1 undirected edges; dropped 1 self-loops, 2 repeated or reversed"),
    ],
)
def test_a_guess_is_said(write, tmp_path, text, notice):
    assert notice in run("ingest", write(text), "-o", tmp_path / "g.zarr").stderr


def test_numbers_in_a_third_column_raise_no_doubt(write):
    random = np.random.default_rng(0)
    ratings = [(1000 + i // 9, random.integers(1, 40), random.integers(1, 6)) for i in range(300)]
    counts = [(a, b, random.integers(1, 40)) for a in range(40) for b in range(a + 1, 40)]
    for rows in (ratings, counts):
        text = "".join(f"{a} {b} {c}\n" for a, b, c in rows)
        assert contents(write(text))[1] == unweighted(*(row[:2] for row in rows))


def test_pairs_in_brackets_can_be_ids(write):
    assert contents(write("(0, 0)\t(0, 1)\n(0, 1)\t(1, 1)\n"))[0] == ["(0, 0)", "(0, 1)", "(1, 1)"]


def test_a_format_that_only_its_extension_shows_is_refused(tmp_path):
    (tmp_path / "g.lgl").write_text("# a\nb 1\nc 2\n# b\nc 1\n")
    assert "looks like LGL" in refusal("ingest", tmp_path / "g.lgl", "-o", tmp_path / "g.zarr")


def test_ids_that_look_like_column_names_are_ids(write):
    assert read_graph(write("user1,user2\nuser3,user4\nuser5,user4\n")).n_edges == 3
    assert read_graph(write("user1,user2\nann,bo\nbo,cy\n")).n_edges == 2


def test_hashtags_are_ids(write):
    assert contents(write("# tags\n#a,#b\n#b,c\nc,#d\n"))[1] == unweighted(
        ("#a", "#b"), ("#b", "c"), ("c", "#d")
    )


def test_integers_stay_integers_to_the_last_bit(write):
    top = 2**63 - 1
    assert contents(write(f"{top} {top - 1}\n{-top} 0\n"))[0] == [-top, 0, top - 1, top]
    assert contents(write(f"{top + 1} {2**64 + 1}\n1 2\n"))[0] == ["1", str(2**64 + 1), "2", str(top + 1)]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_late_surprises_in_a_file_read_in_pieces(write, monkeypatch, end):
    monkeypatch.setattr(files, "SAMPLE_BYTES", 500)
    monkeypatch.setattr(delimited, "PIECE_BYTES", 1000)
    monkeypatch.setattr(delimited, "READ_BYTES", 97)
    text = f"from to{end}" + "".join(f"{i} {i + 1}{end}" for i in range(900))
    nodes, edges = contents(write(text + "7 late"))
    assert (len(nodes), len(edges), frozenset(("7", "late")) in edges) == (902, 901, True)
    for tail, message in (
        (b"broken", "line 902: it has fewer"),
        (b"7 Zo\xeb", "line 902 is not valid utf-8"),
    ):
        with pytest.raises(SpcacdError, match=message):
            read_graph(write(text.encode() + tail))


def test_bad_lines_can_be_skipped_and_are_counted(write):
    graph = read_graph(write('1,2,1\n3\n2,3,x\n"4,5,1\n3,1,2\n,,7\n1,4,1\n'), weight=3, skip_bad_lines=True)
    assert contents(graph)[1] == {frozenset((1, 2)): 1, frozenset((1, 3)): 2, frozenset((1, 4)): 1}
    assert graph.manifest["origin"]["dropped"]["bad lines"] == 4


@pytest.mark.parametrize(
    ("weight", "message"),
    [("-1", "negative"), ("", "missing"), ("nan", "missing"), ("inf", "range"), ("NA", "not a number")],
)
def test_a_bad_weight_is_refused(write, weight, message):
    with pytest.raises(SpcacdError, match=f"line 3: .*{message}"):
        read_graph(write(f"from,to,w\n1,2,1\n2,3,{weight}\n"), weight="w")


def test_weights_add_up_and_zero_is_no_edge(write):
    assert contents(write("a;b;1,5\nb;a;2\nb;c;0\n"), weight=3) == (["a", "b", "c"], {frozenset("ab"): 3.5})


@pytest.mark.parametrize("pack", PACKERS[1:])
def test_a_cut_archive_is_refused(write, pack):
    whole = pack("".join(f"{i} {i * i}\n" for i in range(5000)).encode())
    with pytest.raises(SpcacdError, match="cut short or damaged"):
        read_graph(write(whole[: len(whole) * 2 // 3]))


def test_an_endless_line_is_refused(write, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_LINE_BYTES", 1000)
    with pytest.raises(SpcacdError, match="line 4 is longer than the limit"):
        read_graph(write("1 2\n2 3\n3 4\n5 " + "x" * 5000))
