"""This module reads a table of nodes from a pandas frame, with sparse columns too, or from an AnnData.

A row of a sparse matrix becomes one cell, which lists the names and the values of its entries.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ..formats.frames import arrow_column

ENTRIES_AT_ONCE = 1 << 21
SPARSE_COLUMNS = "sparse columns"


def entry_lists(offsets: np.ndarray, keys: Any, values: Any) -> Any:
    """Give a cell for each row, which holds the keys and values from its offset to the next."""
    entries = pa.StructArray.from_arrays([keys, values], ["key", "value"])
    return pa.LargeListArray.from_arrays(pa.array(offsets, pa.int64()), entries)


def _matrix_cells(rows: Any, names: Sequence[Any]) -> Any:
    """Give a cell for each row of a CSR matrix or a NumPy array. An array's zeros count as values."""
    if isinstance(rows, np.ndarray):
        offsets = np.arange(len(rows) + 1) * len(names)
        columns = np.tile(np.arange(len(names), dtype=np.int32), len(rows))
        values = np.asarray(rows).ravel()
    else:
        offsets = rows.indptr
        columns = rows.indices.astype(np.int32)
        values = rows.data
    keys = pa.DictionaryArray.from_arrays(columns, pa.array(list(map(str, names)), pa.large_string()))
    return entry_lists(offsets, keys, pa.array(values.astype(np.float32)))


def of_anndata(data: Any) -> Iterator[Any]:
    """Yield an AnnData as Arrow tables. The observations are the nodes, and X has their features."""
    if data.X is None:
        raise InputError("The AnnData has no X. Give a matrix of it, such as obsm['X_pca'], or its obs.")
    matrix = data.X.tocsr() if hasattr(data.X, "tocsr") else data.X
    entries = getattr(matrix, "nnz", data.n_obs * data.n_vars)
    step = max(ENTRIES_AT_ONCE * data.n_obs // max(entries, 1), 1)
    for start in range(0, data.n_obs, step):
        rows = matrix[start : start + step]
        rows = rows.tocsr() if hasattr(rows, "tocsr") else np.asarray(rows)
        ids = pa.array(list(data.obs_names[start : start + step]), pa.large_string())
        yield pa.table({"id": ids, "X": _matrix_cells(rows, data.var_names)})


def of_frame(frame: Any, *, keeps_index: bool, packs_sparse: bool) -> Any:
    """Give a pandas frame as an Arrow table, with the index first."""
    import pandas as pd
    import scipy.sparse

    names = list[str]()
    columns = list[Any]()
    for level, name in enumerate(frame.index.names if keeps_index else ()):
        names.append("index" if name is None else str(name))
        columns.append(arrow_column(frame.index.get_level_values(level)))
    sparse_names = []
    sparse_columns = []
    for name, column in frame.items():
        is_sparse = isinstance(column.dtype, pd.SparseDtype)
        if is_sparse and packs_sparse and column.dtype.subtype.kind in "biuf":
            sparse_names.append(name)
            sparse_columns.append(_sparse_column(column.array))
        else:
            names.append(str(name))
            columns.append(arrow_column(column.sparse.to_dense() if is_sparse else column))
    if sparse_names:
        names.append(SPARSE_COLUMNS)
        columns.append(_matrix_cells(scipy.sparse.hstack(sparse_columns).tocsr(), sparse_names))
    return pa.table(columns, names)


def _sparse_column(values: Any) -> Any:
    import scipy.sparse

    if values.fill_value and not np.isnan(values.fill_value):
        return scipy.sparse.csc_array(values.to_dense().astype(np.float32)[:, None])
    rows = values.sp_index.to_int_index().indices
    return scipy.sparse.csc_array(
        (values.sp_values.astype(np.float32), rows, [0, len(rows)]), (len(values), 1)
    )
