"""Arrays that ingest's tasks pass to each other through the store's work folder."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import StorageError
from ..storage.arrays import checksum
from ..storage.location import Location

# How to read a file back: for each array, its name, type, length and checksum.
Contents = list[tuple[str, str, int, int]]


def write_spill(file: Location, arrays: dict[str, np.ndarray]) -> Contents:
    with file.writer() as stream:
        for array in arrays.values():
            stream.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return [(name, array.dtype.str, array.size, checksum(array)) for name, array in arrays.items()]


def damaged(file: Location) -> StorageError:
    return StorageError(
        f"The temporary file {file} is missing or damaged. Delete the output's _unfinished folder, "
        "check that all workers share it, and run the command again."
    )


def read_spill(file: Location, contents: Sequence[Sequence[Any]]) -> dict[str, np.ndarray]:
    try:
        raw = file.read_array()
    except FileNotFoundError:
        raise damaged(file) from None
    arrays, at = {}, 0
    for name, dtype, length, expected in contents:
        piece = raw[at : at + length * np.dtype(dtype).itemsize]
        if checksum(piece) != expected:
            raise damaged(file)
        arrays[name], at = np.require(piece.view(dtype), requirements="A"), at + len(piece)
    return arrays
