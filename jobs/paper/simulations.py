"""Section 4 of the paper fits OCCAM graphs of 500 nodes and K = 3, and measures time against n."""

import time
from collections.abc import Callable
from typing import Any

import scipy.sparse.linalg

from jobs.paper.fitting import ESTIMATORS, METHODS, WITHOUT_K, best_on_path, fit, memberships
from spcacd_dask import generate_graph
from spcacd_dask.result.metrics import nvi

Rows = list[dict[str, Any]]
SCENARIOS: dict[str, dict[str, Any]] = {"degree 50": {}, "degree 20": {"degree": 20}, "hubs": {"hubs": 0.1}}


def starts(rho: float, overlap: float, seed: int) -> Rows:
    graph, truth = generate_graph(500, 3, rho=rho, overlap=overlap, random_state=seed)
    return [
        {"panel": name, "line": start, "nvi": best_on_path(name, start, graph, truth)}
        for name in ESTIMATORS
        for start in ("occam", "score", "random")
    ]


def tuning(rho: float, overlap: float, seed: int) -> Rows:
    graph, truth = generate_graph(500, 3, rho=rho, overlap=overlap, random_state=seed)
    ways: dict[str, dict[str, Any]] = {
        "BIC": {},
        "CV": {"select": "cv", "completion": "svd", "loss": "mse", "folds": 5},
        "degree-bic": {"select": "degree-bic"},
    }
    return [
        {"panel": name, "line": way, "nvi": nvi(fit(name, graph, 3, **settings).memberships, truth)}
        for name in ESTIMATORS
        for way, settings in ways.items()
    ]


def methods(rho: float, overlap: float, seed: int) -> Rows:
    rows = []
    for scenario, settings in SCENARIOS.items():
        graph, truth = generate_graph(500, 3, rho=rho, overlap=overlap, random_state=seed, **settings)
        rows += [
            {"panel": scenario, "line": name, "nvi": nvi(memberships(name, graph, 3), truth)}
            for name in METHODS
        ]
    return rows


def timing(nodes: int, k: int, seed: int) -> Rows:
    """Time each method on one graph.

    As in the paper, SPCA-CD starts at random. SPCA-eig starts from that fit, whose time it includes.
    """
    graph, truth = generate_graph(nodes, k, random_state=seed)
    adjacency = graph.to_dask().compute(scheduler="sync").astype(float)
    fixed = {"lam": 0.6, "select": None}
    rows: Rows = []

    def record(name: str, work: Callable[[], Any], earlier: float = 0.0) -> Any:
        began = time.perf_counter()
        found = work()
        seconds = earlier + time.perf_counter() - began
        rows.append(
            {"line": name, "seconds": seconds, "nvi": nvi(found, truth) if found is not None else None}
        )
        return found

    def eigenvectors() -> None:
        scipy.sparse.linalg.eigsh(adjacency, k)

    rough = record("SPCA-CD", lambda: fit("SPCA-CD", graph, k, init="random", n_init=1, **fixed).memberships)
    if rough.shape[1] == k:  # A collapsed fit has lost communities, and cannot be a start.
        record(
            "SPCA-eig", lambda: fit("SPCA-eig", graph, k, init=rough, **fixed).memberships, rows[0]["seconds"]
        )
    record("SPCA-CD, spectral start", lambda: fit("SPCA-CD", graph, k, init="spectral", **fixed).memberships)
    record("OCCAM", lambda: memberships("OCCAM", graph, k))
    record(WITHOUT_K, lambda: memberships(WITHOUT_K, graph, k))
    record("eigsh", eigenvectors)
    return rows
