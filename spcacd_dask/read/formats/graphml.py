"""This module parses GraphML."""

import re

from .. import edges
from .document import Document
from .xml import Handler

OPENING = re.compile(r"\ufeff?\s*<(.*?<)?(\w+:)?graphml\b", re.S)


class _GraphML(Handler):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.parser.CharacterDataHandler = self.characters
        self.graphs = 0
        self.keys: set[str] = set()  # These keys hold the wanted weight.
        self.in_key = False
        self.text: list[str] | None = None
        self.default: str | None = None
        self.weight: str | None = None
        self.edge = ("", "", 0)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        document = self.document
        if "data" in self.path:
            return
        if tag == "node":
            document.add_node(attributes["id"])
        elif tag == "edge":
            self.edge = (attributes["source"], attributes["target"], self.parser.CurrentLineNumber)
            self.weight = self.default
            document.counts[edges.DIRECTED] += attributes.get("directed") == "true"
        elif tag == "graph":
            document.counts[edges.DIRECTED] += attributes.get("edgedefault") == "directed"
            self.graphs += len(self.path) == 1
        elif tag == "key":
            self._declare_key(attributes)
        elif (tag == "default" and self.in_key) or (tag == "data" and attributes["key"] in self.keys):
            self.text = []
        if tag == "hyperedge" or self.graphs > 1:
            self.fail("hyperedges, and several graphs in one file, are not supported")

    def _declare_key(self, attributes: dict[str, str]) -> None:
        wanted = self.document.weight
        name = attributes.get("attr.name", attributes["id"]).lower()
        for_edges = attributes.get("for", "all") in ("edge", "all")
        self.in_key = for_edges and wanted is not None and wanted.lower() == name
        if self.in_key:
            self.keys.add(attributes["id"])
        self.document.counts[edges.WEIGHTS] += for_edges and wanted is None and name == "weight"

    def characters(self, text: str) -> None:
        if self.text is not None:
            self.text.append(text)

    def end(self, tag: str) -> None:
        if self.text is not None:
            if tag == "default":
                self.default = "".join(self.text)
            else:
                self.weight = "".join(self.text)
            self.text = None
        elif tag == "edge" and "data" not in self.path:
            source, target, line = self.edge
            self.document.add_edge(source, target, self.weight, line)


def parse_graphml(document: Document) -> None:
    _GraphML(document).parse()
