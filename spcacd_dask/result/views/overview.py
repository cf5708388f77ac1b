"""The overview is what the report shows of a result. Its size is bounded, however large the graph."""

from typing import Any

import numpy as np

from ...fit.measures.survey import SHOWN_COMMUNITIES
from ...fit.outcome import History, Outcome
from ...fit.selection.batch import Standing
from ...fit.summary import Summary
from ...kernels import layout
from ...methods.partition.links import Links
from ...read import edges
from .naming import cut

LISTED_COMMUNITIES = 2000
LISTED_NEIGHBOURS = 6
NODE_COLUMNS = 8
NODE_COMMUNITIES = 12
PATH_PANELS = 6
DRAWN_NODES = 1500
DRAWN_EDGES = 6000
LAID_OUT_EDGES = 40_000
NAME_LENGTH = 100
EGO_NEIGHBOURS = 36  # The report holds at most this many neighbours for one node.
EGO_ENTRIES = 60_000  # The report holds at most this many neighbours in all.


def _text(value: object) -> str:
    return "" if value is None else cut(str(value), NAME_LENGTH)


def _strongest(memberships: list[tuple[int, float]]) -> dict[str, Any]:
    """Keep a node's strongest memberships, and count in `more` those that are left out."""
    if more := max(len(memberships) - NODE_COMMUNITIES, 0):
        memberships = sorted(sorted(memberships, key=lambda pair: -pair[1])[:NODE_COMMUNITIES])
    return {"memberships": memberships, "more": more}


def _titles(result: Outcome, nodes: np.ndarray) -> list[Any]:
    """Give what the node table calls the nodes, or None for each."""
    if (column := result.summary.get("name_column")) is None:
        return [None] * len(nodes)
    return list(result.node_table[column].take(edges.to_arrow(nodes)).to_pylist())


def node_names(result: Outcome, nodes: np.ndarray) -> list[str]:
    ids = edges.to_nodes(result.ids_of(nodes)).tolist()
    return [_text(title or node_id) for title, node_id in zip(_titles(result, nodes), ids, strict=True)]


def shown_columns(summary: Summary, node_table: Any) -> Any:
    """Keep the node table's first few columns, and that of the names."""
    names = node_table.column_names
    return node_table.select(
        [name for at, name in enumerate(names) if at < NODE_COLUMNS or name == summary.get("name_column")]
    )


def _nodes(result: Outcome, degrees: np.ndarray, which: np.ndarray) -> list[dict[str, Any]]:
    ids = edges.to_nodes(result.ids_of(which)).tolist()
    facts = zip(ids, degrees[which].tolist(), result.rows_of(which).as_lists(), strict=True)
    nodes = [{"name": _text(name), "degree": degree, **_strongest(row)} for name, degree, row in facts]
    for node, title in zip(nodes, _titles(result, which), strict=True):
        node |= {"title": _text(title)} if title else {}
    return nodes


def _corners(result: Outcome, shown: int) -> tuple[np.ndarray, np.ndarray]:
    """Give two matrices over the `shown` largest communities: the connectivity, and the links' weights."""
    flow, density = np.zeros((2, shown, shown))
    assert result.links is not None
    links = result.links.where(result.links.second < shown)
    for out, (first, second, values) in ((flow, links), (density, result.densities(links))):
        out[first, second] = out[second, first] = values
    fitted = result.fitted_connectivity
    return density if fitted is None else fitted[:shown, :shown], flow


def _neighbours(links: Links, count: int) -> list[list[list[float]]]:
    """Give the heaviest links of each of the first `count` communities, as [other community, weight]."""
    a, b, weight = links.where(links.first < count).between()
    order = np.flatnonzero(a < count)
    order = order[np.lexsort((-weight[order], a[order]))]
    ranks = np.arange(len(order)) - np.searchsorted(a[order], a[order])
    kept = order[ranks < LISTED_NEIGHBOURS]
    neighbours: list[list[list[float]]] = [[] for _ in range(count)]
    for community, other, value in zip(
        a[kept].tolist(), b[kept].tolist(), weight[kept].round(3).tolist(), strict=True
    ):
        neighbours[community].append([other, value])
    return neighbours


def _egos(kept: dict[str, np.ndarray], n: int, listed: np.ndarray, degrees: np.ndarray) -> dict[str, Any]:
    """Give each listed node's closest listed neighbours, by their places. `degrees` are the listed nodes'.

    Those with the heaviest edges are the closest or, without weights, those with the highest degrees.
    """
    places = np.full(n, -1, np.int32)
    places[listed] = np.arange(len(listed))
    first = places[kept["first"]]
    second = places[kept["second"]]
    counts = np.bincount(np.concatenate([first[first >= 0], second[second >= 0]]), minlength=len(listed))
    among = np.flatnonzero((first >= 0) & (second >= 0))
    near = np.append(first[among], second[among])
    far = np.append(second[among], first[among])
    closeness = np.tile(kept["weight"][among], 2) if "weight" in kept else degrees[far]
    # A positive float's bits rise with it, so one key sorts by the node and then by falling closeness.
    order = np.argsort(
        (near.astype(np.int64) << 32) - closeness.astype(np.float32).view(np.int32), kind="stable"
    )
    starts = np.searchsorted(near[order], np.arange(len(listed) + 1))
    lengths = np.diff(starts)
    most = EGO_NEIGHBOURS
    while np.minimum(lengths, most).sum() > EGO_ENTRIES:
        most -= 1
    stops = starts[:-1] + np.minimum(lengths, most)
    far = far[order]
    neighbours = [
        far[start:stop].tolist() for start, stop in zip(starts.tolist(), stops.tolist(), strict=False)
    ]
    return {"neighbours": neighbours, "neighbour_counts": counts.tolist()}


def _explorer(
    result: Outcome, degrees: np.ndarray, central: list[np.ndarray], positions: np.ndarray
) -> dict[str, Any]:
    """Give what the report can search: the largest communities, their central members, hubs and bridges."""
    assert result.links is not None
    count = len(central)
    survey = result.survey
    listed = np.unique(np.concatenate([*central, survey.hubs.nodes, survey.bridges.nodes]))
    table = (
        result.community_table.slice(0, count)
        .drop_columns(["central_members", "volume", "community"])
        .to_pydict()
    )
    table |= {name: list(map(_text, table[name])) for name in ("name", "label") if name in table}
    table["conductance"] = [value and round(value, 4) for value in table["conductance"]]
    columns = {}
    if result.node_table is not None:
        columns = shown_columns(result.summary, result.node_table).take(edges.to_arrow(listed)).to_pydict()
    kept = result.kept_edges
    name_column = result.summary.get("name_column")
    egos = _egos(kept, result.summary["nodes"], positions[listed], degrees[listed]) if kept else {}
    return egos | {
        "name_column": name_column and _text(name_column),
        "bridges": np.searchsorted(listed, survey.bridges.nodes).tolist(),
        "communities": table | {"neighbours": _neighbours(result.links, count)},
        "central": [np.searchsorted(listed, members).tolist() for members in central],
        "nodes": [
            [
                node["name"],
                round(node["degree"], 3),
                [[c, round(w, 3)] for c, w in node["memberships"]],
                node["more"],
            ]
            for node in _nodes(result, degrees, listed)
        ],
        "columns": {_text(name): list(map(_text, values)) for name, values in columns.items()},
    }


def describe_history(history: History, columns: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    """Give the data of the plots of convergence and of membership paths.

    `columns` has the largest communities' columns in the history, and `labels` the tracked nodes' homes.
    """
    return {"changes": history.changes[:2000], "paths": _paths(history, columns, labels)}


def describe(result: Outcome, positions: np.ndarray | None = None) -> dict[str, Any]:
    """Give a result's overview. If the result has only some of the graph's nodes, `positions` says which."""
    degrees = result.degrees
    assert degrees is not None
    shown = min(result.k, SHOWN_COMMUNITIES)
    central = result.central_nodes(LISTED_COMMUNITIES)
    connectivity, flow = _corners(result, shown)
    largest = result.community_table[:shown].to_pydict()
    overview = {
        "pure": result.column("pure_members")[:shown].tolist(),
        "ids": result.community_ids[:LISTED_COMMUNITIES].tolist(),
        "has_permanent_ids": bool(result.summary.get("next_ids")),
        "labels": list(map(_text, largest.get("label", ()))),
        "names": list(map(_text, largest.get("name", ()))),
        "shared": result.survey.shared.tolist(),
        "connectivity": connectivity.tolist(),
        "top_members": [_nodes(result, degrees, members) for members in central[:shown]],
        "bridges": _nodes(result, degrees, result.survey.bridges.nodes),
        "explorer": _explorer(
            result, degrees, central, np.arange(result.n) if positions is None else positions
        ),
    }
    if result.summary["nodes"] <= DRAWN_NODES and result.kept_edges:
        overview["network"] = _network(result, result.labels) | {
            "nodes": _nodes(result, degrees, np.arange(result.n))
        }
    else:
        overview["community_network"] = _community_network(flow)
    return overview


def _paths(path: History, columns: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    """Give the entries of V for the tracked nodes: by community, then node, then lambda."""
    usable = [record for record in path.records if record["standing"] != Standing.UNUSABLE]
    records = usable[-40:] if path.tracks else []
    values = np.zeros((len(columns), len(path.tracked), len(records)))
    for step, record in enumerate(records):
        indptr, entries, weights = map(np.array, path.tracks[str(record["lambda"])])
        nodes = np.repeat(np.arange(len(path.tracked)), np.diff(indptr))
        for panel, column in enumerate(columns):
            values[panel, nodes[entries == column], step] = weights[entries == column]
    lambdas = [record["lambda"] for record in records]
    return {
        "lambdas": lambdas,
        "nodes": path.tracked.tolist(),
        "labels": labels.tolist(),
        "values": values.round(7).tolist(),
    }


def _lay_out(start: np.ndarray, first: np.ndarray, second: np.ndarray, pull: np.ndarray) -> list[list[float]]:
    x, y = np.ascontiguousarray(start.T)
    layout.relax(x, y, first.astype(np.int64), second.astype(np.int64), pull, 120, np.empty((2, len(x))))
    points = np.column_stack([x - x.mean(), y - y.mean()])
    principal_axes = np.linalg.eigh(points.T @ points)[1][:, ::-1]  # The widest direction becomes x.
    return (points @ principal_axes).round(4).tolist()


def _ring(count: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count
    return 0.4 * np.column_stack([np.cos(angles), np.sin(angles)])


def _network(result: Outcome, labels: np.ndarray) -> dict[str, Any]:
    random = np.random.default_rng(0)
    assert result.kept_edges is not None
    kept = random.permutation(len(result.kept_edges["first"]))[:LAID_OUT_EDGES]
    first = result.kept_edges["first"][kept]
    second = result.kept_edges["second"][kept]
    start = _ring(result.summary["k"])[labels] + random.normal(0, 0.08, (len(labels), 2))
    degrees = np.bincount(np.concatenate([first, second]), minlength=len(labels))
    # Hubs would pull everything into a knot; edges within a community pull harder, to set the groups apart.
    strength = np.where(labels[first] == labels[second], 2.0, 0.6)
    pull = strength / np.sqrt(np.minimum(degrees[first], degrees[second]))
    drawn = np.column_stack([first, second])[:DRAWN_EDGES]
    return {"points": _lay_out(start, first, second, pull), "edges": drawn.tolist()}


def _community_network(flow: np.ndarray) -> dict[str, Any]:
    first, second = np.triu_indices(len(flow), 1)
    between = flow[first, second]
    pull = 0.02 + between / (between.max(initial=0) or 1)
    start = _ring(len(flow)) + np.random.default_rng(0).normal(0, 0.02, (len(flow), 2))
    return {"points": _lay_out(start, first, second, 0.5 * pull), "flow": flow.tolist()}
