"""The network with pie-chart nodes or, for a large graph, the graph of its communities."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .naming import id_of, label_of, title_of
from .svg import INK, Figure, colour, short

WIDTH, HEIGHT = 1040, 600
LABELLED_NODES = 60


def left_out(node: dict[str, Any]) -> str:
    """Of a node's communities, in an overview."""
    return f" and {node['more']:,} more" if node.get("more") else ""


def network(summary: Mapping[str, Any], overview: Mapping[str, Any]) -> Figure:
    return _nodes(summary, overview) if "network" in overview else _communities(summary, overview)


def _place(points: list[list[float]], radii: np.ndarray, height: float) -> np.ndarray:
    """Stretch the layout over the figure, then push overlapping discs apart."""
    margin, size = radii.max() + 12, np.array([WIDTH, height])
    places = np.array(points) - np.min(points, axis=0)
    places = margin + places / np.maximum(places.max(axis=0), 1e-9) * (size - 2 * margin)
    for _ in range(40 if len(points) <= 500 else 0):
        gaps = places[:, None] - places[None]
        lengths = np.maximum(np.hypot(gaps[..., 0], gaps[..., 1]), 1e-6)
        overlap = np.maximum(radii[:, None] + radii + min(radii.min() / 2, 16) - lengths, 0)
        places = np.clip(
            places + 0.4 * (gaps * (overlap / lengths)[..., None]).sum(axis=1), margin, size - margin
        )
    return places


def _nodes(summary: Mapping[str, Any], overview: Mapping[str, Any]) -> Figure:
    drawn = overview["network"]
    figure, nodes = Figure(WIDTH, HEIGHT, "The network"), drawn["nodes"]
    degrees, base = np.array([node["degree"] for node in nodes]), min(95 / math.sqrt(len(nodes)), 16)
    radii = base * (0.75 + 0.9 * np.sqrt(degrees / degrees.max()))
    places = _place(drawn["points"], radii, HEIGHT - 34).tolist()
    opacity = float(np.clip(9 / math.sqrt(len(drawn["edges"])), 0.2, 0.6))
    runs = [[places[a], places[b]] for a, b in drawn["edges"]]
    figure.lines(runs, "#8a93a3", min(1.2, base / 9), stroke_opacity=opacity)
    for i in sorted(range(len(nodes)), key=lambda i: len(nodes[i]["memberships"])):
        node = nodes[i]
        shares = ", ".join(
            f"{weight:.0%} in {title_of(overview, community)}" for community, weight in node["memberships"]
        )
        shares += left_out(node)
        figure.pie(
            places[i][0],
            places[i][1],
            float(radii[i]),
            node["memberships"],
            f"{node['name']}: {shares or 'no community'}",
        )
    for (x, y), radius, node in (
        zip(places, radii, nodes, strict=True) if len(nodes) <= LABELLED_NODES else ()
    ):
        if len(node["name"]) <= 3:
            figure.text(x, y, node["name"], fill="#fff", font_weight="bold", pointer_events="none")
        else:
            figure.text(x, y + radius + 8, node["name"][:22], font_size=11)
    shown = min(summary["k"], 20)
    figure.legend(
        16,
        HEIGHT - 16,
        [
            (colour(c), title_of(overview, c, 110 // shown) if shown <= 8 else id_of(overview, c))
            for c in range(shown)
        ],
    )
    figure.caption = "A pie shows a node's weights in its communities; larger nodes have higher degree."
    if len(runs) < summary["edges"]:
        figure.caption += f" A sample of {len(runs):,} of the {summary['edges']:,} edges is drawn."
    return figure


def _communities(summary: Mapping[str, Any], overview: Mapping[str, Any]) -> Figure:
    figure, drawn = Figure(WIDTH, HEIGHT, "The graph of communities"), overview["community_network"]
    shared, flow = np.array(overview["shared"]), np.triu(drawn["flow"], 1)
    sizes, count = shared.diagonal(), len(shared)
    radii = np.maximum(min(215 / math.sqrt(count), 70) * np.sqrt(sizes / max(sizes.max(), 1)), 15)
    places = _place(drawn["points"], radii, HEIGHT).tolist()
    strongest = np.argsort(-flow, axis=None)[: 3 * count]
    for a, b in zip(*np.unravel_index(strongest, flow.shape), strict=True):
        if (share := float(flow[a, b] / (flow.max() or 1))) > 0:
            figure.lines(
                [[places[a], places[b]]], "#8a93a3", 0.6 + 9 * share, stroke_opacity=0.25 + 0.35 * share
            )
    for community, (x, y) in enumerate(places):
        own, size = overview["pure"][community], int(sizes[community])
        others = np.where(np.arange(count) == community, 0, shared[community])
        slices = [(c, (size - own) * others[c] / others.sum()) for c in np.flatnonzero(others).tolist()]
        figure.pie(
            x,
            y,
            float(radii[community]),
            [(community, own), *slices],
            f"{title_of(overview, community)} ({size:,} members, {size - own:,} shared)",
        )
        figure.add("circle", cx=x, cy=y, r=10, fill="#fff", pointer_events="none")
        figure.text(x, y, id_of(overview, community), font_weight="bold", font_size=12, pointer_events="none")
        halo = {"stroke": "#fff", "stroke_width": 3, "paint_order": "stroke"}
        figure.text(
            x,
            y + radii[community] + 9,
            label_of(overview, community, 22) or short(size),
            "middle",
            fill=INK,
            font_size=11,
            **halo,
        )
    figure.caption = (
        "Area follows a community's size; slices are the members that it shares with others. Lines are the "
        "strongest links between communities, as wide as the number of edges between them."
    )
    return figure
