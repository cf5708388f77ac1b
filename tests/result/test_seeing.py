"""The ego plot, the named network, figures for a paper, and a result in a notebook."""

import sys
from xml.etree import ElementTree

import matplotlib.image
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb

from spcacd_dask import SpcacdError, read_graph
from spcacd_dask.fit.stages import assemble
from spcacd_dask.result.views import ego, overview
from spcacd_dask.result.views.plots import PLOTS
from spcacd_dask.result.views.svg import PALETTE

from ..helpers import fitted

NAMES = ["$\\broken{$ <b>", *(f"Person {node}" for node in range(1, 81))]
BRIDGE = 80


@pytest.fixture(scope="module")
def graph():
    """Two cliques, and a node with 20 edges into each. Its heaviest go to the highest numbers."""
    network = nx.disjoint_union(nx.complete_graph(45), nx.complete_graph(35))
    nx.set_edge_attributes(network, 1.0, "weight")
    network.add_weighted_edges_from((BRIDGE, node, 1 + node / 1000) for node in [*range(20), *range(60, 80)])
    table = pd.DataFrame({"id": range(81), "name": NAMES, "team": ["<i>red"] * 45 + ["blue"] * 36})
    return read_graph(network, nodes=table, weight=True)


@pytest.fixture(scope="module")
def result(graph):
    return fitted(graph, n_communities=2, lam=0.5)


def texts(figure):
    return [element.text for element in ElementTree.fromstring(figure.svg).iterfind(".//{*}text")]


def test_the_ego_plot_names_the_neighbours_and_counts_them_by_community(result):
    drawn = texts(result.plot("ego", node="Person 80"))
    assert set(drawn) & set(NAMES) == {*NAMES[:20], *NAMES[60:]}
    assert {"0: <i>red", "1: blue"} < set(drawn)
    assert sum(text.startswith("20 neighbours; the node's weight is") for text in drawn) == 2


def test_a_hub_shows_its_closest_neighbours_and_says_so(result, monkeypatch):
    monkeypatch.setattr(ego, "NEIGHBOURS", 5)
    figure = result.plot("ego", node=BRIDGE)
    assert set(texts(figure)) & set(NAMES) == set(NAMES[75:])
    assert "5 closest of 40" in figure.caption


def test_the_report_holds_the_closest_neighbours_within_its_budget(graph, monkeypatch, tmp_path):
    monkeypatch.setattr(overview, "EGO_ENTRIES", 81 * 3)
    explorer = fitted(graph, n_communities=2, lam=0.5)._outcome.overview["explorer"]
    assert explorer["neighbours"][BRIDGE] == [79, 78, 77]
    assert explorer["neighbour_counts"][BRIDGE] == 40


def test_a_large_result_draws_the_ego_from_the_store(result, graph, monkeypatch):
    monkeypatch.setattr(assemble, "KEPT_EDGES", 0)
    large = fitted(graph, n_communities=2, lam=0.5)
    with pytest.raises(SpcacdError, match="does not keep its edges"):
        large.plot("ego", node=BRIDGE)
    assert large.plot("ego", node=BRIDGE, graph=graph).svg == result.plot("ego", node=BRIDGE).svg


def test_the_ego_plot_needs_a_known_node(result):
    with pytest.raises(SpcacdError, match="needs a node"):
        result.plot("ego")
    with pytest.raises(SpcacdError, match="no node 'Nobody'"):
        result.plot("ego", node="Nobody")


def test_the_network_names_central_nodes_and_its_legend_has_the_labels(result):
    drawn = set(texts(result.plot("network")))
    central = result.describe().central_members
    assert {NAMES[members[0]] for members in central} <= drawn and {"0: <i>red", "1: blue"} <= drawn
    assert len(drawn & set(NAMES)) <= 10


def test_a_png_has_the_shapes_where_the_svg_has_them(result, tmp_path):
    figure = result.plot("ego", node=BRIDGE)
    figure.save(tmp_path / "ego.PNG")
    pixels = matplotlib.image.imread(tmp_path / "ego.PNG")[..., :3]
    scale, middle = len(pixels) / figure.height, ego.HEIGHT / 2
    # The centre's pie starts at the top and turns clockwise, so community 0 is on its right.
    for community, x in enumerate((middle + 15, middle - 15)):
        assert np.allclose(pixels[int(middle * scale), int(x * scale)], to_rgb(PALETTE[community]), atol=0.01)


def test_every_plot_saves_as_a_pdf(tmp_path):
    searched = fitted(nx.karate_club_graph(), n_communities=[2, 3])
    for name in PLOTS:
        searched.plot(name).save(tmp_path / "plot.pdf")
        assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")


def test_without_matplotlib_the_remedy_is_named(result, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    with pytest.raises(SpcacdError, match="`paper` extra"):
        result.plot("sizes").save(tmp_path / "sizes.png")
    assert not list(tmp_path.iterdir())


def test_a_notebook_shows_the_levels_and_the_labels(result):
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    levels, communities = (
        [["".join(cell.itertext()) for cell in row] for row in table.iter("tr")]
        for table in page.iter("table")
    )
    assert levels[1][:2] == ["0", "2"]
    assert communities == [["community", "label", "size"], ["0", "<i>red", "46"], ["1", "blue", "36"]]
    top = fitted(nx.ring_of_cliques(30, 5)).level(1)
    assert f"of {top.summary['k']} at level 1" in top._repr_html_()
