"""Exports, plots and the report. Names stay text everywhere."""

import csv
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import networkx as nx
import pytest
from click.testing import CliRunner

from spcacd_dask import SPCACD, SpcacdError, load_result
from spcacd_dask.cli.main import spcacd
from spcacd_dask.fit.stages import assemble
from spcacd_dask.text import one_line

from ..helpers import refusal, run

HOSTILE = [
    "<script>alert(1)</script>",
    "=cmd|' /C calc'!A0",
    'a&b "c", d',
    "@sum",
    "Zoë\t#1",
    "\x1b[31mred",
    "#tag",
    "007",
]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    graph = nx.relabel_nodes(
        nx.karate_club_graph(), dict(zip([0, 33, 2, 8, 1, 32, 3, 4], HOSTILE, strict=True))
    )
    graph = nx.relabel_nodes(graph, str)
    graph.add_node("alone")
    place = tmp_path_factory.mktemp("views") / "out"
    SPCACD([2, 3], weight="weight", folds=3, lam=[0.2, 0.3, 0.4], random_state=0, node_order="sorted").fit(
        graph, output=place
    )
    return place


def test_csv(out, tmp_path):
    def rows(name, *flags):
        run("export", out, "-o", tmp_path / name, *flags)
        with (tmp_path / name).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file))

    frame, exact = load_result(out).to_frame(), rows("exact.csv", "--verbatim")
    assert exact[0] == ["node", "community", "weight"] and ["alone", "", ""] in exact
    assert [(name, int(c), float(w)) for name, c, w in exact[1:] if c] == list(
        frame.dropna().itertuples(False)
    )
    assert {row[0] for row in rows("safe.csv")} - {row[0] for row in exact} == {
        "'=cmd|' /C calc'!A0",
        "'@sum",
        "Zoë\\t#1",
        "\\x1b[31mred",
    }
    assert "--overwrite" in refusal("export", out, "-o", tmp_path / "safe.csv")
    assert "Give --format" in refusal("export", out, "-o", tmp_path / "what.bin")


def test_one_community_a_line(out, tmp_path):
    run("export", out, "--format", "snap", "-o", tmp_path / "groups")
    with (tmp_path / "groups").open(encoding="utf-8", newline="") as file:
        written = [set(row) for row in csv.reader(file, delimiter="\t")]
    assert written == [set(map(one_line, group)) for group in load_result(out).communities()]
    assert load_result(out).score(tmp_path / "groups")["nvi"] == 1


@pytest.mark.parametrize(("name", "read"), [("g.gexf", nx.read_gexf), ("g.graphml", nx.read_graphml)])
def test_files_for_gephi(out, tmp_path, name, read):
    result = load_result(out)
    result.export(tmp_path / name)
    graph = read(tmp_path / name)
    assert (graph.number_of_edges(), graph.size("weight")) == (78, nx.karate_club_graph().size("weight"))
    for node, label, weights in zip(result.nodes, result.labels, result.memberships.toarray(), strict=True):
        attributes = graph.nodes[node.replace("\x1b", "\\x1b")]
        assert attributes["community"] == label
        assert [attributes.get(f"weight_{c}", 0) for c in range(len(weights))] == weights.tolist()


def test_a_large_result_takes_its_edges_from_the_store(karate, planted, tmp_path, monkeypatch):
    monkeypatch.setattr(assemble, "KEPT_EDGES", 10)
    run("ingest", karate, "-o", tmp_path / "g.zarr")
    run("fit", karate, "-k", 2, "-o", tmp_path / "out")
    command = ("export", tmp_path / "out", "-o", tmp_path / "g.gexf")
    assert "--graph" in refusal(*command)
    with pytest.raises(ValueError, match="Use the command `spcacd export`"):
        load_result(tmp_path / "out").export(tmp_path / "g.gexf")
    assert "not the graph of this result" in refusal(*command, "--graph", planted[0])
    run(*command, "--graph", tmp_path / "g.zarr")
    assert nx.read_gexf(tmp_path / "g.gexf").number_of_edges() == 78


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), []
        self.feed(file.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text.append(data)


def test_the_report_is_whole_inert_and_offline(out, tmp_path):
    page = Page(out / "report.html")
    assert not page.tags & {"link", "img", "iframe"} and not page.attributes & {"src", "href"}
    titles = {
        "The network",
        "Community sizes",
        "Which communities overlap",
        "Fitted connectivity B",
        "Convergence",
    }
    titles |= {
        "BIC over λ",
        "Cross-validation over K",
        "Cross-validation over λ",
        "Membership paths",
        "Top members",
    }
    assert titles | {"Bridging nodes", HOSTILE[0], HOSTILE[1]} <= set(page.text)
    assert not re.search(r"\b(nan|inf)\b", (out / "report.html").read_text("utf-8"))
    run("report", out, "-o", tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == (out / "report.html").read_bytes()


def test_plots_draw_the_results_numbers(out, tmp_path):
    result = load_result(out)

    def tips(name):
        result.plot(name).save(tmp_path / "plot.svg")
        return [tip.text for tip in ElementTree.parse(tmp_path / "plot.svg").iterfind(".//{*}title")]

    first, second = result.communities()[:2]
    assert any(tip.startswith(f"{len(first & second)}, between 0") for tip in tips("overlaps"))
    assert tips("sizes")[0].startswith("Community 0: ") and f"({len(first)} members" in tips("sizes")[0]
    assert len(tips("network")) == 35 and "alone: no community" in tips("network")
    with pytest.raises(SpcacdError, match="Choose from"):
        result.plot("pie")


def test_the_report_of_a_large_graph_is_small(planted, tmp_path):
    run("fit", planted[0], "-k", 60, "--lambda", "0.8,0.9", "--max-iter", 3, "-o", tmp_path)
    assert "The map" in Page(tmp_path / "report.html").text
    assert (tmp_path / "report.html").stat().st_size < 1_000_000


def test_a_file_name_cannot_steer_the_terminal(tmp_path):
    (tmp_path / "\x1b[2J.csv").write_text("1,2\n2,3\n")
    outcome = CliRunner().invoke(
        spcacd, ["ingest", str(tmp_path / "\x1b[2J.csv"), "-o", str(tmp_path / "g")], color=True
    )
    assert "\\x1b[2J.csv" in outcome.stderr and "\x1b" not in outcome.output
