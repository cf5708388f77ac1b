"""A result's folder, as docs/store-format.md specifies it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import DamagedError
from ..fit.selection.records import Record
from ..methods.partition.links import Links
from ..read import edges
from ..storage.arrays import load_arrays, save_arrays
from ..storage.location import Location
from ..storage.parquet import write_parquet
from .data import ResultData, Rows
from .layout import damaged, is_result, locate, read_overview, read_summary, read_table

NODES_PER_GROUP = 1 << 17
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


def _by_community(result: ResultData) -> Iterator[Any]:
    rows, order = result._rows, result._rows.communities.astype(np.int64) << 33
    order |= np.arange(len(order))
    order.sort()
    owners = rows.owners()
    for start in range(0, max(len(order), 1), NODES_PER_GROUP):
        which = order[start : start + NODES_PER_GROUP] & (2**33 - 1)
        columns = {
            "node": edges.take(result._ids, owners[which]),
            "community": rows.communities[which],
            "weight": rows.weights[which],
        }
        columns |= {} if result._stability is None else {"stability": result._stability[which]}
        yield pa.Table.from_arrays(list(map(edges.to_arrow, columns.values())), list(columns))


def write_data(result: ResultData, folder: Location) -> None:
    """All but the summary and the report, which the driver writes."""
    starts = range(0, result.summary["nodes"], NODES_PER_GROUP)
    write_parquet(
        folder / "memberships.parquet", (result.to_table(at, at + NODES_PER_GROUP) for at in starts)
    )
    write_parquet(folder / "communities.parquet", [result._communities])
    if result.summary["nodes"] > INDEXED_NODES:
        write_parquet(folder / "members.parquet", _by_community(result))
    if result._node_table is not None:
        table = result._node_table.add_column(0, "node", edges.to_arrow(result._ids))
        write_parquet(folder / "nodes.parquet", (table.slice(at, NODES_PER_GROUP) for at in starts))
    if result._cells:
        write_parquet(folder / "cv.parquet", [cells_table(result._cells)])
    assert result._links is not None
    arrays = {"connectivity": result._connectivity, "degree_parameters": result.degree_parameters}
    arrays |= {f"link_{key}": array for key, array in result._links._asdict().items()}
    arrays |= {f"edge_{key}": array for key, array in result._edges.items()}
    save_arrays(folder / "model.npz", {name: array for name, array in arrays.items() if array is not None})
    (folder / "overview.json").write_json(result._overview)


def read_result(place: Location) -> ResultData:
    place = locate(place)
    summary = read_summary(place)
    table = read_table(place / "memberships.parquet")
    names, community, weight = (table[name].combine_chunks() for name in ("node", "community", "weight"))
    begins = np.append(True, pc.not_equal(names[1:], names[:-1]).to_numpy(zero_copy_only=False))
    present = community.is_valid().to_numpy(zero_copy_only=False)
    firsts = np.flatnonzero(begins)
    if len(firsts) != summary["nodes"]:
        raise damaged(place / "memberships.parquet", f"it has {len(firsts):,} of {summary['nodes']:,} nodes")
    indptr = np.append(0, np.cumsum(present))[np.append(firsts, len(begins))]
    rows = Rows(indptr, *(edges.to_numpy(column.drop_null()).copy() for column in (community, weight)))
    ids = edges.take(edges.to_numpy(names) if pa.types.is_integer(names.type) else names, firsts)
    arrays = load_arrays(place / "model.npz")
    links = {key.removeprefix("edge_"): array for key, array in arrays.items() if key.startswith("edge_")}
    cells = read_table(place / "cv.parquet").to_pylist() if summary["cv"] else []
    model = arrays.get("connectivity"), arrays.get("degree_parameters")
    result = ResultData(summary, *model, ids, rows, read_overview(place), cells, links)
    if summary["format_version"] > 1:
        result._communities = read_table(place / "communities.parquet")
        result._links = Links(*(arrays[f"link_{key}"] for key in Links._fields))
    if (place / "nodes.parquet").exists():
        result._node_table = read_table(place / "nodes.parquet").drop_columns("node")
    if "stability" in table.column_names:
        result._stability = edges.to_numpy(table["stability"].combine_chunks().drop_null())
    return result


def earlier_cells(place: Location, identity: str) -> list[Record]:
    """The cells of the sweep that is about to be replaced, if it had the same graph and design."""
    try:
        if is_result(place) and (cv := read_summary(place)["cv"]) and cv["identity"] == identity:
            return list(read_table(place / "cv.parquet").to_pylist())
    except DamagedError:
        pass  # they are only a saving, and will be computed again
    return []
