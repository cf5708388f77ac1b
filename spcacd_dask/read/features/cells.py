"""This module parses the cells of one column, which hold a number, a date, a vector or several values."""

from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..nodes.column_types import is_text, without_missing

_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[iI]nf(inity)?)$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$"
_UNITS = r"^[$€£¥]\s*|\s*[%$€£¥]$"
_BRACKETS = r"^\s*[\[{(]\s*|\s*[\]})]\s*$"
_DAY_FORMATS = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y")
_TIME_OF_DAY = r"[ T](?P<hours>\d\d?):(?P<minutes>\d\d)"
BLANKS = " "  # As a separator, this stands for any run of blanks and commas.


class Notation(StrEnum):
    """A notation is how a column writes its numbers. For dates as text, a `strptime` format replaces it."""

    PLAIN = ""
    THOUSANDS = "1,234.5"
    DECIMAL_COMMA = "1.234,5"
    DATE = "date"


NUMBER_NOTATIONS = (Notation.PLAIN, Notation.THOUSANDS, Notation.DECIMAL_COMMA)
TEXT_NOTATIONS: tuple[str, ...] = (*NUMBER_NOTATIONS, *_DAY_FORMATS)


def is_date(notation: str) -> bool:
    return notation not in NUMBER_NOTATIONS


def plain(column: Any) -> Any:
    """Give one Arrow array, with no dictionary."""
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def is_list(column: Any) -> bool:
    tests = (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list, pa.types.is_map)
    return any(test(column.type) for test in tests)


def is_numeric(column: Any) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_temporal)
    return any(test(column.type) for test in tests)


def holds_dates(column: Any) -> bool:
    return bool(pa.types.is_timestamp(column.type) or pa.types.is_date(column.type))


def as_text(column: Any) -> Any:
    column = plain(column)
    if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
        words = (" ".join(map(str, cell)) if isinstance(cell, list) else None for cell in column.to_pylist())
        return pa.array(words, pa.large_string())
    return column.cast(pa.large_string())


def as_numbers(column: Any, notation: str = Notation.PLAIN) -> np.ndarray:
    """Give each cell's number, or NaN if it holds none. A date is in seconds since 1970."""
    column = plain(column)
    if is_text(column):
        column = _parsed_dates(column, notation) if is_date(notation) else _parsed_numbers(column, notation)
    elif holds_dates(column) and is_date(notation):
        column = column.cast(pa.timestamp("s", getattr(column.type, "tz", None)), safe=False)
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64())
    if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
        return np.full(len(column), np.nan)
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def unread_cells(column: Any, notation: str) -> Any:
    """Give the cells of text that hold neither a number nor a mark for a missing one."""
    known = without_missing(plain(column)).drop_null()
    return known.filter(np.isnan(as_numbers(known, notation)))


def _parsed_numbers(text: Any, notation: str) -> Any:
    text = pc.replace_substring_regex(pc.utf8_trim_whitespace(text), _UNITS, "")
    if notation == Notation.DECIMAL_COMMA:
        text = pc.replace_substring_regex(text, r"[.\s\x{a0}\x{202f}](\d{3})\b", r"\1")
        text = pc.replace_substring(text, ",", ".")
    elif notation == Notation.THOUSANDS:
        text = pc.if_else(pc.match_substring_regex(text, _GROUPED), pc.replace_substring(text, ",", ""), text)
    return pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None).cast(pa.float64())


def _parsed_dates(text: Any, notation: str) -> Any:
    day_format = _DAY_FORMATS[0] if notation == Notation.DATE else notation
    days = pc.replace_substring_regex(text, f"{_TIME_OF_DAY}.*$", "")
    days = pc.if_else(pc.match_substring_regex(days, r"^\d{4}\D|\D\d{4}$"), days, None)
    seconds = pc.strptime(days, day_format, "s", error_is_null=True).cast(pa.int64())
    time = pc.extract_regex(text, _TIME_OF_DAY)
    for part, length in (("hours", 3600), ("minutes", 60)):
        count = pc.struct_field(time, part).cast(pa.int64()).fill_null(0)
        seconds = pc.add(seconds, pc.multiply(count, length))
    return seconds


def as_lists(column: Any, separator: str) -> Any:
    """Give a list for each cell. Text is split at the separator, with any brackets and quotes left out."""
    column = plain(column)
    if pa.types.is_map(column.type):
        fields = [("key", column.type.key_type), ("value", column.type.item_type)]
        return column.cast(pa.list_(pa.struct(fields)))
    if is_list(column):
        return column
    text = pc.replace_substring_regex(without_missing(as_text(column)), _BRACKETS, "")
    text = pc.if_else(pc.equal(text, ""), None, text)
    if separator == BLANKS:
        return pc.split_pattern_regex(text, r"[\s,]+")
    return pc.split_pattern(text, separator or "\0")


class ListedValues(NamedTuple):
    """A `ListedValues` has an entry for each value that some rows list."""

    rows: np.ndarray
    codes: np.ndarray  # Each entry has its place among the terms.
    terms: Any  # These are distinct strings.
    values: np.ndarray  # An entry that only names its term counts 1.


def entries_of(lists: Any) -> ListedValues:
    items = lists.flatten()
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    rows = np.repeat(np.arange(len(lists)), lengths)
    values = np.ones(len(items))
    if pa.types.is_struct(items.type):
        items, *others = items.flatten()
        values = as_numbers(others[0]) if len(others) == 1 and is_numeric(others[0]) else values
    encoded = items if pa.types.is_dictionary(items.type) else as_text(items).dictionary_encode()
    spelt = pc.utf8_trim(as_text(encoded.dictionary), " \t'\"")
    terms = pc.unique(spelt.filter(pc.not_equal(spelt, "")))
    codes = pc.index_in(spelt, terms).take(encoded.indices).fill_null(-1).to_numpy()
    kept = (codes >= 0) & ~np.isnan(values)
    return ListedValues(rows[kept], codes[kept], terms, values[kept])


def as_vectors(lists: Any, width: int) -> np.ndarray:
    """Give a row for each list. A missing or empty one gives NaNs, and all others must have this width."""
    is_filled = pc.list_value_length(lists).fill_null(0).to_numpy() > 0
    vectors = np.full((len(lists), width), np.nan)
    vectors[is_filled] = as_numbers(lists.flatten()).reshape(-1, width)
    return vectors


def widths_of(lists: Any) -> list[int]:
    """Give the distinct lengths of the lists that are not empty."""
    return [width for width in pc.unique(pc.list_value_length(lists)).to_pylist() if width]
