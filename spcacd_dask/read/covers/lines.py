"""This module reads a cover from text, in which a line is a community, or a node and its labels."""

import re
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Ids
from ..files import Sample
from ..options import BLANKS, ReadOptions
from ..tables.table import SAMPLE_ROWS, counts_up, is_number, read_table, split_fields
from .columns import FEW_LINES, as_shares, is_header_word, names_nodes, table_labels
from .labels import Hints, Labels, positions

# LFR puts a tab after the node and spaces between its communities, and some of SNAP's names end in `;`.
_NUMBERS = re.compile(r"(circle\d+|[^\s,;]+\t|\S+[:;](?=\s+\d+\s+\d))?[\d \t]+")
_PAJEK = re.compile(r"\*(vertices|partition)\b", re.I)
_BRACKETED = re.compile(r"\s*[\[{].*[\]}],?\s*")
MAX_COLUMNS = 5000


def _split(sample: Sample, hints: Hints) -> Any:
    """Give every line's fields, as an Arrow list array."""
    table = read_table(sample, ReadOptions())
    starts = (*table.comments, *(mark + " " for mark in table.lone_comments))
    lines = [line for _, line in sample.file.lines(np.inf)]
    lines = [line for line in lines if line.strip(",; \t") and not line.lstrip().startswith(starts)]
    lines = [line for line in lines[:2] if not _PAJEK.match(line)] + lines[2:]
    if lines and not hints.format and all(map(_BRACKETED.fullmatch, lines[:FEW_LINES])):
        raise InputError(f"{sample.file} holds lists in brackets. Write one community a line, without them.")
    numbers = all(_NUMBERS.fullmatch(line[:200]) for line in lines[:SAMPLE_ROWS])
    delimiter = BLANKS if numbers else table.delimiter
    if any(table.quote in line for line in lines) or delimiter != BLANKS:
        rows = [split_fields(line, delimiter, table.quote) for line in lines]
        return pa.array(rows, pa.list_(pa.large_string()))
    return pc.ascii_split_whitespace(pa.array([line.strip() for line in lines], pa.large_string()))


def _columns(rows: Any) -> list[Any]:
    """Give the rows' columns. There are none unless all rows are of one length."""
    lengths = edges.to_numpy(pc.list_value_length(rows))
    if not len(lengths) or lengths.min() != lengths.max():
        return []
    words = rows.flatten()
    width = int(lengths[0])
    return [edges.take(words, np.arange(i, len(words), width)) for i in range(width)]


def _has_header(rows: Any, nodes: Ids, kind: str | None) -> bool:
    top = rows[0].as_py()
    known = positions(rows[0].values, nodes) >= 0
    if len(rows) < 2 or known[0] or kind in ("communities", "circles"):
        return False
    if len(top) > 1 and (not top[0] or (names_nodes(top[0]) and len(top) <= len(rows[1]) + 1 < len(rows))):
        return True  # The other names may be anything, since pandas numbers its columns.
    if known.any() or any(map(is_number, top)):
        return False
    if len(top) == 1:
        return len(rows) == len(nodes) + 1
    even = len(top) == len(rows[1]) == len(rows[-1]) and (positions(rows[1].values, nodes) >= 0).any()
    return kind == "labels" or any(map(is_header_word, top)) or bool(even)


def text_labels(sample: Sample, nodes: Ids, hints: Hints) -> Labels:
    rows = _split(sample, hints)
    where = str(sample.file)
    if not len(rows):
        raise InputError(f"{where} is empty. Give a file of communities or labels.")
    kind = hints.format
    if kind is None and (sample.file.suffix == "cmty" or ".cmty." in sample.file.place.name):
        kind = "communities"
    names = rows[0].as_py() if _has_header(rows, nodes, kind) else []
    rows = rows[bool(names) :]
    columns = _columns(rows) if kind in (None, "labels") and len(rows[0]) < MAX_COLUMNS else []
    if columns and (hints.names_columns or 1 < len(names) >= len(columns) - 1):
        names = [""] * (len(columns) - len(names)) + names  # R omits the row labels' name.
        return table_labels(names[: len(columns)], columns, nodes, hints, where)
    if hints.names_columns or len(names) > 2:
        raise InputError(f"{where}: its lines differ in their number of fields. Correct it.")
    if columns and (labels := _of_bare_table(columns, nodes, kind, where)):
        return labels
    return _of_lines(rows, nodes, "labels" if len(names) == 2 else kind, bool(columns), where)


def _of_lines(rows: Any, nodes: Ids, kind: str | None, even: bool, where: str) -> Labels:
    """Read each line as a community, or as a node and its labels. If `even`, all lines are of one length."""
    words = rows.flatten()
    line = edges.to_numpy(pc.list_parent_indices(rows))
    filled = np.flatnonzero(edges.to_numpy(pc.binary_length(words)))
    if len(filled) < len(line):
        words = edges.take(words, filled)
        line = np.unique(line[filled], return_inverse=True)[1]
    leading = np.diff(line, prepend=-1) > 0
    found = positions(words, nodes)
    kind = kind or _guess(words, found, leading, len(nodes), even, where)
    if kind == "labels":
        kept = np.flatnonzero(~leading)
        labels = Labels.of_pairs(found[leading][line[kept]], edges.take(words, kept), None, "node labels")
        return labels.with_unknown(edges.take(words, np.flatnonzero(leading)), found[leading])
    kept = np.flatnonzero(~leading if kind == "circles" else np.ones(len(line), bool))
    return Labels(found[kept], line[kept], np.ones(len(kept)), f"{kind}, one a line").with_unknown(
        edges.take(words, kept), found[kept]
    )


def _of_bare_table(columns: list[Any], nodes: Ids, kind: str | None, where: str) -> Labels | None:
    """Read a table that has no header, or give None if it is to be read line by line."""
    count = len(columns[0])
    width = len(columns)
    shares = as_shares(columns) if width > 1 and count == len(nodes) > 2 else None
    if width == 1 and not edges.is_text(nodes) and nodes[0] >= 0 and len(nodes) < count == nodes[-1] + 1:
        rows = edges.positions(np.arange(count), nodes)
        return Labels.of_pairs(rows, columns[0], None, "labels, of which line i is the node i")
    if count == len(nodes) and (width == 1 or shares is not None):
        if edges.is_text(nodes):
            raise InputError(
                f"{where} has a line for each node, and does not say which. Start each line with the node."
            )
        if shares is not None:
            return Labels.of_shares(np.arange(count), shares, "a column for each community, in node order")
        return Labels.of_pairs(np.arange(count), columns[0], None, "labels in node order")
    if width == 2 and len(pc.unique(columns[1])) > 2 * len(pc.unique(columns[0])) and kind is None:
        return table_labels(["", ""], columns, nodes, Hints(node_column=2, community_column=1), where)
    if width == 3 and pc.any(pc.match_substring_regex(columns[2], r"^\d*\.\d+$")).as_py():
        are_nodes = positions(columns[2], nodes) >= 0
        if not are_nodes.all():
            return table_labels(["", "", "weight"], columns, nodes, Hints(None, 1, 2), where)
    if width > 2 and kind is None and count > FEW_LINES and _are_attributes(columns, nodes):
        if (shares := as_shares(columns[1:])) is not None:
            return Labels.of_shares(positions(columns[0], nodes), shares, "a column for each community")
        raise InputError(
            f"{where} has no header, and {width - 1:,} columns that say different things of each node. Say "
            f"which has the communities, such as {named('community_column', width)}, or keep only that one."
        )
    return None


def _are_attributes(columns: list[Any], nodes: Ids) -> bool:
    """Tell whether each node has one line, whose other fields are no list of its labels.

    In such a list, any label may stand in any column, and none stands twice on a line.
    """
    heads, *others = columns
    if len(pc.unique(heads)) < len(heads) or not (positions(heads, nodes) >= 0).any():
        return False
    values = [set(pc.unique(column).to_pylist()) - {""} for column in others]
    if 2 * len(set().union(*values)) > len(heads) and (positions(others[0], nodes) >= 0).all():
        return False  # These are communities of one size.
    pairs = list(pairwise(range(len(others))))
    are_apart = any(values[a] and values[b] and not values[a] & values[b] for a, b in pairs)
    repeats = (pc.and_(pc.equal(others[a], others[b]), pc.not_equal(others[a], "")) for a, b in pairs)
    return are_apart or any(pc.any(is_repeated).as_py() for is_repeated in repeats)


def _guess(words: Ids, found: np.ndarray, leading: np.ndarray, nodes: int, even: bool, where: str) -> str:
    lines = int(leading.sum())
    firsts = found[leading]
    rest = found[~leading]
    if not (firsts >= 0).any() and (rest >= 0).any():
        return "circles"
    heads = edges.take(words, np.flatnonzero(leading))
    labels = len(pc.unique(edges.take(words, np.flatnonzero(~leading))))
    one_each = len(pc.unique(heads)) == lines
    # A table has fewer labels than lines, and they recur; a list of communities has more members.
    if 0 < labels < lines and (rest < 0).all():
        return "labels"
    if (even and len(words) == 2 * lines > 4) or (0 < labels < lines and one_each):
        if 2 * labels > len(rest):
            raise InputError(
                f"{where} may hold a node and its labels a line, or small communities. Give it a header "
                f"such as `node community` or, for a score, give {named('truth_format')}."
            )
        return "labels"
    if even and lines > FEW_LINES and not labels:
        raise InputError(
            f"{where} has {lines:,} lines of one length for {nodes:,} nodes, so it is unclear whose labels "
            "they are. Start each line with its node."
        )
    if even and lines > FEW_LINES and one_each and 2 * lines > nodes:
        raise InputError(
            f"{where} has {lines:,} lines of one length for {nodes:,} nodes, and it is unclear what they "
            "hold. Keep a node and its community on each or, for a score, give "
            f"{named('community_column')} or {named('truth_format')}."
        )
    if lines > 1 and counts_up(heads.to_pylist()) and np.isin(firsts[firsts >= 0], rest).all():
        raise InputError(
            f"{where}: each line starts with its own number, which may or may not be a member. Remove "
            f"those or, for a score, give {named('truth_format', 'circles')} (they are names) or "
            "communities."
        )
    return "communities"
