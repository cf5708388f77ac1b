"""This script writes spcacd_dask/kernels/usual.json: the kernels that usual fits call, with their types."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import types
from numba.core.dispatcher import Dispatcher

from spcacd_dask.cli.main import spcacd
from spcacd_dask.kernels.ahead import USUAL
from spcacd_dask.kernels.cache import KernelCache
from spcacd_dask.methods import sizes
from spcacd_dask.methods.levels import aggregation


class Job(NamedTuple):
    graph: str  # These are flags of `generate`.
    fit: str = ""
    lines: str = "{0}\t{1}\n"  # This formats an edge from its two ends and a weight, which it may omit.
    is_large: bool = False  # If this is True, size limits are lowered, so the fit runs a large graph's code.


# The first two are also compiled during a first run, if the build's code does not suit the machine.
JOBS = {
    "without_k": Job("--nodes 6000 -k 60 --mixing 0.3 --degree 20"),
    "with_k": Job("--nodes 6000 -k 4 --degree 50", "-k 4"),
    "large": Job("--nodes 9000 -k 300 --mixing 0.3 --degree 12", lines="1{0}0\t1{1}0\n", is_large=True),
    "faint": Job("--nodes 400 -k 3 --rho 0.3 --degree 14", lines="n{0}\tn{1}\n"),
    "weighted": Job("--nodes 9000 -k 300 --mixing 0.3 --degree 12", "--weight 3", "{0}\t{1}\t{2}\n"),
    "sweep": Job("--nodes 600 -k 3 --degree 20", "-k 2:4"),
}


def _spelt(kind: Any) -> str:
    """Spell a type in the way that Numba parses it."""
    if isinstance(kind, types.Array) and kind.mutable and kind.layout == "C":
        return f"{kind.dtype!r}[{':, ' * (kind.ndim - 1)}::1]".replace("bool[", "boolean[")
    return "boolean" if kind == types.boolean else repr(kind)


def _record(name: str, edges: str) -> None:
    """Fit, and print the kernels as they are first called."""
    called = []
    compile_one = Dispatcher.compile

    def watched(kernel: Any, arguments: Any) -> Any:
        if isinstance(kernel._cache, KernelCache):
            module = kernel.py_func.__module__.rpartition(".")[2]
            called.append(f"{module}.{kernel.py_func.__name__} {', '.join(map(_spelt, arguments))}")
        return compile_one(kernel, arguments)

    Dispatcher.compile = watched  # type: ignore[method-assign, assignment]
    if JOBS[name].is_large:
        sizes.TASK_NONZEROS = 10_000
        sizes.SMALL_EDGES = 100
        aggregation.MOST_NODES_ALONE = 100
    spcacd(
        ["fit", edges, *JOBS[name].fit.split(), "--threads", "1", "-o", f"{edges}.out"], standalone_mode=False
    )
    print(json.dumps(called))


def usual_kernels() -> dict[str, list[str]]:
    """Give the kernels that each job calls. Each fit has a process of its own, with no kernel loaded yet."""
    found: dict[str, list[str]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, job) in enumerate(JOBS.items()):
            edges = Path(folder, f"{name}.tsv")
            making = ("generate", *job.graph.split(), "--edges", str(edges), "-o", f"{edges}.zarr")
            subprocess.run([sys.executable, "-m", "spcacd_dask", *making], check=True, capture_output=True)
            pairs = map(str.split, edges.read_text().splitlines())
            edges.write_text("".join(job.lines.format(*ends, 1 + at % 3) for at, ends in enumerate(pairs)))
            fitting = [sys.executable, "-m", "jobs.list_kernels", name, str(edges)]
            printed = subprocess.run(fitting, check=True, capture_output=True, text=True).stdout
            known = [] if number < 2 else [line for lines in found.values() for line in lines]
            found[name] = [line for line in json.loads(printed.splitlines()[-1]) if line not in known]
    return found


if __name__ == "__main__":
    if sys.argv[1:]:
        _record(*sys.argv[1:])
    else:
        USUAL.write_text(json.dumps(usual_kernels(), indent=1) + "\n")
