"""Compiling on the idle cores of a first run. Numba compiles one kernel at a time in a process.

Helper processes take the usual kernels from the last that a fit needs to the first, and the fit finds them
in the cache. `usual.json` lists them; `python -m jobs.list_kernels` writes it.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

USUAL = Path(__file__).with_name("usual.json")
HELPER_BYTES = 350_000_000
MOST_HELPERS = 5
LOOKED_AT = 12  # of the last kernels, to tell a first run


def _kernel(name: str) -> Any:
    module, _, function = name.partition(".")
    return getattr(import_module(f"{__package__}.{module}"), function)


def _usual(job: str) -> list[list[str]]:
    """Each one's name and the types of its arguments, in the order of first use."""
    return [line.split(" ", 1) for line in json.loads(USUAL.read_text())[job]]


def _is_uncompiled(name: str) -> bool:
    cache = _kernel(name)._cache
    return hasattr(cache, "is_empty") and cache.is_empty()


@contextmanager
def compiling_ahead(job: str, helpers: int) -> Iterator[None]:
    """`job` is a key of `usual.json`. The helpers end with the block."""
    helpers = min(helpers, MOST_HELPERS)
    is_cold = (
        helpers > 0 and 2 * sum(_is_uncompiled(name) for name, _ in _usual(job)[-LOOKED_AT:]) > LOOKED_AT
    )
    with ExitStack() as stack:
        for number in range(helpers if is_cold else 0):
            with suppress(OSError):  # they only save time
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, job, str(number), str(helpers)],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
                )
                stack.callback(helper.wait)
                stack.callback(helper.kill)
        yield


def _help(job: str, number: int, helpers: int) -> None:
    from numba.core.sigutils import normalize_signature

    for name, types in _usual(job)[::-1][number::helpers]:
        _kernel(name).compile(normalize_signature(f"({types},)")[0])


if __name__ == "__main__":
    _help(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
