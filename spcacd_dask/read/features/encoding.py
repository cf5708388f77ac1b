"""This module turns all the features into sparse rows. The encoding is fitted on a sample."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse

from ...errors import InputError
from ...notices import first_few
from ..nodes.column_types import is_text
from . import cells
from .fields import UNUSUAL, Field, Kind
from .kinds import fields_of_matrix, fields_of_table

SHOWN_COLUMNS = 6


@dataclass
class Encoding:
    fields: list[Field]
    left_out: list[str]
    has_names: bool  # A matrix's columns have none.
    reasons: dict[str, str] = field(default_factory=dict)  # Each column that is left out has one.

    @classmethod
    def fit(cls, sample: Any) -> "Encoding":
        is_table = isinstance(sample, pa.Table)
        fields, reasons = fields_of_table(sample) if is_table else (fields_of_matrix(sample), {})
        return cls([feature.fit(sample) for feature in fields], list(reasons), is_table, reasons)

    @classmethod
    def of_record(cls, record: dict[str, Any]) -> "Encoding":
        fields = [Field(**saved | {"kind": Kind(saved["kind"])}) for saved in record["fields"]]
        return cls(fields, record["left_out"], record["has_names"], record.get("reasons", {}))

    def record(self) -> dict[str, Any]:
        return asdict(self)

    def encode(self, values: Any) -> Any:
        if self.has_names != isinstance(values, pa.Table):
            raise InputError(
                f"The fit's features were a {'table' if self.has_names else 'matrix'}. Give these as one too."
            )
        rows = scipy.sparse.hstack(
            [feature.encode(values) for feature in self.fields], format="csr", dtype=np.float32
        )
        if not self.has_names and self.fields[0].kind is Kind.NUMBERS:  # A matrix's row of zeros is missing.
            rows = scipy.sparse.diags_array((np.diff(values.indptr) > 0).astype(np.float32)) @ rows
        return scipy.sparse.csr_array(rows).sorted_indices()

    def unread_cells(self, values: Any) -> dict[str, Any]:
        """Give the cells that should hold numbers or dates and do not, by their column's name."""
        notations = {
            name: feature.notations.get(name, cells.Notation.PLAIN)
            for feature in self.fields
            if self.has_names and not (feature.terms or feature.width)
            for name in feature.columns
        }
        found = {
            name: cells.unread_cells(values[name], notation)
            for name, notation in notations.items()
            if values.schema.get_field_index(name) >= 0 and is_text(values[name])
        }
        return {name: unread for name, unread in found.items() if len(unread)}

    def trait_names(self) -> list[str]:
        """Give a name for each column of `traits`."""
        return [name for feature in self.fields for name in feature.trait_names()]

    def traits(self, rows: Any) -> Any:
        """From encoded rows, give which node has which word or value, or an unusually high or low number."""
        is_number = np.concatenate(
            [np.full(len(feature.names), feature.kind is Kind.NUMBERS) for feature in self.fields]
        )
        is_trait = ~is_number[rows.indices] | (np.abs(rows.data) > UNUSUAL)
        columns = 2 * rows.indices.astype(np.int64) + (rows.data < 0)
        traits = scipy.sparse.csr_array(
            (is_trait.astype(np.float32), columns, rows.indptr.copy()), (rows.shape[0], 2 * rows.shape[1])
        )
        traits.eliminate_zeros()
        return traits

    def describe(self) -> str:
        parts = [part for feature in self.fields for part in self._described(feature)]
        for reason in dict.fromkeys(self.reasons.values()):
            names = [name for name, given_reason in self.reasons.items() if given_reason == reason]
            parts.append(f"left out {_listed(names)}, since {reason}")
        return "; ".join(parts) or "nothing"

    def _described(self, field: Field) -> list[str]:
        if not self.has_names:
            return [f"{len(field.columns):,} columns as {field.kind}"]
        if field.terms or field.width:
            unit = {Kind.TEXT: "words", Kind.CATEGORY: "values"}.get(field.kind, "columns")
            return [f"{_listed(field.columns)} as {field.kind} ({len(field.names):,} {unit})"]
        dates = [name for name, notation in field.notations.items() if cells.is_date(notation)]
        others = [name for name in field.columns if name not in dates]
        size = f" ({len(others):,} columns)" if len(others) > SHOWN_COLUMNS else ""
        parts = [f"{_listed(others)} as {field.kind}{size}"] if others else []
        return parts + ([f"{_listed(dates)} as numbers (dates)"] if dates else [])


def _listed(names: list[str]) -> str:
    return first_few(names, most=SHOWN_COLUMNS, width=40)
