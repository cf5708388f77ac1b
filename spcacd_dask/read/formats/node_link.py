"""JSON with a list of nodes and one of links: NetworkX's and D3's node-link form, and Cytoscape's."""

import json
import re
from typing import Any

import numpy as np

from ...errors import InputError
from .. import edges
from ..options import MAX_JSON_BYTES, MAX_NESTING
from .document import Document

OPENING = re.compile(r'\ufeff?\s*[\[{]\s*["\[{]')
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"', re.S)


def _load(document: Document) -> Any:
    content = bytearray()
    for block in document.file.utf8_blocks():
        content += block
        document.file.require_smaller(len(content), MAX_JSON_BYTES)
    brackets = np.frombuffer(re.sub(rb"[^\[\]{}]+", b"", _STRING.sub(b"", content)), np.uint8)
    if np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0) > MAX_NESTING:
        raise document.error(1, f"lists nest deeper than the limit of {MAX_NESTING}")
    try:
        return json.loads(content.decode("utf-8-sig"))
    except ValueError as error:
        raise document.error(
            getattr(error, "lineno", 1), f"the JSON is broken ({getattr(error, 'msg', error)})"
        ) from error


def _lists(root: Any) -> tuple[list[Any], list[Any], bool]:
    """The nodes, the links, and whether they are Cytoscape's."""
    root = (
        root["graph"] if isinstance(root, dict) and "nodes" not in root and "elements" not in root else root
    )
    elements = root if isinstance(root, list) else root.get("elements", root)
    if isinstance(elements, list):
        records = [element.get("data", element) for element in elements]
        return [r for r in records if "source" not in r], [r for r in records if "source" in r], True
    nodes, links = elements["nodes"], elements["links" if "links" in elements else "edges"]
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise TypeError("the nodes and links are not lists")
    if any("source" in link.get("data", ()) and "source" not in link for link in links[:1]):
        return [node["data"] for node in nodes], [link["data"] for link in links], True
    return [node if isinstance(node, dict) else {"id": node} for node in nodes], links, False


def _key(value: Any) -> str:
    if value is None or isinstance(value, dict):
        raise TypeError(f"{value!r} is no id")
    return (
        (str(tuple(value)) if isinstance(value, list) else str(value))
        .encode(errors="backslashreplace")
        .decode()
    )


def _add(document: Document, root: Any) -> None:
    nodes, links, by_label = _lists(root)
    field = next(
        (name for name in ("id", "key", "name", "label") if nodes and all(name in node for node in nodes)),
        None,
    )
    keys = [_key(node[field]) if field else str(i) for i, node in enumerate(nodes)]
    ends = [(link["source"], link["target"]) for link in links]
    known, named = set(keys), [(_key(a), _key(b)) for a, b in ends]
    # D3's older form gives positions, and its nodes have only names.
    positions = bool(nodes) and all(
        type(end) is int and 0 <= end < len(nodes) for pair in ends for end in pair
    )
    if positions and (field not in ("id", "key") or not known & {end for pair in named for end in pair}):
        keys, labels = list(map(str, range(len(nodes)))), list[str | None](keys)
    elif len(known) < len(keys):
        raise ValueError("two nodes have one id")
    else:
        labels = [_key(node["name"]) if by_label and node.get("name") is not None else None for node in nodes]
    for key, label in (
        zip(keys, labels, strict=True) if nodes else ((end, None) for pair in named for end in pair)
    ):
        document.add_node(key, label)
    document.counts[edges.DIRECTED] += isinstance(root, dict) and root.get("directed") is True
    for (source, target), link in zip(named, links, strict=True):
        document.counts[edges.WEIGHTS] += document.weight is None and bool(link.keys() & {"weight", "value"})
        weight = link.get(document.weight)
        document.add_edge(source, target, None if weight is None else str(weight), 1)


def parse_json(document: Document) -> None:
    root = _load(document)
    try:
        _add(document, root)
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:100]
        raise InputError(
            f"{document.file} is JSON, but not a node-link or Cytoscape graph ({fault}). Export it as one of "
            "those, or as CSV."
        ) from error
