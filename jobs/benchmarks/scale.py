"""This benchmark exceeds the memory limit, with a billion edges, a shuffled text file and growing graphs."""

import shutil
from contextlib import ExitStack
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import pyarrow.csv

from jobs.benchmarks import measure
from jobs.benchmarks.measure import Measured, heading, row, spcacd
from spcacd_dask import read_graph
from spcacd_dask.engine.budget import show_bytes

PILES = 64


def write_shuffled(store: Path, file: Path) -> None:
    """Write each edge once, in a random order and direction: deal them onto piles, and shuffle each pile."""
    random = np.random.default_rng(0)
    piles = [file.with_suffix(f".{i}") for i in range(PILES)]
    with ExitStack() as stack:
        streams = [stack.enter_context(pile.open("wb")) for pile in piles]
        for group in read_graph(store).edge_groups():
            pairs = random.permuted(np.column_stack([group["first"], group["second"]]), axis=1)
            shuffled = random.permutation(np.ascontiguousarray(pairs).view(np.uint64).ravel())
            for stream, share in zip(streams, np.array_split(shuffled, PILES), strict=True):
                share.tofile(stream)
    with file.open("wb") as out:
        for pile in piles:
            ends = random.permutation(np.fromfile(pile, np.uint64)).view(np.uint32)
            options = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t")
            pyarrow.csv.write_csv(pa.table({"a": ends[::2], "b": ends[1::2]}), out, options)
            pile.unlink()


def fit(store: Path, truth: Path, *flags: object) -> Measured:
    out = store.parent / "out"
    ours = spcacd("fit", store, "-k", 10, "-o", out, "--overwrite", "--memory-limit", "4GB", *flags)
    facts = measure.summary(out)
    stages = ", ".join(f"{name} {facts['seconds'][name]:.3g} s" for name in ("start", "fit"))
    passes = sum(record["iterations"] for record in facts["path"])
    note = f"NVI {measure.nvi(out, truth):.3f} at lambda {facts['lambda']}; {stages}, {passes} iterations"
    note += f", {facts['stop_reason']}"
    work = " ".join(["fit", *map(str, flags)])
    row(f"`{work}`", f"{facts['nodes']:,}", f"{facts['edges']:,}", "4 GB", ours, note)
    return ours


def ingest(store: Path) -> Measured:
    text = store.with_suffix(".tsv")
    copy = store.parent / "copy.zarr"
    write_shuffled(store, text)
    ours = spcacd("ingest", text, "-o", copy, "--memory-limit", "2GB")
    found = read_graph(copy)
    true = read_graph(store)
    verdict = "exactly right" if found.n_edges == true.n_edges else f"WRONG: not {true.n_edges:,}"
    note = f"{show_bytes(text.stat().st_size)} of text; edge count {verdict}"
    row("`ingest`", f"{found.n_nodes:,}", f"{found.n_edges:,}", "2 GB", ours, note)
    text.unlink()
    shutil.rmtree(copy)
    return ours


def billion(folder: Path, shrink: int) -> None:
    store, truth = measure.generate(folder, 5_000_000 // shrink, 10, 440, "--memory-limit", "4GB")
    fit(store, truth)
    fit(store, truth, "--lambda", 0.6)
    shutil.rmtree(store)


def growth(folder: Path, shrink: int) -> None:
    runs = []
    for nodes in (800_000, 8_000_000):
        store = measure.generate(folder, nodes // shrink, 10, 50)[0]
        runs.append(ingest(store))
        shutil.rmtree(store)
    row("ten times the edges", "", "", "", f"{runs[1].seconds / runs[0].seconds:.1f}x", "")


def sparse(folder: Path, shrink: int) -> None:
    store, truth = measure.generate(folder, 20_000_000 // shrink, 10, 20)
    ingest(store)
    fit(store, truth, "--lambda", 0.6)
    shutil.rmtree(store)


PARTS = {part.__name__: part for part in (billion, growth, sparse)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--shrink", default=1, show_default=True, help="Divide the numbers of nodes by this.")
@click.option("--scratch", help="Where the graphs go; they take up to 12 GB.")
def main(parts: tuple[str, ...], shrink: int, scratch: str | None) -> None:
    with measure.scratch(scratch) as folder:
        store = measure.generate(folder, 5000, 10, 50, "--edges", folder / "warm.tsv")[0]
        # This fills the kernel cache.
        spcacd("fit", folder / "warm.tsv", "-k", 10, "-o", store.parent / "out")
        heading(["Work", "Nodes", "Edges", "Limit", "Time, peak memory", "Outcome"])
        for name in parts or PARTS:
            PARTS[name](folder, shrink)


if __name__ == "__main__":
    main()
