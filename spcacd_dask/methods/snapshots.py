"""A snapshot is a checkpoint that holds rows.

Each block writes and reads its own part, and the driver sees only the state. The rows stand in the
snapshot's own file if there is one block, or if the workers cannot reach the folder.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.pieces import join
from ..engine.shards import Part, Sharded
from ..errors import DamagedError
from ..graph.blocks import RowBlocks
from ..storage.arrays import load_arrays, save_arrays
from ..storage.checkpoint import Checkpoints, write_snapshot
from ..storage.location import Location
from ..storage.migration import from_format_2
from .matrix.basis import Basis


@dataclass
class Snapshot:
    state: dict[str, Any]
    rows: dict[str, Sharded[Any]]  # Each of these has a row for each node.


def _as_arrays(values: Sequence[Any]) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    for i, value in enumerate(values):
        if isinstance(value, Basis):
            compact = value.compact()
            arrays |= {f"words{i}": compact.words, f"side{i}": compact.side}
        else:
            arrays[f"rows{i}"] = value
    return arrays


def _columns(values: Sequence[Any]) -> list[int | None]:
    """Give each value's K, or None if it is not a V."""
    return [value.k if isinstance(value, Basis) else None for value in values]


def _read_rows(file: Location, columns: list[int | None]) -> tuple[Any, ...]:
    arrays = load_arrays(file)
    return tuple(
        Basis(arrays[f"words{i}"], arrays[f"side{i}"], k) if k else arrays[f"rows{i}"]
        for i, k in enumerate(columns)
    )


def _write_checkpoint(rows: slice, folder: Location, values: Sequence[Any]) -> list[int | None] | None:
    save_arrays(folder / f"{rows.start}.npz", _as_arrays(values))
    return None if rows.start else _columns(values)


def _read_checkpoint(rows: slice, folder: Location, columns: list[int | None]) -> tuple[Any, ...]:
    return _read_rows(folder / f"{rows.start}.npz", columns)


def _write_checkpoint_head(file: Location, head: dict[str, Any], values: Sequence[Any]) -> None:
    """Write the snapshot's own file. `values` are the rows that stand in it, and not in parts."""
    write_snapshot(file, {"columns": _columns(values)} | head, _as_arrays(values))


def _read_whole_checkpoint(file: Location, columns: list[int | None]) -> Part[Any, None]:
    return Part(_read_rows(file, columns), None)


class Snapshots:
    def __init__(self, blocks: RowBlocks, checkpoints: Checkpoints, work: Location | None = None) -> None:
        """Keep snapshots in these checkpoints. `work` is the folder above them that workers must share."""
        self._blocks = blocks
        self._parts = blocks.slices(blocks.n, is_divisible=False)  # A later run may have other workers.
        self._engine = blocks.engine
        self._checkpoints = checkpoints
        self._work = work
        self.is_due = checkpoints.is_due
        self.drop = checkpoints.drop

    @classmethod
    def none(cls, blocks: RowBlocks) -> "Snapshots":
        return cls(blocks, Checkpoints(None))

    def _workers_reach_it(self) -> bool:
        return self._work is None or self._engine.shares(self._work)

    def save(self, name: str, snapshot: Snapshot) -> None:
        head: dict[str, Any] = {"state": snapshot.state, "names": list(snapshot.rows)}
        handles = list(snapshot.rows.values())

        def write(file: Location, parts: Location) -> bool:
            has_parts = bool(handles) and len(self._blocks.files) > 1 and self._workers_reach_it()
            if has_parts:
                head["columns"] = self._parts.reduce(_write_checkpoint, parts, handles)
                head["parts"] = parts.name
            whole = [] if has_parts else handles
            if whole:
                self._engine.gather(_write_checkpoint_head, file, head, whole, at=self._work)
            else:
                _write_checkpoint_head(file, head, [])
            return has_parts

        self._checkpoints.saving(name, write)

    def save_if_due(self, name: str, snapshot: Snapshot) -> None:
        if self.is_due():
            self.save(name, snapshot)

    def load(self, name: str) -> Snapshot | None:
        def read(file: Location) -> Snapshot | None:
            try:
                return self._read(name, file)
            except DamagedError:
                return None

        return self._checkpoints.loading(name, read)

    def _read(self, name: str, file: Location) -> Snapshot:
        head = json.loads(load_arrays(file, ["state"])["state"].tobytes())
        if "names" not in head:
            head["state"], head["names"] = from_format_2(name, head["state"], head["columns"])
        rows = dict(zip(head["names"], self._load_rows(file, head), strict=True))
        return Snapshot(head["state"], rows)

    def _load_rows(self, file: Location, head: dict[str, Any]) -> Sequence[Sharded[Any]]:
        columns = head["columns"]
        if "parts" not in head:
            return self._engine.gather_part(_read_whole_checkpoint, file, columns, at=self._work).rows
        folder = self._checkpoints.parts(head["parts"])
        if self._workers_reach_it():
            return self._parts.map_several(_read_checkpoint, folder, columns)
        spans = [slice(block.start, block.stop) for block in self._blocks.files]
        parts = [_read_checkpoint(span, folder, columns) for span in spans]
        return [self._engine.shard(rows) for rows in join(parts)]
