"""Rows that are in pieces can be joined, or read without joining."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

CACHE_LINE = 64
SLICE_ROWS = 1 << 18


def slices_of(count: int, step: int = SLICE_ROWS) -> Iterator[slice]:
    """Cut `count` rows into slices, so that work on a long array makes only small temporary copies."""
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def aligned(shape: tuple[int, ...], dtype: Any, make: Callable[..., np.ndarray] = np.zeros) -> np.ndarray:
    """Make an array that starts on a cache line, so that no row of a panel straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    flat = make(size + CACHE_LINE, np.uint8)
    skip = -flat.ctypes.data % CACHE_LINE
    return flat[skip : skip + size].view(dtype).reshape(shape)


def join(pieces: Sequence[Any]) -> Any:
    """Join pieces of rows. They are taken one at a time, since each may have to be read from disk."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    if type(first) is tuple:
        return tuple(map(join, zip(*pieces, strict=True)))
    if type(first) is list:
        return [item for piece in pieces for item in piece]
    if not isinstance(first, np.ndarray):
        return type(first).stack(pieces)
    whole = aligned((sum(map(len, pieces)), *first.shape[1:]), first.dtype, np.empty)
    start = 0
    for piece in pieces:
        whole[start : start + len(piece)] = piece
        start += len(piece)
    return whole


def loaded(rows: Any) -> Any:
    """Give rows whole and in memory, even if they are on disk or in pieces."""
    return rows.load() if hasattr(rows, "load") else rows


class _Loading(Sequence[Any]):
    def __init__(self, pieces: Sequence[Any]) -> None:
        self._pieces = pieces

    def __len__(self) -> int:
        return len(self._pieces)

    def __getitem__(self, number: Any) -> Any:
        return loaded(self._pieces[number])


class Pieces:
    """Pieces are runs of rows that follow each other. Like an array, they have a length and slices."""

    def __init__(self, pieces: Sequence[Any]) -> None:
        self.pieces = [run for piece in pieces for run in pieces_of(piece)]
        self._starts = [0, *accumulate(map(len, self.pieces))]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, rows: slice) -> Any:
        first = bisect_right(self._starts, rows.start) - 1
        parts = []
        for number in range(first, len(self.pieces)):
            start = self._starts[number]
            piece = self.pieces[number]
            if start >= rows.stop:
                break
            parts.append(piece[max(rows.start - start, 0) : min(rows.stop - start, len(piece))])
        return join(parts)

    def load(self) -> Any:
        return join(_Loading(self.pieces))


def pieces_of(rows: Any) -> list[Any]:
    return rows.pieces if isinstance(rows, Pieces) else [rows]


def in_a_row(pieces: Sequence[Any]) -> Any:
    """Put runs of rows one after another, without a copy. A single piece may be any value."""
    return pieces[0] if len(pieces) == 1 else Pieces(pieces)
