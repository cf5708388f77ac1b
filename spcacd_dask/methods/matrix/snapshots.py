"""Checkpoints that hold rows. A worker writes and reads them, and the driver sees only their state."""

from collections.abc import Sequence
from typing import Any

from ...engine.shards import Part, Sharded
from ...engine.threads import Engine
from ...errors import RowsLost
from ...storage.checkpoint import Checkpoints, read_snapshot, write_snapshot
from ...storage.location import Location
from .basis import Basis

Snapshot = tuple[Any, tuple[Sharded, ...]]


def _write(file: Location, state: Any, values: Sequence[Any]) -> None:
    arrays, widths = dict[str, Any](), []
    for i, value in enumerate(values):
        widths.append(value.k if isinstance(value, Basis) else None)
        arrays |= {f"words{i}": value.words, f"side{i}": value.side} if widths[-1] else {f"rows{i}": value}
    write_snapshot(file, {"state": state, "columns": widths}, arrays)


def _read(file: Location, version: str | None) -> Part[Any, Any]:
    found = read_snapshot(file)
    if file.version() != version:  # Dask is replaying this task, and the file has moved on
        raise RowsLost
    if found is None:
        return Part(None, None)
    saved, arrays = found
    rows = (
        Basis(arrays[f"words{i}"], arrays[f"side{i}"], k) if k else arrays[f"rows{i}"]
        for i, k in enumerate(saved["columns"])
    )
    return Part(tuple(rows), [saved["state"]])


class Snapshots:
    def __init__(self, engine: Engine, checkpoints: Checkpoints, work: Location | None = None) -> None:
        """`work` is the folder, above the checkpoints, that the workers are asked to share."""
        self._engine, self._checkpoints, self._work = engine, checkpoints, work
        self.is_due, self.drop = checkpoints.is_due, checkpoints.drop

    @classmethod
    def none(cls, engine: Engine) -> "Snapshots":
        return cls(engine, Checkpoints(None))

    def save(self, name: str, state: Any, rows: Sequence[Sharded]) -> None:
        self._checkpoints.saving(
            name, lambda file: self._engine.gather(_write, file, state, list(rows), at=self._work)
        )

    def save_if_due(self, name: str, state: Any, rows: Sequence[Sharded]) -> None:
        if self.is_due():
            self.save(name, state, rows)

    def load(self, name: str) -> Snapshot | None:
        def read(file: Location) -> Snapshot | None:
            rows, report = self._engine.gather_part(_read, file, file.version(), at=self._work)
            return (report[0], rows) if report else None

        return self._checkpoints.loading(name, read)
