"""This module parses GML. NetworkX's parser refuses repeated edges, which published files have."""

import html
import re
from collections.abc import Iterator

from .. import edges
from ..options import MAX_LINE_BYTES, MAX_NESTING
from .document import Document

OPENING = re.compile(r'\ufeff?(?>\s*(#.*|(?!graph\b)\w+[ \t]+("[^"]*"|[^\s\[]+)))*+\s*graph\s*\[')
_TOKEN = re.compile(r'"[^"]*"|[\[\]]|#.*|[^\s\[\]"]+|"')
_ENTITY = re.compile(r"&#?\w+;")


def _tokens(document: Document) -> Iterator[tuple[int, str]]:
    unclosed = ""
    number = 0
    for number, line in document.file.lines():
        text = f"{unclosed} {line}" if unclosed else line
        unclosed = ""
        for token in _TOKEN.finditer(text):
            if token[0] == '"':
                unclosed = text[token.start() :]
                break
            if not token[0].startswith("#"):
                yield number, token[0]
        if len(unclosed) > MAX_LINE_BYTES // 64:
            break
    if unclosed:
        raise document.error(number, "a string is never closed")


def parse_gml(document: Document) -> None:
    path: list[str] = []
    record: dict[str, str] = {}
    key = None
    number = 0
    graphs = 0
    for number, token in _tokens(document):
        if token == "]" and path and key is None:
            if path in (["graph", "node"], ["graph", "edge"]):
                _add(document, path[1], record, number)
                record = {}
            path.pop()
        elif token == "]" or (key is None and token[0] in '["'):
            raise document.error(number, f"{token[:40]!r} is out of place")
        elif key is None:
            key = token
        elif token == "[":
            path.append(key)
            key = None
            graphs = graphs + (path == ["graph"])
            if len(path) > MAX_NESTING:
                raise document.error(number, f"lists nest deeper than the limit of {MAX_NESTING}")
            if graphs > 1:
                raise document.error(number, "a second graph starts; a file may hold only one")
        else:
            if path in (["graph", "node"], ["graph", "edge"]):
                record[key] = _ENTITY.sub(lambda found: html.unescape(found[0]), token.strip('"'))
            elif path == ["graph"] and key == "directed":
                document.counts[edges.DIRECTED] += token == "1"
            key = None
    if path or key is not None or not graphs:
        raise document.error(number, "the file ends before a `graph [ ... ]` is complete")


def _add(document: Document, kind: str, record: dict[str, str], number: int) -> None:
    for needed in ("id",) if kind == "node" else ("source", "target"):
        if needed not in record:
            raise document.error(number, f"this {kind} has no {needed}")
    if kind == "node":
        document.add_node(record["id"], record.get("label"))
        return
    document.counts[edges.WEIGHTS] += document.weight is None and bool(record.keys() & {"weight", "value"})
    document.add_edge(record["source"], record["target"], record.get(document.weight or ""), number)
