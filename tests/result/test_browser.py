"""The report in a real browser."""

import math
import shutil
from itertools import combinations

import networkx as nx
import pandas as pd
import pytest

from spcacd_dask import SPCACD, load_result, read_graph

from ..helpers import run
from ..test_compatibility import FIXTURES

HOSTILE = [
    "</script><script>document.title='x'</script>",
    "<img src=x onerror=\"document.title='x'\">",
    "<!--",
    "__proto__",
]


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])


@pytest.fixture
def visit(browser):
    page, trouble = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda request: request.url.endswith(".html") or trouble.append(request.url))
    yield lambda file: page.goto(file.as_uri()) and page
    assert (trouble, page.title()) == ([], "Overlapping communities")
    page.close()


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    chances = [[0.9 if a == b else 0.08 if a // 4 == b // 4 else 0.002 for a in range(12)] for b in range(12)]
    graph = nx.relabel_nodes(
        nx.stochastic_block_model(range(10, 22), chances, seed=0), dict(enumerate(HOSTILE))
    )
    table = pd.DataFrame({"id": HOSTILE, "<b>note</b>": [f"<i>note {i}</i>" for i in range(4)]})
    place = tmp_path_factory.mktemp("report")
    SPCACD(None, random_state=0).fit(read_graph(graph, nodes=table), output=place)
    return place


def column(page, number):
    return page.locator(f"#communities tbody td:nth-child({number})").all_inner_texts()


def test_a_search_finds_a_node_whatever_its_id_holds(visit, out):
    page = visit(out / "report.html")
    for number, name in enumerate(HOSTILE):
        page.fill("#search", name)
        assert page.inner_text("#chosen h3") == f"Node {name}"
        assert f"<b>note</b>: <i>note {number}</i>" in page.inner_text("#chosen")
        assert "11" in column(page, 1) and len(column(page, 1)) < 3
    page.click("#chosen button")
    assert page.inner_text("#chosen h3") == "Community 11" and "Neighbours" in page.inner_text("#chosen")
    page.fill("#search", "nothing like it")
    assert "No node" in page.inner_text("#matches") and column(page, 1) == []
    assert page.locator("img").count() == 0


def test_the_table_sorts(visit, out):
    page, table = visit(out / "report.html"), pd.read_parquet(out / "communities.parquet")
    assert column(page, 3) == list(map(str, table["size"]))
    for rising in (True, False):
        page.click("#communities th >> text=Conductance")
        assert column(page, 1) == list(map(str, table.sort_values("conductance", ascending=rising).community))


def test_the_map_opens_on_the_whole_graph_and_a_click_goes_down(visit, tmp_path):
    SPCACD(None, random_state=0).fit(nx.ring_of_cliques(300, 6), output=tmp_path)
    page, result = visit(tmp_path / "report.html"), load_result(tmp_path)
    opening = result.levels.query("count <= 30").iloc[0]
    assert f"level {opening.level}, {opening['count']} groups" in page.inner_text("#trail")
    circles = page.eval_on_selector_all(
        "#map circle", "all => all.map(c => [c.cx, c.cy, c.r].map(x => x.baseVal.value))"
    )
    assert len(circles) == opening["count"]
    assert all(math.dist(a[:2], b[:2]) > a[2] + b[2] for a, b in combinations(circles, 2))
    assert page.locator("#map .number").first.text_content() == f"L{opening.level}:0"
    assert "level 0" in page.inner_text("#communities caption")
    page.click("#map .disc")
    table = pd.read_parquet(tmp_path / "communities.parquet")
    expected = table[table[f"parent_{opening.level}"] == 0].community
    assert sorted(map(int, page.locator("#map .number").all_text_contents())) == expected.tolist()
    page.click("#map .disc")
    assert page.inner_text("#chosen h3") == f"Community {expected.iloc[0]}"
    page.click("#trail button")
    assert page.locator("#map .disc").count() == opening["count"]
    page.click("#levels tr:last-child button")
    assert page.locator("#map .disc").count() == result.summary["levels"][-1]


def test_the_report_of_a_format_1_result(visit, tmp_path):
    run("report", FIXTURES / "result", "-o", tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    page.fill("#search", "é")
    assert page.inner_text("#chosen").count("(50%)") == 2


def test_a_node_in_many_communities_shows_its_strongest_and_counts_the_rest(visit, tmp_path):
    """Its strongest community is the smallest, and so the last by number."""
    cliques = [[f"{c}-{i}" for i in range(40 - c)] for c in range(15)]
    graph = nx.compose_all(map(nx.complete_graph, cliques))
    graph.add_edges_from(("hub", node) for clique in cliques for node in clique[:20])
    start = pd.DataFrame(
        [(node, c) for c, own in enumerate(cliques) for node in own], columns=["node", "community"]
    )
    SPCACD(15, lam=0.3, init=start, node_order="sorted").fit(graph, output=tmp_path)
    page = visit(tmp_path / "report.html")
    page.fill("#search", "hub")
    assert page.locator("#chosen > p button").all_inner_texts() == list(map(str, range(3, 15)))
    assert "and 3 weaker" in page.inner_text("#chosen") and "and 3 more" in page.inner_text("body")


def test_a_bridge_opens_its_ego_picture_and_a_neighbour_opens_its_own(visit, tmp_path):
    graph = nx.disjoint_union(nx.complete_graph(8), nx.complete_graph(7))
    graph.add_edges_from((15, node) for node in [*range(5), *range(8, 13)])
    names = [*HOSTILE, *(f"Person {node}" for node in range(4, 16))]
    table = pd.DataFrame({"id": range(16), "name": names, "team": ["red"] * 8 + ["blue"] * 8})
    SPCACD(2, lam=0.5, random_state=0).fit(read_graph(graph, nodes=table), output=tmp_path)
    page = visit(tmp_path / "report.html")
    bridge = page.locator("#bridges tr").nth(1).inner_text()
    assert all(word in bridge for word in ("Person 15", "blue", "</script>"))
    page.click("#bridges button")
    drawn = page.locator("#ego .neighbour title").all_text_contents()
    assert sorted(title.rpartition(": in")[0] for title in drawn) == sorted(names[node] for node in graph[15])
    assert (
        len(set(page.eval_on_selector_all("#ego .spoke", "all => all.map(s => s.getAttribute('stroke'))")))
        == 2
    )
    page.click("#ego .neighbour:has-text('Person 12') circle")
    assert page.inner_text("#chosen h3") == "Node 12"
    assert page.locator("#ego .neighbour").count() == graph.degree[12]
