"""Checksums, and small bundles of arrays kept as .npz files."""

import hashlib
import io
import json
import zipfile
from typing import Any

import google_crc32c
import numpy as np

from ..errors import DamagedError
from .location import Location


def checksum(array: np.ndarray) -> int:
    return int(google_crc32c.value(np.ascontiguousarray(array).reshape(-1).view(np.uint8)))


def digest(value: Any) -> str:
    """A short name for anything that JSON can hold."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def save_arrays(place: Location, arrays: dict[str, Any]) -> None:
    with place.writer() as stream:
        np.savez(stream, **arrays)


def load_arrays(place: Location, names: list[str] | None = None) -> dict[str, np.ndarray]:
    """Read what `save_arrays` wrote, or some of it. The zip format's checksums notice damage."""
    try:
        stream = place.open() if place.is_local else io.BytesIO(place.read())
        with stream, np.load(stream, allow_pickle=False) as bundle:
            return {name: bundle[name] for name in names or bundle}
    except (FileNotFoundError, zipfile.BadZipFile, ValueError, KeyError, EOFError) as error:
        raise DamagedError(
            f"{place} is missing or damaged ({error}). Run the command that made it again."
        ) from error
