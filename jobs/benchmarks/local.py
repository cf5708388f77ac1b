"""This benchmark scores the local search beside NetworKit's local methods. It needs the `peers` extra."""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import scipy.sparse

from jobs.benchmarks import measure
from jobs.benchmarks.measure import heading, row, spcacd
from spcacd_dask import Graph, generate_graph, read_graph
from spcacd_dask.graph.row_reader import RowReader
from spcacd_dask.methods.local import LocalSearch
from spcacd_dask.read.covers.opening import read_cover

Finder = Callable[[np.ndarray], Any]


def ours(graph: Graph) -> Finder:
    search = LocalSearch(RowReader(graph))
    return lambda given: search.around(given).nodes


def mean_f1(find: Finder, truth: Any, trials: int) -> float:
    """Give the mean F1 of searches, each from two members of a random true community of 3 nodes or more."""
    random = np.random.default_rng(1)
    truth = scipy.sparse.csc_array(truth)
    scores = []
    for community in random.choice(np.flatnonzero(np.diff(truth.indptr) >= 3), trials):
        members = truth.indices[truth.indptr[community] : truth.indptr[community + 1]]
        found = list(find(random.choice(members, 2, replace=False)))
        scores.append(2 * len(np.intersect1d(found, members)) / (len(found) + len(members)))
    return float(np.mean(scores))


def _networkit(graph: Graph) -> dict[str, Finder]:
    import networkit as nk

    upper = scipy.sparse.triu(graph.to_scipy()).tocoo()
    network = nk.GraphFromCoo((upper.row.astype(np.uint64), upper.col.astype(np.uint64)), graph.n_nodes)
    methods = {
        "PageRank-Nibble": nk.scd.PageRankNibble(network, 0.1, 1e-4),
        "GCE": nk.scd.GCE(network, "M"),
        "LFM": nk.scd.LFMLocal(network),
        "TCE": nk.scd.TCE(network),
    }
    return {
        name: lambda given, method=method: method.expandOneCommunity(given.tolist())  # type: ignore[misc]
        for name, method in methods.items()
    }


def _cases(data: Path) -> Iterator[tuple[str, Graph, Any]]:
    for mixing in (0.3, 0.5):
        yield (
            f"Planted, mixing {mixing}",
            *generate_graph(100_000, 1000, degree=20, mixing=mixing, random_state=1),
        )
    files = {
        name: (f"many/{name}.tsv.gz", f"many/{name}.cmty.gz")
        for name in (*(f"lfr-{x}" for x in "abcde"), "amazon")
    }
    files["com-dblp"] = (
        "com-dblp/com-dblp.ungraph.txt.gz",
        str(next(data.glob("com-dblp/*cmty*")).relative_to(data)),
    )
    for name, (edges, truth) in files.items():
        graph = read_graph(data / edges)
        yield name, graph, read_cover(data / truth, graph.ids(), "truth")


def accuracy(data: Path, trials: int) -> None:
    for number, (name, graph, truth) in enumerate(_cases(data)):
        finders = {"Ours": ours(graph)} | _networkit(graph)
        if not number:
            heading(["Mean F1", *finders])
        row(name, *(f"{mean_f1(find, truth, trials):.2f}" for find in finders.values()))


def scale(nodes: int) -> None:
    with measure.scratch(None) as folder:
        store = folder / "large.zarr"
        graph, truth = generate_graph(nodes, nodes // 100, store, degree=40, mixing=0.3)
        heading([f"`spcacd local` on {graph.n_edges:,} edges", "Time, peak memory"])
        for community in (0, nodes // 200, nodes // 100 - 1):
            members = truth[:, [community]].nonzero()[0]
            run = spcacd("local", store, "--node", members[0], "--node", members[-1])
            row(f"A community of {len(members)}", run)


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["accuracy", "scale"]))
@click.option(
    "--data", type=click.Path(exists=True, path_type=Path), help="The folder with many/ and com-dblp/."
)
@click.option("--trials", default=100, show_default=True)
@click.option("--nodes", default=5_100_000, show_default=True)
def main(parts: tuple[str, ...], data: Path | None, trials: int, nodes: int) -> None:
    logging.disable(logging.WARNING)
    if data and (not parts or "accuracy" in parts):
        accuracy(data, trials)
    if not parts or "scale" in parts:
        scale(nodes)


if __name__ == "__main__":
    main()
