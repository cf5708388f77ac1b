"""Files that put nodes in communities: a truth to score against, or a start."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..storage.location import Location
from ..storage.parquet import parquet_reader
from . import edges
from .edges import Ids
from .files import Sample, inspect_file, read_sample
from .frames import column_ids, damaged_parquet
from .options import BLANKS, ReadOptions
from .table import read_table, split_fields

LABEL_FORMATS = ("communities", "circles", "labels")
_NODE_COLUMN = re.compile(r"(node|vertex|id|name|user)[\w ]*", re.I)


@dataclass
class Labels:
    """One record for each membership."""

    rows: np.ndarray  # the node's position in the graph, or -1 if the graph lacks it
    communities: np.ndarray  # numbered from 0
    weights: np.ndarray
    description: str

    def matrix(self, nodes: int) -> Any:
        """A SciPy CSR array over the graph's nodes, without the communities that have none of them."""
        import scipy.sparse

        known = self.rows >= 0
        present, columns = np.unique(self.communities[known], return_inverse=True)
        entries = (self.weights[known], (self.rows[known].astype(np.int32), columns.astype(np.int32)))
        return scipy.sparse.csr_array(entries, shape=(nodes, len(present)))


def positions(names: Ids, nodes: Ids) -> np.ndarray:
    """Where each name stands among a graph's sorted `nodes`; -1 where it is absent."""
    if not edges.is_text(names) and not edges.is_text(nodes):
        found = np.minimum(np.searchsorted(nodes, names), len(nodes) - 1)
        return np.where(nodes[found] == names, found, -1)
    return edges.to_numpy(pc.index_in(edges.as_text(names), edges.as_text(nodes)).fill_null(-1))


def read_labels(place: Location, nodes: Ids, kind: str | None = None) -> Labels:
    """Read a result's folder, a Parquet table or a text file, and match it to the graph's nodes."""
    if kind not in (None, *LABEL_FORMATS):
        raise InputError(f"Unknown format {kind!r}. Choose from {', '.join(LABEL_FORMATS)}.")
    if place.is_folder():
        place = place / "memberships.parquet"
    if not place.exists():
        raise InputError(f"There is no file {place}. Give a file of labels, or a result's folder.")
    file = inspect_file(place)
    with place.open() as stream:
        is_parquet = stream.read(4) == b"PAR1"
    labels = _read_parquet(place, nodes) if is_parquet else _read_text(read_sample(file, None), nodes, kind)
    if not (labels.rows >= 0).any():
        raise InputError(f"No node in {place} is in the graph. Check that the two use the same ids.")
    return labels


def _codes(values: Any) -> np.ndarray:
    """Number the labels in sorted order, so that the order of lines does not matter."""
    return edges.to_numpy(pc.rank(values, tiebreaker="dense")).astype(np.int64) - 1


def _read_parquet(place: Location, nodes: Ids) -> Labels:
    with parquet_reader(place, damaged_parquet) as parquet:
        table = parquet.table()
    return match_labels(table, nodes, str(place))


def match_labels(table: Any, nodes: Ids, where: str) -> Labels:
    """From an Arrow table whose columns are the node, its community and perhaps `weight`."""
    if table.num_columns < 2:
        raise InputError(f"{where} needs two columns: the node, then its community.")
    table = table.filter(pc.is_valid(table[1]))
    weights = table["weight"].to_numpy() if "weight" in table.column_names else np.ones(len(table))
    communities = _codes(edges.to_arrow(column_ids(table[1], where)))
    return Labels(positions(column_ids(table[0], where), nodes), communities, weights, "Parquet table")


def _split(sample: Sample) -> Any:
    """Every line's fields, as an Arrow list array."""
    table = read_table(sample, ReadOptions())
    starts = (*table.comments, *(mark + " " for mark in table.lone_comments))
    lines = [line.strip() for _, line in sample.file.lines(np.inf)]
    lines = [line for line in lines if line.strip(",;") and not line.startswith(starts)]
    # LFR puts a tab after the node, and spaces between its communities.
    numbers = all(re.fullmatch(r"(circle)?[\d \t]+", line[:200]) for line in lines[:400])
    delimiter = BLANKS if numbers else table.delimiter
    if any(table.quote in line for line in lines) or delimiter != BLANKS:
        rows = [list(filter(None, split_fields(line, delimiter, table.quote))) for line in lines]
        return pa.array(rows, pa.list_(pa.large_string()))
    return pc.ascii_split_whitespace(pa.array(lines, pa.large_string()))


def _read_text(sample: Sample, nodes: Ids, kind: str | None) -> Labels:
    rows = _split(sample)
    if not len(rows):
        raise InputError(f"{sample.file} is empty. Give a file of communities or labels.")
    if kind is None and len(rows) == len(rows.flatten()) == len(nodes):
        return Labels(
            np.arange(len(nodes)), _codes(rows.flatten()), np.ones(len(nodes)), "labels in node order"
        )
    top = rows[0].as_py()
    header = len(top) > 1 and positions(rows[0].values[:1], nodes)[0] < 0
    header = header and (bool(_NODE_COLUMN.fullmatch(top[0])) or kind == "labels")
    rows = rows[1:] if header else rows
    words, line = rows.flatten(), edges.to_numpy(pc.list_parent_indices(rows))
    leading = np.diff(line, prepend=-1) > 0
    found = positions(words, nodes)
    kind = kind or ("labels" if header else _guess(words, found, leading, len(nodes), sample))
    if kind == "labels":
        second = np.roll(leading, 1) & ~leading
        kept = np.flatnonzero(second if header else ~leading)
        weights = np.ones(len(kept))
        if header and [name.lower() for name in top[2:]] == ["weight"] and 3 * len(kept) <= len(words):
            weights = _weights(words, kept + 1, sample)
        return Labels(found[leading][line[kept]], _codes(edges.take(words, kept)), weights, "node labels")
    kept = np.flatnonzero(~leading if kind == "circles" else np.ones(len(line), bool))
    return Labels(found[kept], line[kept], np.ones(len(kept)), f"{kind}, one a line")


def _weights(words: Ids, places: np.ndarray, sample: Sample) -> np.ndarray:
    try:
        return edges.to_numpy(pc.cast(edges.take(words, places), pa.float64()))
    except pa.ArrowException as error:
        raise InputError(f"{sample.file}: a weight is missing or no number ({error}). Correct it.") from error


def _guess(words: Ids, found: np.ndarray, leading: np.ndarray, nodes: int, sample: Sample) -> str:
    lines = int(leading.sum())
    if not (found[leading] >= 0).any() and (found[~leading] >= 0).any():
        return "circles"
    if sample.file.suffix == "cmty" or ".cmty." in sample.file.place.name or leading.all():
        return "communities"
    firsts = len(pc.unique(edges.take(words, np.flatnonzero(leading))))
    labels = len(pc.unique(edges.take(words, np.flatnonzero(~leading))))
    pairs = len(words) == 2 * lines
    # A table has a line for most nodes, and few distinct labels; a list of communities, the reverse.
    if labels < lines and (pairs or (firsts == lines and 2 * lines > nodes) or (found[~leading] < 0).all()):
        return "labels"
    return "communities"
