"""This benchmark checks whether the p-values, the memberships' stability and "comes back" can be trusted."""

import logging
from pathlib import Path
from typing import Any

import click
import numpy as np
import scipy.sparse
from sklearn.metrics import roc_auc_score

from jobs.benchmarks.measure import heading, row
from spcacd_dask import SPCACD, Result, read_graph
from spcacd_dask.read.covers.opening import read_cover
from spcacd_dask.result.result import outcome_of

REFITS = 5
REAL_GRAPHS = ("real/cora", "real/lastfm-asia", "real/openflights", "real/wikispeedia", "many/yeast-krogan")


def fitted(graph: Any, seed: int = 0, **settings: Any) -> Result:
    return SPCACD(None, random_state=seed, **settings).fit(graph).result_


def random_pairs(nodes: int, degree: float, *, is_skewed: bool, seed: int = 0) -> np.ndarray:
    """Draw edges with independent ends. Skewed degrees follow a power law with exponent 2.5."""
    weights = np.arange(1, nodes + 1) ** (-2 / 3 if is_skewed else 0.0)
    return np.random.default_rng(seed).choice(nodes, (int(nodes * degree / 2), 2), p=weights / weights.sum())


def significant_shares(result: Result) -> list[float]:
    return list(result.levels.significant / result.levels["count"])


def _jaccard(one: Any, other: Any) -> Any:
    one = (one > 0) * 1.0
    other = (other > 0) * 1.0
    shared = (one.T @ other).tocoo()
    either = one.sum(axis=0)[shared.row] + other.sum(axis=0)[shared.col] - shared.data
    return scipy.sparse.csr_array((shared.data / either, (shared.row, shared.col)), shared.shape)


def stability_auc(result: Result, truth: Path) -> float:
    """Give the AUC with which stability tells right memberships from wrong ones.

    A membership is right if its node is in the true community that is most like the found one.
    """
    outcome = outcome_of(result)
    cover = scipy.sparse.csr_array(read_cover(truth, outcome.ids, "truth"))
    matches = _jaccard(result.memberships, cover).argmax(axis=1)
    is_right = cover[outcome.rows.owners(), matches[outcome.rows.communities]] > 0
    return float(roc_auc_score(is_right, outcome.stability))


def independent_agreement(result: Result, others: list[Result]) -> list[float]:
    """Give what "comes back" estimates at each level, from fits of all the edges with other seeds."""
    found = []
    for level, count in enumerate(result.levels["count"]):
        ours = result.level(level).memberships
        means = []
        for other in others:
            nearest = int(np.abs(np.log(other.levels["count"] / count)).argmin()) if level else 0
            best = _jaccard(ours, other.level(nearest).memberships).max(axis=1).toarray().ravel()
            means.append(np.average(best, weights=(ours > 0).sum(axis=0)))
        found.append(float(np.mean(means)))
    return found


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
def main(data: Path) -> None:
    """Print the three tables. DATA is the folder with real/ and many/."""
    logging.disable(logging.WARNING)
    heading(["Random, at resolution 1", "Communities", "With p below 0.05", "The most at any level"])
    for nodes, degree, is_skewed in ((5000, 6, False), (5000, 16, False), (5000, 6, True), (5000, 16, True)):
        result = fitted(random_pairs(nodes, degree, is_skewed=is_skewed), resolution=1, stability=REFITS)
        shares = significant_shares(result)
        name = f"{'Skewed' if is_skewed else 'Even'} degrees, of mean {degree}"
        row(name, result.summary["k"], f"{shares[0]:.1%}", f"{max(shares):.1%}")
    heading(["LFR", "Communities", "With p below 0.05", "AUC of a membership's stability"])
    for file in sorted(data.glob("many/lfr-*.tsv.gz")):
        result = fitted(file, stability=REFITS)
        name = file.name.partition(".")[0]
        auc = stability_auc(result, file.with_name(f"{name}.cmty.gz"))
        row(name, result.summary["k"], f"{significant_shares(result)[0]:.1%}", f"{auc:.2f}")
    heading(["Real", "Comes back at level 0", "Other seeds give", "The most that a level is above those"])
    for name in REAL_GRAPHS:
        graph = read_graph(data / f"{name}.tsv.gz")
        result = fitted(graph, stability=REFITS)
        truth = independent_agreement(result, [fitted(graph, seed) for seed in range(100, 100 + REFITS)])
        excess = (result.levels.stability - truth).max()
        row(name.partition("/")[2], f"{result.levels.stability[0]:.2f}", f"{truth[0]:.2f}", f"{excess:+.2f}")


if __name__ == "__main__":
    main()
