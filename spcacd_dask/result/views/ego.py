"""The ego plot shows a node with its neighbours around it, named and coloured by community."""

import math
from collections import Counter

import numpy as np

from ...errors import InputError
from ...fit.outcome import Outcome
from ...graph.graph import Graph
from ...graph.row_reader import RowReader
from ...methods.partition.links import Links
from ...options import named
from ...read import edges
from ..fitted_edges import require_same_graph
from .naming import cut
from .overview import node_names
from .shapes import Point
from .svg import EDGE, HALO, Figure, colour

WIDTH = 1040
HEIGHT = 720
RING = 200
NEIGHBOURS = 60
LEGEND_ROWS = 24
NAME_LENGTH = 24


def _edges_of(result: Outcome, graph: Graph | None, nodes: np.ndarray) -> Links:
    """Give the edges of some nodes. `first` is one of those nodes."""
    if graph is not None:
        rows = RowReader(graph).rows(nodes)
        return Links(
            np.repeat(nodes, [len(row.neighbours) for row in rows]),
            np.concatenate([row.neighbours for row in rows]),
            np.concatenate([row.weights for row in rows]),
        )
    if not (kept := result.kept_edges):
        raise InputError(
            f"A result this large does not keep its edges. Give its store with {named('graph')}."
        )
    weights = kept.get("weight", np.ones(len(kept["first"])))
    both_ways = Links(*Links(kept["first"], kept["second"], weights).between())
    return both_ways.where(np.flatnonzero(np.isin(both_ways.first, nodes)))


def _community_names(result: Outcome, numbers: list[int]) -> list[str]:
    rows = result.community_table.take(edges.to_arrow(np.array(numbers, np.int64))).to_pylist()
    titles = (row.get("name") or row.get("label") for row in rows)
    return [
        f"{number}: {title}" if title else str(number)
        for number, title in zip(result.community_ids[numbers].tolist(), titles, strict=True)
    ]


def _on_ring(angle: float, radius: float) -> Point:
    return HEIGHT / 2 + radius * math.cos(angle), HEIGHT / 2 + radius * math.sin(angle)


def ego(result: Outcome, node: int, graph: Graph | None) -> Figure:
    """Draw the node at position `node`, with its closest neighbours on a ring around it.

    The closest neighbours have the heaviest edges, and then the highest degrees.
    """
    if graph is not None:
        require_same_graph(result, graph)
    spokes = _edges_of(result, graph, np.array([node]))
    neighbours = spokes.second.astype(np.int64)
    degrees = np.zeros(len(neighbours)) if result.degrees is None else result.degrees[neighbours]
    labels = result.rows_of(neighbours).strongest()[0]
    drawn = np.lexsort((neighbours, -degrees, -spokes.weight))[:NEIGHBOURS]
    drawn = drawn[np.argsort(labels[drawn], kind="stable")]
    nodes = np.append(neighbours[drawn], node)  # The centre is the last.
    names = node_names(result, nodes)
    shares = result.rows_of(nodes).as_lists()
    angles = np.linspace(-math.pi / 2, 1.5 * math.pi, len(drawn), endpoint=False).tolist()
    places = [*(_on_ring(angle, RING) for angle in angles), _on_ring(0, 0)]

    figure = Figure(WIDTH, HEIGHT, f"{names[-1]} and its neighbours")
    place_of = dict(zip(nodes[:-1].tolist(), places, strict=False))
    around = _edges_of(result, graph, np.sort(nodes))
    pairs = sorted(zip(around.first.tolist(), around.second.tolist(), strict=True))
    chords = [[place_of[a], place_of[b]] for a, b in pairs if a < b and a in place_of and b in place_of]
    figure.lines(chords, EDGE, 0.6, stroke_opacity=0.25)
    for at, place in zip(drawn.tolist(), places, strict=False):
        width = 0.6 + 1.6 * math.sqrt(spokes.weight[at] / spokes.weight.max())
        figure.lines([[places[-1], place]], colour(int(labels[at])), round(width, 1), stroke_opacity=0.7)
    for angle, place, name, weights in zip(angles, places, names, shares, strict=False):
        figure.pie(*place, 9.0, weights, name)
        is_left = math.cos(angle) < -1e-9  # There a name is turned over, so that it is not upside down.
        turn = math.degrees(angle) - 180 * is_left
        anchor = "end" if is_left else "start"
        figure.text(*_on_ring(angle, RING + 14), cut(name, NAME_LENGTH), anchor, angle=turn, font_size=11)
    figure.pie(*places[-1], 26.0, shares[-1], names[-1])
    figure.text(HEIGHT / 2, HEIGHT / 2 + 38, cut(names[-1], 2 * NAME_LENGTH), font_weight="bold", **HALO)
    _legend(figure, result, dict(shares[-1]), Counter(result.rows_of(neighbours).communities.tolist()))

    figure.caption = "Pies show the weights. A spoke has the colour of its neighbour's strongest community."
    if len(drawn) < len(neighbours):
        figure.caption += f" The {len(drawn)} closest of {len(neighbours):,} neighbours are drawn."
    return figure


def _legend(figure: Figure, result: Outcome, weights: dict[int, float], counts: Counter[int]) -> None:
    """List the node's own communities, and then those that most of its neighbours are in."""
    communities = weights.keys() | counts.keys()
    ranked = sorted(communities, key=lambda number: (-weights.get(number, 0), -counts[number], number))
    listed = ranked[:LEGEND_ROWS]
    for row, (community, name) in enumerate(zip(listed, _community_names(result, listed), strict=True)):
        y = HEIGHT / 2 + 29 * (row - len(listed) / 2)
        figure.legend(HEIGHT, y, [(colour(community), cut(name, 42))])
        facts = f"{counts[community]:,} neighbour{'s' * (counts[community] != 1)}"
        facts += f"; the node's weight is {weights[community]:.0%}" if community in weights else ""
        figure.text(HEIGHT + 15, y + 13, facts, "start", font_size=10)
