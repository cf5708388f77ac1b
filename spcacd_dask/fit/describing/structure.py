"""This module tells the user where a fit with no K found no structure.

It goes by the finished result, since features, seeds and updates may change what the tests had left.
"""

import numpy as np

from ...methods import sizes
from ...methods.structure.census import CLIQUE_DENSITY
from ...methods.structure.probes import FoundBy
from ...methods.structure.verdict import Structure
from ...notices import notify
from ...options import named
from ..measures.quality import Measures
from ..summary import Summary

ROUNDING = 1e-9  # A community counts as cut off if no larger share of its members' weight leads outside.


def _count_in_whole_components(finest: Measures) -> int:
    """Count the nodes of the components that are one community each, but for cliques and tiny ones."""
    is_cut_off = finest.reach - finest.inner_weight < ROUNDING * finest.reach
    is_whole = is_cut_off & (finest.pure_members == finest.size)
    size = finest.size.astype(np.float64)
    is_clique = finest.inner_ends >= CLIQUE_DENSITY * size * (size - 1)
    is_tiny = finest.inner_edges < sizes.TOO_FEW_TO_TELL
    return int(size[is_whole & ~is_clique & ~is_tiny].sum())


def final_structure(summary: Summary, finest: Measures) -> Structure | None:
    """Give the verdict with its count of nodes brought up to date.

    With a resolution, a component that fails keeps its communities. Only the tests can then count its nodes.
    """
    structure = summary["structure"]
    if structure is None or summary["options"]["resolution"] is not None:
        return structure
    are_topics = structure["found_by"] == FoundBy.FEATURES  # A topic may hold several components.
    return {**structure, "nodes_without_structure": 0 if are_topics else _count_in_whole_components(finest)}


def tell_verdict(summary: Summary) -> None:
    structure = summary["structure"]
    if structure is None:
        return
    keeps_communities = summary["options"]["resolution"] is not None
    nodes = structure.get("nodes_without_structure")
    where = f"{nodes or 0:,} nodes are in connected components in which no structure was found"
    anyway = f"{named('resolution', 1)} or higher"
    if structure["found_by"] != FoundBy.NOTHING:
        if nodes and keeps_communities:
            notify(f"{where}, so their communities may be chance")
        elif nodes:
            notify(
                f"{where}. Each such component is given as one community. "
                f"To look closer, fit one by itself, or try {anyway}"
            )
    elif summary["edges"] < sizes.TOO_FEW_TO_TELL:
        notify("No clear community structure was found: in so small a graph, these communities may be chance")
    elif keeps_communities or "seeds" in summary:
        notify("No clear community structure was found: these communities may be chance")
    else:
        notify(
            "No community structure was found: no grouping predicts held-out edges better than chance, "
            f"as in a random graph. Each connected component is given as one community. "
            f"To split it anyway, try {anyway}"
        )
