"""This module opens the binary formats, which `containers` parses in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..edges import Source
from ..files import InputFile
from ..options import ReadOptions
from .matrices import open_array

TITLES = {"npz": "NumPy .npz", "npy": "NumPy .npy", "mat": "MATLAB", "h5ad": "AnnData", "excel": "workbook"}
LEAST_SECONDS = 30  # A parser gets this long, and a second more for each BYTES_A_SECOND of its file.
BYTES_A_SECOND = 200_000


def _extract(kind: str, file: InputFile, options: ReadOptions) -> dict[str, np.ndarray]:
    file.require_smaller(0 if kind == "h5ad" else file.size)  # Of an .h5ad, only the graph is read.
    with file.local_path() as path, tempfile.TemporaryDirectory(prefix="spcacd-") as folder:
        arguments = json.dumps([kind, path, options.member, options.bipartite])
        out = f"{folder}/out.npz"
        search = os.pathsep.join(map(str, [Path(__file__).parents[3], *filter(None, sys.path)]))
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-m", f"{__package__}.containers", arguments, out],
                capture_output=True,
                timeout=LEAST_SECONDS + os.path.getsize(path) / BYTES_A_SECOND,
                env=os.environ | {"PYTHONPATH": search, "OPENBLAS_NUM_THREADS": "1"},
            )
        except subprocess.TimeoutExpired:
            done = None
        if done is None or done.returncode:
            raise InputError(
                f"{file} is damaged, or beyond the limits of its format: its parser failed. Write or copy "
                "it again."
            )
        if done.stdout.strip():
            raise InputError(json.loads(done.stdout.splitlines()[-1]).replace("@", str(file), 1))
        with np.load(out, allow_pickle=False) as bundle:
            return dict(bundle)


class Sheet(NamedTuple):
    file: InputFile  # Its content is the sheet as tab-separated text.
    name: str
    notices: list[str]


def sheet_as_text(file: InputFile, options: ReadOptions) -> Sheet:
    found = _extract("excel", file, options)
    errors = found["errors"].tolist()
    shown = ", ".join(errors[:3])
    notice = f"{file}: {len(errors):,} cells with errors were read as blank ({shown}). Correct them"
    return Sheet(replace(file, content=found["text"].tobytes()), str(found["name"]), [notice] * bool(errors))


def open_arrays(kind: str, file: InputFile, options: ReadOptions) -> Source:
    import scipy.sparse

    options.allow_only({"format", "weight", "member", "bipartite"}, f"a {TITLES[kind]} file")
    found = _extract(kind, file, options)
    array = found.get("dense")
    if array is None:
        array = scipy.sparse.csr_array(
            (found["data"], (found["row"], found["col"])), shape=tuple(found["shape"])
        )
    names = found["names"].tolist() if "names" in found else None
    source = open_array(array, replace(options, format=None, member=None), str(file), names)
    has_name = str(found["name"]) not in ("array", "matrix")
    source.description = TITLES[kind] + f", {str(found['name'])!r}" * has_name
    source.file = file.place
    source.lists_nodes = False
    source.is_loaded = True
    return source
