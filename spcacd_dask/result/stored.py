"""`Stored` is an `Outcome` that lies in a result's files. Each part is read when it is first used."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..fit.outcome import NODES_PER_GROUP, Outcome, numbers_of
from ..fit.selection.records import Record
from ..fit.summary import LevelQuality
from ..methods.matrix.memberships import Memberships
from ..methods.overlaps.background import Background
from ..methods.partition.links import Links
from ..read import edges
from ..read.edges import Ids
from ..storage.arrays import array_names, load_arrays
from ..storage.location import Location
from .earlier_formats import Remeasured, remeasure
from .folder import ResultFolder, damaged

MEMBERSHIPS = "memberships.parquet"


class _StoredNodes(NamedTuple):
    ids: Ids
    rows: Memberships
    stability: np.ndarray | None


def unpacked(table: Any, community_ids: np.ndarray) -> _StoredNodes:
    """Turn rows of memberships.parquet into ids and sparse rows. No node may have only some of its rows."""
    row_ids = table["node"].combine_chunks()
    begins = np.append(True, pc.not_equal(row_ids[1:], row_ids[:-1]).to_numpy(zero_copy_only=False))
    firsts = np.flatnonzero(begins[: len(row_ids)])

    def entries(name: str) -> np.ndarray:
        return edges.to_numpy(table[name].combine_chunks().drop_null()).copy()

    present = table["community"].combine_chunks().is_valid().to_numpy(zero_copy_only=False)
    indptr = np.append(0, np.cumsum(present))[np.append(firsts, len(row_ids))]
    return _StoredNodes(
        ids=edges.take(edges.to_numpy(row_ids) if pa.types.is_integer(row_ids.type) else row_ids, firsts),
        rows=Memberships(indptr, numbers_of(entries("community"), community_ids), entries("weight")),
        stability=entries("stability") if "stability" in table.column_names else None,
    )


class Stored(Outcome):
    def __init__(self, folder: ResultFolder, objects: dict[str, Any] | None = None) -> None:
        super().__init__(summary=folder.summary, objects=objects)
        self.folder = folder

    @classmethod
    def at(cls, place: Any) -> "Stored":
        """Open the result in a folder, and check every file."""
        stored = cls(ResultFolder(Location.of(place), whole=True))
        if stored.summary["format_version"] < 3:  # With no checksums, only reading can show damage.
            for name in ("rows", "community_table", "links", "node_table", "cells", "overview"):
                getattr(stored, name)
        return stored

    def _unpacked(self, table: Any) -> _StoredNodes:
        """Check that some rows of memberships.parquet have its columns, and unpack them."""
        if not {"node", "community", "weight"} <= set(table.column_names):
            raise damaged(self.folder.file(MEMBERSHIPS), "it lacks a column")
        return unpacked(table, self.community_ids)

    def _check_count(self, count: int) -> None:
        if count != self.n:
            raise damaged(self.folder.file(MEMBERSHIPS), f"it has {count:,} of {self.n:,} nodes")

    @cached_property
    def _nodes(self) -> _StoredNodes:
        nodes = self._unpacked(self.folder.table(MEMBERSHIPS))
        self._check_count(len(nodes.ids))
        return nodes

    @property
    def n(self) -> int:
        return self.summary["nodes"]

    def batches(self) -> Iterator[Outcome]:
        # The types of a two-mode graph's id columns depend on all its ids.
        is_whole = "_nodes" in vars(self) or self.summary["format_version"] < 3 or self.summary.get("sides")
        if is_whole or self.n <= NODES_PER_GROUP:
            yield self
            return
        count = 0
        node_tables = self.folder.row_groups("nodes.parquet") if self.folder.has("nodes.parquet") else None
        for table in self.folder.row_groups(MEMBERSHIPS):
            nodes = self._unpacked(table)
            count += len(nodes.ids)
            yield Outcome(
                **nodes._asdict(),
                summary=self.summary,
                community_table=self.community_table,
                community_ids=self.community_ids,
                node_table=node_tables and next(node_tables).drop_columns("node"),
                objects=self.objects,
            )
        self._check_count(count)

    @cached_property
    def ids(self) -> Ids:
        return self._nodes.ids

    @cached_property
    def rows(self) -> Memberships:  # type: ignore[override]
        return self._nodes.rows

    @cached_property
    def stability(self) -> np.ndarray | None:  # type: ignore[override]
        return self._nodes.stability

    def _table(self, name: str) -> Any:
        return self.folder.table(name) if self.folder.has(name) else None

    def _arrays(self, prefix: str) -> dict[str, np.ndarray]:
        """Give the arrays of model.npz whose names start with the prefix, by the rest of their names."""
        file = self.folder.file("model.npz")
        names = [name for name in array_names(file) if name.startswith(prefix)]
        return {name.removeprefix(prefix): array for name, array in load_arrays(file, names).items()}

    @cached_property
    def community_table(self) -> Any:
        return self.folder.table("communities.parquet") if self.summary["format_version"] > 1 else None

    @cached_property
    def _remeasured(self) -> Remeasured:
        return remeasure(self)

    @cached_property
    def group_tables(self) -> list[Any]:  # type: ignore[override]
        if self.summary["format_version"] < 3:
            return self._remeasured.group_tables
        return [self.folder.groups(level) for level in range(1, len(self.summary["levels"]) + 1)]

    @property
    def level_quality(self) -> list[LevelQuality]:
        return self.summary.get("level_quality") or self._remeasured.level_quality

    @cached_property
    def node_table(self) -> Any:
        table = self._table("nodes.parquet")
        return None if table is None else table.drop_columns("node")

    @cached_property
    def cells(self) -> list[Record] | None:  # type: ignore[override]
        return list(self.folder.table("cv.parquet").to_pylist()) if self.summary["cv"] else None

    @cached_property
    def links(self) -> Links | None:  # type: ignore[override]
        arrays = self._arrays("link_")
        return Links(**arrays) if arrays else None

    @cached_property
    def kept_edges(self) -> dict[str, np.ndarray] | None:  # type: ignore[override]
        return self._arrays("edge_") or None

    @cached_property
    def changes(self) -> Any:
        return self._table("changes.parquet")

    @cached_property
    def turnover(self) -> np.ndarray | None:  # type: ignore[override]
        return self._arrays("wear_").get("communities")

    @cached_property
    def hashes(self) -> Any:
        return self._table("hashes.parquet")

    @cached_property
    def feature_arrays(self) -> dict[str, np.ndarray] | None:  # type: ignore[override]
        return self._arrays("feature_") or None

    @cached_property
    def background(self) -> Background | None:  # type: ignore[override]
        arrays = self._arrays("background_")
        return Background.of_arrays(arrays) if arrays else None

    @cached_property
    def fitted_connectivity(self) -> np.ndarray | None:  # type: ignore[override]
        return self._arrays("connectivity").get("")

    @cached_property
    def degree_parameters(self) -> np.ndarray | None:  # type: ignore[override]
        return self._arrays("degree_parameters").get("")

    @cached_property
    def degrees(self) -> np.ndarray | None:  # type: ignore[override]
        if self.summary["format_version"] < 3:
            return self._remeasured.degrees
        return self._arrays("degrees")[""]

    @cached_property
    def overview(self) -> dict[str, Any]:  # type: ignore[override]
        return self.folder.overview()
