"""Checkpoints that hold rows. A worker writes and reads them, and the driver sees only their state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...engine.shards import Part, Sharded
from ...engine.threads import Engine
from ...errors import RowsLost
from ...storage.checkpoint import Checkpoints, read_snapshot, write_snapshot
from ...storage.location import Location
from ...storage.migration import Named, from_format_2
from .basis import Basis


class Snapshot(NamedTuple):
    state: dict[str, Any]
    rows: dict[str, Sharded[Any]]


def _write(file: Location, state: dict[str, Any], names: list[str], values: Sequence[Any]) -> None:
    arrays, columns = dict[str, Any](), list[int | None]()
    for i, value in enumerate(values):
        if isinstance(value, Basis):
            arrays |= {f"words{i}": value.words, f"side{i}": value.side}
            columns.append(value.k)
        else:
            arrays[f"rows{i}"] = value
            columns.append(None)
    write_snapshot(file, {"state": state, "names": names, "columns": columns}, arrays)


def _read(file: Location, name: str, version: str | None) -> Part[Any, Named | None]:
    found = read_snapshot(file)
    if file.version() != version:  # Dask is replaying this task, and the file has moved on
        raise RowsLost
    if found is None:
        return Part(None, None)
    saved, arrays = found
    rows = tuple(
        Basis(arrays[f"words{i}"], arrays[f"side{i}"], k) if k else arrays[f"rows{i}"]
        for i, k in enumerate(saved["columns"])
    )
    if "names" not in saved:
        return Part(rows, from_format_2(name, saved["state"], saved["columns"]))
    return Part(rows, Named(saved["state"], saved["names"]))


class Snapshots:
    def __init__(self, engine: Engine, checkpoints: Checkpoints, work: Location | None = None) -> None:
        """`work` is the folder, above the checkpoints, that the workers are asked to share."""
        self._engine, self._checkpoints, self._work = engine, checkpoints, work
        self.is_due, self.drop = checkpoints.is_due, checkpoints.drop

    @classmethod
    def none(cls, engine: Engine) -> "Snapshots":
        return cls(engine, Checkpoints(None))

    def save(self, name: str, snapshot: Snapshot) -> None:
        def write(file: Location) -> None:
            names, handles = list(snapshot.rows), list(snapshot.rows.values())
            self._engine.gather(_write, file, snapshot.state, names, handles, at=self._work)

        self._checkpoints.saving(name, write)

    def save_if_due(self, name: str, snapshot: Snapshot) -> None:
        if self.is_due():
            self.save(name, snapshot)

    def load(self, name: str) -> Snapshot | None:
        def read(file: Location) -> Snapshot | None:
            handles, saved = self._engine.gather_part(_read, file, name, file.version(), at=self._work)
            if saved is None:
                return None
            return Snapshot(saved.state, dict(zip(saved.rows, handles, strict=True)))

        return self._checkpoints.loading(name, read)
