"""Handles stand for state that is partitioned by rows, and calls read and make it.

The driver, which is the process that decides what to do next, holds only handles. The rows are an
array, or anything else with a length, slices and a `stack` of pieces.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from .pieces import Pieces

Rows = TypeVar("Rows")
Report = TypeVar("Report")
Value = TypeVar("Value")
Combine = Callable[[Any, Any], Any]


class Span(Protocol):
    """A span is the range of rows of one block."""

    @property
    def start(self) -> int: ...

    @property
    def stop(self) -> int: ...


class Sharded(Generic[Rows]):
    """This is a handle on rows. A task of a pass gets its block's own, unless the handle is broadcast."""


@dataclass(eq=False)
class Local(Sharded[Any]):
    """A local handle holds rows that are in this process."""

    value: Any

    @property
    def is_in_pieces(self) -> bool:
        return isinstance(self.value, Pieces)


class Room(NamedTuple):
    """A room is new space for dense float32 rows, which a call may name as its `into`."""

    width: int
    on_disk: bool


class Broadcast(Generic[Value]):
    """A broadcast gives every block the same argument: `function` of all the rows of some handles.

    Each process works it out once a pass.
    """

    def __init__(self, function: Callable[..., Value], *args: Any) -> None:
        self.function = function
        self.args = args


class Replica(Broadcast[Value]):
    """A replica is a broadcast that each process keeps for as long as one pass after another uses it."""

    def __init__(self, function: Callable[..., Value], *args: Any) -> None:
        super().__init__(function, *args)
        self.key = os.urandom(16).hex()
        self.earlier_key: str | None = None
        self.update: Broadcast[Value] | None = None

    def following(self, earlier: "Replica[Any]", update: Callable[..., Value], *changes: Any) -> Self:
        """Let a process that has the earlier replica call `update(its value, *changes)` instead.

        That process is then sent only the changes. The update may use up the earlier value, and must give
        the same bits as `function`.
        """
        self.earlier_key = earlier.key
        self.update = Broadcast(update, *changes)
        return self


class Unjoined(Broadcast[Any]):
    """This broadcast gives all the rows, to be read a slice at a time, so they stay uncopied or on disk."""

    def __init__(self, handle: Sharded[Any]) -> None:
        super().__init__(_same, handle)


def _same(value: Value) -> Value:
    return value


def broadcast(handle: Sharded[Rows]) -> Broadcast[Rows]:
    """Give every task all the rows of a handle, as they are."""
    return Broadcast(_same, handle)


def replica(handle: Sharded[Rows]) -> Replica[Rows]:
    """Broadcast rows that several passes in a row need, so that each process keeps them."""
    return Replica(_same, handle)


class Part(NamedTuple, Generic[Rows, Report]):
    """A part has rows, which stay where they are made, and a small report for the driver.

    The driver sees a handle in place of the rows, or a tuple of handles in place of a plain tuple.
    """

    rows: Rows
    report: Report


def added(first: Any, second: Any) -> Any:
    """Add two reports. Named tuples are added field by field, and anything else by its own `+`."""
    if hasattr(first, "_fields"):
        return type(first)(*map(added, first, second))
    return first + second


class Reduction(NamedTuple):
    """A reduction says how the reports of a pass's blocks become the one that the driver gets.

    `combine` joins two reports in the order of their blocks, and may reuse the memory of the first. The
    outcome must not depend on how they are grouped: use integers, lists, maxima, a `Grid` or a `RowSum`.
    `finish` makes something small of their sum, before it leaves the workers.
    """

    combine: Combine
    finish: Callable[[Any], Any] | None

    def joined(self, total: Any, report: Any) -> Any:
        """Join a report to the total so far. None stands for no report."""
        if total is None or report is None:
            return report if total is None else total
        return self.combine(total, report)

    def finished(self, part: Part) -> Part:
        return part if self.finish is None else Part(part.rows, self.finish(part.report))


class Call:
    """A call is a task that gives a `Part`, with its arguments. The task is pure, so it may run twice.

    In a pass the task gets its block first, and `combine` and `finish` are those of a `Reduction`.
    `into` is a `Room` for the new rows, or rows that they replace and whose room may serve again.
    """

    def __init__(
        self,
        task: Callable[..., Any],
        *args: Any,
        into: Any = None,
        combine: Combine = added,
        finish: Callable[[Any], Any] | None = None,
    ) -> None:
        self.task = task
        self.args = args
        self.into = into
        self.reduction = Reduction(combine, finish)

    def run(self, *values: Any) -> Part[Any, Any]:
        return Part(*self.task(*values))

    @property
    def makes_plain_rows(self) -> bool:
        """Say whether the call makes rows that stay as the blocks made them, and not in a room."""
        return self.into is None and not isinstance(self, Reduce)


class Map(Call):
    """A map is a call whose task gives only rows."""

    def run(self, *values: Any) -> Part[Any, None]:
        return Part(self.task(*values), None)


class Reduce(Call):
    """A reduce is a call whose task gives only a report."""

    def run(self, *values: Any) -> Part[None, Any]:
        return Part(None, self.task(*values))


class Total(Reduce):
    """A total is a reduce whose joined reports stay with the workers, as the rows of a handle."""


class Portion(NamedTuple):
    """A portion is some rows of a block, whose other rows another worker or thread takes."""

    block: Any
    start: int
    stop: int


class Step(NamedTuple):
    """A step runs some calls together: once for each block or, with no blocks, once on all the rows."""

    calls: Sequence[Call]
    blocks: Sequence[Any] | None = None
    load: Callable[[Any], Any] | None = None  # It makes the task's first argument of a block.
    slice_rows: int | None = None  # If this is given, the blocks are cut into slices of so many rows.
    costs: Sequence[float] | None = None  # Each block's work is in non-zeros, if it is known.
    # This lets a task take a `Portion` of a block. What `load` gives then needs a method `portion`.
    is_divisible: bool = False

    @property
    def args(self) -> list[Any]:
        return [call.args for call in self.calls]


_HANDLE_TYPES = (Sharded, Broadcast)


def substitute(value: Any, replace: Callable[[Sharded | Broadcast], Any]) -> Any:
    """Replace each handle and broadcast in a value. They may be nested in plain lists and tuples."""
    if isinstance(value, _HANDLE_TYPES):
        return replace(value)
    if type(value) in (list, tuple):
        return type(value)(substitute(item, replace) for item in value)
    return value


def handles_in(value: Any) -> list[Sharded | Broadcast]:
    """List each handle and broadcast once, without those that are only arguments of others."""
    return list({id(item): item for item in _nested_handles(value)}.values())


def _nested_handles(value: Any) -> Iterator[Sharded | Broadcast]:
    for item in value if type(value) in (list, tuple) else [value]:
        if isinstance(item, _HANDLE_TYPES):
            yield item
        elif type(item) in (list, tuple):
            yield from _nested_handles(item)


def cut(block: Span, step: int | None) -> list[Any]:
    """Cut a block's rows into slices that end at multiples of `step`. With no `step`, leave it whole."""
    if step is None:
        return [block]
    bounds = [block.start, *range((block.start // step + 1) * step, block.stop, step), block.stop]
    return [slice(start, stop) for start, stop in pairwise(bounds)]
