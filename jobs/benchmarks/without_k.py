"""This benchmark times and scores fits without K, beside Infomap and Leiden. It needs the `peers` extra."""

import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from jobs.benchmarks import measure
from jobs.benchmarks.bench import Bench, command, data_option
from jobs.benchmarks.covers import cover_of_labels
from jobs.benchmarks.measure import Measured, heading, row, spcacd
from spcacd_dask import load_result
from spcacd_dask.notices import collecting
from spcacd_dask.read.covers.labels import Hints
from spcacd_dask.read.covers.opening import read_cover
from spcacd_dask.result.metrics import scores

PEERS = ("Infomap", "Leiden")


@dataclass
class Scored:
    run: Measured
    onmi: float
    f1: float
    k: int

    def __str__(self) -> str:
        return f"{self.onmi:.3f} / {self.f1:.3f}"


def read_truth(file: Path, nodes: np.ndarray) -> Any:
    """Read the true communities, and keep only one copy of any that the file lists twice."""
    hints = Hints() if file.suffix == ".parquet" else Hints("communities")
    with collecting(quiet=True):
        columns = scipy.sparse.csc_array(read_cover(file, nodes, "truth", hints))
    members = (column.tobytes() for column in np.split(columns.indices, columns.indptr[1:-1]))
    last_copies = {key: number for number, key in enumerate(members)}
    return columns[:, sorted(last_copies.values())]


class WithoutK(Bench):
    def _peer(self, name: str, text: Path) -> tuple[Measured, Any]:
        if name == "Infomap":
            program = Path(sys.executable).with_name("infomap")
            run = measure.run(
                program, text, self.folder, "--two-level", "--clu", "--silent", "--out-name", "peer"
            )
        else:
            run = measure.run(
                sys.executable, "-m", "jobs.benchmarks.peers", "leiden", text, self.folder / "peer.clu"
            )
        return run, pd.read_csv(self.folder / "peer.clu", sep=" ", comment="#", header=None, index_col=0)[1]

    def compare(self, graph: Path, truth: Path, repeats: int = 1) -> list[Scored]:
        """Run each program on the same plain text, and score it on the nodes that the truth labels.

        Ours is repeated, since one slow spell of the machine can cover the whole of so short a run.
        """
        text = self.plain(graph)
        runs = [*measure.in_turns(repeats, {"ours": lambda: self.fit(text)}).values()]
        result = load_result(self.out)
        covers = [result.memberships]
        known = read_truth(truth, result.nodes)
        for name in PEERS:
            run, labels = self._peer(name, text)
            codes = pd.factorize(labels.loc[result.nodes])[0]
            runs.append(run)
            covers.append(cover_of_labels(codes))
        found = [scores(cover, known, labelled_only=True) for cover in covers]
        return [
            Scored(run, score["onmi"], score["f1"], score["communities"])
            for run, score in zip(runs, found, strict=True)
        ]

    def _dblp(self) -> tuple[Path, Path]:
        assert self.data
        return (
            self.data / "com-dblp/com-dblp.ungraph.txt.gz",
            self.data / "com-dblp/com-dblp.top5000.cmty.txt.gz",
        )

    def accuracy(self) -> None:
        if not self.data:
            return
        heading(["ONMI / F1", "Ours", *PEERS, "Our K"])
        many = [
            (file, file.with_name(file.name.replace(".tsv", ".cmty")))
            for file in sorted(self.data.glob("many/*.tsv.gz"))
        ]
        families = {
            "LFR": [pair for pair in many if pair[0].name.startswith("lfr")],
            "real graphs": [pair for pair in many if not pair[0].name.startswith("lfr")] + [self._dblp()],
            "Facebook": [
                (file, file.with_suffix(".cmty")) for file in sorted(self.data.glob("facebook/*.tsv"))
            ],
        }
        for family, pairs in families.items():
            table = []
            for graph, truth in pairs:
                table.append(self.compare(graph, truth))
                row(graph.name.partition(".")[0], *table[-1], table[-1][0].k)
            means = np.mean([[(scored.onmi, scored.f1) for scored in line] for line in table], axis=0)
            row(f"**Mean of {family}**", *(f"{onmi:.3f} / {f1:.3f}" for onmi, f1 in means), "")

    def _planted(self, nodes: int, degree: int, *extra: object) -> tuple[Path, Path]:
        nodes //= self.shrink
        return measure.generate(self.folder, nodes, nodes // 100, degree, "--mixing", 0.3, *extra)

    def speed(self) -> None:
        heading(["From the text file", "Ours", *PEERS, "Infomap's time / ours", "ONMI of the three"])
        text = self.folder / "planted.tsv"
        graphs = {"planted": (text, self._planted(1_000_000, 20, "--edges", text)[1])}
        for name, pair in (graphs | ({"com-dblp": self._dblp()} if self.data else {})).items():
            self.fit(pair[0])  # This fills the kernel cache.
            found = self.compare(*pair, repeats=3)
            ratio = f"{found[1].run.seconds / found[0].run.seconds:.1f}"
            onmis = ", ".join(f"{scored.onmi:.3f}" for scored in found)
            row(name, *(scored.run for scored in found), ratio, onmis)

    def _row(self, name: str, run: Measured, truth: Path | None, score: str = "onmi") -> None:
        facts = measure.summary(self.out)
        accuracy = (
            f"{score.upper()} {load_result(self.folder / 'out').score(truth)[score]:.3f}" if truth else ""
        )
        found_by = (facts["structure"] or {}).get("found_by", "")
        row(name, f"{facts['nodes']:,}", f"{facts['edges']:,}", run, f"{facts['k']:,}", found_by, accuracy)

    def cases(self) -> None:
        heading(["Case", "Nodes", "Edges", "Time, peak memory", "K", "Found by", "Accuracy"])
        store, truth = measure.generate(self.folder, 100_000 // self.shrink, 10, 50)
        self._row("a few large communities", self.fit(store), truth, "nvi")
        if self.data:
            flags = ("-k", 13477, "--init", "multilevel", "--lambda", 0.6, "--memory-limit", "1GB")
            self._row("com-dblp at its own K", self.fit(self._dblp()[0], *flags), None)

    def scale(self) -> None:
        heading(["Under 4 GB", "Nodes", "Edges", "Time, peak memory", "K", "Found by", "Accuracy"])
        limit = ("--memory-limit", "4GB")
        runs = []
        for nodes in (1_000_000, 10_000_000):
            store, truth = self._planted(nodes, 40, *limit)
            runs.append(self.fit(store, *limit))
            self._row("planted", runs[-1], truth)
            shutil.rmtree(store)
        row("ten times the edges", "", "", f"{runs[1].seconds / runs[0].seconds:.1f}x", "", "", "")
        for flags in (("--node", 12345 // self.shrink), ("--community", 1)):
            row(f"`show {flags[0]}`", "", "", spcacd("show", self.out, *flags), "", "", "")

    def random(self) -> None:
        heading(["Under 4 GB", "Nodes", "Edges", "Time, peak memory", "K", "Found by", "Accuracy"])
        store = measure.generate(self.folder, 5_000_000 // self.shrink, 2, 40, "--rho", 1)[0]
        self._row("random", self.fit(store, "--memory-limit", "4GB"), None)
        shutil.rmtree(store)


PARTS = ("accuracy", "speed", "cases", "scale", "random")


if __name__ == "__main__":
    command(WithoutK, PARTS, __doc__, data_option("many/, facebook/ and com-dblp/"))()
