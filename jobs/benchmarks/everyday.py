"""Time of the whole command on everyday work, beside NetworKit and Infomap. Needs the `peers` extra."""

import gzip
import json
import sys
from functools import partial
from pathlib import Path

from jobs.benchmarks import measure
from jobs.benchmarks.bench import Bench, command, data_option
from jobs.benchmarks.measure import Measured, heading, row
from spcacd_dask import load_result

SMALL_EDGES = 20_000


class Everyday(Bench):
    def networkit(self) -> None:
        def plm(text: Path) -> Measured:
            run = measure.run(sys.executable, "-m", "jobs.benchmarks.peers", "plm-text", text)
            return Measured(json.loads(run.output)["seconds"], run.peak)

        planted, nodes = self.folder / "planted.tsv", 1_000_000 // self.shrink
        measure.generate(self.folder, nodes, nodes // 100, 20, "--mixing", 0.3, "--edges", planted)
        heading(["From text, no flags", "Ours", "NetworKit's reader and PLM", "Ours / theirs"])
        for text in (*map(self.plain, self.public("com-dblp/*ungraph*", "real/web-*.tsv.gz")), planted):
            work = {"ours": lambda own=text: self.fit(own), "plm": lambda own=text: plm(own)}
            ours, theirs = measure.in_turns(3, work).values()
            row(text.stem, ours, theirs, f"{ours.seconds / theirs.seconds:.2f}")

    def infomap(self) -> None:
        heading(["From text, no flags", "Ours", "Infomap"])
        program = Path(sys.executable).with_name("infomap")
        for graph in self.public("real/*.cmty.gz", "many/*.cmty.gz"):
            text = self.plain(graph.with_name(graph.name.replace(".cmty", ".tsv")))
            row(
                text.stem,
                self.fit(text),
                measure.run(program, text, self.folder, "--two-level", "--clu", "--silent"),
            )

    def small(self) -> None:
        heading([f"Under {SMALL_EDGES:,} edges", "True K", "At that K", "The blogs at K 2", "Ratio"])
        fit_blogs = partial(self.fit, *self.public("polblogs/lcc.tsv"), "-k", 2)
        for truth in self.public("real/*.cmty.gz", "many/*.cmty.gz", "facebook/*.cmty"):
            text = self.plain(truth.with_name(truth.name.replace(".cmty", ".tsv")))
            if text.read_bytes().count(b"\n") < SMALL_EDGES:
                content = truth.read_bytes()
                k = len((gzip.decompress(content) if truth.suffix == ".gz" else content).splitlines())
                work = {"own": partial(self.fit, text, "-k", k), "blogs": fit_blogs}
                own, blogs = measure.in_turns(3, work).values()
                row(text.stem, k, own, blogs, f"{own.seconds / blogs.seconds:.1f}")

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


if __name__ == "__main__":
    command(Everyday, PARTS, __doc__, data_option("real/, many/, facebook/, polblogs/ and com-dblp/"))()
