"""Turning columns of numbers, categories and free text into sparse rows. It is fitted on a sample."""

import re
from collections import Counter
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse

from ...errors import InputError
from ...notices import first_few

MOST_TERMS = 30_000  # of one column, or of a matrix
CLIP = 5.0  # standard deviations
UNUSUAL = 0.7  # standard deviations, from which a number is called high or low
FEWEST_COUNT_COLUMNS = 20  # of a table, for sparse whole numbers to be a bag of words
_ID_NAME = re.compile(r"(.*[\W_])?(id|key|uuid|index|idx)|.*[a-z]I[Dd]|unnamed: ?0|", re.I)
_CODE_NAME = re.compile(r"(.*[\W_])?(code|zip|class|type|category|group|cluster|label|id)", re.I)


class Kind(StrEnum):
    NUMBERS = "numbers"  # standardised
    COUNTS = "counts"  # tf-idf, with rows of length 1
    CATEGORY = "categories"  # one column for each value
    TEXT = "text"  # its words, as counts


@dataclass
class Field:
    """Some columns of the input, and what they become."""

    kind: Kind
    columns: list[Any]  # names in a table, or numbers in a matrix
    terms: list[str] = field(default_factory=list)  # of categories and text
    centres: list[float] = field(default_factory=list)  # of numbers
    scales: list[float] = field(default_factory=list)

    def raw(self, values: Any) -> Any:
        if not isinstance(values, pa.Table):
            if max(self.columns) >= values.shape[1]:
                raise InputError(
                    f"The features have {values.shape[1]:,} columns, fewer than those that were fitted."
                )
            return values[:, self.columns]
        if missing := {*self.columns} - {*values.column_names}:
            raise InputError(f"The features lack the column {min(missing)!r}, which the fit used. Add it.")
        if self.kind in (Kind.NUMBERS, Kind.COUNTS):
            return scipy.sparse.csr_array(np.column_stack([_numbers(values[name]) for name in self.columns]))
        text = _text(values[self.columns[0]])
        if self.kind is Kind.TEXT:
            return scipy.sparse.csr_array(
                _vectoriser(vocabulary=self.terms).transform(text.fill_null("").to_pylist())
            )
        codes = pc.index_in(text, pa.array(self.terms, text.type)).fill_null(-1).to_numpy()
        rows = np.flatnonzero(codes >= 0)
        return scipy.sparse.csr_array(
            (np.ones(len(rows)), (rows, codes[rows])), shape=(len(codes), len(self.terms))
        )

    def fit(self, sample: Any) -> "Field":
        raw = self.raw(sample)
        if self.kind is Kind.NUMBERS:
            known = np.ma.masked_invalid(raw.toarray().astype(float))
            self.centres = known.mean(axis=0).filled(0).tolist()
            self.scales = (1 / known.std(axis=0)).filled(0).tolist()
        elif self.kind is not Kind.CATEGORY:
            holders = np.bincount(
                raw.indices[np.isfinite(raw.data) & (raw.data != 0)], minlength=raw.shape[1]
            )
            self.scales = np.log((1 + raw.shape[0]) / (1 + holders)).tolist()
        return self

    def encode(self, values: Any) -> Any:
        """What is missing has no entry."""
        rows = self.raw(values).astype(np.float64)
        if self.kind is Kind.NUMBERS:
            standard = np.clip((rows.toarray() - self.centres) * self.scales, -CLIP, CLIP)
            return scipy.sparse.csr_array(np.where(np.isnan(standard), 0, standard + 1e-9 * (standard == 0)))
        if self.kind is not Kind.CATEGORY:
            counts = np.nan_to_num(rows.data, posinf=0, neginf=0)
            rows.data = np.sign(counts) * np.log1p(np.abs(counts)) * np.array(self.scales)[rows.indices]
            rows.eliminate_zeros()
            rows.data /= np.repeat(np.sqrt((rows * rows).sum(axis=1)), np.diff(rows.indptr))
        return rows

    @property
    def names(self) -> list[str]:
        """Of its encoded columns.

        A category that says nothing by itself, such as 3 or yes, gets its column's.
        """
        if self.kind is Kind.CATEGORY:
            bare = re.compile(r"[\W\d]*|.|true|false|yes|no", re.I)
            return [f"{self.columns[0]} {term}" if bare.fullmatch(term) else term for term in self.terms]
        return self.terms or list(map(str, self.columns))


def _vectoriser(**settings: Any) -> Any:
    from sklearn.feature_extraction.text import CountVectorizer

    return CountVectorizer(stop_words="english", **settings)


def _is_numeric(column: Any) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_temporal)
    return any(test(column.type) for test in tests)


def _numbers(column: Any) -> np.ndarray:
    try:
        if pa.types.is_temporal(column.type):
            column = column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64())
        return np.asarray(column.cast(pa.float64(), safe=False).to_numpy())
    except pa.ArrowException as error:
        raise InputError(
            f"A column of the features mixes numbers with other values ({error}). Correct it."
        ) from error


def _text(column: Any) -> Any:
    column = column.combine_chunks()
    if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
        words = (" ".join(map(str, cell)) if isinstance(cell, list) else None for cell in column.to_pylist())
        return pa.array(words, pa.large_string())
    return (column.dictionary_decode() if pa.types.is_dictionary(column.type) else column).cast(
        pa.large_string()
    )


def _field_of(name: str, column: Any) -> Field | None:
    """None for a column that only tells the nodes apart, or does not even do that."""
    if _is_numeric(column):
        numbers = _numbers(column)
        distinct = np.unique(numbers[np.isfinite(numbers)])
        whole, unique = bool((distinct % 1 == 0).all()), len(distinct) == len(column)
        if len(distinct) < 2 or (
            whole and unique and (_ID_NAME.fullmatch(name) or np.ptp(distinct) < len(column))
        ):
            return None
        if not (whole and _CODE_NAME.fullmatch(name)):
            sparse = whole and distinct[0] == 0 and np.mean(numbers == 0) > 0.5
            return Field(Kind.COUNTS if sparse else Kind.NUMBERS, [name])
    cells = [cell for cell in _text(column).to_pylist() if cell]
    counts = Counter(cells)
    words = np.mean([len(re.findall(r"\w\w+", cell)) for cell in cells[:2000]] or [0])
    varied = 2 * len(counts) > len(cells)
    is_prose = words >= 3 and any(" " in cell for cell in cells[:2000])
    if (
        pa.types.is_nested(column.type)
        or (is_prose and (varied or len(counts) > 50))
        or (varied and any(re.search(r"\w[;|,]\w", cell) for cell in cells[:100]))
    ):
        try:
            terms = _vectoriser(min_df=2, max_features=MOST_TERMS).fit(cells).get_feature_names_out()
        except ValueError:  # no word is there twice
            return None
        return Field(Kind.TEXT, [name], terms.tolist())
    repeated = sorted(cell for cell, count in counts.most_common(MOST_TERMS) if count > 1)
    if not repeated or len(counts) > 0.9 * len(cells) or (len(counts) == 1 and len(cells) == len(column)):
        return None
    return Field(Kind.CATEGORY, [name], repeated)


def _fields_of_table(table: Any) -> tuple[list[Field], list[str]]:
    found = {name: _field_of(name, table.column(at)) for at, name in enumerate(table.column_names)}

    def of_kind(*kinds: Kind) -> list[str]:
        return [name for name, own in found.items() if own and own.kind in kinds]

    counts, numbers = of_kind(Kind.COUNTS), of_kind(Kind.NUMBERS)
    if len(counts) < FEWEST_COUNT_COLUMNS:
        counts, numbers = [], of_kind(Kind.COUNTS, Kind.NUMBERS)
    fields = [Field(kind, names) for kind, names in ((Kind.NUMBERS, numbers), (Kind.COUNTS, counts)) if names]
    fields += [own for own in found.values() if own and own.terms]
    return fields, [name for name, own in found.items() if own is None]


def _fields_of_matrix(matrix: Any) -> list[Field]:
    holders = np.bincount(matrix.indices, minlength=matrix.shape[1])
    columns = np.sort(np.argsort(-holders, kind="stable")[: min(MOST_TERMS, np.count_nonzero(holders))])
    filled_rows = np.count_nonzero(np.diff(matrix.indptr))
    is_dense = 2 * matrix.nnz > filled_rows * len(columns)
    return [Field(Kind.NUMBERS if is_dense else Kind.COUNTS, columns.tolist())] if len(columns) else []


@dataclass
class Encoding:
    fields: list[Field]
    left_out: list[str]
    has_names: bool  # a matrix's columns have none

    @classmethod
    def fit(cls, sample: Any) -> "Encoding":
        is_table = isinstance(sample, pa.Table)
        fields, left_out = _fields_of_table(sample) if is_table else (_fields_of_matrix(sample), [])
        return cls([own.fit(sample) for own in fields], left_out, is_table)

    @classmethod
    def of_record(cls, record: dict[str, Any]) -> "Encoding":
        fields = [Field(**own | {"kind": Kind(own["kind"])}) for own in record["fields"]]
        return cls(fields, record["left_out"], record["has_names"])

    def record(self) -> dict[str, Any]:
        return asdict(self)

    def encode(self, values: Any) -> Any:
        if self.has_names != isinstance(values, pa.Table):
            raise InputError(
                f"The fit's features were a {'table' if self.has_names else 'matrix'}. Give these as one too."
            )
        rows = scipy.sparse.hstack(
            [own.encode(values) for own in self.fields], format="csr", dtype=np.float32
        )
        if not self.has_names and self.fields[0].kind is Kind.NUMBERS:  # a matrix's row of zeros is missing
            rows = scipy.sparse.diags_array((np.diff(values.indptr) > 0).astype(np.float32)) @ rows
        return scipy.sparse.csr_array(rows).sorted_indices()

    def _is_number(self) -> np.ndarray:
        return np.concatenate([np.full(len(own.names), own.kind is Kind.NUMBERS) for own in self.fields])

    def trait_names(self) -> list[str]:
        """Of the columns of `traits`."""
        pairs = zip((name for own in self.fields for name in own.names), self._is_number(), strict=True)
        return [
            trait
            for name, is_number in pairs
            for trait in (f"high {name}" if is_number else name, f"low {name}")
        ]

    def traits(self, rows: Any) -> Any:
        """From encoded rows, which node has which word or value, or an unusually high or low number."""
        has = ~self._is_number()[rows.indices] | (np.abs(rows.data) > UNUSUAL)
        columns = 2 * rows.indices.astype(np.int64) + (rows.data < 0)
        traits = scipy.sparse.csr_array(
            (has.astype(np.float32), columns, rows.indptr.copy()), (rows.shape[0], 2 * rows.shape[1])
        )
        traits.eliminate_zeros()
        return traits

    def describe(self) -> str:
        listed = partial(first_few, most=6, width=40)
        parts = []
        for own in self.fields:
            columns = listed(own.columns) if self.has_names else f"{len(own.columns):,} columns"
            size = {Kind.TEXT: f" ({len(own.terms):,} words)", Kind.CATEGORY: f" ({len(own.terms):,} values)"}
            parts.append(f"{columns} as {own.kind}{size.get(own.kind, '')}")
        if self.left_out:
            parts.append(f"left out {listed(self.left_out)}, as ids or constant")
        return "; ".join(parts) or "nothing"
