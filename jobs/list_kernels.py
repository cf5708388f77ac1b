"""Write spcacd_dask/kernels/usual.json: the kernels that the two usual fits call, with their types."""

import json
import subprocess
import sys
import tempfile
from typing import Any

from numba.core import types
from numba.core.dispatcher import Dispatcher

from spcacd_dask.cli.main import spcacd
from spcacd_dask.kernels.ahead import USUAL
from spcacd_dask.kernels.cache import KernelCache

JOBS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {  # the flags of `generate`, and of `fit`
    "without_k": (("-k", "60", "--mixing", "0.3", "--degree", "20"), ()),
    "with_k": (("-k", "4", "--degree", "50"), ("-k", "4")),
}


def _spelt(kind: Any) -> str:
    """As Numba reads a type."""
    if isinstance(kind, types.Array) and kind.mutable and kind.layout == "C":
        return f"{kind.dtype!r}[{':, ' * (kind.ndim - 1)}::1]".replace("bool[", "boolean[")
    return "boolean" if kind == types.boolean else repr(kind)


def _record(edges: str, *flags: str) -> None:
    """Fit, and print the kernels as they are first called."""
    called, compile_one = [], Dispatcher.compile

    def watched(kernel: Any, arguments: Any) -> Any:
        if isinstance(kernel._cache, KernelCache):
            module = kernel.py_func.__module__.rpartition(".")[2]
            called.append(f"{module}.{kernel.py_func.__name__} {', '.join(map(_spelt, arguments))}")
        return compile_one(kernel, arguments)

    Dispatcher.compile = watched  # type: ignore[method-assign, assignment]
    spcacd(["fit", edges, *flags, "--threads", "1", "-o", f"{edges}.out"], standalone_mode=False)
    print(json.dumps(called))


def usual_kernels() -> dict[str, list[str]]:
    """Each fit has a process of its own, in which no kernel is loaded yet."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for job, (graph, flags) in JOBS.items():
            edges = f"{folder}/{job}.tsv"
            making = ("generate", "--nodes", "6000", *graph, "--edges", edges, "-o", f"{edges}.zarr")
            subprocess.run([sys.executable, "-m", "spcacd_dask", *making], check=True, capture_output=True)
            fitting = [sys.executable, "-m", "jobs.list_kernels", edges, *flags]
            printed = subprocess.run(fitting, check=True, capture_output=True, text=True).stdout
            found[job] = json.loads(printed.splitlines()[-1])
    return found


if __name__ == "__main__":
    if sys.argv[1:]:
        _record(*sys.argv[1:])
    else:
        USUAL.write_text(json.dumps(usual_kernels(), indent=1) + "\n")
