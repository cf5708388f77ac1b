"""This module opens the files of one whole result. It loads no kernels, so that a lookup starts at once."""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..errors import DamagedError, InputError, SpcacdError, StorageError
from ..options import named
from ..spelling import either
from ..storage.location import Location
from ..storage.output import WORK, readable
from ..storage.parquet import parquet_reader
from ..storage.pinned import Pinned
from ..version import RESULT_FORMAT
from .layout import CHECKSUMS, DATA_FILES, LAYOUT, SEAL, has_seal

if TYPE_CHECKING:
    from ..fit.summary import Summary

TRIES = 50  # Opening is tried so many times while another run replaces the result.
PAUSE_SECONDS = 0.02
QUICKLY_CHECKED_BYTES = 256 << 20  # For a larger file, a lookup relies on the checksums of its pages.


def damaged(file: object, fault: object) -> DamagedError:
    return DamagedError(
        f"{file} is missing or damaged ({fault}). Restore it, or fit again with {named('overwrite')}."
    )


class ResultFolder:
    """A result folder holds the files as they were at one instant, even if a later run replaces them.

    A small local file is checked against its checksum on first use. With `whole`, all are checked at once.
    """

    summary: "Summary"

    def __init__(self, root: Location, *, whole: bool = False) -> None:
        self.root = root
        self._whole = whole
        self._checked: set[str] = set()
        self._pin_one_result()
        for name in self._files if whole else ():
            self.file(name)

    def _pin_one_result(self) -> None:
        """Pin the files, and try again if the result was replaced meanwhile.

        The seal, summary.json, is removed first and written last. So if it did not change, nothing else did.
        """
        for tries_left in reversed(range(TRIES)):
            before = self._state()
            try:
                self._pin(readable(self.root, LAYOUT))
            except (SpcacdError, FileNotFoundError):
                if self._state() == before or not tries_left:
                    raise
            else:
                if self._state() == before:
                    return
            time.sleep(PAUSE_SECONDS)
        raise StorageError(f"{self.root} is being replaced again and again. Try later.")

    def _state(self) -> tuple[str | None, ...]:
        return (self.root / SEAL).version(), (self.root / WORK / "commit").version()

    def _pin(self, place: Location) -> None:
        if not has_seal(place):
            raise _no_result(self.root)
        self._files: dict[str, Pinned] = {}
        for name in (SEAL, CHECKSUMS, *DATA_FILES):
            with suppress(FileNotFoundError):
                self._files[name] = Pinned(place / name, download=self._whole)
        self._checksums = self._parsed(CHECKSUMS) if CHECKSUMS in self._files else None
        self.summary = self._parsed(SEAL)
        version = self.summary.get("format_version")
        if not isinstance(version, int):
            raise damaged(place / SEAL, "it has no format version")
        if version > RESULT_FORMAT:
            raise StorageError(
                f"{place} has format version {version}, and this release reads up to {RESULT_FORMAT}. "
                "Upgrade spcacd-dask."
            )
        if version > 2 and self._checksums is None:
            raise damaged(place / CHECKSUMS, "no such file")
        for name in {*(self._checksums or ())} - {*self._files}:
            raise damaged(place / name, "no such file")
        self.file(SEAL)
        for record in self.summary.get("level_quality", ()):
            # Earlier releases gave figures that came from no refit, and were far too high.
            if "significant" not in record and (record["level"] or not self.summary.get("stability")):
                record["stability"] = None

    def _parsed(self, name: str) -> Any:
        try:
            return dict(json.loads(self._files[name].read()))
        except KeyError:
            raise damaged(self.root / name, "no such file") from None
        except (ValueError, TypeError) as error:
            raise damaged(self.root / name, error) from error

    def has(self, name: str) -> bool:
        return name in self._files

    def file(self, name: str) -> Pinned:
        if name not in self._files:
            raise damaged(self.root / name, "no such file")
        file = self._files[name]
        quick = file.size <= QUICKLY_CHECKED_BYTES and not file.is_remote
        if (
            self._checksums is None
            or name == CHECKSUMS
            or name in self._checked
            or not (quick or self._whole)
        ):
            return file
        if file.checksum() != self._checksums.get(name):
            raise damaged(file, f"its checksum is not the one in {CHECKSUMS}")
        self._checked.add(name)
        return file

    def table(self, name: str) -> Any:
        with parquet_reader(self.file(name), damaged) as parquet:
            return parquet.table()

    def row_groups(self, name: str) -> Iterator[Any]:
        with parquet_reader(self.file(name), damaged) as parquet:
            for number in range(len(parquet.group_sizes())):
                yield parquet.group(number)

    def groups(self, level: int) -> Any:
        """Give the table of the groups at a level above the finest."""
        counts = self.summary["levels"]
        return self._groups.slice(sum(counts[: level - 1]), counts[level - 1])

    @cached_property
    def _groups(self) -> Any:
        return self.table("groups.parquet").drop_columns("level")

    def overview(self) -> dict[str, Any]:
        self.file("overview.json")
        return dict(self._parsed("overview.json"))


def _no_result(root: Location) -> SpcacdError:
    if (root / WORK / LAYOUT.marker).exists():
        return StorageError(
            f"{root} is an unfinished result. Run the command that wrote it again, to resume."
        )
    if (root / CHECKSUMS).exists():
        return damaged(root / SEAL, "it is not a result's summary")
    fit = either("`spcacd fit` or `spcacd sweep`", "fit(output=...)")
    return InputError(f"{root} is not a result. Give the output folder of {fit}.")
