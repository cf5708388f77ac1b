"""A value travels between processes as one buffer, from which arrays are read without a copy."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed.protocol import dask_deserialize, dask_serialize
from distributed.protocol.pickle import dumps

WORD = 8  # Kernels are compiled for arrays that begin on a multiple of so many bytes.
NOTHING = np.empty(0, np.uint8)


def encode(value: Any) -> np.ndarray:
    """Lay out the number of parts, their lengths, the pickle and its arrays, each on a new word."""
    buffers: list[pickle.PickleBuffer] = []
    header = dumps(value, protocol=5, buffer_callback=buffers.append)
    parts = [np.frombuffer(header, np.uint8), *(np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers)]
    lengths = np.array([len(parts), *map(len, parts)], np.int64)
    padding = np.zeros(WORD, np.uint8)
    laid_out = [lengths.view(np.uint8)]
    for part in parts:
        laid_out += [part, padding[: -len(part) % WORD]]
    return np.concatenate(laid_out)


def usable(buffer: Any) -> np.ndarray:
    """Give a buffer as aligned, writable bytes. One from the network may be neither."""
    array = np.frombuffer(buffer, np.uint8)
    return array if array.flags.writeable and array.ctypes.data % WORD == 0 else array.copy()


def decode(buffer: Any) -> Any:
    array = usable(buffer)
    count = int(array[:WORD].view(np.int64)[0])
    start = WORD * (1 + count)
    parts = []
    for length in array[WORD:start].view(np.int64).tolist():
        parts.append(array[start : start + length])
        start += length + -length % WORD
    return pickle.loads(parts[0].data, buffers=parts[1:])


@dataclass
class Parcel:
    """A parcel holds buffers that Dask sends as one item's frames, at much less cost than an item each."""

    buffers: list[np.ndarray]


@dask_serialize.register(Parcel)
def _as_frames(parcel: Parcel) -> tuple[dict[str, Any], list[memoryview]]:
    return {}, [buffer.data for buffer in parcel.buffers]


@dask_deserialize.register(Parcel)
def _of_frames(_header: dict[str, Any], frames: list[Any]) -> Parcel:
    return Parcel([usable(frame) for frame in frames])
