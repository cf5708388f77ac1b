"""This module parses node-link JSON: NetworkX's, D3's, Cytoscape's, Gephi's and VOSviewer's."""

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
    depth = 0
    for start in range(0, len(brackets), 1 << 20):
        is_opening = np.isin(brackets[start : start + (1 << 20)], list(b"[{"))
        depths = depth + np.cumsum(np.where(is_opening, 1, -1))
        depth = depths[-1]
        if depths.max() > MAX_NESTING:
            raise document.error(1, f"lists nest deeper than the limit of {MAX_NESTING}")
    try:
        return json.loads(content.decode("utf-8-sig"))
    except ValueError as error:
        raise document.error(
            getattr(error, "lineno", 1), f"the JSON is broken ({getattr(error, 'msg', error)})"
        ) from error


def _is_link(element: dict[str, Any]) -> bool:
    """Tell whether one of Cytoscape's elements is a link. A node's own data may have a `source` too."""
    return element.get("group") != "nodes" and {"source", "target"} <= element.get("data", element).keys()


def _of_vosviewer(network: dict[str, Any]) -> tuple[list[Any], list[Any], bool]:
    nodes = [{"id": item["id"], "name": item.get("label")} for item in network["items"]]
    links = [
        link | {"source": link["source_id"], "target": link["target_id"], "weight": link.get("strength", 1)}
        for link in network["links"]
    ]
    return nodes, links, True


def _lists(root: Any) -> tuple[list[Any], list[Any], bool]:
    """Give the nodes, the links, and whether a node's `name` is what its user knows it by."""
    if isinstance(root, dict) and "items" in root.get("network", ()):
        return _of_vosviewer(root["network"])
    root = (
        root["graph"] if isinstance(root, dict) and "nodes" not in root and "elements" not in root else root
    )
    elements = root if isinstance(root, list) else root.get("elements", root)
    if isinstance(elements, list):
        nodes = [item.get("data", item) for item in elements if not _is_link(item)]
        return nodes, [item.get("data", item) for item in elements if _is_link(item)], True
    nodes = elements["nodes"]
    links = elements["links" if "links" in elements else "edges"]
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise TypeError("the nodes and links are not lists")
    if any("source" in link.get("data", ()) and "source" not in link for link in links[:1]):
        return [node["data"] for node in nodes], [link["data"] for link in links], True
    return [node if isinstance(node, dict) else {"id": node} for node in nodes], links, False


def _key(value: Any) -> str:
    if value is None or isinstance(value, dict):
        raise TypeError(f"{value!r} is no id")
    text = str(tuple(value)) if isinstance(value, list) else str(value)
    return text.encode(errors="backslashreplace").decode()


def _is_directed(root: dict[str, Any]) -> bool:
    options = root.get("options")
    return root.get("directed") is True or (isinstance(options, dict) and options.get("type") == "directed")


def _add(document: Document, root: Any) -> None:
    nodes, links, by_label = _lists(root)
    field = next(
        (name for name in ("id", "key", "name", "label") if nodes and all(name in node for node in nodes)),
        None,
    )
    keys = [_key(node[field]) if field else str(i) for i, node in enumerate(nodes)]
    ends = [(link["source"], link["target"]) for link in links]
    known = set(keys)
    end_keys = [(_key(a), _key(b)) for a, b in ends]
    # D3's older form gives positions, and its nodes have only names.
    are_positions = bool(nodes) and all(
        type(end) is int and 0 <= end < len(nodes) for pair in ends for end in pair
    )
    used = {end for pair in end_keys for end in pair}
    names_are_ids = field in ("id", "key") or (
        used <= known and all(type(node.get(field)) is int for node in nodes)
    )
    if are_positions and not (names_are_ids and known & used):
        keys, labels = list(map(str, range(len(nodes)))), list[str | None](keys)
    elif len(known) < len(keys):
        raise ValueError("two nodes have one id")
    else:
        labels = [_key(node["name"]) if by_label and node.get("name") is not None else None for node in nodes]
    declared = zip(keys, labels, strict=True) if nodes else ((end, None) for pair in end_keys for end in pair)
    for key, label in declared:
        document.add_node(key, label)
    document.counts[edges.DIRECTED] += isinstance(root, dict) and _is_directed(root)
    for (source, target), link in zip(end_keys, links, strict=True):
        if isinstance(link.get("attributes"), dict):  # Gephi keeps a link's attributes there.
            link = link["attributes"] | link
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
