"""This module has what Pajek, GML, JSON and XML share: a table of nodes, and edges that refer to it."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...errors import InputError
from .. import edges
from ..edges import Edges, Source
from ..files import InputFile, Sample
from ..options import MAX_JSON_BYTES, MAX_VERTICES, ReadOptions

# Parsing takes so many bytes of memory for each byte of the file, and for each of Pajek's vertices.
BYTES_A_BYTE = 4
JSON_BYTES_A_BYTE = 22
BYTES_A_VERTEX = 230


class Document:
    """A document collects what a parser finds. Nodes take their labels as ids if all have distinct ones."""

    def __init__(self, file: InputFile, weight: str | None, member: str | None = None) -> None:
        self.file = file
        self.member = member
        self.weight = weight  # This names the attribute to use, if any.
        self.counts: Counter[str] = Counter()
        self._positions: dict[str, int] = {}
        self._labels: dict[str, str | None] = {}
        self._ends = array("q")
        self._lines = array("q")
        self._weights = array("d")
        self._halves: list[int] = []  # These edges are each one of a matrix's two entries.

    def error(self, line: int, fault: str) -> InputError:
        return InputError(f"{self.file}, line {line}: {fault}. Correct it, or get the file again.")

    def _position(self, key: str) -> int:
        return self._positions.setdefault(key, len(self._positions))

    def add_node(self, key: str, label: str | None = None) -> None:
        self._position(key)
        self._labels[key] = label

    def add_edge(self, source: str, target: str, weight: str | None, line: int, half: bool = False) -> None:
        if half:
            self._halves.append(len(self._lines))
            self.counts[edges.MIRRORED] = 1
        self._ends.extend((self._position(source), self._position(target)))
        self._lines.append(line)
        if self.weight is not None:
            try:
                self._weights.append(np.nan if weight is None else float(weight))
            except ValueError:
                raise self.error(line, f"the weight {weight!r} is not a number") from None

    def chunks(self, size: int) -> Iterator[Edges]:
        for key in self._positions.keys() - self._labels.keys():
            line = self._lines[self._ends.index(self._positions[key]) // 2]
            raise self.error(line, f"an edge names the node {key!r}, which is not declared")
        labels = [self._labels[key] or "" for key in self._positions]
        usable = all(labels) and len(set(labels)) == len(labels)
        names = edges.ids_from_words(labels if usable else list(self._positions))
        weights = None
        if self.weight is not None:
            weights = edges.checked_weights(self._weights, lambda i: f"{self.file}, line {self._lines[i]}")
            weights[self._halves] /= 2
        return edges.named_edges(names, self._ends[::2], self._ends[1::2], weights, self.counts, size)


def _read(
    parse: Callable[[Document], None], file: InputFile, weight: str | None, member: str | None, size: int
) -> Iterator[Edges]:
    document = Document(file, weight, member)
    parse(document)
    return document.chunks(size)


def open_document(
    name: str, parse: Callable[[Document], None], sample: Sample, options: ReadOptions
) -> Source:
    file = sample.file
    options.allow_only({"format", "weight", "encoding", *["member"] * (name == "Pajek")}, f"a {name} file")
    file.require_smaller(file.member.size if file.member else file.size)
    weight = None if options.weight is None else str(options.weight)
    size = file.measured_size(MAX_JSON_BYTES) if name == "JSON" else file.unpacked_size
    working = size * (JSON_BYTES_A_BYTE if name == "JSON" else BYTES_A_BYTE)
    if name == "Pajek":  # A few bytes may declare millions of vertices.
        declared = map(int, re.findall(r"(?i)\*vertices\s+(\d{1,8})\b", sample.text))
        working += BYTES_A_VERTEX * max((count for count in declared if count <= MAX_VERTICES), default=0)
    part = partial(_read, parse, file, weight, options.member)
    return Source(name, [part], size // 20, file.place, working_bytes=working)
