"""One task drafts communities.parquet and groups.parquet, and many tasks finish and encode their slices."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from ..engine.pieces import slices_of
from ..fit.describing.labels import with_central_ids
from ..fit.outcome import Outcome
from ..graph.graph import Graph
from ..read import edges
from ..storage.location import Location
from ..storage.parquet_parts import ParquetPart, write_part
from .spilled_tables import SpilledTable, spill_tables

# Each slice's task reads all the graph's ids, a group at a time, so slices must be neither small nor many.
SLICE_ROWS = 1 << 15
MOST_SLICES = 32


def spill_drafts(outcome: Outcome, folder: Location) -> dict[str, list[SpilledTable]]:
    """Spill the drafts of both tables in slices, and give the slices by the name of their file."""
    tables = {"communities.parquet": outcome.community_table}
    if outcome.group_tables:
        tables["groups.parquet"] = _all_levels(outcome.group_tables)
    drafts: dict[str, list[SpilledTable]] = {name: [] for name in tables}
    for name, table in tables.items():
        for rows in slices_of(len(table), max(SLICE_ROWS, math.ceil(len(table) / MOST_SLICES))):
            drafts[name] += spill_tables(folder / f"{name}-{rows.start}", [table[rows]])
    return drafts


def _all_levels(tables: list[Any]) -> Any:
    return pa.concat_tables(
        table.add_column(0, "level", edges.to_arrow(np.full(len(table), level, np.int32)))
        for level, table in enumerate(tables, 1)
    )


def encode_communities(draft: SpilledTable, graph: Graph, file: Location) -> ParquetPart:
    """Put the central members' ids into one slice of either table, and write it as a part."""
    return write_part(file, [with_central_ids(draft.read(), graph.ids_of)])
