"""This benchmark counts how often cross-validation finds the true K."""

import logging
from itertools import product

import click
import numpy as np

from jobs.benchmarks.measure import heading, row
from spcacd_dask import SPCACD, generate_graph

NODES = (500, 500, 1000, 2000, 2000, 5000, 5000, 10_000, 10_000, 20_000, 50_000, 50_000)
KS = (3, 4, 5, 3, 6, 8, 10, 4, 7, 9, 5, 10)


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Run only the smallest graphs, with fewer K.")
def main(quick: bool) -> None:
    logging.getLogger("spcacd_dask").setLevel(logging.ERROR)
    heading(["Nodes", "K", "Hubs", "Chosen K", "Chosen lambda", "NVI", "NVI at the best lambda"])
    outcomes = []
    shapes = list(zip(NODES, KS, strict=True))[: 1 if quick else None]
    for seed, ((nodes, k), hubs) in enumerate(product(shapes, (0.0, 0.1))):
        graph, truth = generate_graph(nodes, k, hubs=hubs, random_state=seed)
        model = SPCACD(range(2, 5 if quick else 13), random_state=0).fit(graph)
        fits = (SPCACD(k, lam=step / 20, random_state=0).fit(graph) for step in range(4, 20))
        best = max(fit.result_.score(truth)["nvi"] for fit in fits)
        found = model.result_.score(truth)["nvi"]
        outcomes.append((model.n_communities_ == k, best - found))
        row(f"{nodes:,}", k, hubs, model.n_communities_, model.lambda_, f"{found:.3f}", f"{best:.3f}")
    right, gaps = np.array(outcomes).T
    print(f"\nThe true K in {right.sum():.0f} of {len(right)}")
    print(f"NVI {gaps.mean():.3f} below the best lambda's on average")


if __name__ == "__main__":
    main()
