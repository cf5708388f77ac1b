"""This module encodes some columns of the input as sparse columns of numbers."""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse

from ...errors import InputError
from . import cells
from .words import word_counter

CLIP = 5.0  # A standard score is cut off here.
UNUSUAL = 0.7  # From this standard score, a number is called high or low.
# A value is wild if it is so many times further from the median than nine in ten of the others are.
WILD = 10.0


class Kind(StrEnum):
    NUMBERS = "numbers"  # They become standard scores.
    COUNTS = "counts"  # They become tf-idf, in rows of length 1.
    CATEGORY = "categories"  # Each value gets a column.
    TEXT = "text"  # Its words become counts.


@dataclass
class Field:
    """A field encodes columns of one kind.

    Numbers and counts come from several columns, or from one whose cells hold vectors or list terms.
    """

    kind: Kind
    columns: list[Any]  # These are names in a table, or numbers in a matrix.
    terms: list[str] = field(default_factory=list)  # These are the categories, words or listed values.
    centres: list[float] = field(default_factory=list)  # Only numbers have them.
    scales: list[float] = field(default_factory=list)
    notations: dict[str, str] = field(default_factory=dict)  # It has the columns that are not plain numbers.
    width: int = 0  # This is the length of the vectors, if the cells hold any.
    separator: str = ""  # It parts the values in a cell of text.

    def fit(self, sample: Any) -> "Field":
        if self.kind is Kind.NUMBERS:
            known = _without_wild_values(self._numbers(sample))
            self.centres = known.mean(axis=0).filled(0).tolist()
            self.scales = (1 / known.std(axis=0)).filled(0).tolist()
        elif self.kind is not Kind.CATEGORY:
            counts = self._counts(sample)
            is_held = np.isfinite(counts.data) & (counts.data != 0)
            holders = np.bincount(counts.indices[is_held], minlength=counts.shape[1])
            self.scales = np.log((1 + counts.shape[0]) / (1 + holders)).tolist()
        return self

    def encode(self, values: Any) -> Any:
        """Give the field's columns as sparse rows, in which what is missing has no entry."""
        if self.kind is Kind.NUMBERS:
            with np.errstate(invalid="ignore"):
                standard = np.clip((self._numbers(values) - self.centres) * self.scales, -CLIP, CLIP)
            return scipy.sparse.csr_array(np.where(np.isnan(standard), 0, standard + 1e-9 * (standard == 0)))
        rows = self._counts(values).astype(np.float64)
        if self.kind is not Kind.CATEGORY:
            counts = np.nan_to_num(rows.data, posinf=0, neginf=0)
            rows.data = np.sign(counts) * np.log1p(np.abs(counts)) * np.array(self.scales)[rows.indices]
            rows.eliminate_zeros()
            rows.data /= np.repeat(np.sqrt((rows * rows).sum(axis=1)), np.diff(rows.indptr))
        return rows

    def _numbers(self, values: Any) -> np.ndarray:
        """Give a dense matrix, with NaN for what is missing."""
        if not isinstance(values, pa.Table):
            return np.asarray(self._of_matrix(values).toarray(), np.float64)
        if self.width:
            return self._vectors(values)
        if self.terms:
            listed = self._listed(values).tocoo()
            numbers = np.full(listed.shape, np.nan)
            numbers[listed.row, listed.col] = listed.data
            return numbers
        return np.column_stack([self._numbers_in(values, name) for name in self.columns])

    def _numbers_in(self, table: Any, name: str) -> np.ndarray:
        return cells.as_numbers(_column(table, name), self.notations.get(name, cells.Notation.PLAIN))

    def _counts(self, values: Any) -> Any:
        if not isinstance(values, pa.Table):
            return self._of_matrix(values)
        if not self.terms:
            return scipy.sparse.csr_array(self._numbers(values))
        if self.kind is Kind.COUNTS:
            return self._listed(values)
        text = cells.as_text(_column(values, self.columns[0]))
        if self.kind is Kind.TEXT:
            counter = word_counter(vocabulary=self.terms)
            return scipy.sparse.csr_array(counter.transform(text.fill_null("").to_pylist()))
        codes = self._places(text)
        rows = np.flatnonzero(codes >= 0)
        return scipy.sparse.csr_array(
            (np.ones(len(rows)), (rows, codes[rows])), (len(codes), len(self.terms))
        )

    def _of_matrix(self, matrix: Any) -> Any:
        if max(self.columns) >= matrix.shape[1]:
            raise InputError(
                f"The features have {matrix.shape[1]:,} columns, fewer than those that were fitted."
            )
        return matrix[:, self.columns]

    def _vectors(self, table: Any) -> np.ndarray:
        lists = cells.as_lists(_column(table, self.columns[0]), self.separator)
        if others := set(cells.widths_of(lists)) - {self.width}:
            raise InputError(
                f"The features' column {self.columns[0]!r} has vectors of {self.width:,} numbers, and one of "
                f"{min(others):,}. Give them all one length."
            )
        return cells.as_vectors(lists, self.width)

    def _listed(self, table: Any) -> Any:
        entries = cells.entries_of(cells.as_lists(_column(table, self.columns[0]), self.separator))
        columns = self._places(entries.terms)[entries.codes]
        known = columns >= 0
        places = (entries.rows[known], columns[known])
        return scipy.sparse.csr_array((entries.values[known], places), (len(table), len(self.terms)))

    def _places(self, text: Any) -> np.ndarray:
        """Give each string's place among the terms, or -1. Case counts only if it tells two apart."""
        terms = pa.array(self.terms, text.type)
        exact = pc.index_in(text, terms)
        in_any_case = pc.index_in(pc.utf8_lower(text), pc.utf8_lower(terms))
        return np.asarray(pc.coalesce(exact, in_any_case).fill_null(-1).to_numpy())

    @property
    def names(self) -> list[str]:
        """Give a name for each encoded column. A term such as 3 or yes gets its column's name too."""
        if self.width:
            return [f"{self.columns[0]} {number}" for number in range(self.width)]
        if self.terms and self.kind is not Kind.TEXT:
            says_little = re.compile(r"[\W\d]*|[ -~]|true|false|yes|no", re.I)
            return [
                f"{self.columns[0]} {term}" if says_little.fullmatch(term) else term for term in self.terms
            ]
        return self.terms or list(map(str, self.columns))

    def trait_names(self) -> list[str]:
        """Give two names for each encoded column: for a positive entry, and for a negative one."""
        found = []
        for at, name in enumerate(self.names):
            if cells.is_date(self.notations.get(name, cells.Notation.PLAIN)):
                margin = UNUSUAL / self.scales[at] if self.scales[at] else 0
                found.append(f"{name} from {_day(self.centres[at] + margin)}")
                found.append(f"{name} until {_day(self.centres[at] - margin)}")
            else:
                found += [f"high {name}" if self.kind is Kind.NUMBERS else name, f"low {name}"]
        return found


def _column(table: Any, name: str) -> Any:
    """Give a table's column by name, in any letter case, since a header may have changed since the fit."""
    if table.schema.get_field_index(name) >= 0:
        return table[name]
    for other in table.column_names:
        if other.casefold() == name.casefold():
            return table[other]
    raise InputError(f"The features lack the column {name!r}, which the fit used. Add it.")


def _day(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s").astype("datetime64[D]"))


def _without_wild_values(numbers: np.ndarray) -> Any:
    """Mask what is missing or wild. One wild value would set its column's scale, and flatten the rest."""
    is_left_out = ~np.isfinite(numbers)
    for column in range(numbers.shape[1]):
        rows = np.flatnonzero(~is_left_out[:, column])
        values = numbers[rows, column]
        distances = np.abs(values - np.median(values)) if len(rows) else values
        if distances.any():
            usual = np.quantile(distances[distances > 0], 0.9, method="lower")
            is_left_out[rows[distances > WILD * usual], column] = True
    return np.ma.masked_array(np.where(is_left_out, 0, numbers), is_left_out)
