"""This module exports one level's memberships as a Parquet file, or a folder of parts that tasks make."""

import re
import uuid
from typing import Any, NamedTuple

import numpy as np

from ..engine.threads import Engine
from ..errors import InputError
from ..fit.outcome import Outcome
from ..read import edges
from ..storage.location import Location
from ..storage.output import FolderLayout, claim, readable
from ..storage.parquet import parquet_reader
from ..storage.parquet_parts import ParquetPart, join_parts, write_part
from .folder import ResultFolder, damaged
from .layout import LAYOUT
from .level import AtLevel, finest_of
from .stored import MEMBERSHIPS, Stored, unpacked
from .views.plain_files import require_new

SEAL = "_SUCCESS"  # Spark and Hive know this mark of a whole folder.
SEAL_TEXT = b"spcacd-export\n"
PART = re.compile(r"part-\d{5,}\.parquet")
GROUPS_A_PART = 8  # So many row groups make about a million nodes.


class _PartSource(NamedTuple):
    """A part's source holds all that a task needs to make the part."""

    file: Location
    folder: Location
    community_ids: np.ndarray
    parents: np.ndarray | None  # Each community has the number of its group here. At level 0 it is None.
    group_ids: np.ndarray


def _part_name(number: int) -> str:
    return f"part-{number:05d}.parquet"


def _regrouped(table: Any, source: _PartSource) -> Any:
    """Give some whole nodes' rows with groups in place of communities. A node has each of its groups once."""
    if source.parents is None:
        return table
    nodes = unpacked(table, source.community_ids)
    level = Outcome(
        summary={}, ids=nodes.ids, rows=nodes.rows.grouped(source.parents), community_ids=source.group_ids
    )
    regrouped = level.to_table()
    old_counts, new_counts = (np.maximum(np.diff(rows.indptr), 1) for rows in (nodes.rows, level.rows))
    old_starts = np.cumsum(old_counts) - old_counts  # Each node's rows begin here in `table`.
    first_lines = edges.to_arrow(np.repeat(old_starts, new_counts))
    for name in table.column_names:
        if name not in (*regrouped.column_names, "stability"):  # Such columns hold a node's side and id.
            regrouped = regrouped.append_column(name, table[name].take(first_lines))
    return regrouped


def _write_groups(groups: range, source: _PartSource) -> ParquetPart:
    with parquet_reader(source.file, damaged) as parquet:
        tables = [_regrouped(parquet.group(number), source) for number in groups]
    return write_part(source.folder / _part_name(groups.start // GROUPS_A_PART), tables)


def _join(parts: list[ParquetPart], file: Location) -> None:
    join_parts(file, parts)


class _Parts:
    """Tasks write an export's parts from a saved result. The driver converts a temporary or early one."""

    def __init__(self, result: Outcome, place: Location | None, engine: Engine) -> None:
        self._result = result
        self._engine = engine
        self._finest = finest_of(result)
        self._place = place if result.summary["format_version"] >= 3 else None
        self._runs = [range(1)]
        if self._place is not None:
            assert isinstance(self._finest, Stored)
            with parquet_reader(self._finest.folder.file(MEMBERSHIPS), damaged) as parquet:
                groups = range(len(parquet.group_sizes()))
            self._runs = [groups[start : start + GROUPS_A_PART] for start in groups[::GROUPS_A_PART]]
        self.names = list(map(_part_name, range(len(self._runs))))

    @property
    def are_shared_out(self) -> bool:
        return self._place is not None

    def write(self, folder: Location) -> list[ParquetPart]:
        result = self._result
        engine = self._engine
        if self._place is None:
            return [write_part(folder / self.names[0], result.tables())]
        file = readable(self._place, LAYOUT) / MEMBERSHIPS
        engine.require_readable(file)
        engine.require_writable(folder)
        parents = result.groups if isinstance(result, AtLevel) else None
        source = _PartSource(file, folder, self._finest.community_ids, parents, result.community_ids)
        parts = engine.collect(_write_groups, self._runs, source, "Writing parts")
        if ResultFolder(self._place).summary != self._finest.summary:
            raise InputError(f"The result in {self._place} has been replaced. Load or export it again.")
        return parts


def write_file(
    result: Outcome, place: Location | None, file: Location, engine: Engine, overwrite: bool
) -> None:
    """Export to one Parquet file. `place` is where the result is saved, if it is."""
    require_new(file, overwrite)
    parts = _Parts(result, place, engine)
    scratch = Location.of(f"{file.url}.parts-{uuid.uuid4().hex[:12]}")
    try:
        written = parts.write(scratch)
        if parts.are_shared_out:
            engine.collect(_join, [written], file, "Joining parts")
        else:
            _join(written, file)
    finally:
        scratch.remove()


def write_folder(
    result: Outcome, place: Location | None, root: Location, engine: Engine, overwrite: bool
) -> None:
    """Export to a folder of parts. An earlier export's are replaced only once all the new ones are whole."""
    parts = _Parts(result, place, engine)
    earlier = filter(PART.fullmatch, root.names() if root.is_folder() else ())
    names = tuple(sorted({*parts.names, *earlier}))
    layout = FolderLayout("Parquet export", SEAL, names, lambda folder: (folder / SEAL).mentions(SEAL_TEXT))
    with claim(root, layout, overwrite) as output, output.building() as staging:
        parts.write(staging)
        (staging / SEAL).write(SEAL_TEXT)


def is_parquet(output: str, kind: str | None) -> bool:
    """Say whether an export is to be Parquet. A name that ends with a slash means a folder of parts."""
    if output.endswith("/") and kind not in (None, "parquet"):
        raise InputError(f"Only Parquet is written as a folder. For {kind}, name a file.")
    return kind == "parquet" or (kind is None and output.lower().endswith((".parquet", "/")))


def export_parquet(
    result: Outcome, place: Location | None, output: str, engine: Engine, overwrite: bool
) -> None:
    """Write one file if the name ends in .parquet, and else a folder of parts."""
    write = write_file if output.lower().endswith(".parquet") else write_folder
    write(result, place, Location.of(output), engine, overwrite)
