"""Checkpoints are named snapshots of a job's state, which only the very same job can use."""

import json
import time
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import DamagedError
from ..notices import notify
from .arrays import digest, load_arrays, save_arrays
from .location import Location

FORMAT_VERSION = 5
PARTS = ".parts-"  # This is in the name of a folder that has a snapshot's rows, block by block.
Loaded = TypeVar("Loaded")


class Bundle(NamedTuple):
    state: Any
    arrays: dict[str, np.ndarray]


def write_snapshot(file: Location, state: Any, arrays: dict[str, np.ndarray]) -> None:
    save_arrays(file, {"state": np.frombuffer(json.dumps(state).encode(), np.uint8), **arrays})


def read_snapshot(file: Location) -> Bundle | None:
    """Read a snapshot, or give None if it is missing or damaged."""
    try:
        arrays = load_arrays(file)
    except DamagedError:
        return None
    return Bundle(json.loads(arrays.pop("state").tobytes()), arrays)


class Checkpoints:
    """Checkpoints are kept under `folder`, in a subfolder named by `identity`. With no folder, none are.

    `identity` is everything that decides the job's result, so another job never sees these files.
    `former` is what format 2 called the same job, if that differs.
    """

    def __init__(
        self, folder: Location | None, identity: Any = None, every: float = 60.0, former: Any = None
    ) -> None:
        self.every = every
        self._saved_at = time.monotonic()
        self._folder = None
        self._names: set[str] = set()
        if folder is not None:
            current = digest([FORMAT_VERSION, identity])
            readable = (
                current,
                digest([4, identity]),
                digest([3, identity]),
                digest([2, former or identity]),
            )
            present = folder.names()
            self._folder = folder / next((name for name in readable if name in present), current)
            self._names = set(self._folder.names())
            if present and self._folder.name not in present:
                notify(
                    f"Not using the checkpoint in {folder}: it is of another graph, other options or an "
                    "earlier release, so that work is redone"
                )

    def names(self) -> list[str]:
        return sorted(name.removesuffix(".npz") for name in self._names if name.endswith(".npz"))

    def is_due(self) -> bool:
        return self._folder is not None and time.monotonic() - self._saved_at >= self.every

    def saving(self, name: str, write: Callable[[Location, Location], bool | None]) -> None:
        """Save a snapshot by calling `write` with its file, and a new folder for any parts.

        `write` must write the file last, and say whether it made any parts.
        """
        if self._folder is None:
            return
        parts = self._folder / f"{name}{PARTS}{uuid.uuid4().hex[:12]}"
        has_parts = write(self._folder / f"{name}.npz", parts)
        self._drop_parts(name)
        self._names |= {f"{name}.npz", parts.name} if has_parts else {f"{name}.npz"}
        self._saved_at = time.monotonic()

    def parts(self, folder_name: str) -> Location:
        assert self._folder is not None
        return self._folder / folder_name

    def _drop_parts(self, name: str) -> None:
        assert self._folder is not None
        for stale in [entry for entry in self._names if entry.startswith(name + PARTS)]:
            (self._folder / stale).remove()
            self._names.discard(stale)

    def loading(self, name: str, read: Callable[[Location], Loaded | None]) -> Loaded | None:
        if self._folder is None or f"{name}.npz" not in self._names:
            return None
        if (found := read(self._folder / f"{name}.npz")) is None:
            notify(f"The checkpoint {self._folder}/{name}.npz is damaged; redoing that step")
        return found

    def save(self, name: str, state: Any, arrays: dict[str, np.ndarray] | None = None) -> None:
        self.saving(name, lambda file, _: write_snapshot(file, state, arrays or {}))

    def load(self, name: str) -> Bundle | None:
        return self.loading(name, read_snapshot)

    def clear(self) -> None:
        if self._folder is not None:
            self._folder.remove()
            self._names.clear()

    def drop(self, name: str) -> None:
        if self._folder is not None and f"{name}.npz" in self._names:
            (self._folder / f"{name}.npz").remove()
            self._names.discard(f"{name}.npz")
            self._drop_parts(name)
