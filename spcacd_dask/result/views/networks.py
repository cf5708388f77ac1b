"""The network plot draws the nodes as pie charts or, for a large graph, the graph of its communities."""

import math
from collections.abc import Mapping
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from .naming import cut, id_of, label_of, name_of, title_of
from .svg import EDGE, HALO, Figure, colour, short

WIDTH = 1040
HEIGHT = 600
LABELLED_NODES = 60
LEGEND_ENTRIES = 30
LEGEND_COLUMNS = 3
LEGEND_LINE = 20


def left_out(node: dict[str, Any]) -> str:
    """Say how many of a node's communities the overview leaves out, if any."""
    return f" and {node['more']:,} more" if node.get("more") else ""


def network(summary: Mapping[str, Any], overview: Mapping[str, Any]) -> Figure:
    return _nodes(summary, overview) if "network" in overview else _communities(summary, overview)


def _place(points: list[list[float]], radii: np.ndarray, height: float) -> np.ndarray:
    """Stretch the layout over the figure, then push overlapping discs apart."""
    margin = radii.max() + 12
    size = np.array([WIDTH, height])
    places = np.array(points) - np.min(points, axis=0)
    places = margin + places / np.maximum(places.max(axis=0), 1e-9) * (size - 2 * margin)
    for _ in range(40 if len(points) <= 500 else 0):
        gaps = places[:, None] - places[None]
        lengths = np.maximum(np.hypot(gaps[..., 0], gaps[..., 1]), 1e-6)
        overlap = np.maximum(radii[:, None] + radii + min(radii.min() / 2, 16) - lengths, 0)
        pushes = (gaps * (overlap / lengths)[..., None]).sum(axis=1)
        places = np.clip(places + 0.4 * pushes, margin, size - margin)
    return places


def _nodes(summary: Mapping[str, Any], overview: Mapping[str, Any]) -> Figure:
    drawn = overview["network"]
    shown = min(summary["k"], LEGEND_ENTRIES)
    legend_lines = math.ceil(shown / LEGEND_COLUMNS)
    figure = Figure(WIDTH, HEIGHT + LEGEND_LINE * legend_lines, "The network")
    nodes = drawn["nodes"]
    degrees = np.array([node["degree"] for node in nodes])
    base = min(95 / math.sqrt(len(nodes)), 16)
    radii = base * (0.75 + 0.9 * np.sqrt(degrees / degrees.max()))
    places = _place(drawn["points"], radii, HEIGHT - 14).tolist()
    opacity = float(np.clip(9 / math.sqrt(len(drawn["edges"])), 0.2, 0.6))
    runs = [[places[a], places[b]] for a, b in drawn["edges"]]
    figure.lines(runs, EDGE, min(1.2, base / 9), stroke_opacity=opacity)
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
            f"{name_of(node)}: {shares or 'no community'}",
        )
    _name_nodes(figure, overview, places, radii)
    for community in range(shown):
        column, line = divmod(community, legend_lines)
        entry = (colour(community), title_of(overview, community, 44))
        figure.legend(16 + column * WIDTH / LEGEND_COLUMNS, HEIGHT + LEGEND_LINE * line + 6, [entry])
    figure.caption = "A pie shows a node's weights in its communities; larger nodes have higher degree."
    if len(runs) < summary["edges"]:
        figure.caption += f" A sample of {len(runs):,} of the {summary['edges']:,} edges is drawn."
    return figure


def _name_nodes(
    figure: Figure, overview: Mapping[str, Any], places: list[list[float]], radii: np.ndarray
) -> None:
    """Name every node of a small network. In a larger one, name the central members that have room."""
    nodes = overview["network"]["nodes"]
    names_all = len(nodes) <= LABELLED_NODES
    position_of = {node["name"]: at for at, node in enumerate(nodes)}
    by_rank = chain.from_iterable(zip_longest(*overview["top_members"]))
    central = list(dict.fromkeys(position_of[node["name"]] for node in by_rank if node))
    taken: list[tuple[float, float, float]] = []  # Each name has its middle, and half its width.
    for at in range(len(nodes)) if names_all else central[:LABELLED_NODES]:
        (x, y) = places[at]
        name = cut(name_of(nodes[at]), 22)
        if names_all and len(name) <= 3:
            figure.text(x, y, name, fill="#fff", font_weight="bold", pointer_events="none")
            continue
        half_width = 3.0 * len(name)
        x = min(max(x, half_width), WIDTH - half_width)
        y = y + float(radii[at]) + 7
        is_free = all(abs(x - a) > half_width + half or abs(y - b) > 12 for a, b, half in taken)
        if is_free or names_all:
            taken.append((x, y, half_width))
            figure.text(x, y, name, font_size=11, pointer_events="none", **HALO)


def _communities(summary: Mapping[str, Any], overview: Mapping[str, Any]) -> Figure:
    figure = Figure(WIDTH, HEIGHT, "The graph of communities")
    drawn = overview["community_network"]
    shared = np.array(overview["shared"])
    flow = np.triu(drawn["flow"], 1)
    sizes = shared.diagonal()
    count = len(shared)
    radii = np.maximum(min(215 / math.sqrt(count), 70) * np.sqrt(sizes / max(sizes.max(), 1)), 15)
    places = _place(drawn["points"], radii, HEIGHT).tolist()
    strongest = np.argsort(-flow, axis=None)[: 3 * count]
    for a, b in zip(*np.unravel_index(strongest, flow.shape), strict=True):
        if (share := float(flow[a, b] / (flow.max() or 1))) > 0:
            figure.lines([[places[a], places[b]]], EDGE, 0.6 + 9 * share, stroke_opacity=0.25 + 0.35 * share)
    for community, (x, y) in enumerate(places):
        pure = overview["pure"][community]
        size = int(sizes[community])
        others = np.where(np.arange(count) == community, 0, shared[community])
        slices = [(c, (size - pure) * others[c] / others.sum()) for c in np.flatnonzero(others).tolist()]
        figure.pie(
            x,
            y,
            float(radii[community]),
            [(community, pure), *slices],
            f"{title_of(overview, community)} ({size:,} members, {size - pure:,} shared)",
        )
        figure.add("circle", cx=x, cy=y, r=10, fill="#fff", pointer_events="none")
        figure.text(x, y, id_of(overview, community), font_weight="bold", font_size=12, pointer_events="none")
        words = label_of(overview, community, 22) or short(size)
        figure.text(x, y + radii[community] + 9, words, font_size=11, **HALO)
    figure.caption = (
        "Area follows a community's size; slices are the members that it shares with others. Lines are the "
        "strongest links between communities, as wide as the number of edges between them."
    )
    return figure
