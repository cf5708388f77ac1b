"""This module turns a column of text into numbers, where that loses nothing. Arrow's parsers decide."""

from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

# Spreadsheets, R, pandas and databases write these for a number that is missing. They are in lower case.
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "\\n"})
# Arrow would parse these, but they are codes: a number would lose their zeros, plus signs or last digits.
_CODE = r"^(-?0[0-9xX]|\+\d{7,}$|-?\d{19,}$)"


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def without_missing(text: Any) -> Any:
    """Give a null for each cell that stands for a missing value."""
    is_missing = pc.is_in(pc.utf8_lower(text), pa.array(sorted(MISSING), text.type))
    return pc.if_else(is_missing, None, text)


def has_codes(text: Any) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, _CODE)).as_py())


def typed(column: Any) -> Any:
    """Give integers or floats if the whole column parses so. In a column that stays text, `NA` is a word."""
    if not pa.types.is_large_string(column.type):
        return column
    known = without_missing(column)
    if known.null_count < len(known):
        for kind in (pa.int64(), pa.float64()):
            with suppress(pa.ArrowInvalid):
                numbers = known.cast(kind)
                if not has_codes(known):
                    return numbers
    return pc.if_else(pc.equal(column, ""), None, column)
