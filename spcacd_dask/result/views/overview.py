"""What the report shows of a result. Its size is bounded, however large the graph."""

from typing import Any

import numpy as np

from ...fit.outcome import History, Outcome
from ...kernels import layout
from ...methods.matrix.basis import Basis
from ...read import edges

LISTED_COMMUNITIES = 2000
LISTED_NODES = 5000
LISTED_NEIGHBOURS = 6
NODE_COLUMNS = 8
NODE_COMMUNITIES = 12
SHOWN_COMMUNITIES = 30
BRIDGES = 12
PATH_PANELS = 6
DRAWN_NODES = 1500
DRAWN_EDGES = 6000
LAID_OUT_EDGES = 40_000
NAME_LENGTH = 80


def _text(value: object) -> str:
    return "" if value is None else str(value)[:NAME_LENGTH]


def _strongest(memberships: list[tuple[int, float]]) -> dict[str, Any]:
    """`more` counts those that are left out."""
    if more := max(len(memberships) - NODE_COMMUNITIES, 0):
        memberships = sorted(sorted(memberships, key=lambda pair: -pair[1])[:NODE_COMMUNITIES])
    return {"memberships": memberships, "more": more}


def _nodes(result: Outcome, degrees: np.ndarray, which: np.ndarray) -> list[dict[str, Any]]:
    names = edges.to_nodes(edges.take(result.ids, which)).tolist()
    return [
        {"name": _text(name), "degree": degree, **_strongest(own)}
        for name, degree, own in zip(names, degrees[which].tolist(), result.rows.of_each(which), strict=True)
    ]


def _corners(result: Outcome, shown: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Among the largest communities: shared members, connectivity and weight of the links."""
    rows, flow, density = result.rows, np.zeros((shown, shown)), np.zeros((shown, shown))
    shared = Basis.from_csr(rows.indptr, rows.communities, rows.communities < shown, shown).gram()
    assert result.links is not None
    for out, (first, second, values) in ((flow, result.links), (density, result.densities())):
        kept = second < shown
        out[first[kept], second[kept]] = out[second[kept], first[kept]] = values[kept]
    fitted = result.fitted_connectivity
    return shared.astype(np.int64), density if fitted is None else fitted[:shown, :shown], flow


def _explorer(result: Outcome, degrees: np.ndarray, central: list[np.ndarray]) -> dict[str, Any]:
    """For the search and the table: the largest communities, their central members, and the hubs."""
    assert result.links is not None
    count = len(central)
    listed = np.union1d(np.concatenate(central), _largest(degrees, LISTED_NODES))
    a, b, weight = result.links.between()
    neighbours: list[list[list[float]]] = [[] for _ in range(count)]
    order = np.flatnonzero(a < count)[np.argsort(-weight[a < count], kind="stable")]
    for own, other, value in zip(
        a[order].tolist(), b[order].tolist(), weight[order].round(3).tolist(), strict=True
    ):
        if len(neighbours[own]) < LISTED_NEIGHBOURS:
            neighbours[own].append([other, value])
    table = (
        result.community_table.slice(0, count)
        .drop_columns(["central_members", "volume", "community"])
        .to_pydict()
    )
    table |= {name: list(map(_text, table[name])) for name in ("name", "label") if name in table}
    table["conductance"] = [value and round(value, 4) for value in table["conductance"]]
    known = result.node_table
    known = (
        {}
        if known is None
        else known.select(known.column_names[:NODE_COLUMNS]).take(edges.to_arrow(listed)).to_pydict()
    )
    return {
        "communities": table | {"neighbours": neighbours},
        "central": [np.searchsorted(listed, own).tolist() for own in central],
        "nodes": [
            [
                node["name"],
                round(node["degree"], 3),
                [[c, round(w, 3)] for c, w in node["memberships"]],
                node["more"],
            ]
            for node in _nodes(result, degrees, listed)
        ],
        "columns": {_text(name): list(map(_text, values)) for name, values in known.items()},
    }


def _central_members(result: Outcome) -> list[np.ndarray]:
    """Their node numbers, for each community that is listed."""
    lists = result.community_table["central_members"].combine_chunks()[:LISTED_COMMUNITIES]
    members = lists.flatten()
    nodes = edges.positions(members if edges.is_text(result.ids) else edges.to_numpy(members), result.ids)
    return np.split(nodes, np.cumsum(edges.to_numpy(lists.value_lengths()))[:-1])


def describe_history(result: Outcome, history: History, origin: np.ndarray) -> dict[str, Any]:
    """`origin` is each community's column on the path."""
    return {"changes": history.changes[:2000], "paths": _paths(history, origin[:PATH_PANELS], result.labels)}


def describe(result: Outcome) -> dict[str, Any]:
    degrees = result.degrees
    assert degrees is not None
    rows, shown = result.rows, min(result.k, SHOWN_COMMUNITIES)
    labels, top_weight = rows.strongest()
    central = _central_members(result)
    mixed = np.flatnonzero(np.diff(rows.indptr) > 1)
    shared, connectivity, flow = _corners(result, shown)
    overview = {
        "pure": result.column("pure_members")[:shown].tolist(),
        "ids": result.community_ids[:LISTED_COMMUNITIES].tolist(),
        "has_permanent_ids": bool(result.summary.get("next_ids")),
        "labels": [_text(label) for label in result.community_table[:shown].to_pydict().get("label", ())],
        "shared": shared.tolist(),
        "connectivity": connectivity.tolist(),
        "top_members": [_nodes(result, degrees, own) for own in central[:shown]],
        "bridges": _nodes(
            result, degrees, mixed[_largest(degrees[mixed] * (1 - top_weight[mixed]), BRIDGES)]
        ),
        "explorer": _explorer(result, degrees, central),
    }
    if len(labels) <= DRAWN_NODES and result.kept_edges:
        overview["network"] = _network(result, labels) | {
            "nodes": _nodes(result, degrees, np.arange(len(labels)))
        }
    else:
        overview["community_network"] = _community_network(flow)
    return overview


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    candidates = np.argpartition(values, -count)[-count:] if len(values) > count else np.arange(len(values))
    return candidates[np.lexsort((candidates, -values[candidates]))]


def _paths(path: History, columns: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    """The entries of V for the tracked nodes: by community, then node, then lambda."""
    records = [record for record in path.records if record["loss"] is not None and path.tracks][-40:]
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
        "labels": labels[path.tracked].tolist(),
        "values": values.round(7).tolist(),
    }


def _lay_out(start: np.ndarray, first: np.ndarray, second: np.ndarray, pull: np.ndarray) -> list[list[float]]:
    x, y = np.ascontiguousarray(start.T)
    layout.relax(x, y, first.astype(np.int64), second.astype(np.int64), pull, 120, np.empty((2, len(x))))
    points = np.column_stack([x - x.mean(), y - y.mean()])
    return (points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]).round(4).tolist()  # widest way across


def _ring(count: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count
    return 0.4 * np.column_stack([np.cos(angles), np.sin(angles)])


def _network(result: Outcome, labels: np.ndarray) -> dict[str, Any]:
    random = np.random.default_rng(0)
    assert result.kept_edges is not None
    kept = random.permutation(len(result.kept_edges["first"]))[:LAID_OUT_EDGES]
    first, second = result.kept_edges["first"][kept], result.kept_edges["second"][kept]
    start = _ring(result.summary["k"])[labels] + random.normal(0, 0.08, (len(labels), 2))
    degrees = np.bincount(np.concatenate([first, second]), minlength=len(labels))
    # Hubs would pull everything into a knot; edges within a community pull harder, to set the groups apart.
    pull = np.where(labels[first] == labels[second], 2.0, 0.6) / np.sqrt(
        np.minimum(degrees[first], degrees[second])
    )
    drawn = np.column_stack([first, second])[:DRAWN_EDGES]
    return {"points": _lay_out(start, first, second, pull), "edges": drawn.tolist()}


def _community_network(flow: np.ndarray) -> dict[str, Any]:
    first, second = np.triu_indices(len(flow), 1)
    between = flow[first, second]
    pull = 0.02 + between / (between.max(initial=0) or 1)
    start = _ring(len(flow)) + np.random.default_rng(0).normal(0, 0.02, (len(flow), 2))
    return {"points": _lay_out(start, first, second, 0.5 * pull), "flow": flow.tolist()}
