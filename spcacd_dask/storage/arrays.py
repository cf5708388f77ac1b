"""This module makes checksums, and keeps small bundles of arrays as .npz files."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import google_crc32c
import numpy as np

from ..errors import DamagedError
from .location import Location
from .pinned import Pinned


def checksum(array: np.ndarray) -> int:
    return int(google_crc32c.value(np.ascontiguousarray(array).reshape(-1).view(np.uint8)))


def digest(value: Any) -> str:
    """Give a short hash of anything that JSON can hold."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def save_arrays(place: Location, arrays: dict[str, Any]) -> None:
    with place.writer() as stream:
        np.savez(stream, **arrays)


@contextmanager
def _bundle(place: Location | Pinned) -> Iterator[Any]:
    """Open an .npz file, and raise if it is missing or if the zip format's checksums show damage."""
    try:
        at_once = isinstance(place, Location) and not place.is_local
        stream = io.BytesIO(place.read()) if at_once else place.open()
        with stream, np.load(stream, allow_pickle=False) as bundle:
            yield bundle
    except (FileNotFoundError, zipfile.BadZipFile, ValueError, KeyError, EOFError) as error:
        raise DamagedError(
            f"{place} is missing or damaged ({error}). Run the command that made it again."
        ) from error


def array_names(place: Location | Pinned) -> list[str]:
    with _bundle(place) as bundle:
        return list(bundle)


def load_arrays(place: Location | Pinned, names: list[str] | None = None) -> dict[str, np.ndarray]:
    """Read what `save_arrays` wrote, or some of it."""
    with _bundle(place) as bundle:
        return {name: bundle[name] for name in (bundle if names is None else names)}
