"""What the cluster engine sends to workers, and what runs there."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.sizeof import sizeof
from threadpoolctl import threadpool_limits

from .cache import CACHE
from .threads import Task

CACHE_LINE = 64


@dataclass
class Parcel:
    """Hides its content from Dask, which would search it for keys and split it when scattering."""

    content: Any


class Operand(Parcel):
    """A parcel that kernels read at random.

    Arrays arrive wherever the network buffer put them. On arrival they are copied once to memory
    that is aligned to cache lines and that NumPy backs with huge pages.
    """

    def __reduce__(self) -> Any:
        buffers: list[pickle.PickleBuffer] = []
        header = pickle.dumps(self.content, protocol=5, buffer_callback=buffers.append)
        return _settle, (header, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers])


def _settle(header: bytes, buffers: list[np.ndarray]) -> Operand:
    copies = []
    for buffer in buffers:
        room = np.empty(len(buffer) + CACHE_LINE, np.uint8)
        copies.append(room[-room.ctypes.data % CACHE_LINE :][: len(buffer)])
        copies[-1][:] = buffer
    return Operand(pickle.loads(header, buffers=copies))


def _weigh(value: Any) -> int:
    if isinstance(value, list | tuple):
        return sum(map(_weigh, value))
    return int(getattr(value, "nbytes", 0))


sizeof.register(Parcel)(lambda parcel: 64 + _weigh(parcel.content))


def run_group(task: Task, items: Parcel, shared: Operand, cache_bytes: float) -> Parcel:
    CACHE.resize(cache_bytes)
    return Parcel([task(item, shared.content) for item in items.content])


def limit_blas() -> None:
    threadpool_limits(1)


def empty_cache() -> None:
    CACHE.resize(0)
