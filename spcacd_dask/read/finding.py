"""This module finds the files that paths, folders, globs and URLs stand for."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple
from urllib.parse import unquote

from fsspec.utils import glob_translate

from ..errors import InputError
from ..notices import first_few
from ..storage.location import Location
from .archives import could_be_data, is_aside
from .files import InputFile, inspect_file

# These keep deleted rows in their files, and only their logs say which.
_LOGGED_TABLES = {
    "Delta Lake": r"(^|/)_delta_log(/|$)",
    "Hudi": r"(^|/)\.hoodie(/|$)",
    "Iceberg": r"(^|/)metadata/[^/]+\.metadata\.json$",
}


class FoundFiles(NamedTuple):
    files: list[InputFile]  # Each file is here once.
    notices: list[str]


def _folder_and_pattern(place: Location) -> tuple[Location, str]:
    """Split a path into its longest existing folder, which is taken as it is, and a pattern for the rest."""
    folder = place
    pattern = ""
    while not folder.is_folder() and "/" in folder.url.rpartition("://")[2].rstrip("/"):
        head, _, tail = folder.url.rpartition("/")
        folder = Location(head or "/")
        pattern = f"{tail}/{pattern}".rstrip("/")
    return folder, pattern


def _refuse_logged_table(folder: Location, names: list[str]) -> None:
    for kind, pattern in _LOGGED_TABLES.items():
        if any(re.search(pattern, name) for name in names):
            raise InputError(
                f"{folder} holds a {kind} table, whose files may still have deleted rows. Export its "
                "current rows as Parquet or, in Python, give the table that its own library reads."
            )


def _partitions(name: str) -> tuple[tuple[str, str], ...]:
    pairs = (part.partition("=") for part in name.split("/")[:-1])
    return tuple((unquote(key), unquote(value)) for key, equals, value in pairs if equals and key)


def find_files(inputs: Iterable[Any]) -> FoundFiles:
    found: dict[Location, InputFile] = {}
    skipped: list[str] = []
    for place in map(Location.of, inputs):
        if place.exists() and not place.is_folder():
            found.setdefault(place, inspect_file(place))
            continue
        if not place.exists() and not re.search(
            r"[*?\[]", place.url.partition("?")[0] if place.is_web else place.url
        ):
            raise InputError(f"There is no file {place}. Check the path.")
        folder, pattern = _folder_and_pattern(place)
        listed = list(folder.files(None if not pattern or "**" in pattern else pattern.count("/") + 1))
        _refuse_logged_table(folder, listed + folder.names())
        matching = list(filter(re.compile(glob_translate(pattern or "**")).match, listed))
        names = [name for name in matching if not is_aside(name)]
        if not names:
            raise InputError(f"No files were found in {place}. Check the path.")
        skipped += [name for name in matching if is_aside(name) and could_be_data(name)]
        for name in names:
            found.setdefault(
                folder / name, replace(inspect_file(folder / name), partitions=_partitions(name))
            )
    shown = first_few(skipped, most=5, width=80)
    notices = [f"Passed over {shown}. To read such a file, name it"] if skipped else []
    return FoundFiles(list(found.values()), notices)
