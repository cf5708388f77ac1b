"""This module tells from a sample what each column of the features holds, or why it is of no use."""

import re
from collections import Counter
from enum import StrEnum
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..nodes.column_types import has_codes, is_text, without_missing
from ..nodes.id_column import is_row_label
from . import cells
from .cells import Notation
from .fields import Field, Kind
from .words import has_word_breaks, word_counter, words_of

MOST_TERMS = 30_000  # This limits one column, or a matrix.
FEWEST_COUNT_COLUMNS = 20  # With so many columns of sparse whole numbers, a table is a bag of words.
FEW_CATEGORIES = 50
STUDIED_CELLS = 2000
_ID_NAME = re.compile(r"(.*[\W_])?(id|key|uuid|index|idx)|.*[a-z]I[Dd]", re.I)
_CODE_NAME = re.compile(r"(.*[\W_])?(zip|class|type|category|group|cluster|label|id)|.*code", re.I)


class Reason(StrEnum):
    """A reason says why a column is left out."""

    EMPTY = "no node has a value"
    CONSTANT = "all nodes have the same value"
    NUMBERING = "its values are consecutive numbers, as ids are"
    ROW_LABELS = "it only numbers the rows"
    UNIQUE = "nearly every node has a value of its own"
    NO_SHARED_WORD = "no two nodes share a word"
    UNREADABLE = "its values are not numbers, text or lists"


def fields_of_table(table: Any) -> tuple[list[Field], dict[str, str]]:
    """Give the fields, and the reason for each column that is in none."""
    found = {name: _field_of(name, cells.plain(table[name])) for name in table.column_names}
    fields = [field for field in found.values() if isinstance(field, Field)]
    single = [field for field in fields if not (field.terms or field.width)]
    counts = [field for field in single if field.kind is Kind.COUNTS]
    if len(counts) < FEWEST_COUNT_COLUMNS:
        groups = {Kind.NUMBERS: single}
    else:
        numbers = [field for field in single if field.kind is Kind.NUMBERS]
        groups = {Kind.NUMBERS: numbers, Kind.COUNTS: counts}
    joined = [_joined(kind, group) for kind, group in groups.items() if group]
    reasons = {name: reason.value for name, reason in found.items() if isinstance(reason, Reason)}
    return joined + [field for field in fields if field.terms or field.width], reasons


def _joined(kind: Kind, fields: list[Field]) -> Field:
    notations = {name: notation for field in fields for name, notation in field.notations.items()}
    return Field(kind, [field.columns[0] for field in fields], notations=notations)


def fields_of_matrix(matrix: Any) -> list[Field]:
    holders = np.bincount(matrix.indices, minlength=matrix.shape[1])
    columns = _commonest(holders)
    filled_rows = np.count_nonzero(np.diff(matrix.indptr))
    is_dense = 2 * matrix.nnz > filled_rows * len(columns)
    return [Field(Kind.NUMBERS if is_dense else Kind.COUNTS, columns.tolist())] if len(columns) else []


def _commonest(holders: np.ndarray) -> np.ndarray:
    return np.sort(np.argsort(-holders, kind="stable")[: min(MOST_TERMS, np.count_nonzero(holders))])


def _field_of(name: str, column: Any) -> Field | Reason:
    if column.null_count == len(column):
        return Reason.EMPTY
    if cells.is_list(column):
        return _of_lists(name, cells.as_lists(column, ""), "")
    if cells.is_numeric(column):
        return _of_numbers(name, column, Notation.DATE if cells.holds_dates(column) else Notation.PLAIN)
    if is_text(column) and (notation := _notation_of(column)) is not None:
        return _of_numbers(name, column, notation)
    try:
        text = cells.as_text(column)
    except pa.ArrowException:
        return Reason.UNREADABLE
    return Reason.UNREADABLE if text.null_count == len(text) else _of_text(name, text)


def _notation_of(text: Any) -> str | None:
    """Give the way in which a column of text writes numbers or dates, if it does.

    A few other words may stand for what is missing, such as `unknown` or `?`.
    """
    distinct = pc.unique(without_missing(text).drop_null())[:STUDIED_CELLS]
    unread = {notation: len(cells.unread_cells(distinct, notation)) for notation in cells.TEXT_NOTATIONS}
    best = min(unread, key=unread.__getitem__)
    is_code = not cells.is_date(best) and has_codes(distinct)
    return best if 5 * unread[best] < len(distinct) and not is_code else None


def _of_numbers(name: str, column: Any, notation: str) -> Field | Reason:
    numbers = cells.as_numbers(column, notation)
    distinct = np.unique(numbers[np.isfinite(numbers)])
    if len(distinct) < 2:
        return Reason.CONSTANT if len(distinct) else Reason.EMPTY
    are_whole = bool((distinct % 1 == 0).all()) and not cells.is_date(notation)
    if are_whole and is_row_label(name):
        return Reason.ROW_LABELS
    if are_whole and len(distinct) == len(column) and np.ptp(distinct) < len(column):
        return Reason.NUMBERING
    if are_whole and len(distinct) == len(column) and _ID_NAME.fullmatch(name):
        return Reason.UNIQUE
    if are_whole and (_CODE_NAME.fullmatch(name) or _are_codes(distinct, len(column))):
        return _of_categories(name, cells.as_text(column))
    is_sparse = are_whole and distinct[0] == 0 and np.mean(numbers == 0) > 0.5
    notations = {name: str(notation)} if notation or is_text(column) else {}
    return Field(Kind.COUNTS if is_sparse else Kind.NUMBERS, [name], notations=notations)


def _are_codes(distinct: np.ndarray, rows: int) -> bool:
    """Tell whether the numbers are like postal codes: few, long, of one length, and each in many rows."""
    lengths = {len(str(int(number))) for number in distinct[[0, -1]]}
    are_years = distinct[0] >= 1800 and distinct[-1] <= 2100
    are_few = len(distinct) <= min(FEW_CATEGORIES, rows / 5)
    are_round = not (distinct % 100).any()
    return bool(are_few and distinct[0] >= 1000 and len(lengths) == 1 and not (are_years or are_round))


def _of_lists(name: str, lists: Any, separator: str) -> Field | Reason:
    """Give the field for a column of lists.

    Lists of numbers of one length are vectors. Any others name their terms, perhaps with a value.
    """
    if vectors := _of_vectors(name, lists, separator):
        return vectors
    entries = cells.entries_of(lists)
    if not len(entries.rows):
        return Reason.EMPTY if not len(lists.flatten()) else Reason.UNREADABLE
    holders = np.bincount(entries.codes[entries.values != 0], minlength=len(entries.terms))
    shared = entries.terms.take(_commonest(np.where(holders > 1, holders, 0))).to_pylist()
    if not shared:
        return Reason.UNIQUE
    is_dense = 2 * holders[holders > 1].sum() > len(np.unique(entries.rows)) * len(shared)
    has_values = bool((entries.values != 1).any())
    is_complete = len(entries.rows) > 0.8 * len(np.unique(entries.rows)) * len(entries.terms)
    kind = Kind.NUMBERS if has_values and is_dense and is_complete else Kind.COUNTS
    return Field(kind, [name], _in_order(shared), separator=separator)


def _of_vectors(name: str, lists: Any, separator: str) -> Field | None:
    widths = cells.widths_of(lists)
    items = lists.flatten()
    if len(widths) != 1 or pa.types.is_nested(items.type):
        return None
    if is_text(items) and len(cells.unread_cells(items[:STUDIED_CELLS], Notation.PLAIN)):
        return None
    vectors = cells.as_vectors(lists, widths[0])
    known = vectors[np.isfinite(vectors).all(axis=1)]
    are_whole = bool((known % 1 == 0).all())
    if are_whole and _list_terms(known):
        return None
    kind = Kind.NUMBERS if 2 * np.count_nonzero(known) > known.size or (known < 0).any() else Kind.COUNTS
    return Field(kind, [name], width=widths[0], separator=separator)


def _list_terms(rows: np.ndarray) -> bool:
    """Tell whether each row lists numbered terms. Those rise, or never repeat though chance would."""
    pairs = rows.size * (rows.shape[1] - 1) / 2
    fill_the_same_range = rows.size > 0 and rows.min(axis=0).max() < rows.max(axis=0).min()
    would_repeat = fill_the_same_range and pairs > 10 * len(np.unique(rows))
    return bool((np.diff(np.sort(rows) if would_repeat else rows) > 0).all())


def _of_text(name: str, text: Any) -> Field | Reason:
    filled = [cell for cell in text.to_pylist() if cell]
    if not filled:
        return Reason.EMPTY
    studied = filled[:STUDIED_CELLS]
    if (separator := _separator_of(studied)) is not None:
        return _of_lists(name, cells.as_lists(text, separator), separator)
    distinct = len(set(filled))
    is_varied = 2 * distinct > len(filled) or distinct > FEW_CATEGORIES
    is_prose = np.mean([len(words_of(cell)) for cell in studied]) >= 3 and any(map(has_word_breaks, studied))
    if not (is_prose and is_varied):
        return _of_categories(name, text)
    try:
        terms = word_counter(min_df=2, max_features=MOST_TERMS).fit(filled).get_feature_names_out()
    except ValueError:  # No word is there twice.
        return Reason.NO_SHARED_WORD
    return Field(Kind.TEXT, [name], terms.tolist())


def _separator_of(studied: list[str]) -> str | None:
    """Give the mark that parts several values in a cell, if there is one.

    Such values are numbers, or they recur. The clauses of a sentence do neither.
    """
    text = pa.array(studied, pa.large_string())
    is_bracketed = all(re.match(r"[\[{(]", cell) for cell in studied)
    for separator in ("|", ";", ",", cells.BLANKS):
        parts = pc.utf8_trim(cells.as_lists(text, separator).flatten(), " '\"")
        if len(parts) <= len(studied) and not (is_bracketed and separator == cells.BLANKS):
            continue
        if not len(cells.unread_cells(parts, Notation.PLAIN)):
            return separator
        distinct = len(pc.unique(parts))
        # The parts of a name such as `Lima, Peru` recur too, but never in other combinations.
        are_combined = is_bracketed or _mix_freely(studied, separator)
        if 2 * distinct < len(parts) and are_combined and (separator != cells.BLANKS or is_bracketed):
            return separator if separator != cells.BLANKS else ","
    return None


def _mix_freely(studied: list[str], separator: str) -> bool:
    """Tell whether some part comes in several different cells."""
    parts = Counter(part for cell in set(studied) for part in {raw.strip() for raw in cell.split(separator)})
    return max(parts.values()) > 1


def _of_categories(name: str, text: Any) -> Field | Reason:
    counts = Counter(cell for cell in text.to_pylist() if cell)
    repeated = [cell for cell, count in counts.most_common(MOST_TERMS) if count > 1]
    if not repeated or len(counts) > 0.9 * counts.total():
        return Reason.UNIQUE
    if len(counts) == 1 and counts.total() == len(text):
        return Reason.CONSTANT
    return Field(Kind.CATEGORY, [name], _in_order(repeated))


def _in_order(terms: list[str]) -> list[str]:
    """Sort the terms so that their order, and thus the fit, is the same in any letter case."""
    return sorted(terms, key=lambda term: (term.casefold(), term))
