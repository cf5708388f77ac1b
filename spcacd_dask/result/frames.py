"""This module gives a result's tables as pandas and Dask DataFrames."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..errors import InputError
from ..fit.outcome import NODES_PER_GROUP, Outcome
from ..fit.summary import Summary
from ..read import edges
from ..storage.location import Location
from ..storage.parquet import parquet_reader
from .folder import ResultFolder, damaged
from .stored import MEMBERSHIPS, Stored


def as_frame(table: Any) -> Any:
    return table.to_pandas(types_mapper={pa.int32(): pd.Int32Dtype()}.get)


def _read_group(place: Location, summary: Summary, number: int) -> Any:
    folder = ResultFolder(place)
    if folder.summary != summary:
        raise InputError(f"The result in {place} has been replaced. Load it again.")
    with parquet_reader(folder.file(MEMBERSHIPS), damaged) as parquet:
        return as_frame(parquet.group(number))


def lazy_memberships(outcome: Outcome, place: Location | None) -> Any:
    """Give the memberships as a Dask DataFrame.

    Tasks read the finest level of a saved result themselves. Anything else is sent to them from here.
    """
    import dask.dataframe

    if place is None or not isinstance(outcome, Stored):
        return dask.dataframe.from_pandas(as_frame(outcome.to_table()), chunksize=NODES_PER_GROUP)
    with parquet_reader(outcome.folder.file(MEMBERSHIPS), damaged) as parquet:
        count = len(parquet.group_sizes())
        meta = as_frame(parquet.schema.empty_table())
    return dask.dataframe.from_map(partial(_read_group, place, outcome.summary), range(count), meta=meta)


def paths_frame(outcome: Outcome) -> Any:
    paths = outcome.overview["paths"]
    values = np.array(paths["values"]).reshape(
        len(paths["values"]), len(paths["labels"]), len(paths["lambdas"])
    )
    communities, tracked, steps = np.indices(values.shape).reshape(3, -1)
    has_nodes = "nodes" in paths  # Earlier formats do not say which nodes they followed.
    columns = {
        "node": outcome.nodes[np.array(paths["nodes"], int)[tracked]] if has_nodes else None,
        "path": tracked,
        "community": outcome.community_ids[communities],
        "lambda": np.array(paths["lambdas"])[steps],
        "weight": values.ravel(),
    }
    return pd.DataFrame(columns)


def with_python_nodes(table: Any, node_columns: Sequence[str], objects: dict[str, Any] | None) -> Any:
    """Give a DataFrame whose nodes are the user's own objects, if those were not integers or strings."""
    frame = as_frame(table)
    for name in node_columns if objects else ():
        assert objects is not None
        frame[name] = [objects[text] for text in table[name].to_pylist()]
    return frame


def communities_frame(result: Outcome) -> Any:
    table = result.community_table
    if table is None:  # A result of format 1 knows only the sizes.
        table = edges.to_table({"community": result.community_ids, "size": np.array(result.summary["sizes"])})
    first = [name for name in ("community", "name", "label") if name in table.column_names]
    return with_python_nodes(
        table.select(first + [name for name in table.column_names if name not in first]), (), None
    )
