"""This benchmark checks that fits of real graphs end where one more of the paper's steps changes nothing."""

import logging
from pathlib import Path

import click
import numpy as np

from jobs.benchmarks.measure import heading, row
from spcacd_dask import SPCACD, Graph, SPCAEig, read_graph
from spcacd_dask.result.result import outcome_of


def restlessness(model: SPCACD | SPCAEig, graph: Graph) -> tuple[float, float]:
    """Give the shares of the nodes that one more step moves, and that share no community with a neighbour."""
    theta = np.ones(graph.n_nodes) if model.degree_parameters_ is None else model.degree_parameters_
    before = model.memberships_
    settings = {"threshold": model.result_.summary["options"]["threshold"], "tol": 0, "max_iter": 1}
    one_step = type(model)(before.shape[1], lam=model.lambda_, init=before * theta[:, None], **settings)
    again = one_step.fit(graph)
    # A community's name is its column in the start.
    columns = outcome_of(again.result_).community_table["name"].to_numpy().astype(int)
    after = (again.memberships_ > 0) @ np.eye(before.shape[1], dtype=bool)[columns]
    moved = (after != (before > 0).toarray()).any(axis=1)
    return float(moved.mean()), (model.result_.summary["quality"]["stranded_nodes"] or 0) / graph.n_nodes


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("-k", default=20, show_default=True)
def main(data: Path, k: int) -> None:
    logging.getLogger("spcacd_dask").setLevel(logging.ERROR)
    heading([f"Graph, K {k}", "Method", "Lambda", "Stopped", "Moved by one more step", "Stranded"])
    for pattern in ("many/*.tsv.gz", "deputies/edges.tsv", "com-dblp/*graph*"):
        for file in sorted(data.glob(pattern)):
            graph = read_graph(file)
            for estimator in (SPCACD, SPCAEig):
                model = estimator(k, random_state=0).fit(graph)
                stopped = f"{model.result_.summary['stop_reason']} at {model.n_iter_}"
                shares = (f"{share:.3%}" for share in restlessness(model, graph))
                row(file.relative_to(data), estimator.__name__, model.lambda_, stopped, *shares)


if __name__ == "__main__":
    main()
