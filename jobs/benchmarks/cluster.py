"""This benchmark measures what crosses each link of a cluster, and what a second worker gains."""

from functools import partial

from jobs.benchmarks import measure
from jobs.benchmarks.bench import Bench, command
from jobs.benchmarks.links import Proxy
from jobs.benchmarks.measure import heading, in_turns, row
from jobs.benchmarks.workers import between_workers, cluster

FIXED = ("-k", 10, "--lambda", 0.6)


class Clusters(Bench):
    def links(self) -> None:
        heading(
            ["Bytes a node", "Workers", "Client's link", "Into each worker", "Time", "With 80 ms", "Ratio"]
        )
        nodes = 400_000 // self.shrink
        planted = measure.generate(self.folder, nodes, 10, 40)[0]
        many = measure.generate(self.folder, nodes, nodes // 100, 40, "--mixing", 0.3)[0]
        for workers in (2, 4, 8) if self.shrink == 1 else (2,):
            with cluster(self.folder, workers) as client:
                for name, (store, *flags) in {"K 10": (planted, *FIXED), "no K": (many,)}.items():
                    # This loads the kernels.
                    self.fit(store, *flags, "--scheduler", client.scheduler.address)
                    before = between_workers(client)
                    with Proxy(client.scheduler.address) as proxy:
                        near = self.fit(store, *flags, "--scheduler", proxy.address)
                    counts = (
                        f"{proxy.bytes / nodes:.0f}",
                        f"{(between_workers(client) - before) / workers / nodes:.0f}",
                    )
                    times = ("", "", "")
                    if workers == 2:
                        with Proxy(client.scheduler.address, 0.08) as slow:
                            far = self.fit(store, *flags, "--scheduler", slow.address)
                        times = (
                            f"{near.seconds:.1f} s",
                            f"{far.seconds:.1f} s",
                            f"{far.seconds / near.seconds:.2f}",
                        )
                    row(name, workers, *counts, *times)

    def workers(self) -> None:
        heading(["Work", "Slower", "Faster", "Ratio"])
        store = measure.generate(self.folder, 1_000_000 // self.shrink, 10, 50)[0]
        repeats = 3 if self.shrink == 1 else 1
        small = measure.generate(self.folder, 200_000 // self.shrink, 6, 50)[0]
        with cluster(self.folder, 1) as one, cluster(self.folder, 2) as two:
            places = [("--scheduler", client.scheduler.address) for client in (one, two)]
            for name, (graph, *flags), (slow, fast) in (
                ("a fit: one worker, two", (store, *FIXED), places),
                ("a sweep: one worker, two", (small, "-k", "2:12" if self.shrink == 1 else "5:7"), places),
                ("a fit: one thread, two", (store, *FIXED), [("--threads", 1), ("--threads", 2)]),
                ("a fit: `--workers 2`, two threads", (store, *FIXED), [("--workers", 2), ("--threads", 2)]),
            ):
                work = {str(where): partial(self.fit, graph, *flags, *where) for where in (slow, fast)}
                slower, faster = in_turns(1 if "sweep" in name else repeats, work).values()
                ratio = slower.seconds / faster.seconds
                row(name, f"{slower.seconds:.1f} s", f"{faster.seconds:.1f} s", f"{ratio:.2f}")


PARTS = ("links", "workers")


if __name__ == "__main__":
    command(Clusters, PARTS, __doc__)()
