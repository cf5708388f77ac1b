"""This module reads the tables that Python must parse a row at a time: JSON Lines, and Cytoscape's edges."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Edges, Source
from ..files import InputFile, Sample
from ..options import ReadOptions
from ..tables import columns
from ..tables.table import SAMPLE_ROWS, TextTable, split_fields
from .frames import select_columns

ROWS_AT_ONCE = 200_000
WORKING_BYTES = 100_000_000
_OPTIONS = {"format", "weight", "encoding", "bipartite", "skip_bad_lines"}
_INTERACTION = re.compile(r"(.+?) \(([^()]+)\) (.+)")


class _Record(NamedTuple):
    source: str
    target: str
    weight: float


Parser = Callable[[str], _Record]  # A parser raises ValueError or LookupError for a bad line.


def _records(
    file: InputFile, parse: Parser, after: int, skip_bad: bool
) -> Iterator[tuple[int, _Record | None]]:
    for number, line in file.lines(limit=np.inf):
        if number <= after or not line.strip(" \t,;"):
            continue
        try:
            yield number, parse(line)
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            if not skip_bad:
                raise InputError(
                    f"{file}, line {number}, is no edge like the others: {line[:80]!r}. Correct it, or use "
                    f"{named('skip_bad_lines')}."
                ) from error
            yield number, None


def _read(file: InputFile, parse: Parser, after: int, options: ReadOptions, size: int) -> Iterator[Edges]:
    records = _records(file, parse, after, options.skip_bad_lines)
    while batch := list(islice(records, min(size, ROWS_AT_ONCE))):
        lines = [number for number, record in batch if record]
        good = [record for _, record in batch if record]
        weights = None
        if options.weight is not None:
            values = [record.weight for record in good]
            weights = edges.checked_weights(values, lambda i, numbers=lines: f"{file}, line {numbers[i]}")  # type: ignore[misc]
        yield Edges(
            edges.ids_from_words([record.source for record in good]),
            edges.ids_from_words([record.target for record in good]),
            weights,
            counts=Counter({edges.SKIPPED: len(batch) - len(good)}),
        )


def _objects(sample: Sample, count: int) -> list[dict[str, Any]]:
    """Give the JSON objects that stand whole on the first `count` lines that are not blank."""
    found = []
    for line in islice(filter(str.strip, sample.lines), count):
        try:
            found.append(json.loads(line))
        except (ValueError, RecursionError):
            continue
    return [value for value in found if isinstance(value, dict)]


def is_json_lines(sample: Sample) -> bool:
    first = _objects(sample, 2)
    return len(first) == 2 or (len(first) == 1 and columns.named_ends(list(first[0])) is not None)


def _word(value: Any) -> str:
    """Give the id of an edge's end as text. An end may be a whole node, with its id."""
    value = value["id"] if isinstance(value, dict) else value
    if value is None or value == "" or isinstance(value, list | dict):
        raise ValueError("no id")
    is_whole = isinstance(value, float) and value.is_integer()
    return str(int(value) if is_whole else value).encode(errors="backslashreplace").decode()


def _parse_object(keys: list[str], line: str) -> _Record:
    source, target, *weight = map(json.loads(line).__getitem__, keys)
    return _Record(_word(source), _word(target), float(weight[0]) if weight else 1.0)


def open_json_lines(sample: Sample, options: ReadOptions) -> Source:
    file = sample.file
    head = _objects(sample, SAMPLE_ROWS)
    options.allow_only(_OPTIONS | {"source", "target"}, "JSON Lines")
    names = list(dict.fromkeys(key for record in head for key in record))
    chosen = select_columns(names, [[record.get(name) for record in head] for name in names], options, file)
    parse = partial(_parse_object, [names[position] for position in chosen.positions])
    source = chosen.source(
        "JSON Lines", [partial(_read, file, parse, 0, options)], sample.estimated_lines, file.place
    )
    source.working_bytes = WORKING_BYTES
    return source


def _name_column(table: TextTable) -> int | None:
    names = table.rows[0] if table.rows[1:] else []
    for at in (names.index(title) for title in ("shared name", "name") if title in names):
        if all(len(row) > at and _INTERACTION.fullmatch(row[at]) for row in table.rows[1:]):
            return at
    return None


def is_cytoscape_table(table: TextTable) -> bool:
    """Tell whether a table has no columns for the ends, but has them in each edge's name: `A (type) B`."""
    return _name_column(table) is not None and not columns.named_ends(table.rows[0])


def _parse_row(table: TextTable, name: int, weight: int | None, line: str) -> _Record:
    row = dict(enumerate(split_fields(line, table.delimiter, table.quote)))
    kinds = [row[i] for i, title in enumerate(table.rows[0]) if title.endswith("interaction")]
    # A node's own name may have brackets, so the type is believed before the pattern.
    splits = [row[name].split(f" ({kind}) ") for kind in kinds] + [re.split(r" \([^()]+\) ", row[name])]
    source, target = [ends for ends in splits if len(ends) == 2][0]
    return _Record(source, target, 1.0 if weight is None else float(row[weight]))


def open_cytoscape_table(sample: Sample, table: TextTable, options: ReadOptions) -> Source:
    file = sample.file
    names = table.rows[0]
    name = _name_column(table)
    assert name is not None
    options.allow_only(_OPTIONS | {"delimiter", "header"}, "Cytoscape's edge table")
    weight = None
    if options.weight is not None:
        weight = columns.find_column(options.weight, names, len(names), named("weight"), file)
    values = [[row[i] for row in table.rows[1:] if len(row) > i] for i in range(len(names))]
    return Source(
        f"Cytoscape's edge table, column {names[name]!r}",
        [partial(_read, file, partial(_parse_row, table, name, weight), table.lines[0] + 1, options)],
        sample.estimated_lines,
        file.place,
        working_bytes=WORKING_BYTES,
        notices=columns.unused_weights(names, values, (-1, name), weight),
        sides=("source", "target") if options.bipartite else None,
    )
