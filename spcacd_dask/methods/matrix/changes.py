"""The rows of V that a step changed. They are all that a worker needs to bring its copy of V up to date."""

from typing import NamedTuple

import numpy as np

from ...kernels import halves
from .basis import Basis
from .product import merge_rows


class ChangedRows(NamedTuple):
    """Of one block."""

    length: int
    flags: np.ndarray  # a bit for each of its rows
    rows: Basis

    @classmethod
    def between(cls, old: Basis, new: Basis) -> "ChangedRows":
        differs = np.empty(len(new), bool)
        halves.mark_changed(old.words, old.side, new.words, new.side, differs)
        return cls(len(new), np.packbits(differs), new[differs].compact())


def with_changes(basis: Basis, changes: list[ChangedRows]) -> Basis:
    """`changes` has an item for each block."""
    differs = np.concatenate([np.unpackbits(own.flags, count=own.length) for own in changes]).view(bool)
    return merge_rows(0, differs, basis, Basis.stack([own.rows for own in changes]))[0]
