"""These kernels split delimited text into fields, and parse integers on the way."""

import numpy as np

from .jit import ONE, inline, kernel, u64

# These are the reasons why `split_lines` stops.
DONE, FULL, UNCLOSED, BAD_QUOTE, FEW_FIELDS, MANY_FIELDS, EMPTY_FIELD, CONTROL = range(8)
# The slots of the `state` array hold where the next line starts, and the counts so far.
POSITION, LINES, RECORDS, COMMENTS, EDGE_LIKE, SKIPPED, TEXT = range(7)
# A byte's item of `marks` tells whether it starts a comment line always, or only before a blank.
ALWAYS = 1
BEFORE_BLANK = 2
BLANKS = 0  # This delimiter stands for any run of spaces and tabs.

TAB, NEWLINE, RETURN, SPACE, HASH, MINUS, ZERO, BRACE = b"\t\n\r #-0{"
INT64_MAX = u64(2**63 - 1)


@inline
def _ends_line(byte: int) -> bool:
    return byte == NEWLINE or byte == RETURN


@inline
def _is_blank(byte: int, delimiter: int) -> bool:
    return (byte == SPACE or byte == TAB) and byte != delimiter


@inline
def _ends_field(byte: int, delimiter: int) -> bool:
    if delimiter == BLANKS:
        return byte == SPACE or byte == TAB or _ends_line(byte)
    return byte == delimiter or _ends_line(byte)


@inline
def _line_end(data: np.ndarray, at: np.uint64) -> np.uint64:
    while not _ends_line(data[at]):
        at += ONE
    return at


@inline
def _read_integer(data: np.ndarray, start: np.uint64) -> tuple[np.uint64, np.int64, bool | np.bool]:
    """Give where the digits end, their value, and whether printing that value gives the same text."""
    first = start + ONE if data[start] == MINUS else start
    at = first
    value = u64(0)
    while u64(data[at]) - u64(ZERO) < u64(10):
        value = value * u64(10) + u64(data[at]) - u64(ZERO)
        at += ONE
    exact = u64(0) < at - first <= u64(19) and value <= INT64_MAX
    exact = exact and (data[first] != ZERO or at == start + ONE)
    return at, np.int64(value) if first == start else -np.int64(value), exact


@inline
def _looks_like_edge(data: np.ndarray, at: np.uint64, delimiter: int, most: int) -> bool:
    """Tell whether the comment whose mark is at `at` has a word right after that, and a record's fields."""
    if data[at + ONE] <= SPACE or data[at + ONE] == data[at]:
        return False
    fields = 1
    while not _ends_line(data[at + ONE]):
        fields += _ends_field(data[at], delimiter) and not _ends_field(data[at + ONE], delimiter)
        at += ONE
    return 2 <= fields <= most


@inline
def _read_plain_pair(
    data: np.ndarray, start: np.uint64, delimiter: int, integers: np.ndarray, spans: np.ndarray, record: int
) -> np.uint64:
    """Read the commonest line, of just two integers. Returns where the next begins, or 0 for any other."""
    middle, integers[0, record], exact = _read_integer(data, start)
    if not exact or _ends_line(data[middle]) or not _ends_field(data[middle], delimiter):
        return u64(0)
    end, integers[1, record], exact = _read_integer(data, middle + ONE)
    if not exact or data[end] != NEWLINE:
        return u64(0)
    spans[0, record, 0] = start
    spans[0, record, 1] = middle
    spans[1, record, 0] = middle + ONE
    spans[1, record, 1] = end
    return end + ONE


@kernel
def split_lines(
    data: np.ndarray,
    delimiter: int,
    quote: int,
    marks: np.ndarray,
    wanted: tuple[int, int, int],
    least: int,
    most: int,
    skip_bad: bool,
    state: np.ndarray,
    integers: np.ndarray,
    spans: np.ndarray,
    lines: np.ndarray,
) -> int:
    """Read records from `data`, which ends with a line break, until one of the reasons above.

    For the fields numbered `wanted` (source, target and weight or -1), record r gets its bytes in
    `spans[field, r]`, as start and stop; the stop is negated if doubled quotes are to be undone.
    `integers[field, r]` is the value of an end; `state[TEXT]` counts the ends that have none.
    """
    size = u64(len(data))
    at = u64(state[POSITION])
    line = state[LINES]
    record = state[RECORDS]
    text_total = state[TEXT]
    reason = DONE
    pairs = wanted[0] == 0 and wanted[1] == 1 and wanted[2] < 0 and least <= 2
    while at < size:
        if record == len(lines):
            reason = FULL
            break
        after = u64(0)
        if pairs and not marks[data[at]]:
            after = _read_plain_pair(data, at, delimiter, integers, spans, record)
        if after:
            lines[record] = line
            at = after
            line = line + 1
            record = record + 1
            continue
        line_start = at
        breaks = 1
        texts = 0
        while _is_blank(data[at], delimiter):
            at += ONE
        mark = marks[data[at]]
        field = 0
        filled = 0
        fault = DONE
        if mark == ALWAYS or (mark == BEFORE_BLANK and data[at + ONE] <= SPACE):
            state[COMMENTS] += 1
            state[EDGE_LIKE] += _looks_like_edge(data, at, delimiter, most)
            at = _line_end(data, at)
        while not _ends_line(data[at]):
            is_end = field == wanted[0] or field == wanted[1]
            start = at
            escaped = False
            if data[at] == quote:
                start = at = at + ONE
                while at < size and (data[at] != quote or data[at + ONE] == quote):
                    if data[at] == quote:
                        escaped = True
                        at = at + ONE
                    elif _ends_line(data[at]):
                        breaks += data[at] == NEWLINE
                        fault = BAD_QUOTE if is_end else fault
                    at += ONE
                    if fault == BAD_QUOTE:
                        break
                if fault == BAD_QUOTE or at >= size:
                    fault = BAD_QUOTE if fault == BAD_QUOTE else UNCLOSED
                    break
                stop = at
                at = at + ONE
                digits_end, value, exact = _read_integer(data, start)
                while delimiter != BLANKS and _is_blank(data[at], delimiter):
                    at += ONE
                if not _ends_field(data[at], delimiter):
                    fault = BAD_QUOTE
                    break
            else:
                digits_end, value, exact = _read_integer(data, start)
                stop = at = digits_end
                while not _ends_field(data[at], delimiter):
                    if data[at] == HASH and exact and stop == digits_end < at and marks[HASH]:
                        at = _line_end(data, at)  # This is a remark after a number.
                        break
                    if data[at] < SPACE and data[at] != TAB and is_end:
                        fault = CONTROL
                    at += ONE
                    if not _is_blank(data[at - ONE], delimiter):
                        stop = at
            if stop > start:
                filled = field + 1
            if is_end or field == wanted[2]:
                slot = 0 if field == wanted[0] else 1 if field == wanted[1] else 2
                spans[slot, record, 0] = start
                spans[slot, record, 1] = -np.int64(stop) if escaped else np.int64(stop)
                if is_end:
                    integers[slot, record] = value
                    texts += not (exact and digits_end == stop)
                if stop == start and fault == DONE:
                    fault = EMPTY_FIELD
            field += 1
            if not _ends_line(data[at]):
                at += ONE
                while _is_blank(data[at], delimiter):
                    at += ONE
                if delimiter == BLANKS and field >= least and data[at] in (HASH, BRACE):
                    at = _line_end(data, at)  # This is a remark, or NetworkX's attributes.
        if fault != UNCLOSED and fault != BAD_QUOTE:
            if filled == 0:
                fault = DONE
            elif field < least:
                fault = FEW_FIELDS
            elif filled > most:
                fault = MANY_FIELDS
        if fault == UNCLOSED or (fault != DONE and not skip_bad):
            at = line_start
            reason = fault
            break
        if fault != DONE:
            state[SKIPPED] += 1
            if fault == BAD_QUOTE:
                at = _line_end(data, line_start)
                breaks = 1
        elif filled:
            lines[record] = line
            record += 1
            text_total += texts
        line += breaks
        at += ONE
        if at < size and data[at - ONE] == RETURN and data[at] == NEWLINE:
            at += ONE
    state[POSITION] = at
    state[LINES] = line
    state[RECORDS] = record
    state[TEXT] = text_total
    return reason


@kernel
def copy_fields(
    data: np.ndarray, spans: np.ndarray, quote: int, offsets: np.ndarray, out: np.ndarray
) -> None:
    """Lay the fields end to end, as an Arrow string array does."""
    to = 0
    offsets[0] = 0
    for record in range(len(spans)):
        at = np.int64(spans[record, 0])
        stop = np.int64(spans[record, 1])
        while at < abs(stop):
            out[to] = data[at]
            to += 1
            at += 2 if stop < 0 and data[at] == quote else 1
        offsets[record + 1] = to
