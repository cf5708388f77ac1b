"""Handles on state that is partitioned by rows, and the calls that read and make it.

The driver, which is the process that decides what to do next, holds only handles. The rows are an
array, or anything else with a length, slices and a `stack` of pieces.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

CACHE_LINE = 64


class Span(Protocol):
    """The rows of one block."""

    @property
    def start(self) -> int: ...

    @property
    def stop(self) -> int: ...


class Sharded:
    """A handle. Given to a pass, it stands for each block's own rows; given to a job, for all of them."""


@dataclass(eq=False)
class Local(Sharded):
    """On threads, the handle is the array."""

    value: Any

    def whole(self) -> Any:
        return self.value.load() if hasattr(self.value, "load") else self.value


class Shared:
    """An argument of a pass that each process works out once: `function` of whole rows."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self.function, self.args = function, args


def _same(value: Any) -> Any:
    return value


def whole(handle: Sharded) -> Shared:
    return Shared(_same, handle)


class Part(NamedTuple):
    """What a task returns. Its rows stay where they are; a tuple of them gets a tuple of handles.

    The reports of a pass are added up, in block order, for the driver. Their sum must not depend on how
    they are grouped: integers, lists (which are joined), or floats that add up exactly.
    """

    rows: Any = None
    report: Any = None


class Call:
    """`task(*args)`; in a pass, `task(block, *args)`. It is pure, so it may run twice.

    `into` is rows that the new ones replace, and whose memory may serve again.
    """

    def __init__(self, task: Callable[..., Part], *args: Any, into: Any = None) -> None:
        self.task, self.args, self.into = task, args, into


def substitute(value: Any, replace: Callable[[Sharded | Shared], Any]) -> Any:
    """Handles may be nested in plain lists and tuples."""
    if isinstance(value, Sharded | Shared):
        return replace(value)
    if type(value) in (list, tuple):
        return type(value)(substitute(item, replace) for item in value)
    return value


class Resolver:
    """Puts values in place of the handles among a call's arguments."""

    def __init__(self, whole_of: Callable[[Any], Any], rows_of: Callable[[Any, Span], Any]) -> None:
        self._whole_of, self._rows_of = whole_of, rows_of
        self._known: dict[int, tuple[object, Any]] = {}

    def wholes(self, args: Any) -> Any:
        return substitute(args, self._once)

    def prepare(self, args: Any) -> None:
        """Work out what is shared, before tasks ask for it side by side."""
        substitute(args, lambda item: isinstance(item, Shared) and self._once(item))

    def adopt(self, shared: Sequence[Shared], values: Sequence[Any]) -> None:
        """Take what another task of the pass worked out."""
        self._known |= {id(item): (item, value) for item, value in zip(shared, values, strict=True)}

    def own(self, args: Any, span: Span) -> Any:
        def replace(item: Sharded | Shared) -> Any:
            return self._once(item) if isinstance(item, Shared) else self._rows_of(item, span)

        return substitute(args, replace)

    def _once(self, item: Sharded | Shared) -> Any:
        if id(item) not in self._known:
            shared = isinstance(item, Shared)
            value = item.function(*self.wholes(item.args)) if shared else self._whole_of(item)  # type: ignore[union-attr]
            self._known[id(item)] = item, value
        return self._known[id(item)][1]


def add_reports(total: Any, report: Any) -> Any:
    return report if total is None else total if report is None else total + report


def cut(block: Span, step: int | None) -> list[Any]:
    """A block or, with `step`, its rows in runs that end at multiples of that."""
    if step is None:
        return [block]
    bounds = [block.start, *range((block.start // step + 1) * step, block.stop, step), block.stop]
    return [slice(start, stop) for start, stop in pairwise(bounds)]


def aligned(shape: tuple[int, ...], dtype: Any, make: Callable[..., np.ndarray] = np.zeros) -> np.ndarray:
    """An array that starts on a cache line, so that no row of a panel straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    flat = make(size + CACHE_LINE, np.uint8)
    skip = -flat.ctypes.data % CACHE_LINE
    return flat[skip : skip + size].view(dtype).reshape(shape)


def join(pieces: Sequence[Any]) -> Any:
    first = pieces[0]
    if len(pieces) == 1 or first is None:
        return first
    if type(first) is tuple:
        return tuple(map(join, zip(*pieces, strict=True)))
    if isinstance(first, np.ndarray):
        shape = (sum(map(len, pieces)), *first.shape[1:])
        return np.concatenate(pieces, out=aligned(shape, first.dtype, np.empty))
    return type(first).stack(pieces)
