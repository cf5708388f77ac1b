"""GEXF, Gephi's format. Times are ignored, so a changing graph is read as all that it ever holds."""

import re

from .. import edges
from .document import Document
from .xml import Handler

OPENING = re.compile(r"\ufeff?\s*<(.*?<)?(\w+:)?gexf\b", re.S)


class _Gexf(Handler):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.for_edges = False  # are the attributes that are being declared?
        self.keys: set[str] = set()  # those that hold the wanted weight
        self.edge = ("", "", 0)
        self.weight: str | None = None

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        document, wanted = self.document, (self.document.weight or "").lower()
        if tag == "node":
            document.add_node(attributes["id"], attributes.get("label"))
        elif tag == "edge":
            self.edge = (attributes["source"], attributes["target"], self.parser.CurrentLineNumber)
            self.weight = attributes.get("weight", "1") if wanted == "weight" else None
            document.counts[edges.WEIGHTS] += not wanted and attributes.get("weight", "1") not in ("1", "1.0")
            document.counts[edges.DIRECTED] += attributes.get("type") == "directed"
        elif tag == "graph":
            document.counts[edges.DIRECTED] += attributes.get("defaultedgetype") == "directed"
        elif tag == "attributes":
            self.for_edges = attributes.get("class") == "edge"
        elif tag == "attribute" and self.for_edges and wanted == attributes.get("title", "").lower():
            self.keys.add(attributes["id"])
        elif (
            tag == "attvalue"
            and "edge" in self.path
            and attributes.get("for", attributes.get("id")) in self.keys
        ):
            self.weight = attributes["value"]

    def end(self, tag: str) -> None:
        if tag == "edge":
            source, target, line = self.edge
            self.document.add_edge(source, target, self.weight, line)


def parse_gexf(document: Document) -> None:
    _Gexf(document).parse()
