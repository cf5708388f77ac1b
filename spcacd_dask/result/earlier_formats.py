"""What results of formats 1 and 2 lack, worked out from what they have: the measures of their levels.

A result of over 2 million edges did not keep them. Its levels have sizes, and nulls for the other measures.
"""

from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa

from ..fit.groups import GroupLevel, GroupRows, sum_groups
from ..fit.levels import count_overlapping, level_quality
from ..fit.outcome import Outcome
from ..fit.quality import Measures
from ..fit.summary import LevelQuality, Summary
from ..methods.matrix.adjacency import block_degrees
from ..methods.matrix.inner import sum_inside
from ..methods.matrix.product import Operand
from ..methods.partition.links import Links
from ..read import edges


class Remeasured(NamedTuple):
    degrees: np.ndarray
    group_tables: list[Any]
    level_quality: list[LevelQuality]


def _graph(outcome: Outcome) -> Links:
    kept = outcome.kept_edges or {"first": np.empty(0, np.int32), "second": np.empty(0, np.int32)}
    return Links(kept["first"], kept["second"], kept.get("weight", np.ones(len(kept["first"]))))


def remeasure(outcome: Outcome) -> Remeasured:
    block, basis = _graph(outcome).block(len(outcome.ids)), outcome.rows.basis(outcome.k)
    degrees = block_degrees(block) if outcome.kept_edges else np.ones(block.rows)
    counted = Operand(basis, []).counted(block)
    inside, shared_ends, stranded = sum_inside(counted, basis)
    finest = Measures.of(0, outcome.rows, inside, degrees, outcome.k, float(degrees.sum()))
    counts = outcome.summary.get("levels", [])
    parents = [edges.filled(outcome.community_table[f"parent_{n}"], -1) for n in range(1, len(counts) + 1)]
    levels = []
    if parents:
        rows = GroupRows.of(parents)
        sums = np.split(sum_groups(counted, basis, rows, finest.total), rows.bounds[1:-1])
        levels = [
            GroupLevel.as_numbered(*own, finest, finest.total) for own in zip(parents, sums, strict=True)
        ]
    quality = finest.quality(int(shared_ends) / (2 * outcome.summary["edges"]), stranded)
    summary = cast(Summary, outcome.summary | {"quality": quality})
    overlapping = count_overlapping(outcome.rows, parents)
    records = level_quality(summary, overlapping, finest, levels, [None] * (len(levels) + 1))
    tables = [level.measures.columns(outcome.ids_of) for level in levels]
    if not outcome.kept_edges:
        for record in records:
            record.update({"modularity": None, "inner_edge_share": None, "is_chance": None})
        if stored := outcome.summary.get("quality"):
            records[0].update(
                {"modularity": stored["modularity"], "inner_edge_share": stored["inner_edge_share"]}
            )
        for table in tables:
            table |= dict.fromkeys(("inner_edges", "conductance", "volume"), pa.nulls(len(table["size"])))
    return Remeasured(degrees, list(map(edges.to_table, tables)), records)
