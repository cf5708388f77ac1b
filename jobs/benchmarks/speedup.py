"""This benchmark projects what a cluster gains over one thread, from a run on the local cores.

The parts dblp, cnr, k10 and sweep each project one job. The part check tries the projection on jobs whose
speed-up is known, clock times two cores by the wall clock, and memory has the peak memory of the
scheduler and the driver.
"""

import os
import shutil
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import click
from distributed import Client, Future

from jobs.benchmarks import measure
from jobs.benchmarks.bench import EARLIER, Bench, command, data_option
from jobs.benchmarks.copies import write_copies
from jobs.benchmarks.measure import SPCACD, heading, in_turns, row, spcacd
from jobs.benchmarks.recording import LITTLE_HOUSEKEEPING, Recorder, Recording
from jobs.benchmarks.workers import cluster, require_own_driver, scheduler_peak
from spcacd_dask.engine.budget import show_bytes

DBLP = "com-dblp/*ungraph*"
CNR = "real/web-cnr-2000.tsv.gz"
WORKER_LIMIT = "6GB"
LONGEST_STEPS = 12
CHECK_SECONDS = 16.0
SHORT_STEP_SECONDS = 0.02


@dataclass(frozen=True)
class Job:
    name: str
    making: Sequence[object]  # This command, with an output added, makes the job's store.
    flags: Sequence[object] = ()
    command: str = "fit"


@dataclass
class Speedup(Bench):
    workers: Sequence[int] = ()

    @property
    def idle_seconds(self) -> float:
        return 4.0 if self.shrink == 1 else 1.0

    def dblp(self) -> None:
        if text := self.ten_copies(DBLP):
            self.project(Job("No K on ten com-dblp", ("ingest", text)))

    def cnr(self) -> None:
        if text := self.ten_copies(CNR):
            self.project(Job("No K on ten cnr", ("ingest", text)))

    def k10(self) -> None:
        making = ("generate", "--nodes", 2_000_000 // self.shrink, "-k", 10)
        self.project(Job("K 10", making, ("-k", 10)))

    def sweep(self) -> None:
        making = ("generate", "--nodes", 400_000 // self.shrink, "-k", 6)
        self.project(Job("A sweep of K 2:12", making, ("-k", "2:12"), "sweep"))

    def check(self) -> None:
        heading(["A known job", "Workers", "True speed-up", "Projected", "Of its tasks alone"])
        seconds = CHECK_SECONDS / self.shrink
        for count in self.workers:
            with cluster(self.folder, count, **LITTLE_HOUSEKEEPING) as client:
                recorder = Recorder(client, self.idle_seconds)
                for name, true, submit in (
                    ("parallel", count, _all_at_once),
                    ("serial", 1, partial(_in_a_chain, steps=count)),
                    ("serial, in short steps", 1, partial(_in_a_chain, steps=seconds / SHORT_STEP_SECONDS)),
                ):
                    last = submit(client, seconds)
                    recording = recorder.record(os.getpid(), last.done)
                    last.result()
                    speedups = (seconds / recording.projected, seconds / recording.tasks_alone)
                    row(name, count, true, *(f"{speedup:.1f}" for speedup in speedups))

    def clock(self) -> None:
        if not (text := self.ten_copies(DBLP)):
            return
        store = self.store(("ingest", text))
        with cluster(self.folder, 2, WORKER_LIMIT) as client:
            work = {
                "one thread": partial(self.fit, store, "--threads", 1),
                "two threads": partial(self.fit, store, "--threads", 2),
                "two warm workers": partial(self.fit, store, "--scheduler", client.scheduler.address),
            }
            work["two warm workers"]()  # This first run loads the kernels.
            runs = in_turns(3 if self.shrink == 1 else 1, work)
        heading(["No K on ten com-dblp", "By the wall clock", "Speed-up"])
        for name, run in runs.items():
            row(name, f"{run.seconds:.1f} s", f"{runs['one thread'].seconds / run.seconds:.2f}")

    def memory(self) -> None:
        heading(["From text, with no K, on four workers", "K", "The scheduler's peak", "The driver's peak"])
        small = 1_000_000 // self.shrink
        large = 8_000_000 // self.shrink
        self.fit(self.small_communities(small // 10))  # Otherwise compiling would count in the first peak.
        peaks = {}
        for nodes in (small, large):
            text = self.small_communities(nodes)
            with cluster(self.folder, 4, WORKER_LIMIT) as client:
                run = self.fit(text, "--scheduler", client.scheduler.address)
                require_own_driver(client)
                peaks[nodes] = (scheduler_peak(client), run.peak)
            row(f"{nodes:,} nodes", f"{measure.summary(self.out)['k']:,}", *map(show_bytes, peaks[nodes]))
        growth = (after - before for before, after in zip(peaks[small], peaks[large], strict=True))
        row("Bytes for a node more", "", *(f"{more / (large - small):.1f}" for more in growth))

    def ten_copies(self, pattern: str) -> Path | None:
        """Write an edge list of ten linked copies of a graph. Give None if that graph is not at hand."""
        if not (found := self.public(pattern)):
            print(f"\nLeft out, because --data names no folder with {pattern}")
            return None
        write_copies(found[0], self.folder / "edges.tsv", self.shrink)
        return self.folder / "edges.tsv"

    def small_communities(self, nodes: int) -> Path:
        """Write an edge list that has 15 nodes to a community, as com-dblp does."""
        text = self.folder / "edges.tsv"
        model = ("--nodes", nodes, "-k", nodes // 15, "--degree", 8, "--mixing", 0.2)
        self.store(("generate", *model, "--edges", text))
        return text

    def store(self, making: Sequence[object], name: str = "graph", **release: str) -> Path:
        store = self.folder / f"{name}.zarr"
        shutil.rmtree(store, ignore_errors=True)  # Another release may have written it.
        spcacd(*making, "-o", store, "--overwrite", **release)
        return store

    def arguments(self, job: Job, store: Path) -> list[object]:
        shutil.rmtree(self.out, ignore_errors=True)  # Otherwise a sweep would reuse its cells.
        return [job.command, store, *job.flags, "-o", self.out]

    def project(self, job: Job) -> None:
        # This graph is small, and yet has many blocks.
        dense = ("generate", "--nodes", 20_000, "-k", 4, "--degree", 200)
        warm_up = Job("Loading the kernels", dense, ("-k", 4, "--lambda", 0.6) if job.flags else ())
        heading([job.name, "CPU time on one thread"])
        if self.earlier:
            earlier = self.on_one_thread(job, warm_up, **measure.release_at(self.earlier))
            row("The earlier release", f"{earlier:.1f} s")
        one_thread = self.on_one_thread(job, warm_up)
        row("This release", f"{one_thread:.1f} s")
        recordings = {count: self.on_workers(job, warm_up, count) for count in self.workers}
        _print_figures(job.name, one_thread, recordings)
        for count, recording in recordings.items():
            _print_steps(f"The longest steps on {count} workers", recording)

    def on_one_thread(self, job: Job, warm_up: Job, **release: str) -> float:
        """Give the CPU seconds of a release's job, on a store that the release made itself."""
        spcacd(*self.arguments(warm_up, self.store(warm_up.making, "small", **release)), **release)
        arguments = self.arguments(job, self.store(job.making, **release))
        return measure.cpu_of_children(partial(spcacd, *arguments, "--threads", 1, **release))

    def on_workers(self, job: Job, warm_up: Job, count: int) -> Recording:
        """Record the job on `count` workers, with the stores that `on_one_thread` made last."""
        with cluster(self.folder, count, WORKER_LIMIT, **LITTLE_HOUSEKEEPING) as client:
            where = ("--scheduler", client.scheduler.address)
            spcacd(*self.arguments(warm_up, self.folder / "small.zarr"), *where)
            recorder = Recorder(client, self.idle_seconds)
            words = list(map(str, (*SPCACD, *self.arguments(job, self.folder / "graph.zarr"), *where)))
            log = self.folder / "driver.log"
            with log.open("w") as output, subprocess.Popen(words, stdout=output, stderr=output) as driver:
                recording = recorder.record(driver.pid, lambda: driver.poll() is not None)
            require_own_driver(client)
        if driver.returncode:
            raise SystemExit(f"{words} failed:\n{log.read_text()}")
        return recording


def _spin(seconds: float, _after: object = None) -> None:
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass


def _all_at_once(client: Client, seconds: float) -> Future:
    """Give every worker an equal share of the seconds. The future is done when they all are."""
    workers = list(client.nthreads())
    shares = [
        client.submit(_spin, seconds / len(workers), key=("parallel", number), workers=[worker])
        for number, worker in enumerate(workers)
    ]
    return client.submit(len, shares)


def _in_a_chain(client: Client, seconds: float, steps: float) -> Future:
    """Let the workers take turns, each waiting for the one before it."""
    turns = list(islice(cycle(client.nthreads()), max(round(steps), 1)))
    last = None
    for worker in turns:
        last = client.submit(_spin, seconds / len(turns), last, workers=[worker], pure=False)
    return last


def _figures(one_thread: float, recording: Recording) -> dict[str, str]:
    def with_speedup(seconds: float) -> str:
        return f"{seconds:.1f} s ({one_thread / seconds:.1f} times)"

    def in_all(seconds_of: Callable[..., float]) -> str:
        return f"{sum(map(seconds_of, recording.intervals)):.1f} s"

    return {
        "The whole job, projected": with_speedup(recording.projected),
        **{f"Owed to {cause}": f"{seconds:.1f} s" for cause, seconds in recording.owed.items()},
        "Its tasks alone": with_speedup(recording.tasks_alone),
        "Tasks": f"{sum(len(log.tasks) for log in recording.logs):,}",
        "Transfers": f"{sum(len(log.transfers) for log in recording.logs):,}",
        "CPU time of all tasks": f"{sum(times.work for times in recording.steps.values()):.1f} s",
        "CPU time of all workers": in_all(lambda interval: sum(interval.workers)),
        "CPU time of the scheduler": in_all(lambda interval: interval.scheduler),
        "CPU time of the driver": in_all(lambda interval: interval.driver),
    }


def _print_figures(title: str, one_thread: float, recordings: Mapping[int, Recording]) -> None:
    heading([title, *(f"{count} workers" for count in recordings)])
    columns = [_figures(one_thread, recording) for recording in recordings.values()]
    for name in columns[0]:
        row(name, *(column[name] for column in columns))


def _print_steps(title: str, recording: Recording) -> None:
    heading([title, "The busiest worker", "All workers", "Steps", "Tasks"])
    for name, times in islice(recording.steps.items(), LONGEST_STEPS):
        row(name, f"{times.span:.2f} s", f"{times.work:.2f} s", f"{times.steps:,}", f"{times.tasks:,}")


PARTS = ("check", "dblp", "cnr", "k10", "sweep", "clock", "memory")
WORKERS = click.Option(
    ["--workers"],
    type=click.IntRange(min=1),
    multiple=True,
    default=(16, 32),
    show_default=True,
    help="Project onto this many workers. Repeat it for several numbers.",
)


if __name__ == "__main__":
    command(Speedup, PARTS, __doc__, WORKERS, data_option(f"{DBLP} and {CNR}"), EARLIER)()
