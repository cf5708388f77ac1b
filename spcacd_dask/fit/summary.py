"""These types say what summary.json holds. docs/store-format.md describes each key."""

from typing import Any, NotRequired, TypedDict

from ..graph.graph import Graph
from ..methods.structure.verdict import Structure
from ..version import RESULT_FORMAT, __version__
from .selection.records import CrossValidation, Record


class Quality(TypedDict):
    modularity: float
    inner_edge_share: float
    median_conductance: float
    stranded_nodes: int | None  # This is None above the finest level.


class LevelQuality(TypedDict):
    level: int
    count: int
    median_size: float | None
    modularity: float | None
    inner_edge_share: float | None
    overlapping_share: float | None
    stability: float | None  # This says how well it comes back in the refits, if there were any.
    significant: NotRequired[int | None]  # So many of its groups have a low p-value in those.
    is_chance: bool | None


class Stability(TypedDict):
    refits: int
    communities: float  # This is the mean share of the refits in which a community came back.
    memberships: float


class FeatureSummary(TypedDict):
    encoding: str  # This describes the encoding in words.
    columns: list[str] | None  # The user chose these.
    id_column: NotRequired[str | None]  # The rows were matched to the nodes by this column.
    first_id: NotRequired[int | None]  # Or they were in order, and the first was this node's.
    nodes: NotRequired[int]  # So many have a row.
    used: bool
    directions: int  # Neighbours share so many beyond noise.
    correlation: float  # This is measured across an edge, along the best of those directions.
    share: float  # This share of the evidence for the communities came from the features, not the edges.


class Lineage(TypedDict):
    """A lineage says, by name, what became of the communities of the user's start."""

    merged: dict[str, str]  # Each name has the one that it merged into.
    split: dict[str, list[int]]  # Each name has the communities that now hold its parts.
    lost: list[str]


class Overruled(TypedDict):
    labels: int  # The user's start had so many memberships.
    overruled: int  # So many of those nodes are not in that community now.


Summary = TypedDict(
    "Summary",
    {
        "format": str,
        "format_version": int,
        "version": str,
        "input": str,
        "graph_fingerprint": str,
        "nodes": int,
        "edges": int,
        "weighted": bool,
        "method": str,
        "k": int,
        "lambda": float,
        "valid": bool,
        "iterations": int,
        "stop_reason": str,
        "overlapping_nodes": int,
        "unassigned_nodes": int,
        "sizes": list[int],
        "seconds": dict[str, float],
        "options": dict[str, Any],
        "path": list[Record],
        "cv": CrossValidation | None,
        # Format 1 has none of these.
        "notices": NotRequired[list[str]],
        "quality": NotRequired[Quality],
        "levels": NotRequired[list[int]],  # Each level above the communities has so many groups.
        "sides": NotRequired[list[str] | None],  # Only a two-mode graph has them.
        "structure": NotRequired[Structure | None],
        "stability": NotRequired[Stability | None],
        "lineage": NotRequired[Lineage | None],
        # Format 2 has none of these.
        "start": NotRequired[str],
        "mixing": NotRequired[float | None],  # Only the evidence threshold has one.
        "features": NotRequired[FeatureSummary | None],
        "name_column": NotRequired[str | None],  # This column of the node table has the names.
        "reading": NotRequired[dict[str, Any] | None],  # The input was read with these options.
        "next_ids": NotRequired[list[int]],  # After an update, each level has its lowest id never used.
        "changes": NotRequired[dict[str, int]],  # After an update, this counts the events of each kind.
        "gone_share": NotRequired[float],  # After an update, this share of the earlier nodes is gone.
        "wear": NotRequired[float],  # Updates have changed this share of the edges since the last whole fit.
        "lost_features": NotRequired[bool],  # Did an update lose most of the features that had counted?
        "start_labels": NotRequired[Overruled],
        "strict": NotRequired[bool],  # Was the job submitted with --strict?
        "seeds": NotRequired[dict[str, int]],  # It counts the seeded nodes, and their communities.
        "doubts": NotRequired[list[str]],
        "level_quality": NotRequired[list[LevelQuality]],
        "level": NotRequired[int],  # Only the summary of an upper level has this, and it is never stored.
    },
)


def new_summary(graph: Graph, options: dict[str, Any], best: Record) -> Summary:
    """Make a summary of the graph and the chosen fit. The keys that describe the communities are empty."""
    return {
        "format": "spcacd-result",
        "format_version": RESULT_FORMAT,
        "version": __version__,
        "notices": [],
        "input": graph.manifest["origin"]["input"],
        "graph_fingerprint": graph.fingerprint,
        "nodes": graph.n_nodes,
        "edges": graph.n_edges,
        "weighted": graph.weighted,
        "sides": graph.manifest["origin"].get("sides"),
        "method": options["method"],
        "k": 0,
        "lambda": best["lambda"],
        "valid": best["valid"],
        "iterations": best["iterations"],
        "stop_reason": best["stop_reason"],
        "overlapping_nodes": 0,
        "unassigned_nodes": 0,
        "levels": [],
        "structure": None,
        "stability": None,
        "lineage": None,
        "seconds": {},
        "options": options,
        "path": [],
        "cv": None,
        "sizes": [],
    }
