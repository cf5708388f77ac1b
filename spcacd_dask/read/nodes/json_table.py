"""This module reads a table of nodes from JSON: an object keyed by node, or records in a list or on lines."""

import json
from typing import Any

import pyarrow as pa

from ...errors import InputError
from ..files import InputFile
from ..options import MAX_JSON_BYTES

KEYS = "node"  # This names the column of an object's keys.
VALUES = "features"  # This names the one column of an object whose values are not records.


def is_json(file: InputFile) -> bool:
    start = b"".join(file.head(256).removeprefix(b"\xef\xbb\xbf").split())
    return file.suffix in ("json", "jsonl", "ndjson") or start.startswith((b'{"', b"[{"))


def read_json_table(file: InputFile) -> Any:
    lines = [line for _, line in file.lines(MAX_JSON_BYTES) if line.strip()]
    try:
        records = _records(_parsed(lines))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file} is not a JSON table of nodes ({str(error)[:200]}). Give an object whose keys are the "
            "nodes, or a record for each node."
        ) from error
    names = list(dict.fromkeys(name for record in records for name in record))
    return pa.table([_column([record.get(name) for record in records]) for name in names], names)


def _parsed(lines: list[str]) -> Any:
    try:
        return json.loads("\n".join(lines))
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in lines]


def _records(content: Any) -> list[dict[str, Any]]:
    if isinstance(content, list) and content and all(isinstance(item, dict) for item in content):
        return content
    if not isinstance(content, dict) or not content:
        raise ValueError("it holds no records")
    if isinstance(content.get("nodes"), list):  # A node-link graph lists its nodes so.
        return _records(content["nodes"])
    if _is_by_column(content):
        rows = next(iter(content.values()))
        return [{"index": row} | {name: cells[row] for name, cells in content.items()} for row in rows]
    return [
        {KEYS: node, **value} if isinstance(value, dict) else {KEYS: node, VALUES: value}
        for node, value in content.items()
    ]


def _is_by_column(content: dict[str, Any]) -> bool:
    """Tell whether each column is an object keyed by the row labels, as pandas writes by default."""
    first, *others = content.values()
    if not all(isinstance(cells, dict) for cells in content.values()) or len(first) <= len(content):
        return False
    return all(cells.keys() == first.keys() for cells in others) and not any(map(str.isdecimal, content))


def _column(values: list[Any]) -> Any:
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError):  # The values are of several types.
        texts = [value if value is None or isinstance(value, str) else json.dumps(value) for value in values]
        return pa.array(texts, pa.large_string())
