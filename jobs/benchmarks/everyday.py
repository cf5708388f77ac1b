"""This benchmark times whole everyday commands, beside NetworKit and Infomap. It needs the `peers` extra."""

import gzip
import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from jobs.benchmarks import measure
from jobs.benchmarks.bench import Bench, command, data_option
from jobs.benchmarks.copies import write_copies
from jobs.benchmarks.measure import Measured, heading, row
from spcacd_dask import load_result

SMALL_EDGES = 20_000
MEDIUM_EDGES = 250_000
ROOT = Path(__file__).parents[2]


class Everyday(Bench):
    def networkit(self) -> None:
        def plm(text: Path) -> Measured:
            run = measure.run(sys.executable, "-m", "jobs.benchmarks.peers", "plm-text", text)
            return Measured(json.loads(run.output)["seconds"], run.peak)

        heading(["From text, no flags", "Ours", "NetworKit's reader and PLM", "Ours / theirs", "The inverse"])
        for text in self._large_graphs():
            work = {"ours": partial(self.fit, text), "plm": partial(plm, text)}
            ours, theirs = measure.in_turns(3, work).values()
            ratio = ours.seconds / theirs.seconds
            row(text.stem, ours, theirs, f"{ratio:.2f}", f"{1 / ratio:.2f}")
            text.unlink()

    def _large_graphs(self) -> Iterator[Path]:
        for graph in self.public("com-dblp/*ungraph*", "real/web-*.tsv.gz"):
            text = self.plain(graph)
            yield text
            copies = text.with_stem(f"ten {text.stem}")
            write_copies(graph, copies, self.shrink)
            yield copies
        planted = self.folder / "planted.tsv"
        nodes = 1_000_000 // self.shrink
        measure.generate(self.folder, nodes, nodes // 100, 20, "--mixing", 0.3, "--edges", planted)
        yield planted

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
                run, blogs = measure.in_turns(3, work).values()
                row(text.stem, k, run, blogs, f"{run.seconds / blogs.seconds:.1f}")

    def medium(self) -> None:
        heading([f"Under {MEDIUM_EDGES:,} edges", "With no K", "The blogs at K 2", "Ratio"])
        fit_blogs = partial(self.fit, *self.public("polblogs/lcc.tsv"), "-k", 2)
        for text in map(self.plain, self.public("real/*.tsv.gz")):
            if text.read_bytes().count(b"\n") < MEDIUM_EDGES:
                work = {"own": partial(self.fit, text), "blogs": fit_blogs}
                run, blogs = measure.in_turns(3, work).values()
                row(text.stem, run, blogs, f"{run.seconds / blogs.seconds:.1f}")

    def first(self) -> None:
        """Install a copy of the source, and time its first and second runs with an empty cache of Numba's."""
        text, source, site = (self.folder / name for name in ("first.tsv", "source", "site"))
        measure.generate(self.folder, 10_000, 100, 20, "--mixing", 0.3, "--edges", text)
        shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "compiled"))
        flags = ("--no-deps", "--no-build-isolation", "--target", site)
        heading(["No K, on 10,000 nodes", "First run", "Second run"])
        installing = measure.run(sys.executable, "-m", "pip", "install", *flags, source)
        for name in (f"After an install that took {installing.seconds:.0f} s", "Without the build's kernels"):
            cache = tempfile.mkdtemp(dir=self.folder)
            row(name, *(self.fit(text, NUMBA_CACHE_DIR=cache, **measure.release_at(site)) for _ in range(2)))
            shutil.rmtree(site / "spcacd_dask/kernels/compiled", ignore_errors=True)

    def features(self, nodes: int = 1_000_000, limit: str = "2GB") -> None:
        words = self.folder / f"words-{nodes}.npz"
        store, truth = measure.generate(self.folder, nodes // self.shrink, 20, 20, "--features", words)
        heading([f"{nodes // self.shrink:,} nodes, K 20, under {limit}", "Time, peak memory", "ONMI"])
        for name, flags in (("Edges alone", ()), ("50 words a node", ("--features", words))):
            run = self.fit(store, "-k", 20, "--memory-limit", limit, *flags)
            row(name, run, f"{load_result(self.folder / 'out').score(truth)['onmi']:.3f}")

    def large_features(self) -> None:
        self.features(10_000_000, "4GB")


PARTS = ("networkit", "infomap", "small", "medium", "first", "features", "large_features")


if __name__ == "__main__":
    command(Everyday, PARTS, __doc__, data_option("real/, many/, facebook/, polblogs/ and com-dblp/"))()
