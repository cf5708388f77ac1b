"""Named snapshots of a job's state, usable only by the very same job."""

import json
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import DamagedError
from ..notices import notify
from .arrays import digest, load_arrays, save_arrays
from .location import Location

FORMAT_VERSION = 3
Loaded = TypeVar("Loaded")


class Bundle(NamedTuple):
    state: Any
    arrays: dict[str, np.ndarray]


def write_snapshot(file: Location, state: Any, arrays: dict[str, np.ndarray]) -> None:
    save_arrays(file, {"state": np.frombuffer(json.dumps(state).encode(), np.uint8), **arrays})


def read_snapshot(file: Location) -> Bundle | None:
    """None if it is damaged."""
    try:
        arrays = load_arrays(file)
    except DamagedError:
        return None
    return Bundle(json.loads(arrays.pop("state").tobytes()), arrays)


class Checkpoints:
    """Keeps snapshots under `folder`, in a subfolder named by `identity`; with None, keeps nothing.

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
            earlier = folder / digest([2, former or identity])
            self._folder = earlier if earlier.names() else folder / digest([FORMAT_VERSION, identity])
            self._names = set(self._folder.names())
            if not self._names and folder.names():
                notify(
                    f"Not using the checkpoint in {folder}: it is of another graph, other options or an "
                    "earlier release, so that work is redone"
                )

    def names(self) -> list[str]:
        return sorted(name.removesuffix(".npz") for name in self._names if name.endswith(".npz"))

    def is_due(self) -> bool:
        return self._folder is not None and time.monotonic() - self._saved_at >= self.every

    def saving(self, name: str, write: Callable[[Location], object]) -> None:
        if self._folder is not None:
            write(self._folder / f"{name}.npz")
            self._names.add(f"{name}.npz")
            self._saved_at = time.monotonic()

    def loading(self, name: str, read: Callable[[Location], Loaded | None]) -> Loaded | None:
        if self._folder is None or f"{name}.npz" not in self._names:
            return None
        if (found := read(self._folder / f"{name}.npz")) is None:
            notify(f"The checkpoint {self._folder}/{name}.npz is damaged; redoing that step")
        return found

    def save(self, name: str, state: Any, arrays: dict[str, np.ndarray] | None = None) -> None:
        self.saving(name, lambda file: write_snapshot(file, state, arrays or {}))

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
