"""This benchmark fits many nodes in little memory, on threads and four workers, and counts their traffic."""

import shutil
from functools import partial
from pathlib import Path

from jobs.benchmarks import measure
from jobs.benchmarks.bench import EARLIER, Bench, command
from jobs.benchmarks.measure import heading, in_turns, row, spcacd
from jobs.benchmarks.workers import between_workers, cluster, largest_peak
from spcacd_dask.engine.budget import show_bytes

DEGREE = 12
WORKERS = 4
FITS = {"no K": (), "K 10": ("-k", 10)}


class Capacity(Bench):
    @property
    def releases(self) -> dict[str, dict[str, str]]:
        """Give the environment variables that select each release."""
        return {"this": {}} | ({"earlier": measure.release_at(self.earlier)} if self.earlier else {})

    def text(self, nodes: int, fit: str, degree: int = DEGREE) -> Path:
        """Write an edge list that suits the fit: with communities of about 100 nodes, or 10 communities."""
        nodes //= self.shrink
        k, *flags = (10, "--rho", 0.03) if FITS[fit] else (nodes // 100, "--mixing", 0.3)
        file = self.folder / "edges.tsv"
        store, _ = measure.generate(self.folder, nodes, k, degree, *flags, "--edges", file, "--overwrite")
        shutil.rmtree(store)
        return file

    def laptop(self) -> None:
        heading(["From text, under 1 GB", "Nodes", "Time, peak memory", "K"])
        for fit, flags in FITS.items():
            run = self.fit(self.text(10_000_000, fit), *flags, "--memory-limit", "1GB")
            facts = measure.summary(self.out)
            row(fit, f"{facts['nodes']:,}", run, f"{facts['k']:,}")

    def default(self) -> None:
        heading(["A million nodes from text, no limit", *(f"{name} release" for name in self.releases)])
        for fit, flags in FITS.items():
            text = self.text(1_000_000, fit)
            work = {
                name: partial(self.fit, text, *flags, **release) for name, release in self.releases.items()
            }
            row(fit, *in_turns(3, work).values())

    def growth(self) -> None:
        heading(["From text, on four workers of 1.5 GB", "Time", "Largest worker's peak"])
        sizes = (4_000_000, 16_000_000)
        peaks = []
        for nodes in sizes:
            text = self.text(nodes, "no K")
            with cluster(self.folder, WORKERS, "1.5GB") as client:
                run = self.fit(text, "--scheduler", client.scheduler.address)
                peaks.append(largest_peak(client))
            row(f"{nodes // self.shrink:,} nodes", f"{run.seconds:.3g} s", show_bytes(peaks[-1]))
        row("Bytes for a node more", "", f"{(peaks[1] - peaks[0]) / (sizes[1] - sizes[0]) * self.shrink:.0f}")

    def sharing(self) -> None:
        heading(["A million nodes on four workers", "Release", "Bytes a node into each"])
        nodes = 1_000_000
        store = self.folder / "graph.zarr"
        for fit, flags in FITS.items():
            spcacd("ingest", self.text(nodes, fit, degree=40), "-o", store, "--overwrite")
            for name, release in self.releases.items():
                with cluster(self.folder, WORKERS, **release) as client:
                    work = partial(
                        self.fit, store, *flags, "--scheduler", client.scheduler.address, **release
                    )
                    work()  # This first run loads the kernels.
                    before = between_workers(client)
                    work()
                    each = (between_workers(client) - before) / WORKERS / (nodes // self.shrink)
                row(fit, name, f"{each:.0f}")


PARTS = ("laptop", "default", "growth", "sharing")


if __name__ == "__main__":
    command(Capacity, PARTS, __doc__, EARLIER)()
