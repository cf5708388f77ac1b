"""Results of formats 1 and 2 lack the measures of their levels, so this module works them out from the edges.

A result of over 2 million edges did not keep them. Its levels have sizes, and nulls for the other measures.
"""

from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa

from ..fit.measures.groups import Ancestry, GroupTree, group_levels, sum_groups
from ..fit.measures.levels import level_quality
from ..fit.measures.quality import CommunitySums
from ..fit.outcome import Outcome
from ..fit.summary import LevelQuality, Summary
from ..methods.matrix.adjacency import block_degrees
from ..methods.matrix.by_label import Touched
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
    return Links.of_rows(kept["first"], kept["second"], kept.get("weight", np.ones(len(kept["first"]))))


def remeasure(outcome: Outcome) -> Remeasured:
    block = _graph(outcome).block(len(outcome.ids))
    basis = outcome.rows.basis(outcome.k)
    degrees = block_degrees(block) if outcome.kept_edges else np.ones(block.rows)
    counted = Operand(basis, []).counted(block)
    inside, shared_ends, stranded = sum_inside(counted, basis)
    touched = Touched.by(outcome.rows.communities)
    total = float(degrees.sum())
    finest = CommunitySums.of(0, outcome.rows, touched, inside, degrees, outcome.k, total).measures()
    counts = outcome.summary.get("levels", [])
    parents = [edges.filled(outcome.community_table[f"parent_{n}"], -1) for n in range(1, len(counts) + 1)]
    tree = GroupTree.of(parents, np.arange(outcome.k))
    sums = sum_groups(block, counted, basis, tree, Ancestry.of(tree), total)
    levels = group_levels(tree, sums, finest, by_size=False)
    quality = finest.quality(int(shared_ends) / (2 * outcome.summary["edges"]), stranded)
    summary = cast(Summary, outcome.summary | {"quality": quality})
    records = level_quality(summary, finest, levels)
    tables = [
        level.measures.columns() | {"central_members": level.measures.central.members(outcome.ids_of)}
        for level in levels
    ]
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
