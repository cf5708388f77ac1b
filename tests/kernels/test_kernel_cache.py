"""Compiled kernels on disk. Each test works on its own copy of the kernels, in fresh processes."""

import json
import shutil
import subprocess
import sys

import pytest

from jobs import list_kernels
from spcacd_dask.kernels import ahead
from spcacd_dask.kernels.cache import LOADS_ALONE

from ..processes import ROOT

PROGRAM = """
import sys
import numpy as np
from copied import rows
indptr, indices, kept = np.array([0, 400]), np.arange(400).astype(sys.argv[1]), np.zeros(2, np.int64)
rows.select_fold(0, indptr, indices, None, np.uint64(1), 2, 0, True, kept, indices.copy(), np.empty(0))
print(kept[1], sum(rows.select_fold.stats.cache_hits.values()), int("numba.np.linalg" in sys.modules))
"""


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    source, skipped = ROOT / "spcacd_dask/kernels", shutil.ignore_patterns("__pycache__", "compiled")
    return shutil.copytree(source, tmp_path / "copied", ignore=skipped)


def call(kernels, dtype="uint32"):
    """How many of 400 edges are in one of two folds; was the code on disk; was the compiler imported?"""
    command = (sys.executable, "-B", "-c", PROGRAM, dtype)
    return tuple(map(int, subprocess.check_output(command, cwd=kernels.parent).split()))


def test_saved_code_is_used_until_a_helper_in_another_file_changes(kernels):
    half, *compiled = call(kernels)
    assert 150 < half < 250
    assert compiled == [0, 1]
    assert call(kernels) == (half, 1, not LOADS_ALONE)
    helpers = kernels / "jit.py"
    helpers.write_text(helpers.read_text().replace("return state ^ (state >> u64(31))", "return u64(0)"))
    assert call(kernels) == (400, 0, 1)


def test_processes_that_do_not_see_each_other_save_under_different_names(kernels):
    names = []
    for dtype in ("uint32", "int64"):
        call(kernels, dtype)
        names += [file.name for file in kernels.rglob("*.nbc")]
        shutil.rmtree(kernels / "__pycache__")
    assert len(set(names)) == 2


def test_damaged_code_is_compiled_again(kernels):
    first = call(kernels)
    (file,) = kernels.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:-100])
    assert call(kernels) == first


@pytest.mark.parametrize("private", ["FunctionCache", "_cache_file", "DefaultOptions"])
def test_a_change_in_numbas_private_parts_costs_only_speed(kernels, private):
    for file in (kernels / "cache.py", kernels / "jit.py"):
        file.write_text(file.read_text().replace(private, f"{private}_moved"))
    half = call(kernels)[0]
    assert 150 < half < 250
    assert call(kernels)[:2] == (half, 1)


def test_the_list_of_usual_kernels_is_up_to_date():
    assert list_kernels.usual_kernels() == json.loads(ahead.USUAL.read_text()), "python -m jobs.list_kernels"


def test_helpers_compile_only_on_a_first_run_and_end_with_it(kernels):
    program = """
import psutil, sys, time, numpy as np
from pathlib import Path
sys.path += [Path("elsewhere"), Path.cwd()]
from copied import ahead, packed
with ahead.compiling_ahead("without_k", 1):
    print(len(psutil.Process().children()))
    while not list(Path("copied").glob("*/packed.gram*.nbc")):
        time.sleep(0.05)
packed.gram(np.zeros(1, np.uint64), np.zeros(0, np.uint64), np.zeros((1, 1)))
print(len(psutil.Process().children()), sum(packed.gram.stats.cache_hits.values()))
with ahead.compiling_ahead("without_k", 1):
    print(len(psutil.Process().children()))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=kernels.parent, capture_output=True, timeout=100
    )
    assert done.stdout.split() == [b"1", b"0", b"1", b"0"], done.stderr


def test_shipped_code_serves_a_first_run_until_a_kernel_changes(kernels):
    types = "int64, int64[::1], uint32[::1], none, uint64, int64, int64, boolean, int64[::1], uint32[::1]"
    (kernels / "usual.json").write_text(json.dumps({"one": [f"rows.select_fold {types}, float64[::1]"]}))
    subprocess.run([sys.executable, "-m", "copied.ahead"], cwd=kernels.parent, check=True)
    shutil.rmtree(kernels / "__pycache__")
    assert call(kernels)[1] == 1
    (kernels / "jit.py").write_text((kernels / "jit.py").read_text() + "# changed\n")
    assert call(kernels)[1] == 0
