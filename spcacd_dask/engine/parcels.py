"""How operands and results are wrapped to travel between processes."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.sizeof import sizeof

CACHE_LINE = 64


@dataclass
class Parcel:
    """Hides its content from Dask, which would search it for keys and split it when scattering."""

    content: Any


class Operand(Parcel):
    """A parcel that kernels read at random, so on arrival it is copied out of the network's buffers."""

    def __reduce__(self) -> Any:
        return _settle, (take_apart(self.content),)


def _settle(parts: list[np.ndarray]) -> Operand:
    copies = lay_out([len(part) for part in parts])
    for copy, part in zip(copies, parts, strict=True):
        copy[:] = part
    return Operand(put_together(copies))


def take_apart(content: Any) -> list[np.ndarray]:
    """As runs of bytes: a pickle, and then the arrays that it refers to, which are not copied."""
    buffers: list[pickle.PickleBuffer] = []
    header = pickle.dumps(content, protocol=5, buffer_callback=buffers.append)
    return [np.frombuffer(part, np.uint8) for part in (memoryview(header), *(b.raw() for b in buffers))]


def put_together(parts: list[np.ndarray]) -> Any:
    return pickle.loads(parts[0].data, buffers=parts[1:])


def fresh(count: int) -> np.ndarray:
    """NumPy backs a large array with huge pages, which makes random reads faster."""
    return np.empty(count, np.uint8)


def lay_out(sizes: Sequence[int], allocate: Callable[[int], np.ndarray] = fresh) -> list[np.ndarray]:
    """Runs of bytes of these sizes, each starting on a cache line."""
    parts, rest = [], allocate(sum(sizes) + CACHE_LINE * len(sizes))
    for size in sizes:
        rest = rest[-rest.ctypes.data % CACHE_LINE :]
        parts.append(rest[:size])
        rest = rest[size:]
    return parts


def _weigh(value: Any) -> int:
    if isinstance(value, list | tuple):
        return sum(map(_weigh, value))
    return int(getattr(value, "nbytes", 0))


sizeof.register(Parcel)(lambda parcel: 64 + _weigh(parcel.content))
