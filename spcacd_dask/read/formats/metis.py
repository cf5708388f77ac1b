"""This module reads METIS files: a line of counts, then a line of neighbours for each node, from node 1."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Edges, Source
from ..files import InputFile, Sample
from ..options import ReadOptions

SUFFIXES = ("graph", "metis", "chaco")


@dataclass(frozen=True)
class _Header:
    nodes: int
    edges: int
    leading: int  # So many numbers, the node's size and weights, come before its neighbours.
    stride: int  # This is 2 if a weight follows each neighbour, and else 1.


def _parse_header(line: str) -> _Header | None:
    words = line.split()
    if not 2 <= len(words) <= 4 or not all(map(edges.is_count, words)):
        return None
    flags = (words[2] if len(words) > 2 else "").zfill(3)
    if len(flags) > 3 or set(flags) - {"0", "1"}:
        return None
    node_weights = int(flags[1]) * max(int(words[3]) if len(words) > 3 else 1, 1)
    return _Header(int(words[0]), int(words[1]), int(flags[0]) + node_weights, 1 + int(flags[2]))


def _data_lines(sample: Sample) -> list[str]:
    lines = [line for line in sample.lines if not line.startswith("%")]
    return lines[next((i for i, line in enumerate(lines) if line.strip()), 0) :]


def looks_like_metis(sample: Sample) -> bool:
    lines = _data_lines(sample)
    if not lines or not (header := _parse_header(lines[0])):
        return sample.file.suffix in SUFFIXES and bool(lines) and bool(re.search(r"\d{31}", lines[0]))
    rows = [line.split() for line in lines[1:2000]]
    if not rows or not all(word.isdecimal() for row in rows for word in row[header.leading :: header.stride]):
        return False
    lengths = {len(row) for row in rows if row}
    has_suffix = sample.file.suffix in SUFFIXES
    if (has_suffix or not sample.complete) and (
        len(lengths) > (1 if has_suffix else 3) or max(lengths, default=0) > 3 and has_suffix
    ):
        return True
    if (
        not sample.complete
        or not header.nodes <= len(lines) - 1
        or any(map(str.strip, lines[header.nodes + 1 :]))
    ):
        return False
    pairs = {
        (str(node), word)
        for node, line in enumerate(lines[1:], 1)
        for word in line.split()[header.leading :: header.stride]
    }
    return len(pairs) == 2 * header.edges > 0 and all((b, a) in pairs for a, b in pairs)


def open_metis(sample: Sample, options: ReadOptions) -> Source:
    file = sample.file
    weighted = options.weight is not None
    options.allow_only({"format", "weight", "encoding"}, "a METIS file")
    header = _parse_header("".join(_data_lines(sample)[:1]))
    if header is None:
        raise InputError(
            f"{file} does not start with METIS's `nodes edges [format]`. Try {named('format', 'edges')}."
        )
    edges.check_node_count(header.nodes, file)
    if weighted and header.stride == 1:
        raise InputError(f"{file} has no edge weights. Leave out {named('weight')}.")
    return Source(
        "METIS", [partial(_read, file, header, weighted)], 2 * header.edges, file.place, header.nodes
    )


def _read(file: InputFile, header: _Header, weighted: bool, size: int) -> Iterator[Edges]:
    node = -1
    total = 0
    pending = 0
    rows: list[np.ndarray] = []
    for number, line in file.lines(limit=np.inf):
        if line.startswith("%") or (not line.strip() and not 0 <= node < header.nodes):
            continue
        node += 1
        if node == 0:
            continue
        try:
            values = np.array(line.split()[header.leading :], np.float64).reshape(-1, header.stride)
        except ValueError as error:
            raise InputError(
                f"{file}, line {number}: expected a list of neighbours ({error}). Correct it."
            ) from error
        if (
            node > header.nodes
            or ((values[:, 0] < 1) | (values[:, 0] > header.nodes) | (values[:, 0] % 1 > 0)).any()
        ):
            raise InputError(
                f"{file}, line {number}: a node is outside 1 to {header.nodes}. Correct it or, if this is "
                f"no METIS file, give {named('format')}."
            )
        if weighted:
            edges.checked_weights(values[:, 1], lambda _, n=number: f"{file}, line {n}")  # type: ignore[misc]
        rows.append(values)
        total = total + len(values)
        pending = pending + len(values) + 8
        if pending >= size or node == header.nodes:
            nodes = np.arange(node - len(rows) + 1, node + 1)
            values = np.concatenate(rows)
            # Each edge is listed from both ends, so each listing carries half of its weight.
            weights = edges.checked_weights(values[:, 1], lambda _: str(file)) / 2 if weighted else None
            counts = Counter({edges.WEIGHTS: int(header.stride == 2 and not weighted), edges.MIRRORED: 1})
            yield Edges(
                np.repeat(nodes, list(map(len, rows))), values[:, 0].astype(np.int64), weights, nodes, counts
            )
            rows = []
            pending = 0
    if node != header.nodes or total != 2 * header.edges:
        raise InputError(
            f"{file} declares {header.nodes:,} nodes and {header.edges:,} edges, and lists {node:,} "
            f"and {total / 2:,.0f}. It may be cut short; get it again, or correct its first line."
        )
