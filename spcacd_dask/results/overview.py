"""What the report shows of a result. Its size is bounded, however large the graph."""

from typing import Any

import numpy as np

from ..inputs import edges
from ..kernels import layout
from ..selection.path import Path
from .result import Result

SHOWN_COMMUNITIES = 30
TOP_MEMBERS = 5
BRIDGES = 12
PATH_PANELS = 6
DRAWN_NODES = 1500
DRAWN_EDGES = 6000
LAID_OUT_EDGES = 40_000
NAME_LENGTH = 80


def describe(
    result: Result, path: Path, origin: np.ndarray, shared: np.ndarray, pure: np.ndarray, flow: np.ndarray
) -> dict[str, Any]:
    """`origin` is each community's column on the path, and `flow` the expected edges between communities."""
    rows, degrees, shown = result._rows, path.matrix.degrees, min(len(pure), SHOWN_COMMUNITIES)
    owners = rows.owners()
    labels, top_weight = rows.strongest()

    def nodes(which: np.ndarray) -> list[dict[str, Any]]:
        names = edges.to_nodes(edges.take(result._ids, which))
        return [
            {
                "name": str(name)[:NAME_LENGTH],
                "degree": float(degrees[node]),
                "memberships": rows.of(node)[:12],
            }
            for name, node in zip(names, which, strict=True)
        ]

    members = []
    for community in range(shown):
        entries = np.flatnonzero(rows.communities == community)
        members.append(
            nodes(owners[entries[_largest(rows.weights[entries] * degrees[owners[entries]], TOP_MEMBERS)]])
        )
    mixed = np.flatnonzero(np.diff(rows.indptr) > 1)
    corner = np.s_[:shown, :shown]
    overview = {
        "pure": pure[:shown].tolist(),
        "shared": shared[corner].tolist(),
        "connectivity": result.connectivity[corner].tolist(),
        "top_members": members,
        "bridges": nodes(mixed[_largest(degrees[mixed] * (1 - top_weight[mixed]), BRIDGES)]),
        "changes": path.best["changes"][:2000],
        "paths": _paths(path, origin[:PATH_PANELS], labels),
    }
    if len(labels) <= DRAWN_NODES and result._edges:
        overview["network"] = _network(result, labels) | {"nodes": nodes(np.arange(len(labels)))}
    else:
        overview["community_network"] = _community_network(np.maximum(flow[corner], 0))
    return overview


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    candidates = np.argpartition(values, -count)[-count:] if len(values) > count else np.arange(len(values))
    return candidates[np.lexsort((candidates, -values[candidates]))]


def _paths(path: Path, columns: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    """The entries of V for the tracked nodes: by community, then node, then lambda."""
    records = [record for record in path.records if record["loss"] is not None][-40:]
    values = np.zeros((len(columns), len(path.tracked), len(records)))
    for step, record in enumerate(records):
        indptr, entries, weights = map(np.array, record["tracked"])
        nodes = np.repeat(np.arange(len(path.tracked)), np.diff(indptr))
        for panel, column in enumerate(columns):
            values[panel, nodes[entries == column], step] = weights[entries == column]
    lambdas = [record["lambda"] for record in records]
    return {"lambdas": lambdas, "labels": labels[path.tracked].tolist(), "values": values.round(7).tolist()}


def _lay_out(start: np.ndarray, first: np.ndarray, second: np.ndarray, pull: np.ndarray) -> list[list[float]]:
    x, y = np.ascontiguousarray(start.T)
    layout.relax(x, y, first.astype(np.int64), second.astype(np.int64), pull, 120, np.empty((2, len(x))))
    points = np.column_stack([x - x.mean(), y - y.mean()])
    return (points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]).round(4).tolist()  # widest way across


def _ring(count: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count
    return 0.4 * np.column_stack([np.cos(angles), np.sin(angles)])


def _network(result: Result, labels: np.ndarray) -> dict[str, Any]:
    random = np.random.default_rng(0)
    kept = random.permutation(len(result._edges["first"]))[:LAID_OUT_EDGES]
    first, second = result._edges["first"][kept], result._edges["second"][kept]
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
