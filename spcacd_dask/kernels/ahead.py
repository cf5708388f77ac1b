"""The usual kernels are compiled before they are needed, since a process compiles only one at a time.

A build does it for them all. If its code does not suit this machine, helper processes do it during the first
fit, from the last kernel that it needs to the first. `python -m jobs.list_kernels` writes their list.
"""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from numba.core.sigutils import normalize_signature

USUAL = Path(__file__).with_name("usual.json")
HELPER_BYTES = 350_000_000
MOST_HELPERS = 5
LOOKED_AT = 4  # So many of the last kernels tell whether this is a first run.


class _Usual(NamedTuple):
    kernel: Any
    signature: Any

    @classmethod
    def of(cls, line: str) -> "_Usual":
        """Parse a line, which has a kernel's name and then the types of its arguments."""
        name, types = line.split(" ", 1)
        module, function = name.split(".")
        kernel = getattr(import_module(f"{__package__}.{module}"), function)
        return cls(kernel, normalize_signature(f"({types},)")[0])

    def file(self) -> Any:
        return self.kernel._cache.file_of(self.signature, self.kernel.targetctx)

    def is_uncompiled(self) -> bool:
        return hasattr(self.kernel._cache, "file_of") and self.file() is None


def _lines(job: str) -> list[str]:
    """List the kernels of a job, which is a key of `usual.json` or `all`, in the order of first use."""
    jobs = json.loads(USUAL.read_text())
    return jobs.get(job) or list(dict.fromkeys(line for lines in jobs.values() for line in lines))


def _start_helper(job: str, number: int, helpers: int) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-B", "-P", "-m", f"{__package__}.ahead", job, str(number), str(helpers)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
    )


@contextmanager
def compiling_ahead(job: str, helpers: int) -> Iterator[None]:
    """Have helper processes compile the job's kernels if this is a first run. They end with the block."""
    helpers = min(helpers, MOST_HELPERS)
    is_cold = helpers > 0 and all(_Usual.of(line).is_uncompiled() for line in _lines(job)[-LOOKED_AT:])
    with ExitStack() as stack:
        for number in range(helpers if is_cold else 0):
            with suppress(OSError):  # They only save time.
                helper = _start_helper(job, number, helpers)
                stack.callback(helper.wait)
                stack.callback(helper.kill)
        yield


def _help(job: str, number: int, helpers: int) -> None:
    for usual in map(_Usual.of, _lines(job)[::-1][number::helpers]):
        if usual.is_uncompiled():
            usual.kernel.compile(usual.signature)


def _ship() -> None:
    """Leave the code of all the usual kernels in the package, and no other."""
    from .cache import SHIPPED

    count = min(os.cpu_count() or 1, MOST_HELPERS)
    for helper in [_start_helper("all", number, count) for number in range(count)]:
        helper.wait()
    _help("all", 0, 1)  # This does what a helper has failed to do, or shows why it cannot be done.
    paths = [_Usual.of(line).file().path for line in _lines("all")]
    files = {path.name: path.read_bytes() for path in paths}
    shutil.rmtree(SHIPPED, ignore_errors=True)
    SHIPPED.mkdir()
    for name, content in files.items():
        (SHIPPED / name).write_bytes(content)


if __name__ == "__main__":
    if sys.argv[1:]:
        _help(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
    else:
        _ship()
