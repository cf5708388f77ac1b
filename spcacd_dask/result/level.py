"""This module shows an `Outcome` at a level above the finest, whose groups stand in for the communities."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..fit.measures.quality import median
from ..fit.outcome import Outcome
from ..fit.summary import LevelQuality, Summary
from ..methods.matrix.memberships import Memberships
from ..methods.partition.links import Links
from ..read import edges
from .choosing import level_number
from .views.overview import describe


def _of_the_finest(name: str) -> Any:
    return property(lambda level: getattr(level.finest, name))


def at_level(outcome: Outcome, level: Any) -> Outcome:
    """Give the outcome at a level. Levels count from the finest, whichever one `outcome` is at."""
    finest = finest_of(outcome)
    number = level_number(level, finest.summary, lambda: finest.level_quality)
    return AtLevel(finest, number) if number else finest


def finest_of(outcome: Outcome) -> Outcome:
    return outcome.finest if isinstance(outcome, AtLevel) else outcome


class AtLevel(Outcome):
    ids = _of_the_finest("ids")
    degrees = _of_the_finest("degrees")
    degree_parameters = _of_the_finest("degree_parameters")
    node_table = _of_the_finest("node_table")
    kept_edges = _of_the_finest("kept_edges")
    cells = _of_the_finest("cells")
    objects = _of_the_finest("objects")
    n = _of_the_finest("n")

    def __init__(self, finest: Outcome, number: int) -> None:
        super().__init__()
        self.finest = finest
        self.number = number

    @property
    def k(self) -> int:
        return self.finest.summary["levels"][self.number - 1]

    @property
    def level_quality(self) -> list[LevelQuality]:
        return self.finest.level_quality

    @cached_property
    def groups(self) -> np.ndarray:
        """Give the number of each finest community's group at this level, or -1."""
        return self.finest.parents(self.number)

    @cached_property
    def rows(self) -> Memberships:  # type: ignore[override]
        return self.finest.rows.grouped(self.groups)

    def batches(self) -> Iterator[Outcome]:
        for batch in self.finest.batches():
            if batch is self.finest:
                yield self
                continue
            yield Outcome(
                summary=self.finest.summary | {"k": self.k},
                ids=batch.ids,
                rows=batch.rows.grouped(self.groups),
                community_table=self.community_table,
                node_table=batch.node_table,
                objects=batch.objects,
            )

    @cached_property
    def community_table(self) -> Any:
        table = self.finest.group_tables[self.number - 1]
        child = np.zeros(self.k, np.int64)  # Any community of a group can tell the group's parents.
        child[self.groups[self.groups >= 0]] = np.flatnonzero(self.groups >= 0)
        for level in range(self.number + 1, len(self.finest.summary["levels"]) + 1):
            name = f"parent_{level}"
            table = table.append_column(name, self.finest.community_table[name].take(edges.to_arrow(child)))
        return table

    @property
    def divides_edges(self) -> bool:
        return self.finest.divides_edges and not self.kept_edges

    @cached_property
    def links(self) -> Links | None:  # type: ignore[override]
        """Sum the links between the groups: from the kept edges, or else from the communities' links."""
        assert self.finest.links is not None
        if not (kept := self.kept_edges):
            return self.finest.links.between_groups(self.groups)
        weights = kept.get("weight", np.ones(len(kept["first"])))
        return Links(kept["first"], kept["second"], weights).between_groups(self.labels).pruned(self.k)

    @cached_property
    def summary(self) -> Summary:  # type: ignore[override]
        record = self.level_quality[self.number]
        unassigned, _, overlapping = np.sum(
            [np.bincount(np.diff(batch.rows.indptr).clip(max=2), minlength=3) for batch in self.batches()],
            axis=0,
        ).tolist()
        summary: dict[str, Any] = {
            **self.finest.summary,
            "level": self.number,
            "k": self.k,
            "sizes": self.column("size").tolist(),
            "overlapping_nodes": overlapping,
            "unassigned_nodes": unassigned,
            "stability": None,
            "lineage": None,
            "quality": None,
        }
        if record["modularity"] is not None:
            summary["quality"] = {
                "modularity": record["modularity"],
                "inner_edge_share": record["inner_edge_share"],
                "median_conductance": median(self.column("conductance")),
                "stranded_nodes": None,
            }
        return cast(Summary, summary)

    @cached_property
    def overview(self) -> dict[str, Any]:  # type: ignore[override]
        no_paths: dict[str, Any] = {"lambdas": [], "labels": [], "values": []}  # Only level 0 has paths.
        return {"changes": self.finest.overview["changes"], "paths": no_paths} | describe(self)
