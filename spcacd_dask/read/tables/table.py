"""This module works out how a sample of delimited text splits into rows and fields."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice

from ..files import Sample
from ..options import BLANKS, ReadOptions

SAMPLE_ROWS = 400
# They are tried in this order, since a semicolon file may hold commas, and any file may hold spaces.
DELIMITERS = ("\t", ";", ",", "|", BLANKS)
DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma", BLANKS: "whitespace"}
_INTEGER_PAIR = re.compile(r"\s*-?\d+[ \t]+-?\d+(\s|$)")


def value_of(number: str) -> float:
    return float(number.replace(",", "."))


def is_number(word: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?", word) is not None


def counts_up(words: Sequence[str]) -> bool:
    """Tell whether the words are 0, 1, 2... or 1, 2, 3..."""
    return any(all(word == str(i) for i, word in enumerate(words, first)) for first in (0, 1))


@cache
def _field_pattern(delimiter: str, quote: str) -> re.Pattern[str]:
    blank = " " if delimiter == "\t" else " \t"
    stop = blank if delimiter == BLANKS else re.escape(delimiter)
    quoted = f"{quote}((?:[^{quote}]|{quote}{quote})*+){quote}[{blank}]*?"
    return re.compile(f"[{blank}]*+(?:{quoted}|([^{stop}]*+))(?:[{stop}]|$)")


def split_fields(line: str, delimiter: str, quote: str = '"') -> list[str]:
    """Split a line into fields, by the rules of the compiled reader."""
    if delimiter == BLANKS:
        line = re.sub(r"(?<=\S)[ \t]+(\{'.*|\{\}|# .*)$", "", line).strip(" \t")
    if quote not in line:
        if delimiter == BLANKS:
            return re.split(r"[ \t]+", line)
        return [re.sub(r"(?<=\d) +#.*", "", word.strip(" \t")) for word in line.split(delimiter)]
    fields = []
    at = 0
    while at < len(line) and (found := _field_pattern(delimiter, quote).match(line, at)):
        fields.append(found[2].rstrip(" \t") if found[1] is None else found[1].replace(2 * quote, quote))
        at = found.end()
    return fields + [""] * (delimiter != BLANKS and line.endswith(delimiter))


COUNTED_ROWS = 5000


@dataclass
class TextTable:
    delimiter: str
    quote: str
    comments: str
    lone_comments: str
    rows: list[list[str]]  # These are the first rows that are neither blank nor comments.
    lines: list[int]  # Each row has the index of its line here.
    row_count: int  # This covers the whole sample. After the first COUNTED_ROWS rows, every line counts.
    width: int  # This is the usual number of fields.


def read_table(sample: Sample, options: ReadOptions) -> TextTable:
    delimiter = options.delimiter
    skipped = 0
    if sample.lines and (hint := re.fullmatch(r'"?sep=(.)"?', sample.lines[0])):  # Excel writes this.
        delimiter = delimiter or hint[1]
        skipped = 1

    def filled() -> Iterator[tuple[int, str]]:
        return (item for item in islice(enumerate(sample.lines), skipped, None) if item[1].strip(" \t,;"))

    comments = options.comments
    lone = ""
    if comments is None:
        first_lines = [line for _, line in islice(filled(), 5000)]
        lone = "".join(mark for mark in "#%" if _begins_ids(mark, first_lines))
        comments = "".join(mark for mark in "#%" if mark not in lone)
    starts = (*comments, *(mark + blank for mark in lone for blank in " \t"))
    lines = (item for item in filled() if not (item[1].lstrip(" \t") + " ").startswith(starts))
    first = list(islice(lines, COUNTED_ROWS))
    row_count = len(first) + (len(sample.lines) - 1 - first[-1][0] if len(first) == COUNTED_ROWS else 0)
    head = _join_quoted(first[:SAMPLE_ROWS])
    texts = [line for _, line in head]
    has_single_quotes = len(texts) > 1 and all(re.match(r"\s*'[^']*'\s*\W\s*'", text) for text in texts[1:])
    quote = "'" if has_single_quotes else '"'
    delimiter = delimiter or _choose_delimiter(texts, quote)
    split = [(index, split_fields(line, delimiter, quote)) for index, line in head]
    rows = [row for _, row in split if any(row)]
    numbers = [i for i, row in split if any(row)]
    return TextTable(delimiter, quote, comments, lone, rows, numbers, row_count, _usual_width(rows)[0])


def _join_quoted(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Put together the records in which a quoted field runs over several lines."""
    joined: list[tuple[int, str]] = []
    for index, line in lines:
        if joined and joined[-1][1].count('"') % 2 and re.search(r'[,;\t]"([^"]|"")*$', joined[-1][1]):
            joined[-1] = (joined[-1][0], f"{joined[-1][1]} {line}")
        else:
            joined.append((index, line))
    return joined


def _begins_ids(mark: str, lines: list[str]) -> bool:
    """Tell whether ids start with this comment mark, as hashtags do."""
    marked_source = re.compile(rf"\s*{mark}[^\s{mark}]")
    marked_target = re.compile(
        rf"\s*(?:{mark}?[^\s,;|{mark}][^,;|\t]*[,;|\t]|{mark}?[^\s{mark}]\S* ) *{mark}[^\s{mark}]"
    )
    numeric = sum(bool(_INTEGER_PAIR.match(line)) for line in lines) > len(lines) / 2
    if not numeric and any(marked_target.match(line) for line in lines):
        return True
    if mark == "%" and not numeric and _lead_to_known_ids(mark, lines):
        return True
    return sum(bool(marked_source.match(line)) for line in lines) > max(0.9 * len(lines), 1)


def _lead_to_known_ids(mark: str, lines: list[str]) -> bool:
    """Tell whether the marked lines are records, of which some join a new id to a known one.

    An edge that was commented out has two known ids.
    """
    marked = [line for line in lines if re.match(rf"{mark}\S", line)]
    others = [line for line in lines[:COUNTED_ROWS] if not line.startswith(("#", "%"))]
    if not marked or not others:
        return False
    delimiter = _choose_delimiter(others[:SAMPLE_ROWS], '"')
    rows = [split_fields(line, delimiter) for line in others]
    known = {word for row in rows for word in row[:2]}
    width = _usual_width(rows)[0]
    records = [split_fields(line, delimiter) for line in marked]
    if width < 2 or any(len(row) != width for row in records):
        return False
    return any(row[0][1:] not in known and row[1] in known for row in records)


def _usual_width(rows: list[list[str]]) -> tuple[int, float]:
    """Give the commonest number of fields above one (in a tie, the last row's), and its share of the rows."""
    widths = Counter(len(row) for row in reversed(rows) if len(row) > 1)
    if not widths:
        return 1, 0.0
    width, count = widths.most_common(1)[0]
    return width, count / len(rows)


def _choose_delimiter(lines: list[str], quote: str) -> str:
    split = {mark: [split_fields(line, mark, quote) for line in lines] for mark in DELIMITERS}
    filled = {mark: sum(sum(map(bool, row)) > 1 for row in rows) for mark, rows in split.items()}
    best = next((mark for mark in DELIMITERS if filled[mark] > len(lines) / 2), None)
    best = best or max(DELIMITERS, key=lambda mark: filled[mark])
    width, share = _usual_width(split[best])
    blank_width, blank_share = _usual_width(split[BLANKS])
    if best == "\t" and blank_width == width and blank_share > share:
        return BLANKS  # Some lines have spaces where the others have a tab.
    if best == "\t" and blank_share == 1 and all(row[0] and not row[1] for row in split[best] if row[1:]):
        return BLANKS  # The columns are aligned with several tabs.
    pairs = [row for line, row in zip(lines, split[best], strict=True) if _INTEGER_PAIR.match(line)]
    if len(pairs) > len(lines) / 2 and any(
        not "".join(row[:2]).isdecimal() or "" in row[:2] for row in pairs
    ):
        return BLANKS  # Two numbers come before the delimiter, as in "1 2 0,5".
    return best
