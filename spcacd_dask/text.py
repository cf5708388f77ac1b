"""These functions make users' text harmless for a terminal, a text file or a spreadsheet."""

import re

_CONTROL = "[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
_FORMULA = re.compile(r"\s*[=+@-]")
# This pattern, in Arrow's syntax, matches any name that `for_spreadsheets` may change.
NEEDS_CARE = r"[\x00-\x1f\x7f-\x9f\x{2028}-\x{202e}\x{2066}-\x{2069}]|^\s*[=+@-]"


def one_line(value: object) -> str:
    """Give a value as text with its control characters, such as terminal escapes and line breaks, escaped."""
    return re.sub(_CONTROL, lambda found: ascii(found[0])[1:-1], str(value))


def plain(text: str) -> str:
    """Escape the control characters of a text, but keep its newlines."""
    return "\n".join(map(one_line, text.split("\n")))


def for_spreadsheets(name: str) -> str:
    """Put a name on one line, with a leading ' if a spreadsheet would run it as a formula."""
    name = one_line(name)
    return "'" + name if _FORMULA.match(name) and not re.fullmatch(r"-\d+", name) else name
