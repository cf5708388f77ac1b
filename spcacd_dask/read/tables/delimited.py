"""This module reads delimited text of a known dialect, in pieces that tasks can take in parallel."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...kernels import text as kernel
from ...options import named
from .. import edges
from ..edges import Edges, Reader
from ..files import READ_BYTES, InputFile, line_too_long, wrong_encoding
from ..ids import trimmed
from ..options import BLANKS, MAX_LINE_BYTES
from .ends import several_nodes_advice

PIECE_BYTES = 24 << 20
_BREAK = re.compile(rb"\r\n|\r|\n")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    ends: tuple[int, int]  # These are the source and target fields, counted from 0.
    weight: int | None
    least: int  # A line must have at least so many fields.
    most: int  # A line may have at most so many fields.
    start: int = 0  # This is the position of the first record, in the file as UTF-8.
    first_line: int = 1  # This is the first record's line number.
    quote: str = '"'
    comments: str = "#%"
    lone_comments: str = ""  # These marks also begin ids, so they make a comment only before a blank.
    skip_bad: bool = False
    has_one_line_a_node: bool = False  # It tells which advice fits a line with too many fields.
    matrix: bool = False  # If so, `weight` is a matrix entry: any number, of which 0 means no edge.


def split_file(file: InputFile, dialect: Dialect, *, quoted: bool) -> list[Reader]:
    """Cut a file into readers. It stays whole if it cannot be entered midway, or a quote may span lines."""
    if not file.is_plain or file.encoding != "utf-8" or quoted or file.size <= PIECE_BYTES:
        return [partial(_read_whole, file, dialect)]
    pieces = -(-file.size // PIECE_BYTES)
    cuts = np.linspace(dialect.start, file.size, pieces + pieces % 2 + 1).astype(int).tolist()
    return [partial(_read_piece, file, dialect, start, stop) for start, stop in pairwise(cuts)]


def _read_whole(file: InputFile, dialect: Dialect, size: int) -> Iterator[Edges]:
    def blocks() -> Iterator[bytes]:
        skip = dialect.start
        for block in file.utf8_blocks():
            yield block[skip:]
            skip = max(skip - len(block), 0)

    return _Parser(file, dialect, size, dialect.start).parse(blocks())


def _read_piece(file: InputFile, dialect: Dialect, start: int, stop: int, size: int) -> Iterator[Edges]:
    """Parse the lines that begin between two byte positions."""
    start = start if start == dialect.start else _next_line(file, start)
    # Reads are as long as a chunk allows: each chunk spills its distinct ids, so few large ones cost less.
    blocks = _read_range(file, start, _next_line(file, stop), min(16 * size, 2 * PIECE_BYTES))
    return _Parser(file, dialect, size, start).parse(blocks)


def _read_range(file: InputFile, start: int, stop: int, step: int) -> Iterator[bytes]:
    for at in range(start, stop, step):
        yield file.place.read(at, min(at + step, stop))


def _next_line(file: InputFile, position: int) -> int:
    for reach in (1 << 12, MAX_LINE_BYTES):
        stop = min(position + reach, file.size)
        window = file.place.read(position - 1, stop)
        if (found := _BREAK.search(window)) and found.end() < len(window):
            return position - 1 + found.end()
        if stop == file.size:
            return stop
    raise line_too_long(f"The line at byte {position:,} of {file}")


class _Parser:
    def __init__(self, file: InputFile, dialect: Dialect, size: int, start: int) -> None:
        self.file = file
        self.dialect = dialect
        self.start = start
        self.size = size
        self.state = np.zeros(7, np.int64)
        self.marks = np.zeros(256, np.uint8)
        self.marks[list(dialect.comments.encode())] = kernel.ALWAYS
        self.marks[list(dialect.lone_comments.encode())] = kernel.BEFORE_BLANK

    def parse(self, blocks: Iterator[bytes]) -> Iterator[Edges]:
        rest = b""
        for block in blocks:
            data = rest + block
            # A final \r may be half of a \r\n.
            whole = max(data.rfind(b"\n"), data.rfind(b"\r", 0, len(data) - 1)) + 1
            yield from self._parse_lines(data, whole)
            rest = data[self.state[kernel.POSITION] :]
            if len(rest) > MAX_LINE_BYTES:
                raise line_too_long(self._where(self.state[kernel.LINES]))
        rest += b"\n"
        yield from self._parse_lines(rest, len(rest))
        if self.state[kernel.POSITION] < len(rest):
            raise self._malformed(kernel.UNCLOSED, rest)

    def _parse_lines(self, raw: bytes, length: int) -> Iterator[Edges]:
        dialect = self.dialect
        state = self.state
        data = np.frombuffer(raw, np.uint8, length)
        delimiter = kernel.BLANKS if dialect.delimiter == BLANKS else ord(dialect.delimiter)
        wanted = (*dialect.ends, -1 if dialect.weight is None else dialect.weight)
        rules = (delimiter, ord(dialect.quote), self.marks, wanted, dialect.least, dialect.most)
        state[kernel.POSITION] = 0
        reason = kernel.FULL
        while reason == kernel.FULL:
            room = min(self.size, length // 4 + 1)
            integers = np.empty((2, room), np.int64)
            lines = np.empty(room, np.int64)
            spans = np.empty((3, room, 2), np.int32)
            state[kernel.RECORDS :] = 0
            reason = kernel.split_lines(data, *rules, dialect.skip_bad, state, integers, spans, lines)
            if reason > kernel.UNCLOSED:
                raise self._malformed(reason, raw)
            count = state[kernel.RECORDS]
            yield self._chunk(data, integers[:, :count], spans[:, :count], lines)

    def _chunk(self, data: np.ndarray, integers: np.ndarray, spans: np.ndarray, lines: np.ndarray) -> Edges:
        slots = {edges.COMMENTS: kernel.COMMENTS, edges.EDGE_LIKE: kernel.EDGE_LIKE}
        slots[edges.SKIPPED] = kernel.SKIPPED
        counts = Counter({name: int(self.state[slot]) for name, slot in slots.items()})
        ends = list(integers)
        if self.state[kernel.TEXT]:
            ends = [trimmed(self._strings(data, spans[end], lines)) for end in (0, 1)]
        if self.dialect.weight is None:
            return Edges(ends[0], ends[1], counts=counts)
        values = self._numbers(self._strings(data, spans[2], lines), lines)
        if self.dialect.skip_bad and (unread := np.isnan(values)).any():
            counts[edges.SKIPPED] += int(unread.sum())
            kept = np.flatnonzero(~unread)
            ends = [edges.take(end, kept) for end in ends]
            values = values[kept]
            lines = lines[kept]
        if self.dialect.matrix:
            values = values != 0
        weights = edges.checked_weights(values, lambda record: self._where(lines[record]))
        return Edges(ends[0], ends[1], weights, counts=counts)

    def _strings(self, data: np.ndarray, spans: np.ndarray, lines: np.ndarray) -> Any:
        offsets = np.empty(len(spans) + 1, np.int64)
        out = np.empty(int((np.abs(spans[:, 1]) - spans[:, 0]).sum()), np.uint8)
        kernel.copy_fields(data, spans, ord(self.dialect.quote), offsets, out)
        strings = edges.text_from_buffers(offsets, out)
        try:
            strings.validate(full=True)
        except pa.ArrowInvalid as error:
            raw = strings.view(pa.large_binary()).to_pylist()
            record = next(i for i, field in enumerate(raw) if field.decode(errors="ignore").encode() != field)
            raise wrong_encoding(self._where(lines[record]), "utf-8") from error
        return strings

    def _numbers(self, strings: Any, lines: np.ndarray) -> np.ndarray:
        """Parse a column of weights. With `skip_bad`, what is no number becomes NaN."""
        if self.dialect.delimiter == ";":  # The spreadsheets that write `;` use decimal commas.
            strings = pc.replace_substring(strings, ",", ".")
        try:
            return edges.to_numpy(pc.cast(strings, pa.float64()))
        except pa.ArrowInvalid:
            valid = pc.match_substring_regex(strings, r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
        if self.dialect.skip_bad:
            return edges.to_numpy(pc.cast(pc.if_else(valid, strings, "nan"), pa.float64()))
        record = pc.index(valid, False).as_py()
        raise InputError(
            f"{self._where(lines[record])}: the weight {strings[record].as_py()[:40]!r} is not a number "
            f"like 2 or 0.5. Correct it, or use {named('skip_bad_lines')}."
        )

    def _where(self, line: int) -> str:
        """Name a line, given its index in this piece. It reads the earlier pieces, so is for errors."""
        before = 0
        last = b""
        for block in _read_range(self.file, self.dialect.start, self.start, READ_BYTES):
            before += block.count(b"\n") + block.count(b"\r") - (last + block).count(b"\r\n")
            last = block[-1:]
        return f"{self.file}, line {self.dialect.first_line + before + line}"

    def _malformed(self, reason: int, data: bytes) -> InputError:
        at = self.state[kernel.POSITION]
        dialect = self.dialect
        line = _BREAK.split(data[at : at + 80])[0].decode(errors="replace")
        fault = {
            kernel.UNCLOSED: "a quote is never closed",
            kernel.BAD_QUOTE: "a quote is misplaced, or an id spans lines",
            kernel.FEW_FIELDS: f"it has fewer than {dialect.least} fields, so one is missing",
            kernel.MANY_FIELDS: f"it has more than {dialect.most} fields",
            kernel.EMPTY_FIELD: "a node or weight is missing",
            kernel.CONTROL: "an id holds a control character",
        }[reason]
        remedy = (
            "Correct it." if reason == kernel.UNCLOSED else f"Correct it, or use {named('skip_bad_lines')}."
        )
        if reason in (kernel.FEW_FIELDS, kernel.MANY_FIELDS):
            remedy += (
                f" If the line is right, give {named('delimiter')}, {named('source')} and "
                f"{named('target')}. {several_nodes_advice(dialect.has_one_line_a_node)}"
            )
        return InputError(f"{self._where(self.state[kernel.LINES])}: {fault}: {line!r}. {remedy}")
