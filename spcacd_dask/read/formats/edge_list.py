"""This module works out an edge list's title, header and columns, and what remains in doubt."""

import re
from collections import Counter
from functools import partial

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Source
from ..files import Sample
from ..options import BLANKS, ReadOptions
from ..tables import columns
from ..tables.delimited import Dialect, split_file
from ..tables.ends import (
    WIDE,
    may_list_groups,
    may_list_neighbours,
    record_ids,
    refuse_node_table,
    several_nodes_a_line,
    several_nodes_advice,
)
from ..tables.review import Review, StraySurvey
from ..tables.table import DELIMITER_NAMES, TextTable, is_number, split_fields

MAX_PREAMBLE = 10


def open_edge_list(sample: Sample, table: TextTable, options: ReadOptions) -> Source:
    file = sample.file
    if not table.rows:
        return Source("edge list", [], 0, file.place)
    if options.source is None and options.header is not False and not columns.named_ends(table.rows[0]):
        refuse_node_table(table.rows, file)
    skip, names, notices = _preamble(sample, table, options)
    body = table.rows[skip:]
    if not names and options.source is None and 1 < len(body) <= 3 and table.width > WIDE:
        raise InputError(
            f"{file} has {len(body)} rows of {table.width:,} fields, so its edges may be its columns. "
            f"Write one edge a line or, if these rows are the edges, give {named('source')} and "
            f"{named('target')}."
        )
    has_one_line_a_node = len({row[0] for row in body}) == len(body)
    if not names and options.source is None and _is_ragged(body, has_one_line_a_node):
        raise several_nodes_a_line(file, has_one_line_a_node)
    is_counted = not skip and len(body[0]) == 1 < table.width and body[0][0].isdecimal() if body else False
    if is_counted and options.header is None and not options.skip_bad_lines:
        raise InputError(
            f"{file}, line {table.lines[0] + 1}: it has fewer fields than the rest. If it only counts the "
            f"nodes or the edges, skip it with {named('header')}."
        )
    width = max(table.width, len(names))
    values = [[row[i] if i < len(row) else "" for row in body] for i in range(width)]
    ends, weight = columns.choose_columns(names, values, options, file)
    least = max(*ends, weight or 0) + 1
    most = width
    if options.source is not None and not (names and table.delimiter != BLANKS):
        most = 1 << 30
    elif table.delimiter == BLANKS:
        least = table.width  # Blanks leave no empty fields, so a short line's columns may have shifted.
    first = table.lines[skip] if body else len(sample.lines)
    dialect = Dialect(
        table.delimiter,
        ends,
        weight,
        least,
        most,
        start=sample.offset_of(first),
        first_line=first + 1,
        quote=table.quote,
        comments=table.comments,
        lone_comments=table.lone_comments,
        skip_bad=options.skip_bad_lines,
        has_one_line_a_node=has_one_line_a_node,
    )
    separator = DELIMITER_NAMES.get(table.delimiter, repr(table.delimiter))
    notices += columns.unused_weights(names, values, ends, weight)
    lost_lines = _commented_edges(sample, table, first, names) if options.comments is None else []
    for number in lost_lines[:1]:
        notices.append(
            f"{file}, line {number}, was skipped as a comment. If it is an edge, use {named('comments', '')}"
        )
    sides = columns.declared_sides(names, ends, options)
    guessed = columns.is_guessed(names, options)
    if not sides:
        notices += columns.two_kinds(names, ends) or columns.like_ratings(values, ends) * guessed
    may_have_more = width > 2 and len(body) > 0 and (may_list_neighbours(values) or may_list_groups(values))
    if guessed and not names and weight is None and may_have_more:
        advice = several_nodes_advice(has_one_line_a_node).removesuffix(".")
        notices.append(f"{file} may have several nodes on a line, of which only two were read. {advice}")
    suspect = record_ids(values, weight, file) if guessed and ends == (0, 1) and not sides else None
    counts = None
    if options.header is None and not skip and len(body[0]) > 1 and all(map(edges.is_count, body[0])):
        counts = [int(word) for word in body[0]]
    source = Source(
        f"edge list, {separator}-separated, {columns.describe(names, width, ends, weight)}",
        split_file(file, dialect, quoted=table.quote in sample.text[dialect.start :]),
        sample.estimated_lines,
        file.place,
        notices=notices,
        review=Review(str(file), counts, suspect),
        survey=StraySurvey(tuple(names[end] for end in ends if end < len(names))),
        sides=sides,
        shape=columns.shape_of(names, values, ends, options),
        comment_lines=len(lost_lines),
        other_ends=columns.other_ends(names, values, options),
    )
    return _with_konect_header(source, sample, options)


def _is_ragged(rows: list[list[str]], has_one_line_a_node: bool) -> bool:
    """Tell whether the rows are of many lengths, with no usual one or with one row for each node."""
    lengths = Counter(sum(map(bool, row)) for row in rows)
    if len(lengths) <= 3:
        return False
    return has_one_line_a_node or 2 * max(lengths.values()) < len(rows)


def _preamble(sample: Sample, table: TextTable, options: ReadOptions) -> tuple[int, list[str], list[str]]:
    """Give the number of rows before the edges, the columns' names if any, and notices."""
    rows = table.rows
    file = sample.file
    header = None if options.header is False else _find_header(table, options)
    if header is None and options.header:
        header = 0 if table.width < 2 or _fits(rows[0], table) else _count_titles(table)
    if header is not None:
        titles = header
        names = rows[header]
        if len(names) == table.width - 1 and all(row[-1] for row in rows[header + 1 :]):
            names = ["", *names] if rows[header + 1 :] else names  # R omits the row labels' name.
    else:
        titles = 0 if options.header is False else _count_titles(table)
        names = _commented_names(sample, table)
    notices = [sample.title_notice(line) for line in table.lines[:titles]]
    skip = titles + (header is not None)
    if options.header is None and not columns.named_ends(names) and skip < len(rows):
        shown = repr(sample.lines[table.lines[titles]][:60])
        later = {word for row in rows[titles + 1 :] for word in row}
        if header is not None:
            notices.append(
                f"{file}: {shown} was taken for a header. If it is an edge, use {named('header', False)}"
            )
        elif len(rows) > 1 and not any(is_number(word) or word in later for word in rows[titles][:2]):
            notices.append(f"{file}: {shown} was taken for an edge. If it is a header, use {named('header')}")
    return skip, names, notices


def _fits(row: list[str], table: TextTable) -> bool:
    widest = table.width + (table.delimiter != BLANKS)
    return sum(map(bool, row)) > 1 and table.width - 1 <= len(row) <= widest


def _find_header(table: TextTable, options: ReadOptions) -> int | None:
    rows = table.rows
    asked = [column for column in (options.source, options.target, options.weight) if isinstance(column, str)]
    asked = [name.casefold() for name in asked if not name.isdecimal()]
    above_numbers = None
    for index, row in enumerate(rows[:MAX_PREAMBLE]):
        later = rows[index + 1 :]
        # `user1` may be a column's name, but not above `user7`.
        stems = {_stem(word) for other in later if other != row for word in other[:2]}
        recurs = any(_stem(word) in stems for word in row[:2] if word)
        if asked and set(asked) <= {word.casefold() for word in row}:
            return index
        if not recurs and sum(map(bool, row)) > 1 and columns.named_ends(row) and _is_first(index, table):
            return index
        if any(map(is_number, row)):
            # pandas numbers the columns of an unnamed frame, after an empty name for its index.
            return index if row[:3] == ["", "0", "1"] else above_numbers
        if _fits(row, table) and not recurs and _is_first(index, table):
            above_numbers = index if _numeric_columns(later, table.width) & _filled(row) else above_numbers
    return above_numbers


def _stem(word: str) -> str:
    return re.sub(r"(?<=\D)\d+$", "0", word)


def _is_first(index: int, table: TextTable) -> bool:
    """Tell whether everything above this row could be a title."""
    later = {word for row in table.rows[index + 1 :] for word in row if word}
    return not any(word in later for row in table.rows[:index] if _fits(row, table) for word in row[:2])


def _filled(row: list[str]) -> set[int]:
    return {i for i, word in enumerate(row) if word}


def _numeric_columns(rows: list[list[str]], width: int) -> set[int]:
    rows = [row for row in rows if len(row) == width]
    return {i for i in range(width) if rows and sum(is_number(row[i]) for row in rows) > 0.8 * len(rows)}


def _count_titles(table: TextTable) -> int:
    """Count the leading rows that lack the shape of the rest, and are either words or one line of counts."""
    numeric = {0, 1} <= _numeric_columns(table.rows[1:], table.width)
    for index, row in enumerate(table.rows[:MAX_PREAMBLE]):
        words = list(filter(None, row))
        odd = len(words) < 2 or (table.delimiter == BLANKS and len(words) != table.width)
        wordy = not any(map(is_number, words[:1])) and (numeric or len(words) != 1 or " " in words[0])
        counts = index == 0 and numeric and len(words) == 3 and words[0] == words[1]
        if table.width < 2 or not odd or not (wordy or counts):
            return index
    return 0


def _commented_names(sample: Sample, table: TextTable) -> list[str]:
    """Give any column names in the last comment before the edges, as SNAP and STRING write them."""
    above = [line for line in sample.lines[: table.lines[0]] if line.strip()]
    if not above:
        return []
    names = split_fields(above[-1].lstrip("#% \t"), table.delimiter, table.quote)
    known = {word for row in table.rows for word in row}
    # Blanks also part the words of a sentence, so there the mark must touch the first name.
    set_out = table.delimiter != BLANKS or re.match(r"[#%]\w", above[-1])
    is_header = columns.named_ends(names) or (
        set_out and not any(is_number(name) or name in known for name in names)
    )
    return names if len(names) == table.width and is_header else []


def _commented_edges(sample: Sample, table: TextTable, first: int, names: list[str]) -> list[int]:
    """Give the lines of the comments above the first edge that may be edges. The reader counts the rest."""
    known = {word for row in table.rows for word in row} - {*names}
    has_text_ids = not all(is_number(word) for row in table.rows[1:] for word in row[:2])
    found = []
    for index, line in enumerate(sample.lines[:first]):
        row = split_fields(line, table.delimiter, table.quote)
        if index in table.lines or not line.startswith(("#", "%")) or not len(row) == table.width > 1:
            continue
        follows_header = index > table.lines[0]
        may_be_id = has_text_ids and line[0] == "%" and not columns.named_ends(row)
        if follows_header or may_be_id or (re.match(r".[^\s#%]", line) and row[1] in known):
            found.append(index + 1)
    return found


def _with_konect_header(source: Source, sample: Sample, options: ReadOptions) -> Source:
    header = re.match(
        r"%\s*(sym|asym|bip)\s+\w+\s*(?:%\s*\d+ (\d{1,30}) (\d{1,30})\s)?", sample.text.lstrip("\ufeff")
    )
    if not header:
        return source
    # Naming the columns, without `bipartite`, merges the two sides.
    if header[1] == "bip" and (options.source is None or options.bipartite):
        source.sides = ("left", "right")
        source.review = Review(str(sample.file), None)
        source.survey = StraySurvey(())
        if header[2]:
            edges.check_node_count(int(header[2]) + int(header[3]), sample.file)
            source.declared_nodes = int(header[2]) + int(header[3])
            source.parts = [*source.parts, partial(edges.declared_sides, 1, int(header[2]), int(header[3]))]
    if header[1] == "asym":
        source.notices.append("The edges are directed; direction is dropped")
    if header[1] != "bip" and header[2] and header[2] == header[3]:
        source.declared_nodes = int(header[2])
        edges.check_node_count(source.declared_nodes, sample.file)
        source.parts = [*source.parts, partial(edges.declared_range, 1, source.declared_nodes)]
    return source
