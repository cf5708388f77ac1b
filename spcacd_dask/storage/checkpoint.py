"""Named snapshots of a job's state, usable only by the very same job."""

import json
import logging
import time
from typing import Any

import numpy as np

from ..errors import StorageError
from .arrays import digest, load_arrays, save_arrays
from .location import Location

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
Snapshot = tuple[Any, dict[str, np.ndarray]]


class Checkpoints:
    """Keeps snapshots under `folder`, in a subfolder named by `identity`; with None, keeps nothing.

    `identity` is everything that decides the job's result, so another job never sees these files.
    """

    def __init__(self, folder: Location | None, identity: Any = None, every: float = 60.0) -> None:
        self.every = every
        self._saved_at = time.monotonic()
        self._folder = None
        self._names: set[str] = set()
        if folder is not None:
            self._folder = folder / digest([FORMAT_VERSION, identity])
            self._names = set(self._folder.names())
            if not self._names and folder.names():
                log.warning("Not using the checkpoint in %s: it is of another graph or options", folder)

    def names(self) -> list[str]:
        return sorted(name.removesuffix(".npz") for name in self._names if name.endswith(".npz"))

    def is_due(self) -> bool:
        return self._folder is not None and time.monotonic() - self._saved_at >= self.every

    def save(self, name: str, state: Any, arrays: dict[str, np.ndarray] | None = None) -> None:
        if self._folder is None:
            return
        text = np.frombuffer(json.dumps(state).encode(), np.uint8)
        save_arrays(self._folder / f"{name}.npz", {"state": text, **(arrays or {})})
        self._names.add(f"{name}.npz")
        self._saved_at = time.monotonic()

    def load(self, name: str) -> Snapshot | None:
        if self._folder is None or f"{name}.npz" not in self._names:
            return None
        try:
            arrays = load_arrays(self._folder / f"{name}.npz")
        except StorageError:
            log.warning("The checkpoint %s/%s.npz is damaged; redoing that step", self._folder, name)
            return None
        return json.loads(arrays.pop("state").tobytes()), arrays

    def clear(self) -> None:
        if self._folder is not None:
            self._folder.remove()
            self._names.clear()

    def drop(self, name: str) -> None:
        if self._folder is not None and f"{name}.npz" in self._names:
            (self._folder / f"{name}.npz").remove()
            self._names.discard(f"{name}.npz")
