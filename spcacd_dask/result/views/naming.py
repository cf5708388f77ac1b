"""These functions name nodes and communities in the plots and the report. A community is a position here."""

from collections.abc import Mapping
from typing import Any


def cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1].rstrip("\u2026") + "\u2026"


def name_of(node: Mapping[str, Any]) -> str:
    """Give a node's `title`, from the node table's column of names, or else its `name`, which is its id."""
    return str(node.get("title") or node["name"])


def id_of(overview: Mapping[str, Any], community: int) -> str:
    ids = overview.get("ids", ())
    if community < len(ids):
        return str(ids[community])
    return "?" if overview.get("has_permanent_ids") else str(community)


def label_of(overview: Mapping[str, Any], community: int, length: int = 80) -> str:
    """Give the user's name for a community, or else its label, or else an empty string."""
    for words in (overview.get("names", ()), overview.get("labels", ())):
        if community < len(words) and words[community]:
            return cut(words[community], length)
    return ""


def title_of(overview: Mapping[str, Any], community: int, length: int = 80) -> str:
    label = label_of(overview, community, length)
    return id_of(overview, community) + (f": {label}" if label else "")
