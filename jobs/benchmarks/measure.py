"""This module times a command, and measures the peak memory of all its processes together."""

import json
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from statistics import median

import psutil

from spcacd_dask import load_result
from spcacd_dask.engine.budget import show_bytes

SPCACD = (sys.executable, "-m", "spcacd_dask")


@dataclass
class Measured:
    seconds: float
    peak: float
    output: str = ""

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s" + (f", {show_bytes(self.peak)}" if self.peak else "")


def highest_memory(pid: int) -> int:
    """Give a process's own high-water mark, which misses no spike, or 0 where the system does not say."""
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return 1024 * int(found[1])
    return 0


def _resident(tree: list[psutil.Process]) -> int:
    """Give the resident memory of the whole tree now, or its root's peak if that is higher."""
    total = 0
    with suppress(psutil.Error, OSError):
        for process in tree:
            total += process.memory_info().rss
    return max(total, highest_memory(tree[0].pid))


def run(*command: object, **environment: str) -> Measured:
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began = time.perf_counter()
        child = subprocess.Popen(
            list(map(str, command)), stdout=out, stderr=err, env=os.environ | environment
        )
        tree = [psutil.Process(child.pid)]
        peak = 0
        ended = threading.Thread(target=child.wait)
        ended.start()
        for tick in count():
            if tick % 20 == 19:  # Listing is slow, and would take time from what is measured.
                with suppress(psutil.Error):
                    tree[1:] = tree[0].children(recursive=True)
            peak = max(peak, _resident(tree))
            ended.join(0.025)
            if not ended.is_alive():
                break
        seconds = time.perf_counter() - began
        out.seek(0)
        err.seek(0)
        if child.returncode:
            raise SystemExit(f"{command} failed:\n{err.read()}")
        return Measured(seconds, peak, out.read())


def spcacd(*arguments: object, **environment: str) -> Measured:
    return run(*SPCACD, *arguments, **environment)


def cpu_of_children(work: Callable[[], object]) -> float:
    """Give the CPU seconds of the child processes that end during the work."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    work()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return (after.ru_utime - before.ru_utime) + (after.ru_stime - before.ru_stime)


def release_at(checkout: Path | None) -> dict[str, str]:
    """Give the environment in which a process runs a checkout's code. None stands for this checkout."""
    return {"PYTHONPATH": str(checkout.resolve()), "PYTHONSAFEPATH": "1"} if checkout else {}


def in_turns(repeats: int, work: Mapping[str, Callable[[], Measured]]) -> dict[str, Measured]:
    """Give each job's median time and highest peak. They take turns, so a slow spell affects them all."""
    rounds = [{name: measure() for name, measure in work.items()} for _ in range(repeats)]
    return {
        name: Measured(median(runs[name].seconds for runs in rounds), max(runs[name].peak for runs in rounds))
        for name in work
    }


def generate(folder: Path, nodes: int, k: int, degree: float, *extra: object) -> tuple[Path, Path]:
    """Generate a graph, and give the paths of its store and its truth."""
    store = folder / f"occam-{nodes}-{k}-{degree}.zarr"
    truth = store.with_suffix(".parquet")
    spcacd("generate", "-o", store, "--nodes", nodes, "-k", k, "--degree", degree, "--truth", truth, *extra)
    return store, truth


def nvi(result: Path, truth: Path) -> float:
    return float(load_result(result).score(truth)["nvi"])


def summary(result: Path) -> dict:
    return dict(json.loads((result / "summary.json").read_text()))


@contextmanager
def scratch(parent: str | None) -> Iterator[Path]:
    """Print the hardware, and yield a folder that is deleted afterwards."""
    model = platform.machine()
    with suppress(OSError, IndexError):
        model = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    print(f"{model}, {os.cpu_count()} cores, {show_bytes(psutil.virtual_memory().total)} of memory")
    with tempfile.TemporaryDirectory(prefix="spcacd-benchmark-", dir=parent) as folder:
        yield Path(folder)


def heading(columns: Sequence[str]) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
