"""This benchmark scores levels, a given K, features and seeds on real graphs. It needs the `peers` extra."""

import logging
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import scipy.sparse
from sklearn.metrics import normalized_mutual_info_score

from jobs.benchmarks.covers import cover_of_labels
from jobs.benchmarks.measure import heading, row
from jobs.benchmarks.without_k import read_truth
from spcacd_dask import SPCACD, Graph, Result, read_graph
from spcacd_dask.result.metrics import scores

SEARCH_STEPS = 12
MANY_GROUPS = 100  # With more groups than this, no user would know K.


class Case(NamedTuple):
    name: str
    graph: Graph
    truth: Any
    features: Path

    @property
    def k(self) -> int:
        return int(self.truth.shape[1])

    def fit(self, k: int | None, features: Any = None) -> Result:
        return SPCACD(k, random_state=0).fit(self.graph, features=features).result_

    def nearest_level(self, result: Result) -> Result:
        return result.level(int(np.argmin(np.abs(result.levels["count"] - self.k))))

    def onmi(self, found: Any) -> float:
        """Give the overlapping NMI with the truth, of a result or of a label for each node."""
        if isinstance(found, Result):
            cover = found.memberships
        else:
            cover = cover_of_labels(np.unique(found, return_inverse=True)[1])
        return float(scores(cover, self.truth, labelled_only=True)["onmi"])

    def nmi(self, result: Result) -> float:
        return float(
            normalized_mutual_info_score(scipy.sparse.csr_array(self.truth).argmax(axis=1), result.labels)
        )


def cases(folder: Path, pattern: str = "*.cmty.gz") -> Iterator[Case]:
    for file in sorted(folder.glob(pattern)):
        name = file.name.partition(".")[0]
        graph = read_graph(folder / f"{name}.tsv.gz")
        truth = read_truth(folder / f"{name}.cmty.gz", graph.nodes)
        yield Case(name, graph, truth, folder / f"{name}.features.npz")


def _peers(case: Case) -> list[np.ndarray]:
    """Give the labels of Infomap, NetworKit's PLM, Leiden, and Leiden with a resolution bisected for K."""
    import igraph
    import infomap
    import networkit

    n = case.graph.n_nodes
    pairs = np.column_stack(scipy.sparse.triu(case.graph.to_scipy()).nonzero())
    flows = infomap.Infomap(two_level=True, silent=True)
    flows.add_links(map(tuple, pairs.tolist()))
    modules = flows.run().modules()
    first, second = np.ascontiguousarray(pairs.T, np.uint64)
    plm = networkit.community.PLM(networkit.GraphFromCoo((first, second), n=n)).run().getPartition()
    network = igraph.Graph(n, pairs)
    random.seed(0)  # igraph draws from Python's generator.

    def leiden(resolution: float) -> np.ndarray:
        return np.array(network.community_leiden("modularity", resolution=resolution).membership)

    def count(labels: np.ndarray) -> int:
        """Count the communities that are not tiny, since stray components alone would outnumber K."""
        return int(np.count_nonzero(np.bincount(labels) >= n / case.k / 20))

    low = 1e-3
    high = 1e3
    tried = []
    for _ in range(SEARCH_STEPS):
        middle = (low * high) ** 0.5
        tried.append(leiden(middle))
        low, high = (middle, high) if count(tried[-1]) < case.k else (low, middle)
    searched = min(tried, key=lambda labels: abs(count(labels) - case.k))
    return [
        np.array([modules.get(node, -1) for node in range(n)]),
        np.array(plm.getVector()),
        leiden(1),
        searched,
    ]


def _table(columns: list[str], lines: Iterator[tuple[str, list[float]]]) -> None:
    heading(columns)
    table = []
    for name, figures in lines:
        table.append(figures)
        row(name, *(f"{figure:.3f}" for figure in figures))
    row("**Mean**", *(f"{mean:.3f}" for mean in np.mean(table, axis=0)))


def levels(folder: Path) -> None:
    def line(case: Case) -> tuple[str, list[float]]:
        result = case.fit(None)
        found = [case.nearest_level(result), result, *_peers(case)]
        return f"{case.name} ({case.k})", list(map(case.onmi, found))

    columns = [
        "ONMI (true K)",
        "Nearest level",
        "Finest level",
        "Infomap",
        "PLM",
        "Leiden",
        "Leiden searched",
    ]
    _table(columns, map(line, cases(folder)))


def given(folder: Path) -> None:
    few = (case for case in cases(folder) if case.k <= MANY_GROUPS)
    lines = ((case.name, [case.onmi(case.fit(case.k)), case.onmi(_peers(case)[-1])]) for case in few)
    _table(["ONMI", "With K given", "Leiden searched"], lines)


def features(folder: Path) -> None:
    def line(case: Case) -> tuple[str, list[float]]:
        whole = scipy.sparse.csr_array(scipy.sparse.load_npz(case.features))
        draws = np.random.default_rng(0)
        order = np.arange(whole.shape[0])
        in_half = draws.random(whole.shape[0]) < 0.5
        order[in_half] = draws.permutation(order[in_half])
        spoilt = [
            whole[draws.permutation(len(order))],
            whole[order],
            scipy.sparse.diags_array(1.0 * in_half) @ whole,
        ]
        full = case.fit(case.k, whole)
        results = [case.fit(case.k), full, case.nearest_level(case.fit(None, whole))]
        results += [case.fit(case.k, matrix) for matrix in spoilt]
        return case.name, [*map(case.nmi, results), case.onmi(full)]

    columns = ["NMI", "Edges alone", "Features", "No K", "Shuffled", "Half shuffled", "Half missing", "ONMI"]
    _table(columns, map(line, cases(folder, "*.features.npz")))


def seeded_nmi(case: Case, k: int | None, share: float = 0.05) -> tuple[float, float]:
    """Give the NMI of a free fit and of a seeded one, both on the nodes that are no seeds."""
    cover = scipy.sparse.csr_array(case.truth)
    truth = cover.argmax(axis=1)
    is_labelled = np.diff(cover.indptr) > 0
    is_seed = is_labelled & (np.random.default_rng(0).random(len(truth)) < share)
    seeds = dict(zip(case.graph.nodes[is_seed].tolist(), truth[is_seed].tolist(), strict=True))
    models = (SPCACD(k, random_state=0).fit(case.graph, seeds=held) for held in (None, seeds))
    others = is_labelled & ~is_seed
    free, seeded = (normalized_mutual_info_score(truth[others], model.labels_[others]) for model in models)
    return free, seeded


def seeded(folder: Path) -> None:
    lines = (
        (case.name, [*seeded_nmi(case, case.k), *seeded_nmi(case, None)])
        for case in cases(folder)
        if case.k <= 20
    )
    _table(["NMI of the other nodes", "With K", "And 5% seeds", "No K, at level 0", "And 5% seeds"], lines)


PARTS = {"seeded": seeded, "levels": levels, "given": given, "features": features}


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(data: Path, parts: tuple[str, ...]) -> None:
    logging.disable(logging.WARNING)
    for part in parts or PARTS:
        PARTS[part](data)


if __name__ == "__main__":
    main()
