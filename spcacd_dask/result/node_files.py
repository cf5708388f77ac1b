"""This module writes the files with rows for nodes: memberships.parquet, members.parquet and nodes.parquet.

Each slice of the nodes encodes its own row groups of the memberships, and deals them onto piles by community.
Each pile is then sorted and encoded as row groups of the members.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..engine.shards import Part
from ..fit.describing.fresh import counts_by_community, memberships_of
from ..fit.measures.matching import values_at
from ..fit.outcome import Outcome, row_groups
from ..fit.summary import Summary
from ..graph.graph import Graph
from ..kernels.sorting import stable_order
from ..methods.matrix.basis import Basis
from ..methods.matrix.memberships import Memberships
from ..read import edges
from ..read.edges import Ids
from ..read.ids import SIDE, integers_if_all, original_ids, sides_of
from ..storage.location import Location
from ..storage.parquet import write_parquet
from ..storage.parquet_parts import ParquetPart, write_part
from ..storage.pinned import Pinned
from . import by_community
from .spilled_tables import SpilledTable, spill_tables
from .views.excerpt import ListedRows

INDEXED_NODES = 2_000_000  # A larger result also has its memberships in the order of the communities.
NUMBER = "number"  # A pile is sorted by this column, since after an update ids are not in order of size.


class CommunityNumbering(NamedTuple):
    """The numbering tells every slice of the nodes what it needs from the tables of communities."""

    ranks: np.ndarray  # Each column of V has its community's number here.
    community_ids: np.ndarray
    kept_rows: Memberships | None  # These rows stand in for V if an update has kept the earlier weights.
    listed: np.ndarray  # The report shows these nodes.


class NodeFacts(NamedTuple):
    """These facts are what every slice of the nodes needs from the driver."""

    graph: Graph
    summary: Summary  # It lacks the keys that describe the communities.
    text_sides: frozenset[str]  # These sides of a two-mode graph have an id that is not an integer.
    pile_bounds: list[int]  # The list is empty if there is to be no members.parquet.
    parts: Location
    spills: Location


class WrittenSlice(NamedTuple):
    nodes: slice
    part: ParquetPart
    occasional: ParquetPart | None
    piles: list[SpilledTable]
    listed: ListedRows


def find_text_sides(nodes: slice, graph: Graph) -> frozenset[str]:
    """Give the sides of a two-mode graph on which one of these nodes has an id that is not an integer."""
    ids = graph.ids_in(nodes)
    found = set()
    for side in graph.manifest["origin"]["sides"]:
        side_ids = ids.filter(pc.starts_with(ids, f"{side}:"))
        if len(side_ids) and edges.is_text(integers_if_all(pc.utf8_slice_codeunits(side_ids, len(side) + 1))):
            found.add(side)
    return frozenset(found)


def _original_ids(ids: Ids, sides: list[str], text_sides: frozenset[str]) -> dict[str, Any]:
    """Give the columns that hold some ids of a two-mode graph as its input had them.

    The columns' types depend on all the graph's ids, so an example of each side stands in for the others.
    """
    examples = pa.array([f"{side}:{'text' if side in text_sides else 0}" for side in sides], ids.type)
    columns = original_ids(edges.joined([ids, examples]), sides)
    return {name: column[: len(ids)] for name, column in columns.items()}


def _batch(
    nodes: slice, basis: Basis, returns: Basis | None, numbering: CommunityNumbering, facts: NodeFacts
) -> Outcome:
    """Give an outcome of just these nodes."""
    ids = facts.graph.ids_in(nodes)
    batch = Outcome(summary=facts.summary, ids=ids, community_ids=numbering.community_ids)
    if numbering.kept_rows is None:
        batch.rows = memberships_of(basis, numbering.ranks)
    else:
        batch.rows = numbering.kept_rows.of_nodes(np.arange(nodes.start, nodes.stop))
    if returns is not None:
        shares = counts_by_community(returns, numbering.ranks)
        shares.data = shares.data / facts.summary["options"]["stability"]
        batch.stability = values_at(shares, batch.rows.owners(), batch.rows.communities)
        batch.occasional = _occasional(batch, shares)
    if sides := facts.summary["sides"]:
        batch.node_table = edges.to_table({SIDE: sides_of(ids)})
        batch.original_ids = _original_ids(ids, sides, facts.text_sides)
    return batch


def _occasional(batch: Outcome, shares: Any) -> Any:
    """Give a table of the communities that a node is not in, but joins in some refits."""
    others = shares - shares.multiply(batch.rows.matrix(shares.shape[1]) > 0)
    others.eliminate_zeros()
    entries = others.sorted_indices().tocoo()
    columns = {"node": batch.ids_of(entries.row), "community": batch.community_ids[entries.col]}
    return edges.to_table(columns | {"stability": entries.data})


def _dealt(batch: Outcome, bounds: list[int]) -> Iterator[Any]:
    """Deal the batch's memberships onto the piles, and give a table for each pile."""
    order = stable_order(batch.rows.communities)
    numbers = batch.rows.communities[order]
    columns = {
        "node": batch.ids_of(batch.rows.owners()[order]),
        "community": batch.community_ids[numbers],
        "weight": batch.rows.weights[order],
    }
    if batch.stability is not None:
        columns["stability"] = batch.stability[order]
    table = edges.to_table(columns | {NUMBER: numbers})
    return (table[start:stop] for start, stop in pairwise(np.searchsorted(numbers, bounds).tolist()))


def encode_memberships(
    nodes: slice,
    basis: Basis,
    degrees: np.ndarray,
    returns: Basis | None,
    numbering: CommunityNumbering,
    facts: NodeFacts,
) -> Part[np.ndarray, list[WrittenSlice]]:
    """Write and deal one slice's memberships. The rows of this pass are the degrees as they are stored."""
    batch = _batch(nodes, basis, returns, numbering, facts)
    part = write_part(facts.parts / f"memberships-{nodes.start}", batch.tables())
    occasional = None
    if batch.occasional is not None and (len(batch.occasional) or not nodes.start):
        occasional = write_part(facts.parts / f"occasional-{nodes.start}", [batch.occasional])
    piles = []
    if facts.pile_bounds:
        piles = spill_tables(facts.spills / f"members-{nodes.start}", _dealt(batch, facts.pile_bounds))
    stored_degrees = degrees.astype(np.float32)
    is_in_slice = (numbering.listed >= nodes.start) & (numbering.listed < nodes.stop)
    positions = numbering.listed[is_in_slice] - nodes.start
    listed = ListedRows(batch.ids_of(positions), batch.rows_of(positions), stored_degrees[positions])
    return Part(stored_degrees, [WrittenSlice(nodes, part, occasional, piles, listed)])


def pile_bounds(sizes: np.ndarray, nodes: int) -> list[int]:
    return by_community.pile_bounds(sizes).tolist() if nodes > INDEXED_NODES else []


def piles_of(slices: Sequence[WrittenSlice], bounds: list[int]) -> list[list[SpilledTable]]:
    """Give the pieces of each part of members.parquet. One community's pile is sorted, so it can be cut."""
    piles: list[list[SpilledTable]] = []
    for number, communities in enumerate(np.diff(bounds)):
        pieces = [written.piles[number] for written in slices if written.piles[number].rows]
        rows = 0
        for piece in pieces:
            if rows == 0 or (communities == 1 and rows >= by_community.PILE):
                piles.append([])
                rows = 0
            piles[-1].append(piece)
            rows += piece.rows
    return piles


def encode_members(pile: list[SpilledTable], file: Location) -> ParquetPart:
    table = pa.concat_tables([piece.read() for piece in pile]).combine_chunks()
    order = stable_order(edges.to_numpy(table[NUMBER].chunk(0)))
    table = table.drop_columns(NUMBER)
    return write_part(file, (table.take(edges.to_arrow(order[rows])) for rows in row_groups(len(order))))


def write_nodes(graph: Graph, slices: list[slice], file: Location) -> int:
    """Write nodes.parquet and give its checksum. Its row groups have the same nodes as the memberships'."""
    table = graph.node_table().add_column(0, "node", edges.to_arrow(graph.ids()))
    batches = (table[nodes] for nodes in slices)
    write_parquet(file, (batch[rows] for batch in batches for rows in row_groups(len(batch))))
    return Pinned(file).checksum()
