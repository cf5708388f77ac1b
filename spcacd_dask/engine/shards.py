"""Handles on state that is partitioned by rows, and the calls that read and make it.

The driver, which is the process that decides what to do next, holds only handles. The rows are an
array, or anything else with a length, slices and a `stack` of pieces.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

CACHE_LINE = 64

Rows = TypeVar("Rows")
Report = TypeVar("Report")
Value = TypeVar("Value")


class Span(Protocol):
    """The rows of one block."""

    @property
    def start(self) -> int: ...

    @property
    def stop(self) -> int: ...


class Sharded(Generic[Rows]):
    """A handle on rows. A task of `map` or `reduce` gets its block's own, unless the handle is broadcast."""


@dataclass(eq=False)
class Local(Sharded[Any]):
    """On threads, the handle is the array."""

    value: Any

    def whole(self) -> Any:
        return self.value.load() if hasattr(self.value, "load") else self.value


class Broadcast(Generic[Value]):
    """An argument that is the same for every block: `function` of all the rows of some handles.

    Each process works it out once a pass.
    """

    def __init__(self, function: Callable[..., Value], *args: Any) -> None:
        self.function = function
        self.args = args


def _same(value: Value) -> Value:
    return value


def broadcast(handle: Sharded[Rows]) -> Broadcast[Rows]:
    """All the rows, as they are."""
    return Broadcast(_same, handle)


class Part(NamedTuple, Generic[Rows, Report]):
    """Rows, which stay where they are made, and a small report for the driver.

    The driver sees a handle in place of the rows, or a tuple of handles in place of a plain tuple.
    """

    rows: Rows
    report: Report


class Call:
    """A task that gives a `Part`, and its arguments. The task is pure, so it may run twice.

    In a pass it gets its block first, and `combine` joins the blocks' reports in their order. The outcome
    must not depend on how they are grouped: use integers, lists, maxima or a `RowSum`.
    `into` is rows that the new ones replace, and whose memory may serve again.
    """

    def __init__(
        self,
        task: Callable[..., Any],
        *args: Any,
        into: Any = None,
        combine: Callable[[Any, Any], Any] = operator.add,
    ) -> None:
        self.task = task
        self.args = args
        self.into = into
        self.combine = combine

    def run(self, *values: Any) -> Part[Any, Any]:
        return Part(*self.task(*values))

    def with_args(self, args: Sequence[Any]) -> "Call":
        return type(self)(self.task, *args, combine=self.combine)

    def add_report(self, total: Any, report: Any) -> Any:
        """None stands for no report."""
        if total is None or report is None:
            return report if total is None else total
        return self.combine(total, report)


class Map(Call):
    """Its task gives only rows."""

    def run(self, *values: Any) -> Part[Any, None]:
        return Part(self.task(*values), None)


class Reduce(Call):
    """Its task gives only a report."""

    def run(self, *values: Any) -> Part[None, Any]:
        return Part(None, self.task(*values))


def substitute(value: Any, replace: Callable[[Sharded | Broadcast], Any]) -> Any:
    """Handles may be nested in plain lists and tuples."""
    if isinstance(value, Sharded | Broadcast):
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
        substitute(args, lambda item: isinstance(item, Broadcast) and self._once(item))

    def adopt(self, shared: Sequence[Broadcast], values: Sequence[Any]) -> None:
        """Take what another task of the pass worked out."""
        self._known |= {id(item): (item, value) for item, value in zip(shared, values, strict=True)}

    def own(self, args: Any, span: Span) -> Any:
        def replace(item: Sharded | Broadcast) -> Any:
            return self._once(item) if isinstance(item, Broadcast) else self._rows_of(item, span)

        return substitute(args, replace)

    def _once(self, item: Sharded | Broadcast) -> Any:
        if id(item) not in self._known:
            if isinstance(item, Broadcast):
                value = item.function(*self.wholes(item.args))
            else:
                value = self._whole_of(item)
            self._known[id(item)] = item, value
        return self._known[id(item)][1]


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
