"""Writing an outcome as a result's files."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ..fit.outcome import NODES_PER_GROUP, Outcome
from ..fit.selection.records import Record
from ..fit.summary import Summary
from ..read import edges
from ..storage.arrays import checksum, save_arrays
from ..storage.location import Location
from ..storage.parquet import write_parquet
from ..storage.pinned import Pinned
from .by_community import by_community
from .layout import CHECKSUMS, DATA_FILES, SEAL

INDEXED_NODES = 2_000_000  # a larger result also has its memberships in the order of the communities
_CELL_COLUMNS = {
    "k": pa.int32(),
    "lambda": pa.float64(),
    "fold": pa.int32(),
    "loss": pa.float64(),
    "valid": pa.bool_(),
    "nonzeros": pa.int64(),
    "seconds": pa.float64(),
    "iterations": pa.int32(),
    "stop_reason": pa.string(),
    "reason": pa.string(),
    "settled": pa.bool_(),
}


def cells_table(cells: list[Record]) -> Any:
    return pa.Table.from_pylist(cells, pa.schema(_CELL_COLUMNS))


def _with_levels(tables: list[Any]) -> Iterator[Any]:
    for level, table in enumerate(tables, 1):
        yield table.add_column(0, "level", edges.to_arrow(np.full(len(table), level, np.int32)))


def _model(outcome: Outcome) -> dict[str, np.ndarray]:
    assert outcome.links is not None and outcome.degrees is not None
    arrays = {
        "connectivity": outcome.fitted_connectivity,
        "degree_parameters": outcome.degree_parameters,
        "degrees": outcome.degrees,
    }
    arrays |= {f"link_{key}": array for key, array in outcome.links._asdict().items()}
    arrays |= {f"edge_{key}": array for key, array in (outcome.kept_edges or {}).items()}
    arrays |= {f"feature_{key}": array for key, array in (outcome.feature_arrays or {}).items()}
    if outcome.wear:
        arrays |= {f"wear_{key}": array.astype(np.float32) for key, array in outcome.wear._asdict().items()}
    return {name: array for name, array in arrays.items() if array is not None}


def write_memberships(outcome: Outcome, folder: Location) -> None:
    write_parquet(folder / "memberships.parquet", outcome.tables())


def write_members(outcome: Outcome, folder: Location) -> None:
    if outcome.n > INDEXED_NODES:
        write_parquet(folder / "members.parquet", by_community(outcome))


def write_tables(outcome: Outcome, folder: Location) -> None:
    """The rest, but for the summary and the report, which the driver writes."""
    write_parquet(folder / "communities.parquet", [outcome.community_table])
    if outcome.group_tables:
        write_parquet(folder / "groups.parquet", _with_levels(outcome.group_tables))
    if outcome.node_table is not None:
        starts = range(0, outcome.n, NODES_PER_GROUP)
        table = outcome.node_table.add_column(0, "node", edges.to_arrow(outcome.ids))
        write_parquet(folder / "nodes.parquet", (table.slice(at, NODES_PER_GROUP) for at in starts))
    if outcome.traits is not None:
        write_parquet(folder / "traits.parquet", [outcome.traits])
    if outcome.changes is not None:
        write_parquet(folder / "changes.parquet", [outcome.changes])
    if outcome.cells:
        write_parquet(folder / "cv.parquet", [cells_table(outcome.cells)])
    save_arrays(folder / "model.npz", _model(outcome))
    (folder / "overview.json").write_json(outcome.overview)


def checksums_in(folder: Location) -> dict[str, int]:
    return {name: Pinned(folder / name).checksum() for name in folder.names() if name in DATA_FILES}


def seal(summary: Summary, checksums: dict[str, int], folder: Location) -> None:
    """The summary is last: a folder that has one is whole."""
    text = json.dumps(summary, indent=1, allow_nan=False).encode() + b"\n"
    (folder / CHECKSUMS).write_json(checksums | {SEAL: checksum(np.frombuffer(text, np.uint8))}, indent=1)
    (folder / SEAL).write(text)
