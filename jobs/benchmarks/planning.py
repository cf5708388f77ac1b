"""This benchmark checks `spcacd plan`: each job is planned from its input, then run with no memory limit."""

import json
import shutil
from pathlib import Path

from jobs.benchmarks import measure
from jobs.benchmarks.bench import Bench, command, data_option
from jobs.benchmarks.copies import write_copies
from jobs.benchmarks.measure import heading, row, spcacd
from jobs.benchmarks.workers import cluster, largest_peak
from spcacd_dask.engine.budget import show_bytes

COLUMNS = ["Peak memory", "Planned", "Ratio", "Time", "Planned", "Ratio"]
WORKERS = 2


class Planning(Bench):
    def _compare(self, title: str, graph: Path, *flags: object, on_workers: bool = False) -> None:
        where = ("--workers", WORKERS, "--threads", 1) if on_workers else ()
        plan = json.loads(spcacd("plan", graph, *flags, *where, "--json").output)
        if on_workers:
            with cluster(self.folder, WORKERS) as client:
                run = self.fit(graph, *flags, "--scheduler", client.scheduler.address)
                run.peak = largest_peak(client)
        else:
            run = self.fit(graph, *flags)
        memory = plan["memory"]
        seconds = plan["estimated_seconds"]
        sizes = (show_bytes(run.peak), show_bytes(memory), f"{memory / run.peak:.2f}")
        row(title, *sizes, f"{run.seconds:.1f} s", f"{seconds:.1f} s", f"{seconds / run.seconds:.2f}")

    def real(self) -> None:
        heading(["From text, with no K", *COLUMNS])
        for graph in self.public("com-dblp/*ungraph*", "*/web-cnr-2000.*.gz"):
            name = graph.name.partition(".")[0]
            self._compare(name, self.plain(graph))
            write_copies(graph, copies := self.folder / "copies.tsv", self.shrink)
            self._compare(f"Ten copies of {name}", copies)

    def planted(self) -> None:
        heading(["Planted", *COLUMNS])
        nodes = 1_000_000 // self.shrink
        text = self.folder / "edges.tsv"
        store, _ = measure.generate(self.folder, nodes, nodes // 100, 20, "--mixing", 0.3, "--edges", text)
        self._compare("No K, from text of 10 million edges", text)
        named = self.folder / "named.tsv"
        with text.open() as lines, named.open("w") as out:
            out.writelines("user-{}\tuser-{}\n".format(*line.split()) for line in lines)
        self._compare("The same with ids that are text", named)
        self._compare("From a store, on two workers", store, on_workers=True)
        shutil.rmtree(store)
        store, _ = measure.generate(self.folder, nodes, 10, 50)
        self._compare("`-k 10`, from a store of 25 million edges", store, "-k", 10)
        self._compare("The same with `--lambda 0.6`", store, "-k", 10, "--lambda", 0.6)
        self._compare("`-k 10` on two workers", store, "-k", 10, on_workers=True)
        store, _ = measure.generate(self.folder, 400_000 // self.shrink, 6, 50)
        self._compare("`-k 2:12`, from a store of 10 million edges", store, "-k", "2:12")


if __name__ == "__main__":
    command(Planning, ("real", "planted"), __doc__, data_option("com-dblp/ and web-cnr-2000"))()
