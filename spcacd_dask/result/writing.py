"""This module writes those of a result's files that one task can write whole."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from ..fit.outcome import Outcome
from ..fit.selection.records import Record
from ..fit.stages.assemble import SavedModel, kept_edges
from ..fit.summary import Summary
from ..graph.graph import Graph
from ..read import edges
from ..storage.arrays import checksum, save_arrays
from ..storage.location import Location
from ..storage.parquet import write_parquet
from ..storage.pinned import Pinned
from .layout import CHECKSUMS, SEAL
from .summary_json import summary_json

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
    columns = {name: [cell.get(name) for cell in cells] for name in _CELL_COLUMNS}
    return edges.to_table(
        {name: edges.from_values(columns[name], kind) for name, kind in _CELL_COLUMNS.items()}
    )


def write_small_tables(outcome: Outcome, folder: Location) -> dict[str, int]:
    """Write the traits, the changes and a sweep's cells, where there are any, and give their checksums."""
    tables = {
        "traits.parquet": outcome.traits,
        "changes.parquet": outcome.changes,
        "cv.parquet": cells_table(outcome.cells) if outcome.cells else None,
    }
    checksums = {}
    for name, table in tables.items():
        if table is not None:
            write_parquet(folder / name, [table])
            checksums[name] = Pinned(folder / name).checksum()
    return checksums


def write_model(
    model: SavedModel, degrees: np.ndarray, turnover: np.ndarray | None, graph: Graph, file: Location
) -> int:
    """Write model.npz, and give its checksum."""
    arrays = {
        "connectivity": model.connectivity,
        "degree_parameters": model.degree_parameters,
        "degrees": degrees,
    }
    arrays |= {f"link_{key}": array for key, array in model.links._asdict().items()}
    arrays |= {f"edge_{key}": array for key, array in (kept_edges(graph) or {}).items()}
    arrays |= {f"feature_{key}": array for key, array in (model.feature_arrays or {}).items()}
    if model.background:
        arrays |= {f"background_{key}": array for key, array in model.background.arrays().items()}
    if turnover is not None:
        arrays["wear_communities"] = turnover.astype(np.float32)
    save_arrays(file, {name: array for name, array in arrays.items() if array is not None})
    return Pinned(file).checksum()


def write_overview(overview: dict[str, Any], file: Location) -> int:
    """Write overview.json, and give its checksum."""
    text = json.dumps(overview, allow_nan=False).encode() + b"\n"
    file.write(text)
    return checksum(np.frombuffer(text, np.uint8))


def seal(summary: Summary, checksums: dict[str, int], folder: Location) -> None:
    """Write the checksums and then the summary, which is last because a folder that has one is whole."""
    text = summary_json(summary).encode() + b"\n"
    checksums = dict(sorted(checksums.items())) | {SEAL: checksum(np.frombuffer(text, np.uint8))}
    (folder / CHECKSUMS).write_json(checksums, indent=1)
    (folder / SEAL).write(text)
