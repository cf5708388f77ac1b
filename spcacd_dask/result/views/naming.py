"""What the plots and the report call a community, which they know by its position."""

from collections.abc import Mapping
from typing import Any


def id_of(overview: Mapping[str, Any], community: int) -> str:
    ids = overview.get("ids", ())
    if community < len(ids):
        return str(ids[community])
    return "?" if overview.get("has_permanent_ids") else str(community)


def label_of(overview: Mapping[str, Any], community: int, length: int = 80) -> str:
    labels = overview.get("labels", ())
    label = labels[community] if community < len(labels) else ""
    return label if len(label) <= length else label[: length - 1] + "\u2026"


def title_of(overview: Mapping[str, Any], community: int, length: int = 80) -> str:
    label = label_of(overview, community, length)
    return id_of(overview, community) + (f": {label}" if label else "")
