"""What summary.json holds. docs/store-format.md describes each key."""

from typing import Any, NotRequired, TypedDict

from ..graph.graph import Graph
from ..methods.structure.verdict import Structure
from ..version import RESULT_FORMAT, __version__
from .selection.records import CrossValidation, Record


class Quality(TypedDict):
    modularity: float
    inner_edge_share: float
    median_conductance: float
    stranded_nodes: int | None  # None above the finest level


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
    communities: float  # the mean share of the refits in which one came back
    memberships: float


class FeatureSummary(TypedDict):
    encoding: str  # in words
    columns: list[str] | None  # that the user chose
    id_column: NotRequired[str | None]  # The rows were matched to the nodes by this column.
    first_id: NotRequired[int | None]  # Or they were in order, and the first was this node's.
    nodes: NotRequired[int]  # So many have a row.
    used: bool
    directions: int  # that neighbours share beyond noise
    correlation: float  # across an edge, along the best of those
    share: float  # of the evidence for the communities that came from the features, and not the edges


class Lineage(TypedDict):
    """What became of the communities of the user's start, by name."""

    merged: dict[str, str]  # and into which
    split: dict[str, list[int]]  # and the communities that now hold its parts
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
        "levels": NotRequired[list[int]],  # the number of groups at each level above the communities
        "sides": NotRequired[list[str] | None],  # of a two-mode graph
        "structure": NotRequired[Structure | None],
        "stability": NotRequired[Stability | None],
        "lineage": NotRequired[Lineage | None],
        # Format 2 has none of these.
        "start": NotRequired[str],
        "mixing": NotRequired[float | None],  # of the evidence threshold
        "features": NotRequired[FeatureSummary | None],
        "name_column": NotRequired[str | None],  # of the node table
        "reading": NotRequired[dict[str, Any] | None],  # the options that the input was read with
        "next_ids": NotRequired[list[int]],  # after an update: at each level, the lowest id never used
        "changes": NotRequired[dict[str, int]],  # after an update: how many events of each kind
        "gone_share": NotRequired[float],  # After an update, this share of the earlier nodes is gone.
        "wear": NotRequired[float],  # Updates have changed this share of the edges since the last whole fit.
        "lost_features": NotRequired[bool],  # Did an update lose most of the features that had counted?
        "start_labels": NotRequired[Overruled],
        "strict": NotRequired[bool],  # Was the job submitted with --strict?
        "seeds": NotRequired[dict[str, int]],  # It counts the seeded nodes, and their communities.
        "doubts": NotRequired[list[str]],
        "level_quality": NotRequired[list[LevelQuality]],
        "level": NotRequired[int],  # only in the summary of a level above the finest, which is never stored
    },
)


def new_summary(graph: Graph, options: dict[str, Any], best: Record) -> Summary:
    """With what the graph and the chosen fit say. The keys that describe the communities are still empty."""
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
