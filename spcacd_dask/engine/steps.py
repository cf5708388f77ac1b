"""This module runs a step in one process: all of its blocks on threads, or a worker's own on a cluster."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .disk import FileRows, ScratchFile, moved_to_disk
from .pieces import aligned, in_a_row
from .pool import Pool, in_order
from .shards import Call, Local, Part, Portion, Room, Span, Step, Total, cut, substitute

OwnRows = Callable[[Any, Span], Any]  # It gives a handle's rows in one span.


def nested(function: Callable[..., Any], rows: Any, *others: Any) -> Any:
    """Apply the function to each array of a task's rows, which may be None or be nested in plain tuples."""
    if type(rows) is tuple:
        return tuple(nested(function, *inner) for inner in zip(rows, *others, strict=True))
    return None if rows is None else function(rows, *others)


def run_whole(call: Call, wholes: dict[int, Any]) -> Part:
    """Run a call that sees all the rows. `wholes` is what `Replicas.resolve` gave."""
    rows, report = call.run(*substitute(call.args, lambda item: wholes[id(item)]))
    return Part(nested(Local, rows), report)


def _allocated(into: Local | Room, rows: int) -> Local:
    if isinstance(into, Local):
        return into
    shape = (rows, into.width)
    return Local(FileRows(ScratchFile(), shape, np.float32) if into.on_disk else aligned(shape, np.float32))


class _CallOutput:
    """This holds what one call of a pass has made so far."""

    def __init__(self, call: Call, rows: range, file: ScratchFile | None) -> None:
        self._call = call
        self._first = rows.start
        self._file = file
        self._into = nested(lambda into: _allocated(into, len(rows)), call.into)
        self._pieces: list[Any] = []
        self._report: Any = None

    def stow(self, span: Span, part: Part) -> Part:
        """Move a task's rows to where they wait. The tasks do this side by side."""

        def overwrite(into: Local, rows: np.ndarray) -> None:
            into.value[span.start - self._first : span.stop - self._first] = rows

        if self._into is not None:
            nested(overwrite, self._into, part.rows)
            return Part(None, part.report)
        return Part(moved_to_disk(self._file, part.rows), part.report) if self._file else part

    def add(self, part: Part) -> None:
        self._pieces.append(part.rows)
        self._report = self._call.reduction.joined(self._report, part.report)

    def finished(self) -> Part:
        if isinstance(self._call, Total):
            return Part(Local(self._report), None)
        rows = self._into or nested(lambda *pieces: Local(in_a_row(pieces)), *self._pieces)
        return Part(rows, self._report)


def _loaded(step: Step, span: Span) -> Any:
    if step.load is None:
        return span
    if isinstance(span, Portion):
        return step.load(span.block).portion(span.start, span.stop)
    return step.load(span)


def run_pass(
    step: Step, wholes: dict[int, Any], own_rows: OwnRows, pool: Pool, rows_on_disk: bool
) -> list[Part]:
    """Load each block once for all the calls, and give each call's handles and joined reports."""
    assert step.blocks is not None
    rows = range(step.blocks[0].start, step.blocks[-1].stop)
    file = ScratchFile() if rows_on_disk else None
    outputs = [_CallOutput(call, rows, file) for call in step.calls]

    def visit(span: Span) -> list[Part]:
        def value_of(item: Any) -> Any:
            return wholes[id(item)] if id(item) in wholes else own_rows(item, span)

        block = _loaded(step, span)
        return [
            output.stow(span, call.run(block, *substitute(call.args, value_of)))
            for call, output in zip(step.calls, outputs, strict=True)
        ]

    def add(_number: int, parts: list[Part]) -> None:
        for output, part in zip(outputs, parts, strict=True):
            output.add(part)

    spans = [span for block in step.blocks for span in cut(block, step.slice_rows)]
    pool.run(visit, spans, in_order(add))
    return [output.finished() for output in outputs]
