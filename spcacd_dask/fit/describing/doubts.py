"""Doubts are the reasons not to trust a result, which `--strict` turns into an exit code."""

from ...methods.iteration import Stop
from ...methods.structure.probes import FoundBy
from ..summary import Summary

MOST_NODES = 0.5  # An update is doubted if over this share of the nodes is gone, or has lost its features.


def doubts_of(summary: Summary) -> list[str]:
    structure = summary.get("structure")
    # With no K, a community needs no node of its own, since each piece is some node's strongest.
    holds = {
        "no_valid_fit": not summary["valid"] and summary["options"]["k"] is not None,
        "no_structure": structure is not None and structure["found_by"] == FoundBy.NOTHING,
        "not_settled": summary["stop_reason"] != Stop.CONVERGED and summary["options"]["tol"] > 0,
        "most_nodes_gone": summary.get("gone_share", 0) > MOST_NODES,
        "features_lost": summary.get("lost_features", False),
    }
    return [doubt for doubt, applies in holds.items() if applies]
