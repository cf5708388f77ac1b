"""GraphML files, streamed through expat. Entities are refused, so a file cannot expand or fetch."""

import re
from xml.parsers import expat

from ..inputs import edges
from ..inputs.options import MAX_NESTING
from .document import Document

OPENING = re.compile(r"\ufeff?\s*<(.*?<)?(\w+:)?graphml\b", re.S)


class _Handler:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.parser = expat.ParserCreate("utf-8", namespace_separator=" ")
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.characters
        self.parser.EntityDeclHandler = lambda *_: self.fail("XML entities are not accepted")
        self.path: list[str] = []
        self.graphs = 0
        self.keys: set[str] = set()  # those that hold the wanted weight
        self.in_key = False
        self.text: list[str] | None = None
        self.default: str | None = None
        self.weight: str | None = None
        self.edge = ("", "", 0)

    def fail(self, fault: str) -> None:
        raise self.document.error(self.parser.CurrentLineNumber, fault)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag, document = name.rpartition(" ")[2], self.document
        inside_data = "data" in self.path
        self.path.append(tag)
        if len(self.path) > MAX_NESTING:
            self.fail(f"elements nest deeper than the limit of {MAX_NESTING}")
        if inside_data:
            return
        try:
            if tag == "node":
                document.add_node(attributes["id"])
            elif tag == "edge":
                self.edge = (attributes["source"], attributes["target"], self.parser.CurrentLineNumber)
                self.weight = self.default
                document.counts[edges.DIRECTED] += attributes.get("directed") == "true"
            elif tag == "graph":
                document.counts[edges.DIRECTED] += attributes.get("edgedefault") == "directed"
                self.graphs += len(self.path) == 2
            elif tag == "key":
                self._declare_key(attributes)
            elif (tag == "default" and self.in_key) or (tag == "data" and attributes["key"] in self.keys):
                self.text = []
        except KeyError as error:
            self.fail(f"<{tag}> lacks the attribute {error}")
        if tag == "hyperedge" or self.graphs > 1:
            self.fail("hyperedges, and several graphs in one file, are not supported")

    def _declare_key(self, attributes: dict[str, str]) -> None:
        wanted, name = self.document.weight, attributes.get("attr.name", attributes["id"]).lower()
        for_edges = attributes.get("for", "all") in ("edge", "all")
        self.in_key = for_edges and wanted is not None and wanted.lower() == name
        if self.in_key:
            self.keys.add(attributes["id"])
        self.document.counts[edges.WEIGHTS] += for_edges and wanted is None and name == "weight"

    def characters(self, text: str) -> None:
        if self.text is not None:
            self.text.append(text)

    def end(self, _name: str) -> None:
        tag = self.path.pop()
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
    parser, total = _Handler(document).parser, 0
    try:
        for block in document.file.utf8_blocks():
            total += len(block)
            document.file.require_smaller(total)
            parser.Parse(block, False)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise document.error(error.lineno, f"the XML is broken ({expat.ErrorString(error.code)})") from error
