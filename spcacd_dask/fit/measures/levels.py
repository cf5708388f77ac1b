"""The table of levels says what each is like, and whether it is better than chance."""

import numpy as np

from ...methods.statistics import divergence, log_factorial
from ..summary import LevelQuality, Summary
from .groups import GroupLevel
from .quality import Measures, median

LEAST_LIFT = 0.05  # The share of edges inside the groups must go this part of the way from chance to 1.


def _beats_chance(finest: Measures, level: GroupLevel, summary: Summary) -> bool:
    """Tell whether the groups hold more of the edges between communities than the luckiest grouping would.

    Each grouping does so well with probability exp(-gain), and there are exp(choices) like it.
    """
    edges = summary["edges"]
    known = level.parents >= 0
    if summary["weighted"]:
        below = finest.product.sum() / finest.total
        inside = level.measures.product.sum() / finest.total
        lost = finest.product[~known].sum() / finest.total
    else:
        below = summary["quality"]["inner_edge_share"]
        inside = level.shared_ends / (2 * edges)
        lost = finest.inner_edges[~known].sum() / edges
    cuts = np.maximum(finest.reach - finest.inner_weight, 0)[known]
    groups = level.parents[known]
    pairs = cuts.sum() ** 2 - cuts @ cuts
    if pairs <= 0 or below >= 1:
        return True
    observed = min((inside + lost - below) / (1 - below), 1)
    expected = (np.square(np.bincount(groups, cuts)).sum() - cuts @ cuts) / pairs
    gain = edges * (1 - below) * divergence(observed, expected)
    counts = np.bincount(groups[cuts > 0])
    counts = counts[counts > 0]
    alike = np.bincount(counts)  # Groups of one size can swap their names.
    choices = log_factorial(counts.sum()) - log_factorial(counts).sum() - log_factorial(alike).sum()
    return bool(observed - expected > LEAST_LIFT * (1 - expected) and gain > choices)


def level_quality(
    summary: Summary,
    finest: Measures,
    levels: list[GroupLevel],
) -> list[LevelQuality]:
    """Give a record for each level, the finest first. What only refits can tell is left blank."""
    structure = summary.get("structure")
    nodes = summary["nodes"]
    is_chance = bool(structure and structure["found_by"] == "none")
    records = [
        _record(0, finest, summary["quality"]["inner_edge_share"], summary["overlapping_nodes"] / nodes)
    ]
    records[0]["is_chance"] = is_chance
    for number, level in enumerate(levels, 1):
        inside = level.shared_ends / (2 * summary["edges"])
        records.append(_record(number, level.measures, inside, level.overlapping_nodes / nodes))
    # The levels above a fit with features and no K are its topics, which the edges alone cannot test.
    has_topics = bool(structure and (features := summary.get("features")) and features["used"])
    lies_in_real_groups = has_topics  # If so, a level holds more than chance, however fine it is.
    for record, level in zip(records[:0:-1], levels[::-1], strict=True):
        lies_in_real_groups = lies_in_real_groups or _beats_chance(finest, level, summary)
        record["is_chance"] = is_chance or not lies_in_real_groups
    return records


def _record(number: int, measures: Measures, inside: float, overlapping: float) -> LevelQuality:
    return {
        "level": number,
        "count": len(measures.size),
        "median_size": median(measures.size),
        "modularity": measures.modularity,
        "inner_edge_share": inside,
        "overlapping_share": overlapping,
        "stability": None,
        "significant": None,
        "is_chance": False,
    }
