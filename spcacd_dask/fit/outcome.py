"""An `Outcome` is all that a fit found, as plain arrays and tables. A result's files hold one."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..engine.pieces import slices_of
from ..methods import sizes
from ..methods.matrix.by_label import Touched
from ..methods.matrix.memberships import Memberships
from ..methods.overlaps.background import Background
from ..methods.partition.links import Links
from ..read import edges
from ..read.edges import Ids
from ..read.ids import SIDE, original_ids
from .measures.survey import Survey
from .selection.records import Record
from .summary import LevelQuality, Summary

NODES_PER_GROUP = 1 << 17  # So many nodes make one row group of a Parquet file.


class History(NamedTuple):
    """A history records how the fit went, at each lambda and each iteration."""

    records: list[Record]
    tracked: np.ndarray  # The memberships of these nodes are kept at every lambda.
    tracks: dict[str, list[list[float]]]  # Each lambda has the tracked nodes' rows of V, in CSR form.
    changes: list[tuple[float, float]]  # Each iteration has V's change, and the share of nodes that moved.


class Outcome:
    """An outcome holds what a fit found, with the communities numbered by falling size.

    A subclass may work each attribute out when it is read.
    """

    summary: Summary
    ids: Ids
    rows: Memberships
    community_table: Any = None  # This Arrow table is like communities.parquet. Format 1 has none.
    links: Links | None = None  # Format 1 has none of these either.
    group_tables: list[Any]  # Each level above has a table like the communities', but with no parents.
    fitted_connectivity: np.ndarray | None = None  # This is B, or None if the links are to give it.
    degree_parameters: np.ndarray | None = None
    degrees: np.ndarray | None = None
    node_table: Any = None
    traits: Any = None  # This is like traits.parquet.
    feature_arrays: dict[str, np.ndarray] | None = None  # These make a `FeatureRule`.
    background: Background | None = None  # The evidence model has one, unless an earlier release fitted it.
    stability: np.ndarray | None = None  # Each membership has one.
    occasional: Any = None  # This is like occasional.parquet, but only while that is written.
    kept_edges: dict[str, np.ndarray] | None = None  # Only a graph that is small enough to draw has them.
    cells: list[Record] | None = None
    changes: Any = None  # After an update, this is like changes.parquet.
    turnover: np.ndarray | None = None  # After an update, each community has one; see `following.reach`.
    hashes: Any = None  # This is like hashes.parquet, which earlier releases did not write.
    overview: dict[str, Any]  # The report draws this.
    objects: dict[str, Any] | None = None  # This maps ids to the user's Python nodes.

    def __init__(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    @property
    def k(self) -> int:
        return self.summary["k"]

    @cached_property
    def nodes(self) -> np.ndarray:
        return edges.to_nodes(self.ids, self.objects)

    @cached_property
    def labels(self) -> np.ndarray:
        """Give each node's strongest community, or -1."""
        return self.rows.strongest()[0]

    @cached_property
    def matrix(self) -> Any:
        return self.rows.matrix(self.k)

    def column(self, name: str) -> np.ndarray:
        """Give a column of the table of communities."""
        return edges.to_numpy(self.community_table[name].combine_chunks())

    @cached_property
    def community_ids(self) -> np.ndarray:
        """Give what users call each community: its number, or after an update its permanent id."""
        return np.arange(self.k, dtype=np.int32) if self.community_table is None else self.column("community")

    @property
    def level_quality(self) -> list[LevelQuality]:
        return self.summary["level_quality"]

    def by_id(self, rows: Memberships) -> Any:
        """Give the rows as a SciPy matrix, in which a community's column is its id."""
        if not self.summary.get("next_ids"):
            return rows.matrix(self.k)
        ids = self.community_ids
        return (
            Memberships(rows.indptr, ids[rows.communities], rows.weights)
            .matrix(int(ids.max()) + 1)
            .sorted_indices()
        )

    def strongest_ids(self, rows: Memberships) -> np.ndarray:
        return np.append(self.community_ids, np.int32(-1))[rows.strongest()[0]]

    def parents(self, level: int) -> np.ndarray:
        """Give the number of each community's group at a level above, or -1."""
        ids = edges.filled(self.community_table[f"parent_{level}"], -1)
        return numbers_of(ids, edges.filled(self.group_tables[level - 1]["community"], -1))

    @cached_property
    def next_groups(self) -> list[np.ndarray]:
        """Give, for each level but the top, the number of each of its groups' parents, or -1."""
        found = []
        below = np.arange(self.k)
        count = self.k
        for level, table in enumerate(self.group_tables, 1):
            groups = self.parents(level)
            parents = np.full(count, -1, np.int32)
            parents[below[below >= 0]] = groups[below >= 0]
            found.append(parents)
            below = groups
            count = len(table)
        return found

    @cached_property
    def connectivity(self) -> Any:
        """Give B or, where no B was fitted, the density of the edges in and between the communities."""
        if self.fitted_connectivity is not None:
            return self.fitted_connectivity
        import scipy.sparse

        assert self.links is not None
        first, second, density = self.densities(self.links)
        upper = scipy.sparse.csr_array((density, (first, second)), shape=(self.k, self.k))
        both = scipy.sparse.csr_array(upper + scipy.sparse.triu(upper, 1).T)
        return both.toarray() if self.k <= sizes.DENSE_K else both

    @property
    def divides_edges(self) -> bool:
        """Tell whether the links divide an edge by its nodes' weights, or go by strongest communities."""
        return self.summary["format_version"] >= 4

    def densities(self, links: Links) -> Links:
        first, second, weight = links
        sums = self.survey.led
        sizes = sums["weights" if self.divides_edges else "nodes"].astype(float)
        self_pairs = sums["squares" if self.divides_edges else "nodes"]
        pairs = sizes[first] * sizes[second] - (first == second) * self_pairs[first]
        return Links(first, second, weight / np.where(pairs > 0, pairs, 1))

    @property
    def n(self) -> int:
        return len(self.ids)

    def ids_of(self, nodes: np.ndarray) -> Ids:
        return edges.take(self.ids, nodes)

    def rows_of(self, nodes: np.ndarray) -> Memberships:
        return self.rows.of_nodes(nodes)

    def stability_of(self, nodes: range) -> np.ndarray | None:
        if self.stability is None:
            return None
        return self.stability[self.rows.indptr[nodes.start] : self.rows.indptr[nodes.stop]]

    @cached_property
    def survey(self) -> Survey:
        degrees = np.ones(self.n) if self.degrees is None else self.degrees
        return Survey.of(0, self.rows, Touched.by(self.rows.communities), degrees, self.k)

    def central_nodes(self, count: int) -> list[np.ndarray]:
        """Give the numbers of the central members of the first few communities."""
        lists = self.community_table["central_members"].combine_chunks()[:count]
        members = lists.flatten()
        nodes = edges.positions(members if edges.is_text(self.ids) else edges.to_numpy(members), self.ids)
        return np.split(nodes, np.cumsum(edges.to_numpy(lists.value_lengths()))[:-1])

    def to_table(self, start: int = 0, stop: int | None = None) -> Any:
        """Give a row for each membership of some nodes, and a row of nulls for a node that has none."""
        span = range(self.n)[start:stop]
        nodes = np.arange(span.start, span.stop)
        rows = self.rows_of(nodes)
        counts = np.diff(rows.indptr)
        lines = np.maximum(counts, 1)
        present = np.repeat(counts > 0, lines)
        owners = np.repeat(nodes, lines)
        columns = {"node": edges.to_arrow(self.ids_of(owners))}
        columns["community"] = _spread(self.community_ids[rows.communities], present)
        columns["weight"] = _spread(rows.weights, present)
        if (stability := self.stability_of(span)) is not None:
            columns["stability"] = _spread(stability, present)
        if self.summary.get("sides") and self.node_table is not None:
            columns[SIDE] = self.node_table[SIDE].take(edges.to_arrow(owners))
            columns |= {name: ids.take(edges.to_arrow(owners)) for name, ids in self.original_ids.items()}
        return edges.to_table(columns)

    def batches(self) -> Iterator["Outcome"]:
        """Yield the nodes in batches, unless they are all in memory. Each has only what `tables` needs."""
        yield self

    def tables(self) -> Iterator[Any]:
        """Yield `to_table` for all the nodes, a few at a time."""
        for batch in self.batches():
            for nodes in row_groups(batch.n):
                yield batch.to_table(nodes.start, nodes.stop)

    @cached_property
    def original_ids(self) -> dict[str, Any]:
        """Give the columns that hold a two-mode graph's ids as its input had them."""
        return original_ids(self.ids, self.summary.get("sides") or [])


def row_groups(count: int) -> Iterator[slice]:
    """Cut so many nodes, or memberships, into the row groups of a Parquet file."""
    return slices_of(count, NODES_PER_GROUP)


def numbers_of(ids: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Give each id's position among the `known` ones. An id of -1 stays so."""
    numbers = np.full(int(known.max()) + 2, -1, np.int32)
    numbers[known] = np.arange(len(known))
    return numbers[ids]


def _spread(values: np.ndarray, present: np.ndarray) -> Any:
    """Make an Arrow array with these values where they are present, and nulls between."""
    spread = np.zeros(len(present), values.dtype)
    spread[present] = values
    return edges.with_nulls(spread, present)
