"""This benchmark scores our overlaps beside Leiden and OSLOM. It needs the extras `peers` and `oslom`."""

import logging
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from jobs.benchmarks import measure
from jobs.benchmarks.bench import FOLDER
from jobs.benchmarks.copies import write_copies
from jobs.benchmarks.covers import PROGRAMS, Matrix, cover_of_labels, nearest_level, strongest_only
from jobs.benchmarks.measure import heading, row
from jobs.benchmarks.without_k import read_truth
from spcacd_dask import generate_graph, read_graph
from spcacd_dask.result.metrics import nvi, scores

MERGED = (
    "many/email",
    "many/football",
    "many/yeast-collins",
    "real/cora",
    "real/lastfm-asia",
    "real/knn-usps",
)
MERGE_CHANCES = (0.6, 0.2, 0.12, 0.08)  # A new node is made of one, two, three or four old ones.
RHOS = (0.0, 0.1, 0.2, 0.3, 0.4)
REPLICATES = 10
TIMED = ("com-dblp/com-dblp.ungraph.txt.gz", "real/web-cnr-2000.tsv.gz")


class Case(NamedTuple):
    name: str
    adjacency: Matrix
    score: Callable[[Matrix], float]
    k: int | None = None  # The level nearest to this K is scored, or the finest if it is None.


class Labelled(NamedTuple):
    adjacency: Matrix
    truth: Matrix


def _read(edges: Path) -> Labelled:
    graph = read_graph(edges)
    truth = read_truth(edges.with_name(edges.name.replace(".tsv", ".cmty")), graph.nodes)
    return Labelled(Matrix(graph.to_scipy()), Matrix(truth))


def _labelled_graphs(data: Path, pattern: str) -> Iterator[tuple[str, Labelled]]:
    for truth in sorted(data.glob(pattern)):
        yield truth.name.partition(".")[0], _read(truth.with_name(truth.name.replace(".cmty", ".tsv")))


def _onmi(truth: Matrix, cover: Matrix) -> float:
    return float(scores(cover, truth, labelled_only=True)["onmi"])


def _onmi_of_strongest(truth: Matrix, cover: Matrix) -> float:
    return _onmi(truth, strongest_only(cover))


def _overlapping_share(cover: Matrix) -> float:
    return float(np.mean(np.diff(cover.indptr) > 1))


def with_merged_nodes(graph: Labelled, seed: int = 0) -> Labelled:
    """Merge random nodes, so that 40% of the new ones have the edges and communities of several."""
    nodes = graph.adjacency.shape[0]
    draws = np.random.default_rng(seed)
    order = draws.permutation(nodes)
    sizes = draws.choice([1, 2, 3, 4], nodes, p=MERGE_CHANCES)
    new_nodes = np.empty(nodes, int)
    new_nodes[order] = np.repeat(np.arange(nodes), sizes)[:nodes]
    merge = cover_of_labels(new_nodes)
    upper = scipy.sparse.triu(merge.T @ graph.adjacency @ merge, k=1)
    adjacency = Matrix((upper + upper.T).sign())
    has_edges = np.diff(adjacency.indptr) > 0
    truth = Matrix(merge.T @ graph.truth).sign()
    return Labelled(adjacency[has_edges][:, has_edges], truth[has_edges])


def senses_found(listing: Path, names: np.ndarray, cover: Matrix) -> float:
    """Give the share of the senses that have a community of their own, with the word and two of their words.

    A line of the listing has a word and then, for each of its senses, some of its neighbours.
    """
    numbers = {name: number for number, name in enumerate(names)}
    is_member = Matrix(cover > 0)

    def members_among(words: str) -> np.ndarray:
        return is_member[[numbers[word] for word in words.split()]].sum(axis=0)

    is_found: list[bool] = []
    for line in listing.read_text().splitlines():
        word, *senses = line.split("\t")
        serves = np.array([members_among(sense) >= 2 for sense in senses]) & (members_among(word) > 0)
        is_found.extend(maximum_bipartite_matching(Matrix(serves), "column") >= 0)
    return float(np.mean(is_found))


def words(data: Path) -> Iterator[Case]:
    """Share of the words' senses found"""
    graph = read_graph(data / "words/words.tsv.gz", header=False)
    score = partial(senses_found, data / "words/senses.tsv", graph.nodes)
    yield Case("words", Matrix(graph.to_scipy()), score)


def europe(data: Path) -> Iterator[Case]:
    """Communities of Europe"""
    graph = read_graph(data / "named/wiki-links.csv.gz")
    node = list(graph.nodes).index("Europe")
    yield Case("Wikispeedia", Matrix(graph.to_scipy()), lambda cover: cover[[node]].nnz)


def merged(data: Path) -> Iterator[Case]:
    """ONMI with merged nodes, at the nearest level"""
    for name in MERGED:
        graph = with_merged_nodes(_read(data / f"{name}.tsv.gz"))
        yield Case(Path(name).name, graph.adjacency, partial(_onmi, graph.truth), graph.truth.shape[1])


def simulations(data: Path) -> Iterator[Case]:
    """NVI on the paper's model at 40% overlap"""
    for rho, seed in product(RHOS, range(REPLICATES)):
        graph, truth = generate_graph(500, 3, rho=rho, overlap=0.4, random_state=seed)
        yield Case(f"rho {rho}", Matrix(graph.to_scipy()), partial(nvi, truth))


def egos(data: Path) -> Iterator[Case]:
    """NVI on Twitter's ego networks"""
    for _, graph in _labelled_graphs(data, "ego/*.cmty"):
        yield Case("all", graph.adjacency, partial(nvi, graph.truth))


def lfr(data: Path) -> Iterator[Case]:
    """ONMI on LFR graphs"""
    for name, graph in _labelled_graphs(data, "many/lfr-*.cmty.gz"):
        yield Case(name, graph.adjacency, partial(_onmi, graph.truth))


def overlapping_labels(data: Path) -> Iterator[Case]:
    """ONMI with overlapping labels, at the nearest level"""
    for name, graph in _labelled_graphs(data, "overlap/*.cmty.gz"):
        yield Case(name, graph.adjacency, partial(_onmi, graph.truth), graph.truth.shape[1])


def strongest(data: Path) -> Iterator[Case]:
    """ONMI of the strongest community, at the nearest level"""
    for name, graph in _labelled_graphs(data, "real/*.cmty.gz"):
        yield Case(name, graph.adjacency, partial(_onmi_of_strongest, graph.truth), graph.truth.shape[1])


def false_overlaps(data: Path) -> Iterator[Case]:
    """Share of overlapping nodes, where none are planted"""
    for k, degree, mixing in product((4, 40), (10, 40), (0.1, 0.3)):
        graph = generate_graph(2000, k, degree=degree, mixing=mixing, overlap=0, random_state=0)[0]
        name = f"K {k}, degree {degree}, mixing {mixing}"
        yield Case(name, Matrix(graph.to_scipy()), _overlapping_share)


def faint_blocks(data: Path) -> Iterator[Case]:
    """Share of overlapping nodes, in a few faint blocks that have none"""
    for k, degree, rho in ((4, 7, 0.13), (2, 32, 0.4)):
        graph = generate_graph(4000, k, degree=degree, rho=rho, overlap=0, random_state=0)[0]
        yield Case(f"K {k}, degree {degree}, rho {rho}", Matrix(graph.to_scipy()), _overlapping_share)


FAMILIES = (
    words,
    europe,
    merged,
    simulations,
    egos,
    lfr,
    overlapping_labels,
    strongest,
    false_overlaps,
    faint_blocks,
)
PARTS = {family.__name__.replace("_", "-"): family for family in FAMILIES}


class Figures(NamedTuple):
    score: float
    memberships: float  # This is the mean number of memberships of a node.


def _measure(case: Case, program: str, seed: int) -> Figures:
    levels = PROGRAMS[program](case.adjacency, seed)
    cover = nearest_level(levels, case.k) if case.k else levels[0]
    return Figures(case.score(cover), cover.nnz / cover.shape[0])


def _print_means(name: str, lines: list[list[Figures]]) -> None:
    row(name, *(f"{score:.3f} ({memberships:.2f})" for score, memberships in np.mean(lines, axis=0)))


def print_table(part: str, data: Path, programs: tuple[str, ...], seed: int) -> None:
    """Print a row for each name, with the mean of the cases that have it."""
    heading([f"{PARTS[part].__doc__} (memberships a node)", *programs])
    by_name: dict[str, list[list[Figures]]] = {}
    for case in PARTS[part](data):
        by_name.setdefault(case.name, []).append([_measure(case, program, seed) for program in programs])
    for name, lines in by_name.items():
        _print_means(name, lines)
    if len(by_name) > 1:
        _print_means("**Mean**", [line for lines in by_name.values() for line in lines])


def print_times(data: Path, earlier: Path) -> None:
    """Time the stages that overlaps lengthen, on ten copies of two graphs, beside an earlier checkout."""
    with measure.scratch(None) as folder:
        heading(["Seconds, median of three", "Stage `fit`", "Before", "All stages", "Before"])
        for graph in TIMED:
            write_copies(data / graph, folder / "edges.tsv", shrink=1)
            measure.spcacd("ingest", folder / "edges.tsv", "-o", folder / "graph.zarr", "--overwrite")
            turns = [[_seconds(folder, checkout) for checkout in (None, earlier)] for _ in range(3)]
            medians = np.median(turns, axis=0)
            row(
                f"ten {Path(graph).name.partition('.')[0]}",
                *(f"{median:.1f}" for median in medians.T.ravel()),
            )


def _seconds(folder: Path, checkout: Path | None) -> tuple[float, float]:
    command = ("fit", folder / "graph.zarr", "-o", folder / "out")
    shutil.rmtree(folder / "out", ignore_errors=True)
    measure.spcacd(*command, **measure.release_at(checkout))
    stages = measure.summary(folder / "out")["seconds"]
    return stages["fit"], sum(stages.values())


@click.command(help=__doc__)
@click.argument("data", type=FOLDER)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--program", "programs", multiple=True, type=click.Choice(list(PROGRAMS)), default=list(PROGRAMS)
)
@click.option("--seed", default=0, show_default=True, help="The programs get this seed.")
@click.option("--earlier", type=FOLDER, help="Also time large fits, beside this checkout of a release.")
def main(
    data: Path, parts: tuple[str, ...], programs: tuple[str, ...], seed: int, earlier: Path | None
) -> None:
    logging.disable(logging.WARNING)
    for part in parts or PARTS:
        print_table(part, data, programs, seed)
    if earlier:
        print_times(data, earlier)


if __name__ == "__main__":
    main()
