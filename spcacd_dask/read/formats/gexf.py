"""This module parses GEXF, Gephi's format.

Times are ignored, so a changing graph is read as all that it ever holds. A weight that changes counts with
its largest value.
"""

import math
import re

from .. import edges
from ..tables.table import is_number, value_of
from .document import Document
from .xml import Handler

OPENING = re.compile(r"\ufeff?\s*<(.*?<)?(\w+:)?gexf\b", re.S)


def _size(value: str) -> float:
    """Give a weight's value for comparison. What is no number is the largest, so that it is reported."""
    return value_of(value) if is_number(value.strip()) else math.inf


class _Gexf(Handler):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.for_edges = False  # Are the attributes that are being declared those of edges?
        self.keys: set[str] = set()  # These attributes hold the wanted weight.
        self.edge = ("", "", 0)
        self.weight: str | None = None  # This is the edge's `weight` attribute, or the default.
        self.values: list[str] = []  # These are the edge's values of the declared attribute, over time.
        self.default: str | None = None
        self.is_wanted = False  # Is the attribute that is being declared the wanted weight?
        self.parser.CharacterDataHandler = self._text

    def _text(self, text: str) -> None:
        if self.is_wanted and self.path[-1] == "default":
            self.default = (self.default or "") + text[:100]

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        document = self.document
        wanted = (self.document.weight or "").lower()
        if tag == "node":
            document.add_node(attributes["id"], attributes.get("label"))
        elif tag == "edge":
            self.edge = (attributes["source"], attributes["target"], self.parser.CurrentLineNumber)
            self.weight = (
                attributes.get("weight", self.default or "1") if wanted == "weight" else self.default
            )
            self.values = []
            document.counts[edges.WEIGHTS] += not wanted and attributes.get("weight", "1") not in ("1", "1.0")
            document.counts[edges.DIRECTED] += attributes.get("type") == "directed"
        elif tag == "graph":
            document.counts[edges.DIRECTED] += attributes.get("defaultedgetype") == "directed"
        elif tag == "attributes":
            self.for_edges = attributes.get("class") == "edge"
        elif tag == "attribute":
            title = attributes.get("title", "").lower()
            self.is_wanted = self.for_edges and wanted == title
            self.keys |= {attributes["id"]} if self.is_wanted else set()
            document.counts[edges.WEIGHTS] += self.for_edges and not wanted and title == "weight"
        elif (
            tag == "attvalue"
            and "edge" in self.path
            and attributes.get("for", attributes.get("id")) in self.keys
        ):
            self.values.append(attributes["value"])

    def end(self, tag: str) -> None:
        if tag == "edge":
            source, target, line = self.edge
            self.document.counts[edges.CHANGING] += len(set(self.values)) > 1
            self.document.add_edge(source, target, max(self.values, key=_size, default=self.weight), line)


def parse_gexf(document: Document) -> None:
    _Gexf(document).parse()
