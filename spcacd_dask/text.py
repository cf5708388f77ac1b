"""Users' text, made harmless for a terminal, a text file or a spreadsheet."""

import re

_CONTROL = "[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
_FORMULA = re.compile(r"\s*[=+@-]")
NEEDS_CARE = r"[\x00-\x1f\x7f-\x9f\x{2028}-\x{202e}\x{2066}-\x{2069}]|^\s*[=+@-]"  # as Arrow writes patterns


def one_line(value: object) -> str:
    """With control characters, and so terminal escapes and line breaks, written out."""
    return re.sub(_CONTROL, lambda found: ascii(found[0])[1:-1], str(value))


def plain(text: str) -> str:
    """The same for text of several lines."""
    return "\n".join(map(one_line, text.split("\n")))


def for_spreadsheets(name: str) -> str:
    """Also with a leading ' if it would be run as a formula."""
    name = one_line(name)
    return "'" + name if _FORMULA.match(name) and not re.fullmatch(r"-\d+", name) else name
