"""Time of the whole command on everyday work, beside NetworKit and Infomap. Needs the `peers` extra."""

import gzip
import json
import sys
from dataclasses import dataclass
from pathlib import Path

import click

from jobs.benchmarks import measure
from jobs.benchmarks.measure import Measured, heading, row, spcacd
from spcacd_dask import load_result

SMALL_EDGES = 20_000


@dataclass
class Bench:
    folder: Path
    shrink: int
    data: Path | None

    def fit(self, graph: Path, *flags: object, **environment: str) -> Measured:
        return spcacd("fit", graph, "-o", self.folder / "out", "--overwrite", *flags, **environment)

    def _plain(self, graph: Path) -> Path:
        text = self.folder / f"{graph.name.partition('.')[0]}.txt"
        with gzip.open(graph, "rb") as lines, text.open("wb") as out:
            out.writelines(line for line in lines if not line.startswith(b"#"))
        return text

    def _public(self, *patterns: str) -> list[Path]:
        return [file for pattern in patterns for file in sorted(self.data.glob(pattern))] if self.data else []

    def networkit(self) -> None:
        def plm(text: Path) -> Measured:
            run = measure.run(sys.executable, "-m", "jobs.benchmarks.peers", "plm-text", text)
            return Measured(json.loads(run.output)["seconds"], run.peak)

        planted, nodes = self.folder / "planted.tsv", 1_000_000 // self.shrink
        measure.generate(self.folder, nodes, nodes // 100, 20, "--mixing", 0.3, "--edges", planted)
        heading(["From text, no flags", "Ours", "NetworKit's reader and PLM", "Ours / theirs"])
        for text in (*map(self._plain, self._public("com-dblp/*ungraph*", "real/web-*.tsv.gz")), planted):
            work = {"ours": lambda own=text: self.fit(own), "plm": lambda own=text: plm(own)}
            ours, theirs = measure.in_turns(3, work).values()
            row(text.stem, ours, theirs, f"{ours.seconds / theirs.seconds:.2f}")

    def infomap(self) -> None:
        heading(["From text, no flags", "Ours", "Infomap"])
        program = Path(sys.executable).with_name("infomap")
        for graph in self._public("real/*.cmty.gz", "many/*.cmty.gz"):
            text = self._plain(graph.with_name(graph.name.replace(".cmty", ".tsv")))
            row(
                text.stem,
                self.fit(text),
                measure.run(program, text, self.folder, "--two-level", "--clu", "--silent"),
            )

    def small(self) -> None:
        heading([f"Under {SMALL_EDGES:,} edges", "True K", "At that K", "At K 2", "Ratio"])
        for truth in self._public("real/*.cmty.gz", "many/*.cmty.gz"):
            text = self._plain(truth.with_name(truth.name.replace(".cmty", ".tsv")))
            if text.read_bytes().count(b"\n") < SMALL_EDGES:
                k = len(gzip.decompress(truth.read_bytes()).splitlines())
                many, two = self.fit(text, "-k", k), self.fit(text, "-k", 2)
                row(text.stem, k, many, two, f"{many.seconds / two.seconds:.1f}")

    def first(self) -> None:
        store = measure.generate(self.folder, 10_000, 100, 20, "--mixing", 0.3)[0]
        heading(["No K", "With no compiled kernels", "With them"])
        cache = {"NUMBA_CACHE_DIR": str(self.folder / "kernels")}
        row("10,000 nodes", self.fit(store, **cache), self.fit(store, **cache))

    def features(self, nodes: int = 1_000_000, limit: str = "2GB") -> None:
        words = self.folder / "words.npz"
        store, truth = measure.generate(self.folder, nodes // self.shrink, 20, 20, "--features", words)
        heading([f"{nodes // self.shrink:,} nodes, K 20, under {limit}", "Time, peak memory", "ONMI"])
        for name, flags in (("Edges alone", ()), ("50 words a node", ("--features", words))):
            run = self.fit(store, "-k", 20, "--memory-limit", limit, *flags)
            row(name, run, f"{load_result(self.folder / 'out').score(truth)['onmi']:.3f}")

    def large_features(self) -> None:
        self.features(10_000_000, "4GB")


PARTS = ("networkit", "infomap", "small", "first", "features", "large_features")


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--shrink", default=1, show_default=True, help="Divide the numbers of nodes by this.")
@click.option(
    "--data", type=click.Path(exists=True, path_type=Path), help="Holds real/, many/ and com-dblp/."
)
@click.option("--scratch", help="Where the graphs go; they take up to 12 GB.")
def main(parts: tuple[str, ...], shrink: int, data: Path | None, scratch: str | None) -> None:
    with measure.scratch(scratch) as folder:
        for part in parts or PARTS:
            getattr(Bench(folder, shrink, data), part)()


if __name__ == "__main__":
    main()
