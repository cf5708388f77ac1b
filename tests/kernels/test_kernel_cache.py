"""Compiled kernels on disk. Each test works on its own copy of the kernels, in fresh processes."""

import shutil
import subprocess
import sys

import pytest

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
    source, skipped = ROOT / "spcacd_dask/kernels", shutil.ignore_patterns("__pycache__")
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
