"""This benchmark times and scores the fits with K, beside other tools. It needs the `peers` extra."""

import json
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from jobs.benchmarks import measure
from jobs.benchmarks.bench import FOLDER, Bench
from jobs.benchmarks.iteration import time_iteration
from jobs.benchmarks.measure import Measured, heading, in_turns, row, spcacd
from jobs.benchmarks.peers import load_adjacency
from spcacd_dask import load_result, read_graph

FIXED = ("--lambda", 0.6)


def modularity(adjacency: Any, memberships: Any) -> float:
    """Give Newman's modularity, for memberships whose rows sum to 1."""
    total = adjacency.sum()
    volumes = memberships.T @ np.ravel(adjacency.sum(axis=1))
    return float(memberships.multiply(adjacency @ memberships).sum() / total - np.sum((volumes / total) ** 2))


def heavy_tailed(nodes: int, store: Path) -> Path:
    """Write a store of 100 planted groups with 70% of the edges, and power-law degrees of mean near 20."""
    import pandas as pd

    random = np.random.default_rng(0)
    size = nodes // 100

    def ranks() -> np.ndarray:
        return (size * random.random(10 * nodes) ** 3).astype(np.int64)

    home, away = random.integers(100, size=(2, 10 * nodes))
    away = np.where(random.random(len(away)) < 0.7, home, away)
    names = random.permutation(nodes)
    read_graph(
        pd.DataFrame({"source": names[home * size + ranks()], "target": names[away * size + ranks()]}), store
    )
    return store


@dataclass(kw_only=True)
class WithK(Bench):
    nodes: int
    repeats: int

    def __post_init__(self) -> None:
        self.headlines: list[tuple[str, str]] = []
        self.text = self.folder / "edges.tsv"
        self.store, self.truth = measure.generate(self.folder, self.nodes, 10, 50, "--edges", self.text)

    def peer(self, *arguments: object) -> tuple[Measured, dict[str, float]]:
        whole = measure.run(sys.executable, "-m", "jobs.benchmarks.peers", *arguments)
        facts = json.loads(whole.output)
        return Measured(facts.get("seconds", whole.seconds), whole.peak), facts

    def headline(self, work: str, ratio: float) -> None:
        self.headlines.append((work, f"{ratio:.1f}x"))

    def iterations(self) -> None:
        heading(["One iteration, one thread", "Ours", "SciPy `A @ V`", "GraphBLAS", "Reads alone"])
        for k in (10, 64):
            graph = (self.store, self.truth) if k == 10 else measure.generate(self.folder, self.nodes, k, 50)
            timed = time_iteration(*graph, self.repeats)
            ours = timed["ours"]
            slower = (f"{timed[name]:.3g} s ({timed[name] / ours:.1f}x)" for name in ("scipy", "graphblas"))
            gigabytes_a_second = timed["bytes"] / timed["stream"] / 1e9
            floor = f"{timed['gather']:.3g} s; the indices stream at {gigabytes_a_second:.0f} GB/s"
            row(f"K {k}", f"{ours:.3g} s", *slower, floor)
            self.headline(f"One iteration at K {k}, over its memory reads alone", ours / timed["gather"])

    def fits(self) -> None:
        def fit(name: str, *flags: object, **environment: str) -> Callable[[], Measured]:
            command = ("fit", self.store, "-k", 10, "-o", self.folder / name, "--overwrite", *flags)
            return lambda: spcacd(*command, **environment)

        ours = {
            "fixed": fit("fixed", *FIXED),
            "eig": fit("eig", *FIXED, "--method", "eig"),
            "chosen": fit("chosen"),
            "workers": fit("workers", *FIXED, "--workers", 2),
            "streamed": fit("streamed", *FIXED, DASK_SPCACD__BLOCK_CACHE="0"),
        }
        for name in ("chosen", "eig"):
            ours[name]()  # This fills the kernel cache.
        times = in_turns(self.repeats, ours | {"eigsh": lambda: self.peer("eigsh", self.store, 10)[0]})
        times["plm"], facts = self.peer("plm", self.store, self.truth)
        heading(["Work", "Ours", "NVI", "Against", "Theirs", "Their time / ours"])
        for work, name, against, other in (
            ("`fit -k 10 --lambda 0.6`", "fixed", "`eigsh`", "eigsh"),
            ("the same, SPCA-eig", "eig", "`eigsh`", "eigsh"),
            ("`fit -k 10`, lambda by BIC", "chosen", "`eigsh`", "eigsh"),
            ("the same", "chosen", f"PLM (NVI {facts['nvi']:.3f})", "plm"),
            ("fixed lambda, `--workers 2`", "workers", "threads", "fixed"),
            ("fixed lambda, streamed", "streamed", "cached", "fixed"),
        ):
            nvi = measure.nvi(self.folder / name, self.truth)
            ratio = times[other].seconds / times[name].seconds
            row(work, times[name], f"{nvi:.3f}", against, times[other], f"{ratio:.2f}")
        for work, name in (("at one lambda", "fixed"), ("by BIC", "chosen")):
            self.headline(f"`eigsh`, over a fit {work}", times["eigsh"].seconds / times[name].seconds)

    def sweep(self) -> None:
        command = ("fit", self.store, "-k", 10, "-o", self.folder / "unit", "--overwrite")
        units = {"fits by BIC": partial(spcacd, *command)}
        if self.earlier:
            source = measure.release_at(self.earlier)
            command = (*command[:-2], self.folder / "earlier", "--overwrite")
            units["the earlier release's fits by BIC"] = partial(spcacd, *command, **source)
        in_turns(1, units)  # This fills each release's kernel cache.
        grid = "2:12" if self.nodes >= 100_000 else "9:11"
        ours = self.fit(self.store, "-k", grid)
        times = in_turns(self.repeats, units)
        heading(["Sweep", "Ours", "Chosen K", "NVI", *(f"One of {name}" for name in units)])
        accuracy = f"{measure.nvi(self.out, self.truth):.3f}"
        row(f"K {grid}", ours, measure.summary(self.out)["k"], accuracy, *times.values())
        for name, unit in times.items():
            self.headline(f"A sweep of K {grid}, in {name}", ours.seconds / unit.seconds)

    def growth(self) -> None:
        sizes = [self.nodes * 8 // 10, self.nodes * 8]
        stores = {f"{n:,} nodes": measure.generate(self.folder, n, 10, 50)[0] for n in sizes}
        flags = ("-k", 10, *FIXED, "--memory-limit", "4GB")
        work = {name: partial(self.fit, store, *flags) for name, store in stores.items()}
        times = in_turns(self.repeats, work)
        heading(["Under 4 GB", *times])
        row("`fit -k 10 --lambda 0.6`", *times.values())
        tenth, whole = times.values()
        self.headline("Ten times the edges", whole.seconds / tenth.seconds)
        for store in stores.values():
            shutil.rmtree(store)

    def ends(self) -> None:
        work = {
            "`ingest` of the text": lambda: spcacd(
                "ingest", self.text, "-o", self.folder / "text.zarr", "--overwrite"
            ),
            "pandas to SciPy": lambda: self.peer("pandas", self.text)[0],
            "`--help`": lambda: spcacd("--help"),
            "`import dask.array`": lambda: measure.run(sys.executable, "-c", "import dask.array"),
        }
        pairs = [("`ingest` of the text", "pandas to SciPy"), ("`--help`", "`import dask.array`")]
        if data := self.data:
            work["`fit -k 2` on polblogs"] = lambda: self.fit(data / "polblogs/lcc.tsv", "-k", 2)
            pairs.append(("`fit -k 2` on polblogs", "`import dask.array`"))
        for ours, _ in pairs:
            work[ours]()  # This fills the kernel cache.
        times = in_turns(self.repeats, work)
        heading(["Work", "Ours", "Against", "Theirs", "Their time / ours"])
        for ours, theirs in pairs:
            row(
                ours, times[ours], theirs, times[theirs], f"{times[theirs].seconds / times[ours].seconds:.2f}"
            )

    def others(self) -> None:
        heading(["Graph, at lambda 0.6", "K", "Ours", "Iterations", "Modularity", "Unassigned"])
        graphs = {"heavy-tailed": heavy_tailed(self.nodes, self.folder / "heavy.zarr")}
        if self.data:
            graphs["com-dblp"] = self.folder / "dblp.zarr"
            spcacd("ingest", self.data / "com-dblp/com-dblp.ungraph.txt.gz", "-o", graphs["com-dblp"])
        for name, store in graphs.items():
            for k in (20, 100):
                ours = self.fit(store, "-k", k, *FIXED)
                result = load_result(self.out)
                quality = modularity(load_adjacency(str(store)), result.memberships)
                facts = result.summary
                label = f"{name}, {facts['nodes']:,} nodes, {facts['edges']:,} edges"
                row(label, k, ours, facts["iterations"], f"{quality:.3f}", facts["unassigned_nodes"])

    def many(self) -> None:
        heading(["From the planted start", "Whole fit", "Iterations", "NVI", "One iteration, one thread"])
        k = min(1000, self.nodes // 100)
        # Between 1,000 communities, rho 0.1 would leave 1% of the edges inside them; this keeps about half.
        graphs = {
            10: (self.store, self.truth),
            k: measure.generate(self.folder, self.nodes, k, 50, "--rho", 1 / k),
        }
        for size, (store, truth) in graphs.items():
            ours = self.fit(store, "-k", size, *FIXED, "--init", truth)
            one = time_iteration(store, truth, self.repeats, peers=False)["ours"]
            steps = measure.summary(self.out)["iterations"]
            row(f"K {size}", ours, steps, f"{measure.nvi(self.out, truth):.3f}", f"{one:.3g} s")


PARTS = ("iterations", "fits", "sweep", "growth", "ends", "others", "many")


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--nodes", default=1_000_000, show_default=True)
@click.option("--repeats", default=3, show_default=True)
@click.option("--data", type=FOLDER, help="The folder with polblogs/ and com-dblp/.")
@click.option("--earlier", type=FOLDER, help="A checkout of an earlier release, to compare the sweep with.")
@click.option("--scratch", help="Where the graphs go; they take about 4 GB.")
def main(parts: tuple[str, ...], scratch: str | None, **settings: Any) -> None:
    with measure.scratch(scratch) as folder:
        bench = WithK(folder, **settings)
        for part in parts or PARTS:
            getattr(bench, part)()
    heading(["In short", "Ratio"])
    for headline in bench.headlines:
        row(*headline)


if __name__ == "__main__":
    main()
