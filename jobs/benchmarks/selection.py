"""Cross-validation: how often it finds K, and what a large sweep costs."""

import logging
from itertools import product
from pathlib import Path

import click
import numpy as np

from jobs.benchmarks import measure
from jobs.benchmarks.measure import heading, row, spcacd
from spcacd_dask import SPCACD, generate_graph

SHAPES = [
    (500, 3),
    (500, 4),
    (1000, 5),
    (2000, 3),
    (2000, 6),
    (5000, 8),
    (5000, 10),
    (10_000, 4),
    (10_000, 7),
]
SHAPES += [(20_000, 9), (50_000, 5), (50_000, 10)]


def grid_around(k: int, shrink: int) -> str:
    return "2:12" if shrink == 1 else f"{k - 1}:{k + 1}"


def accuracy(_folder: Path, shrink: int) -> None:
    heading(["Nodes", "K", "Hubs", "Chosen K", "Chosen lambda", "NVI", "NVI at the best lambda"])
    outcomes = []
    for seed, ((nodes, k), hubs) in enumerate(product(SHAPES[::shrink], (0.0, 0.1))):
        graph, truth = generate_graph(nodes, k, hubs=hubs, random_state=seed)
        model = SPCACD(range(2, 13 if shrink == 1 else 5), random_state=0).fit(graph)
        fits = (SPCACD(k, lam=step / 20, random_state=0).fit(graph) for step in range(4, 20))
        best, found = max(fit.result_.score(truth)["nvi"] for fit in fits), model.result_.score(truth)["nvi"]
        outcomes.append((model.n_communities_ == k, best - found))
        row(f"{nodes:,}", k, hubs, model.n_communities_, model.lambda_, f"{found:.3f}", f"{best:.3f}")
    right, gaps = np.array(outcomes).T
    print(f"\nThe true K in {right.sum():.0f} of {len(right)}")
    print(f"NVI {gaps.mean():.3f} below the best lambda's on average")


def million(folder: Path, shrink: int) -> None:
    store, truth = measure.generate(folder, 1_000_000 // shrink, 10, 50)
    common = (store, "-o", folder / "out", "--overwrite", "--memory-limit", "4GB")
    chosen, fixed = spcacd("fit", "-k", 10, *common), spcacd("fit", "-k", 10, "--lambda", 0.6, *common)
    grid = grid_around(10, shrink)
    sweep, facts = spcacd("sweep", "-k", grid, *common), measure.summary(folder / "out")
    heading([f"Sweep of K {grid}", "Chosen K", "NVI", "In fits with lambda by BIC", "In fits at one lambda"])
    multiples = (f"{sweep.seconds / one.seconds:.0f}" for one in (chosen, fixed))
    row(sweep, facts["k"], f"{measure.nvi(folder / 'out', truth):.3f}", *multiples)


PARTS = {part.__name__: part for part in (accuracy, million)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--shrink", default=1, show_default=True, help="Divide the sizes by this, and try fewer K.")
@click.option("--scratch", help="Where the graphs go.")
def main(parts: tuple[str, ...], shrink: int, scratch: str | None) -> None:
    logging.getLogger("spcacd_dask").setLevel(logging.ERROR)
    with measure.scratch(scratch) as folder:
        for name in parts or PARTS:
            PARTS[name](folder, shrink)


if __name__ == "__main__":
    main()
