"""A result's folder, as docs/store-format.md specifies it."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..engine.progress import Stopwatch
from ..errors import InputError, StorageError
from ..inputs import edges
from ..storage.arrays import load_arrays, save_arrays
from ..storage.location import Location
from ..storage.output import WORK, Layout, Output
from ..storage.parquet import parquet_reader
from .result import Result, Rows

FORMAT_VERSION = 1
SEAL = "summary.json"
NODES_PER_GROUP = 1 << 19
_CELL_COLUMNS = {"k": pa.int32(), "lambda": pa.float64(), "fold": pa.int32(), "loss": pa.float64()}
_CELL_COLUMNS |= {
    "valid": pa.bool_(),
    "nonzeros": pa.int64(),
    "seconds": pa.float64(),
    "iterations": pa.int32(),
}
_CELL_COLUMNS |= {"stop_reason": pa.string(), "reason": pa.string()}


def is_result(place: Location) -> bool:
    return (place / SEAL).mentions(b'"spcacd-result"')


LAYOUT = Layout(
    "result",
    SEAL,
    ("memberships.parquet", "model.npz", "overview.json", "cv.parquet", "report.html"),
    is_result,
)


def cells_table(cells: list[dict[str, Any]]) -> Any:
    return pa.Table.from_pylist(cells, pa.schema(_CELL_COLUMNS))


def write_result(result: Result, output: Output, *, report: bool, watch: Stopwatch) -> None:
    import pyarrow.parquet as pq

    from ..views.report import render_report

    folder = output.staging
    with watch.stage("write"):
        with (folder / "memberships.parquet").writer() as stream:
            schema = result.to_table(0, 1).schema
            with pq.ParquetWriter(
                stream, schema, use_dictionary=["community"], write_page_checksum=True
            ) as writer:
                for start in range(0, result.summary["nodes"], NODES_PER_GROUP):
                    writer.write_table(result.to_table(start, start + NODES_PER_GROUP))
        arrays = {"connectivity": result.connectivity} | {
            f"edge_{key}": a for key, a in result._edges.items()
        }
        if result.degree_parameters is not None:
            arrays["degree_parameters"] = result.degree_parameters
        save_arrays(folder / "model.npz", arrays)
        (folder / "overview.json").write_json(result._overview)
        if result._cells:
            with (folder / "cv.parquet").writer() as stream:
                pq.write_table(cells_table(result._cells), stream, write_page_checksum=True)
        if report:
            (folder / "report.html").write(render_report(result.summary, result._overview).encode())
    (folder / SEAL).write_json(result.summary, indent=1)
    output.commit()


def read_summary(place: Location) -> dict[str, Any]:
    if not is_result(place):
        if (place / WORK / LAYOUT.marker).exists():
            raise StorageError(
                f"{place} is an unfinished result. Run the command that wrote it again, to resume."
            )
        raise InputError(
            f"{place} is not a result. Give the output folder of `spcacd fit` or `spcacd sweep`."
        )
    summary = (place / SEAL).read_json()
    if summary["format_version"] > FORMAT_VERSION:
        raise StorageError(
            f"{place} has format version {summary['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade spcacd-dask."
        )
    return dict(summary)


def _damaged(file: Location, fault: object) -> StorageError:
    return StorageError(f"{file} is missing or damaged ({fault}). Restore it, or fit again with --overwrite.")


def read_overview(place: Location) -> dict[str, Any]:
    try:
        return dict((place / "overview.json").read_json())
    except FileNotFoundError as error:
        raise _damaged(place / "overview.json", "no such file") from error


def _read_table(file: Location) -> Any:
    with parquet_reader(file, _damaged) as parquet:
        return parquet.table()


def read_result(place: Location) -> Result:
    summary = read_summary(place)
    table = _read_table(place / "memberships.parquet")
    names, community, weight = (table[name].combine_chunks() for name in ("node", "community", "weight"))
    begins = np.append(True, pc.not_equal(names[1:], names[:-1]).to_numpy(zero_copy_only=False))
    present = community.is_valid().to_numpy(zero_copy_only=False)
    firsts = np.flatnonzero(begins)
    if len(firsts) != summary["nodes"]:
        raise _damaged(place / "memberships.parquet", f"it has {len(firsts):,} of {summary['nodes']:,} nodes")
    indptr = np.append(0, np.cumsum(present))[np.append(firsts, len(begins))]
    rows = Rows(indptr, *(edges.to_numpy(column.drop_null()).copy() for column in (community, weight)))
    ids = edges.take(edges.to_numpy(names) if pa.types.is_integer(names.type) else names, firsts)
    arrays = load_arrays(place / "model.npz")
    links = {key.removeprefix("edge_"): array for key, array in arrays.items() if key.startswith("edge_")}
    cells = _read_table(place / "cv.parquet").to_pylist() if summary["cv"] else []
    theta = arrays.get("degree_parameters")
    return Result(summary, arrays["connectivity"], theta, ids, rows, read_overview(place), cells, links)


def earlier_cells(place: Location, identity: str) -> list[dict[str, Any]]:
    """The cells of the sweep that is about to be replaced, if it had the same graph and design."""
    try:
        if is_result(place) and (read_summary(place)["cv"] or {}).get("identity") == identity:
            return list(_read_table(place / "cv.parquet").to_pylist())
    except StorageError:
        pass  # they are only a saving, and will be computed again
    return []
