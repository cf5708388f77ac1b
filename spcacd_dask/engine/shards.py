"""Handles on state that is partitioned by rows, and the calls that read and make it.

The driver, which is the process that decides what to do next, holds only handles. The rows are an
array, or anything else with a length, slices and a `stack` of pieces.
"""

import copy
import operator
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from .pieces import loaded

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
        return loaded(self.value)


class Broadcast(Generic[Value]):
    """An argument that is the same for every block: `function` of all the rows of some handles.

    Each process works it out once a pass.
    """

    def __init__(self, function: Callable[..., Value], *args: Any) -> None:
        self.function = function
        self.args = args

    def with_args(self, args: Sequence[Any]) -> "Broadcast[Value]":
        own = copy.copy(self)
        own.args = tuple(args)
        return own


class Patch(NamedTuple):
    """How a `Replica` follows from an earlier one: `function(earlier value, *args)`."""

    earlier: str  # its key
    function: Callable[..., Any]
    args: tuple[Any, ...]
    in_place: bool = False  # does the function use up the earlier value?


class Replica(Broadcast[Value]):
    """A broadcast that each process keeps for as long as one pass after another uses it.

    A process that has the earlier one applies the `patch`, and so is sent only what changed. Any other
    calls `function`. The two must give the same bits.
    """

    def __init__(self, function: Callable[..., Value], *args: Any, patch: Patch | None = None) -> None:
        super().__init__(function, *args)
        self.key = os.urandom(16).hex()
        self.patch = patch


class Unjoined(Broadcast[Any]):
    """All the rows, to be read a slice at a time. That spares a copy, or leaves them on disk."""

    def __init__(self, handle: Sharded[Any]) -> None:
        super().__init__(_same, handle)


def _same(value: Value) -> Value:
    return value


def broadcast(handle: Sharded[Rows]) -> Broadcast[Rows]:
    """All the rows, as they are."""
    return Broadcast(_same, handle)


def replica(handle: Sharded[Rows], patch: Patch | None = None) -> Replica[Rows]:
    """As `broadcast`, for rows that several passes in a row need."""
    return Replica(_same, handle, patch=patch)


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


def cut(block: Span, step: int | None) -> list[Any]:
    """A block or, with `step`, its rows in runs that end at multiples of that."""
    if step is None:
        return [block]
    bounds = [block.start, *range((block.start // step + 1) * step, block.stop, step), block.stop]
    return [slice(start, stop) for start, stop in pairwise(bounds)]
