"""These sums have a row for each community, and a block adds only to the rows that it touches."""

from dataclasses import dataclass

import numpy as np

from ...kernels import sorting


@dataclass(frozen=True)
class Touched:
    """A block touches the communities that occur in it, and its sums need no row for any other."""

    labels: np.ndarray  # These are the distinct labels, in rising order.
    places: np.ndarray  # Each item of the block has the position of its label among those.

    @classmethod
    def by(cls, labels: np.ndarray) -> "Touched":
        """Find the distinct labels, which must be from 0 to 2^31."""
        keys = sorting.pairs_of(labels, np.arange(len(labels), dtype=np.uint32))
        sorting.sort_pairs(keys, by_row_only=True)
        distinct = np.empty(len(keys), np.int64)
        places = np.empty(len(keys), np.int64)
        count = sorting.number_rows(keys, distinct, places)
        return cls(distinct[:count].copy(), places)

    @property
    def count(self) -> int:
        return len(self.labels)


@dataclass(eq=False)
class LabelSums:
    """Label sums are named columns with a row for each of `k` labels. Rows that are not listed are zero.

    The values must be integers or lie on a `Grid`, so that their sum is the same in any order.
    """

    k: int
    labels: np.ndarray | None  # The columns hold these rows, each once. None stands for all of them.
    columns: dict[str, np.ndarray]
    maxima: tuple[str, ...] = ()  # These columns keep their largest value, which is 0 or more, and no sum.

    def __getitem__(self, name: str) -> np.ndarray:
        """Give one column, with all k rows."""
        values = self.columns[name]
        if self.labels is None:
            return values
        column = np.zeros((self.k, *values.shape[1:]), values.dtype)
        column[self.labels] = values
        return column

    def __add__(self, other: "LabelSums") -> "LabelSums":
        """Add the sums in the left operand's memory, so that adding a block costs only the block's rows."""
        columns = {name: self[name] for name in self.columns}
        rows = slice(None) if other.labels is None else other.labels
        for name, column in columns.items():
            join = np.maximum if name in self.maxima else np.add
            column[rows] = join(column[rows], other.columns[name])
        return LabelSums(self.k, None, columns, self.maxima)
