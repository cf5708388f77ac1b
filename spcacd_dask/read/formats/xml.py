"""This module streams XML through expat. Entities are refused, so a file cannot expand or fetch."""

from xml.parsers import expat

from ..options import MAX_LINE_BYTES, MAX_NESTING
from .document import Document


class Handler:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.path = list[str]()  # These are the tags around the current one.
        self.parser = expat.ParserCreate("utf-8", namespace_separator=" ")
        self.parser.StartElementHandler = self._open
        self.parser.EndElementHandler = lambda _: self.end(self.path.pop())
        self.parser.EntityDeclHandler = lambda *_: self.fail("XML entities are not accepted")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        raise NotImplementedError

    def end(self, tag: str) -> None:
        raise NotImplementedError

    def fail(self, fault: str) -> None:
        raise self.document.error(self.parser.CurrentLineNumber, fault)

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        if len(self.path) >= MAX_NESTING:
            self.fail(f"elements nest deeper than the limit of {MAX_NESTING}")
        try:
            self.start(tag, attributes)
        except KeyError as error:
            self.fail(f"<{tag}> lacks the attribute {error}")
        self.path.append(tag)

    def parse(self) -> None:
        file = self.document.file
        total = 0
        try:
            for block in file.utf8_blocks():
                total += len(block)
                file.require_smaller(total)
                self.parser.Parse(block, False)
                # expat rescans an unfinished tag with each block.
                if total - self.parser.CurrentByteIndex > MAX_LINE_BYTES + len(block):
                    self.fail(f"a tag is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
            self.parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise self.document.error(
                error.lineno, f"the XML is broken ({expat.ErrorString(error.code)})"
            ) from error
