"""This module turns a summary into indented JSON, in little more memory than the text takes."""

import json
from collections.abc import Callable, Mapping
from typing import Any

SIZES_AT_ONCE = 10_000


def _indented(value: Any) -> str:
    return json.dumps(value, indent=1, allow_nan=False)


def summary_json(summary: Mapping[str, Any], dumps: Callable[[Any], str] = _indented) -> str:
    """Give the same text as `dumps(summary)`, where `dumps` indents by one blank.

    `json.dumps` would hold a string for each of the sizes at once, at about 60 bytes a community.
    """
    sizes = summary["sizes"]
    separator = ",\n  "
    starts = range(0, len(sizes), SIZES_AT_ONCE)
    listed = separator.join(separator.join(map(str, sizes[at : at + SIZES_AT_ONCE])) for at in starts)
    # No string in JSON holds a line break, so only the key itself can match.
    before, key, after = dumps({**summary, "sizes": []}).partition('\n "sizes": [')
    return f"{before}{key}\n  {listed}\n {after}"
