"""This module reads lines of nodes that occur together, such as a basket's items or a paper's authors."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Edges, Source
from ..files import InputFile, Sample
from ..options import BLANKS, MAX_GROUP, ReadOptions
from ..tables.table import DELIMITER_NAMES, split_fields

PAIRS_AT_ONCE = 1_000_000
FEW_LINES = 10
PADDING = ("", "NA", "NaN", "nan", "NULL")  # R and pandas fill a short row with these.


def open_groups(sample: Sample, options: ReadOptions) -> Source:
    allowed = {"format", "delimiter", "encoding", "comments", "header", "weight", "skip_bad_lines"}
    options.allow_only(allowed, "a file of groups")
    comments = ("# ", "% ") if options.comments is None else tuple(options.comments)
    lines = [line for line in sample.lines[:1000] if not line.startswith(comments)]
    # A name may hold a comma or a blank, but hardly one of the other marks. A line of one node shows none.
    marks = (mark for mark in "\t|;," if 20 * sum(mark in line for line in lines) > len(lines))
    delimiter = options.delimiter or next(marks, BLANKS)
    sizes = [min(len(_members(line, delimiter)), MAX_GROUP) for line in lines]
    pairs_a_line = sum(size * (size - 1) / 2 for size in sizes) / max(len(sizes), 1)
    part = partial(_read, sample.file, delimiter, comments, options)
    records = int(sample.estimated_lines * pairs_a_line)
    description = f"groups, {DELIMITER_NAMES.get(delimiter, repr(delimiter))}-separated"
    source = Source(description, [part], records, sample.file.place, working_bytes=100_000_000)
    if options.header is None and len(lines) > FEW_LINES:
        later = {name for line in lines[1:] for name in _members(line, delimiter)}
        if not later & set(_members(lines[0], delimiter)):
            source.notices.append(
                f"{lines[0][:60]!r} was taken for a group. If it is a header, use {named('header')}"
            )
    return source


def _members(line: str, delimiter: str) -> list[str]:
    """Give the distinct nodes that a line names. The line may be a JSON list."""
    if line.startswith("[") and line.rstrip(", ").endswith("]"):
        line = line.rstrip(", ")[1:-1]
    names = split_fields(line, delimiter)
    while len(names) > 1 and names[-1] in PADDING:
        names.pop()
    return list(dict.fromkeys(filter(None, names)))


def _read(
    file: InputFile, delimiter: str, comments: tuple[str, ...], options: ReadOptions, size: int
) -> Iterator[Edges]:
    groups: list[list[str]] = []
    counts: Counter[str] = Counter()
    pairs = 0
    for number, line in islice(file.lines(np.inf), int(bool(options.header)), None):
        if line.startswith(comments):
            counts[edges.COMMENTS] += 1
            continue
        members = _members(line, delimiter)
        if len(members) > MAX_GROUP:
            if not options.skip_bad_lines:
                raise InputError(
                    f"{file}, line {number}: it has {len(members):,} nodes, and a group may have "
                    f"{MAX_GROUP:,}, since each pair becomes an edge. Use {named('skip_bad_lines')}, or "
                    f"write a row for each group and member, and read that with {named('bipartite')}."
                )
            counts[edges.SKIPPED] += 1
            continue
        groups.append(members)
        pairs += len(members) * (len(members) + 1) // 2
        if pairs >= min(size, PAIRS_AT_ONCE):
            yield from _pairs(groups, counts, options.weight is not None, size)
            groups = []
            counts = Counter()
            pairs = 0
    yield from _pairs(groups, counts, options.weight is not None, size)


def _pairs(groups: list[list[str]], counts: Counter[str], is_weighted: bool, size: int) -> Iterator[Edges]:
    """Join each member to those after it. Repeats add up, so a weight counts the groups of a pair."""
    names = edges.ids_from_words([name for members in groups for name in members])
    sizes = np.array([len(members) for members in groups], np.int64)
    places = np.arange(len(names))
    later = np.repeat(np.cumsum(sizes), sizes) - places - 1
    first = np.repeat(places, later)
    second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
    weights = np.ones(len(first), np.float32) if is_weighted else None
    return edges.named_edges(names, first, second, weights, counts, size)
