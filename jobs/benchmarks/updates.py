"""This benchmark measures how many ids last in an update, whether a series drifts, and what one costs."""

import logging
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import pandas as pd
import scipy.sparse

from jobs.benchmarks import measure
from jobs.benchmarks.drifting import Drifting, replaced_edges
from jobs.benchmarks.measure import heading, row, spcacd
from spcacd_dask import SPCACD, load_result, read_graph

CHANGED = 0.01  # This is a share of the edges.
DAYS = 20
# Each day, 2% of the edges are replaced; or the graph grows from half of them; or a window of half moves on.
CHANGES = ("rewired", "growing", "sliding")
COUNTED_GRAPHS = ("cora", "lastfm-asia", "openflights", "humap-corum", "wiki")
EVENTS = ("born", "split", "merged", "ended")


def pairs_of(graph: object) -> np.ndarray:
    return np.column_stack(scipy.sparse.triu(read_graph(graph).to_scipy()).nonzero())


def lasting(data: Path) -> None:
    heading(["1% of the edges replaced", "Keep their id", "At the top level"])
    for file in sorted(data.glob("*.tsv.gz")):
        pairs = pairs_of(file)
        model = SPCACD(None, random_state=0).fit(pairs)
        results = [model.result_, model.update(replaced_edges(pairs, CHANGED, seed=0)).result_]
        shares = []
        for level in (0, min(len(result.levels) for result in results) - 1):
            old, new = (pd.Series(result.level(level).labels, result.nodes) for result in results)
            shares.append(f"{(old[new.index] == new).mean():.1%}")
        row(file.name.partition(".")[0], *shares)


def drift(days: int = 30) -> tuple[int, float, float]:
    """Give the number of events reported rightly, the last update's ONMI and a fresh fit's.

    Each day has one event, and 1% of its edges are replaced.
    """
    world = Drifting(groups=60, size=40, seed=0)
    seen = 0
    model = SPCACD(None, random_state=0).fit(world.pairs)
    for day in range(days):
        event = EVENTS[day % len(EVENTS)]
        large_groups = [group for group, nodes in world.members.items() if len(nodes) >= 40]
        group, other = world.random.permutation(large_groups)[:2]
        if event == "born":
            world.bear()
        elif event == "split":
            world.split(group)
        elif event == "merged":
            world.merge(group, other)
        else:
            world.end(group)
        world.pairs = replaced_edges(world.pairs, CHANGED, seed=day)
        changes = model.update(world.pairs).result_.summary["changes"]
        seen += changes == {kind: int(kind == event) for kind in EVENTS}
    truth = [set(nodes.tolist()) for nodes in world.members.values()]
    fresh = SPCACD(None, random_state=0).fit(world.pairs)
    return seen, model.result_.score(truth)["onmi"], fresh.result_.score(truth)["onmi"]


def _days(pairs: np.ndarray, change: str) -> Iterator[np.ndarray]:
    """Give the edges of the first day, and then of each later one."""
    pairs = np.random.default_rng(0).permutation(pairs)
    for day in range(DAYS + 1):
        later = len(pairs) * day // (2 * DAYS)
        if change == "rewired":
            pairs = replaced_edges(pairs, 2 * CHANGED if day else 0, seed=day)
        start = later if change == "sliding" else 0
        yield pairs if change == "rewired" else pairs[start : len(pairs) // 2 + later]


def counts_after_updates(pairs: np.ndarray, change: str) -> tuple[int, int, float]:
    """Give the last update's count of communities, a fresh fit's, and the daily share of ids that last."""
    first, *later = _days(pairs, change)
    model = SPCACD(None, random_state=0).fit(first)
    shares = []
    for today in later:
        old = pd.Series(model.labels_, model.nodes_)
        new = pd.Series(model.update(today).labels_, model.nodes_)
        shares.append((old == new.reindex(old.index))[old.index.isin(new.index)].mean())
    fresh = SPCACD(None, random_state=0).fit(later[-1])
    return model.n_communities_, fresh.n_communities_, float(np.mean(shares))


def counts(data: Path) -> None:
    heading([f"After {DAYS} updates, and afresh (nodes that keep their id, daily)", *CHANGES])
    for name in COUNTED_GRAPHS:
        pairs = pairs_of(data / f"{name}.tsv.gz")
        figures = (counts_after_updates(pairs, change) for change in CHANGES)
        row(name, *("{:,} and {:,} ({:.0%})".format(*cell) for cell in figures))


def cost(folder: Path, nodes: int) -> None:
    old = measure.generate(folder, nodes, nodes // 100, 20, "--mixing", 0.3)[0]
    new = read_graph(replaced_edges(pairs_of(old), CHANGED, seed=0), folder / "new.zarr").place
    spcacd("fit", old, "-o", folder / "last")
    heading([f"{nodes:,} nodes", "Time, peak memory", "Stages after ingest", "K"])
    for command in (("fit",), ("update", folder / "last")):
        run = spcacd(*command, new, "-o", folder / "next", "--overwrite")
        facts = load_result(folder / "next").summary
        row(
            command[0],
            run,
            f"{sum(facts['seconds'].values()) - facts['seconds']['ingest']:.1f} s",
            facts["k"],
        )


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["lasting", "counts", "drift", "cost"]))
@click.option("--data", type=click.Path(exists=True, path_type=Path), help="A folder of *.tsv.gz graphs.")
@click.option("--nodes", default=1_000_000, show_default=True)
def main(parts: tuple[str, ...], data: Path | None, nodes: int) -> None:
    logging.disable(logging.WARNING)
    if data and (not parts or "lasting" in parts):
        lasting(data)
    if data and (not parts or "counts" in parts):
        counts(data)
    if not parts or "drift" in parts:
        seen, updated, fresh = drift()
        heading(["Days of 30 whose one event was reported", "Last ONMI", "A fresh fit's"])
        row(seen, f"{updated:.3f}", f"{fresh:.3f}")
    if not parts or "cost" in parts:
        with measure.scratch(None) as folder:
            cost(folder, nodes)


if __name__ == "__main__":
    main()
