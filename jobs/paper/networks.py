"""Section 5 of the paper studies the karate club, the political blogs, ego networks and Mexican deputies."""

from itertools import product
from pathlib import Path
from typing import Any

import networkx
import numpy as np

from jobs.paper.fitting import BASELINES, METHODS, fit, memberships
from jobs.paper.simulations import Rows
from spcacd_dask import Graph, Result, read_graph
from spcacd_dask.read.covers.opening import read_cover
from spcacd_dask.result.metrics import nvi


def read_truth(graph: Graph, file: Path) -> Any:
    return read_cover(file, graph.ids(), "truth")


def _misclustered(found: np.ndarray, sides: np.ndarray) -> int:
    """Count the nodes on the wrong side or in no community. A community stands for its majority's side."""
    placed = found.any(axis=1)
    counts = np.zeros((found.shape[1], 2), int)
    np.add.at(counts, (found.argmax(axis=1)[placed], sides[placed].astype(int)), 1)
    return len(sides) - int(counts.max(axis=1).sum())


def _two_sides(graph: Graph, sides: np.ndarray) -> Rows:
    rows = []
    for name, cut in (*product(METHODS, [True]), *product(BASELINES, [False])):
        found = memberships(name, graph, 2, cut).toarray()
        rows.append(
            {
                "method": name if cut else f"{name}, uncut",
                "communities": found.shape[1],
                "overlapping": int((np.count_nonzero(found, axis=1) > 1).sum()),
                "misclustered": _misclustered(found, sides),
            }
        )
    return rows


def _drawings(result: Result, *names: str) -> dict[str, str]:
    return {name: result.plot(name).svg for name in names}


def karate() -> tuple[Rows, dict[str, str]]:
    club = networkx.karate_club_graph()
    graph = read_graph(club)
    sides = np.array([club.nodes[node]["club"] == "Officer" for node in sorted(club)])
    return _two_sides(graph, sides), _drawings(fit("SPCA-eig", graph, 2), "paths", "network")


def polblogs(data: Path) -> tuple[Rows, dict[str, str]]:
    graph = read_graph(data / "polblogs/lcc.tsv")
    sides = read_truth(graph, data / "polblogs/lcc.cmty").toarray().argmax(axis=1)
    return _two_sides(graph, sides), _drawings(fit("SPCA-CD", graph, 2), "paths")


def ego(file: Path) -> Rows:
    graph = read_graph(file)
    truth = read_truth(graph, file.with_suffix(".cmty"))
    return [{"method": name, "nvi": nvi(memberships(name, graph, truth.shape[1]), truth)} for name in METHODS]


def deputies(data: Path, largest_k: int) -> tuple[Rows, dict[str, str]]:
    """Sweep K with the paper's settings: SPCA-eig, 20 folds, the rank-K completion and squared error."""
    graph = read_graph(data / "deputies/edges.tsv")
    settings = {"select": "cv", "folds": 20, "completion": "svd", "loss": "mse"}
    result = fit("SPCA-eig", graph, range(2, largest_k + 1), **settings)
    cv: Any = result.summary["cv"]
    rows = []
    for k in range(2, largest_k + 1):
        points = [point for point in cv["table"] if point["k"] == k]
        best = min(points, key=lambda point: (not point["valid"], point["mean"]))
        rows.append(
            best | {"mean_of_any_fit": min(point["mean"] for point in points), "chosen": k == cv["k"]}
        )
    return rows, _drawings(result, "cv_k", "network")
