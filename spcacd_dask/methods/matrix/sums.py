"""These sums over rows have the same bits however the rows are cut into blocks."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

RUN = 512


class _Term(NamedTuple):
    first: int
    length: int
    value: np.ndarray  # This is the sum, or the rows themselves if there are fewer than RUN.


class RowSum:
    """A row sum applies `function` to fixed runs of rows, and adds the results in pairs in a fixed tree.

    A run that a block's end cuts is carried as it is, until the next block's rows complete it.
    """

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], first: int, rows: np.ndarray) -> None:
        self._function = function
        self._terms = list[_Term]()
        head = min(-first % RUN, len(rows))
        for start in ([0] if head else []) + list(range(head, len(rows), RUN)):
            run = rows[start : start + RUN if start >= head else head]
            self._push(_Term(first + start, len(run), function(run) if len(run) == RUN else run.copy()))

    @classmethod
    def of(cls, first: int, values: np.ndarray) -> "RowSum":
        """Sum a number for each row, from row `first` on. This takes whole branches of the tree at once."""
        values = values.astype(np.float64, copy=False)
        done = min(-first % RUN, len(values))
        total = cls(np.sum, first, values[:done])
        while len(values) - done >= RUN:
            length = RUN
            while not (first + done) % (2 * length) and done + 2 * length <= len(values):
                length *= 2
            sums = values[done : done + length].reshape(-1, RUN).sum(axis=1)
            while len(sums) > 1:
                sums = sums[0::2] + sums[1::2]
            total._push(_Term(first + done, length, sums[0]))
            done += length
        return total + cls(np.sum, first + done, values[done:])

    def _push(self, term: _Term) -> None:
        while self._terms:
            last = self._terms[-1]
            length = last.length + term.length
            if max(last.length, term.length) < RUN and term.first % RUN:
                rows = np.concatenate([last.value, term.value])
                term = _Term(last.first, length, self._function(rows) if length == RUN else rows)
            elif last.length == term.length >= RUN and not last.first % length:
                term = _Term(last.first, length, last.value + term.value)
            else:
                break
            self._terms.pop()
        self._terms.append(term)

    def __add__(self, later: "RowSum") -> "RowSum":
        total = RowSum(self._function, 0, np.empty(0))
        for term in (*self._terms, *later._terms):
            total._push(term)
        return total

    def __float__(self) -> float:
        return float(np.asarray(self))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        values = [term.value if term.length >= RUN else self._function(term.value) for term in self._terms]
        return np.asarray(sum(values[1:], values[0]), dtype)


def gram(rows: np.ndarray) -> np.ndarray:
    wide = rows.astype(np.float64, copy=False)
    return wide.T @ wide


def cross(width: int, rows: np.ndarray) -> np.ndarray:
    """Multiply the first `width` columns, transposed, by the others."""
    wide = rows.astype(np.float64, copy=False)
    return wide[:, :width].T @ wide[:, width:]


class Grid(NamedTuple):
    """A grid has the multiples of a power of two, whose sums are exact in float64 in any order."""

    offset: float  # Adding this and subtracting it again rounds a value to the grid.

    @classmethod
    def up_to(cls, largest_sum: float) -> "Grid":
        """Give the grid for sums up to this one. Its step is about 1e-15 of that sum."""
        return cls(math.ldexp(3, math.frexp(largest_sum)[1]))

    def sum_by(self, labels: np.ndarray, values: np.ndarray, k: int) -> np.ndarray:
        rounded = np.add(values, self.offset, dtype=np.float64)
        rounded -= self.offset
        return np.bincount(labels, rounded, k).astype(np.float64, copy=False)
