"""This module reads a matrix of features, a few rows at a time."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
import scipy.sparse

from ...errors import InputError
from ..files import InputFile

CHUNK_VALUES = 1 << 21
SUFFIXES = ("npz", "npy", "mtx")


def _checked(rows: Any) -> Any:
    if rows.dtype.kind not in "biuf" or len(rows.shape) != 2:
        raise InputError(
            f"The features hold {rows.dtype} values of shape {rows.shape}. Give a matrix of numbers."
        )
    rows = scipy.sparse.csr_array(
        rows.to_scipy_sparse() if hasattr(rows, "to_scipy_sparse") else rows, dtype=np.float32, copy=True
    )
    rows.sum_duplicates()
    return rows


def of_array(matrix: Any) -> Iterator[Any]:
    """Yield a NumPy, SciPy or Dask array as CSR arrays of a few rows each."""
    if len(matrix.shape) == 1:
        matrix = matrix.reshape(-1, 1)
    if hasattr(matrix, "dask"):
        yield from (_checked(block.compute()) for block in matrix.rechunk({1: -1}).to_delayed().ravel())
        return
    sparse = scipy.sparse.issparse(matrix)
    matrix = matrix.tocsr() if sparse else matrix
    values_a_row = max(matrix.nnz // max(matrix.shape[0], 1) if sparse else matrix.shape[1], 1)
    step = max(CHUNK_VALUES // values_a_row, 1)
    for start in range(0, matrix.shape[0], step):
        yield _checked(matrix[start : start + step])


class _NpzArray:
    """An `_NpzArray` reads a one-dimensional array in an .npz file, from its start to its end."""

    def __init__(self, stream: IO[bytes]) -> None:
        major, _ = np.lib.format.read_magic(stream)
        read_header = (
            np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        )
        _, _, self._dtype = read_header(stream)
        self._stream = stream

    def take(self, count: int) -> np.ndarray:
        return np.frombuffer(self._stream.read(count * self._dtype.itemsize), self._dtype, count)


def _of_csr_file(bundle: Any) -> Iterator[Any]:
    indptr = bundle["indptr"].astype(np.int64)
    (height, width) = bundle["shape"]
    cuts = np.unique([0, *np.searchsorted(indptr, np.arange(0, indptr[-1], CHUNK_VALUES)), height])
    with ExitStack() as stack:
        values, columns = (
            _NpzArray(stack.enter_context(bundle.zip.open(f"{name}.npy"))) for name in ("data", "indices")
        )
        for start, stop in zip(cuts, cuts[1:], strict=False):
            count = indptr[stop] - indptr[start]
            arrays = (
                values.take(count).copy(),
                columns.take(count).copy(),
                indptr[start : stop + 1] - indptr[start],
            )
            rows = scipy.sparse.csr_array(arrays, shape=(stop - start, width))
            rows.check_format()
            yield _checked(rows)


def _of_path(path: str, suffix: str) -> Iterator[Any]:
    if suffix == "mtx":
        from scipy.io import mmread

        with open(path, "rb") as stream:
            yield from of_array(mmread(stream))
    elif suffix == "npy":
        yield from of_array(np.load(path, mmap_mode="r", allow_pickle=False))
    else:
        with np.load(path, allow_pickle=False) as bundle:
            if "format" in bundle:
                is_csr = bundle["format"].item() in ("csr", b"csr")
                yield from _of_csr_file(bundle) if is_csr else of_array(scipy.sparse.load_npz(path))
            elif len(bundle.files) == 1:
                yield from of_array(bundle[bundle.files[0]])
            else:
                raise ValueError(f"it holds {len(bundle.files)} arrays")


def of_file(file: InputFile) -> Iterator[Any]:
    with file.local_path() as path:
        try:
            yield from _of_path(path, file.suffix)
        except InputError:
            raise
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{file} is not one whole matrix ({str(error)[:200]}). Write it with numpy.save or "
                "scipy.sparse.save_npz."
            ) from error
