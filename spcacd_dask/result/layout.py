"""Finding and opening a result's folder. This loads no kernels, so that a lookup starts at once."""

from typing import TYPE_CHECKING, Any, cast

from ..errors import DamagedError, InputError, StorageError
from ..options import named
from ..storage.location import Location
from ..storage.output import WORK, Layout, readable
from ..storage.parquet import parquet_reader

if TYPE_CHECKING:
    from .summary import Summary

FORMAT_VERSION = 2
SEAL = "summary.json"
_TABLES = ("memberships", "communities", "members", "nodes", "cv")


def is_result(place: Location) -> bool:
    return (place / SEAL).mentions(b'"spcacd-result"')


LAYOUT = Layout(
    "result",
    SEAL,
    (*(f"{name}.parquet" for name in _TABLES), "model.npz", "overview.json", "report.html"),
    is_result,
)


def locate(place: Location) -> Location:
    """The folder that holds the whole result."""
    return readable(place, LAYOUT)


def read_summary(place: Location) -> "Summary":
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
    return cast("Summary", summary)


def damaged(file: Location, fault: object) -> DamagedError:
    return DamagedError(
        f"{file} is missing or damaged ({fault}). Restore it, or fit again with {named('overwrite')}."
    )


def read_overview(place: Location) -> dict[str, Any]:
    try:
        return dict((place / "overview.json").read_json())
    except FileNotFoundError as error:
        raise damaged(place / "overview.json", "no such file") from error


def read_table(file: Location) -> Any:
    with parquet_reader(file, damaged) as parquet:
        return parquet.table()
