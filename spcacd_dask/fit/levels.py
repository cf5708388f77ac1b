"""The table of levels: what each is like, and whether it is better than chance."""

from dataclasses import dataclass

import numpy as np

from ..methods.matrix.memberships import Memberships
from ..methods.partition.splitting import log_factorial
from .groups import GroupLevel
from .quality import Measures, median
from .summary import LevelQuality, Summary

LEAST_LIFT = 0.05  # of the way from chance to all


def _beats_chance(finest: Measures, level: GroupLevel, summary: Summary) -> bool:
    """Do the groups hold more of the edges between communities than the best of all groupings would by luck?

    Each grouping does so well with probability exp(-gain), and there are exp(choices) like it.
    """
    edges, known = summary["edges"], level.parents >= 0
    if summary["weighted"]:
        below, inside = finest.product.sum() / finest.total, level.measures.product.sum() / finest.total
        lost = finest.product[~known].sum() / finest.total
    else:
        below, inside = summary["quality"]["inner_edge_share"], level.shared_ends / (2 * edges)
        lost = finest.inner_edges[~known].sum() / edges
    cuts = np.maximum(finest.reach - finest.inner_weight, 0)[known]
    groups = level.parents[known]
    pairs = cuts.sum() ** 2 - cuts @ cuts
    if pairs <= 0 or below >= 1:
        return True
    observed = np.clip((inside + lost - below) / (1 - below), 1e-9, 1 - 1e-9)
    expected = np.clip((np.square(np.bincount(groups, cuts)).sum() - cuts @ cuts) / pairs, 1e-9, 1 - 1e-9)
    divergence = observed * np.log(observed / expected) + (1 - observed) * np.log(
        (1 - observed) / (1 - expected)
    )
    gain = edges * (1 - below) * divergence
    counts = np.bincount(groups[cuts > 0])
    counts = counts[counts > 0]
    alike = np.bincount(counts)  # groups of one size can swap their names
    choices = log_factorial(counts.sum()) - log_factorial(counts).sum() - log_factorial(alike).sum()
    return bool(observed - expected > LEAST_LIFT * (1 - expected) and gain > choices)


@dataclass(frozen=True)
class _Overlap:
    """The entries of the nodes that are in several communities. Only those can be in several groups."""

    communities: np.ndarray
    firsts: np.ndarray  # of each such node

    @classmethod
    def of(cls, rows: Memberships) -> "_Overlap":
        counts = np.diff(rows.indptr)
        several = counts[counts > 1]
        return cls(rows.communities[np.repeat(counts > 1, counts)], np.cumsum(several) - several)

    def count(self, parents: np.ndarray) -> int:
        if not len(self.firsts):
            return 0
        groups = parents[self.communities]
        lowest = np.minimum.reduceat(np.where(groups < 0, len(parents), groups), self.firsts)
        return int(np.count_nonzero(lowest < np.maximum.reduceat(groups, self.firsts)))


def level_quality(
    summary: Summary,
    rows: Memberships,
    finest: Measures,
    levels: list[GroupLevel],
    returns: list[float | None],
) -> list[LevelQuality]:
    """The finest first. `returns` says for each how well it comes back with another seed."""
    structure, nodes = summary.get("structure"), summary["nodes"]
    is_chance = bool(structure and structure["found_by"] == "none")
    records = [
        _record(0, finest, summary["quality"]["inner_edge_share"], summary["overlapping_nodes"] / nodes)
    ]
    records[0]["is_chance"] = is_chance
    overlap = _Overlap.of(rows)
    for number, level in enumerate(levels, 1):
        inside = level.shared_ends / (2 * summary["edges"])
        records.append(_record(number, level.measures, inside, overlap.count(level.parents) / nodes))
    lies_in_real_groups = False  # then a level holds more than chance, however fine it is
    for record, level in zip(records[:0:-1], levels[::-1], strict=True):
        lies_in_real_groups = lies_in_real_groups or _beats_chance(finest, level, summary)
        record["is_chance"] = is_chance or not lies_in_real_groups
    for record, value in zip(records, returns, strict=True):
        record["stability"] = value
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
        "is_chance": False,
    }
