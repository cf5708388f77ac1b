"""Writing the files that have rows for the nodes: memberships.parquet, members.parquet and nodes.parquet.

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

INDEXED_NODES = 2_000_000  # a larger result also has its memberships in the order of the communities
NUMBER = "number"  # the column by which a pile is sorted: after an update, ids are not in order of size


class CommunityNumbering(NamedTuple):
    """What every slice of the nodes needs to know of the tables."""

    ranks: np.ndarray  # each column's community
    community_ids: np.ndarray
    kept_rows: Memberships | None  # all the rows, if they stand in for V
    listed: np.ndarray  # the nodes that the report shows


class NodeFacts(NamedTuple):
    """What every slice of the nodes needs from the driver."""

    graph: Graph
    summary: Summary  # without the keys that describe the communities
    text_sides: frozenset[str]  # of a two-mode graph: those with an id that is no integer
    pile_bounds: list[int]  # empty if there is to be no members.parquet
    parts: Location
    spills: Location


class WrittenSlice(NamedTuple):
    nodes: slice
    part: ParquetPart
    occasional: ParquetPart | None
    piles: list[SpilledTable]
    listed: ListedRows


def find_text_sides(nodes: slice, graph: Graph) -> frozenset[str]:
    """The sides of a two-mode graph on which one of these nodes has an id that is no integer."""
    ids = graph.ids_in(nodes)
    found = set()
    for side in graph.manifest["origin"]["sides"]:
        own = ids.filter(pc.starts_with(ids, f"{side}:"))
        if len(own) and edges.is_text(integers_if_all(pc.utf8_slice_codeunits(own, len(side) + 1))):
            found.add(side)
    return frozenset(found)


def _original_ids(ids: Ids, sides: list[str], text_sides: frozenset[str]) -> dict[str, Any]:
    """The columns' types depend on all the graph's ids. An example of each side stands in for the others."""
    examples = pa.array([f"{side}:{'text' if side in text_sides else 0}" for side in sides], ids.type)
    columns = original_ids(edges.joined([ids, examples]), sides)
    return {name: column[: len(ids)] for name, column in columns.items()}


def _batch(
    nodes: slice, basis: Basis, returns: Basis | None, numbering: CommunityNumbering, facts: NodeFacts
) -> Outcome:
    """An outcome of just these nodes."""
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
    """The batch's memberships on each pile."""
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
    """The task of a pass. Its rows are the degrees as a result stores them."""
    batch = _batch(nodes, basis, returns, numbering, facts)
    part = write_part(facts.parts / f"memberships-{nodes.start}", batch.tables())
    occasional = None
    if batch.occasional is not None and (len(batch.occasional) or not nodes.start):
        occasional = write_part(facts.parts / f"occasional-{nodes.start}", [batch.occasional])
    piles = []
    if facts.pile_bounds:
        piles = spill_tables(facts.spills / f"members-{nodes.start}", _dealt(batch, facts.pile_bounds))
    stored_degrees = degrees.astype(np.float32)
    own = numbering.listed[(numbering.listed >= nodes.start) & (numbering.listed < nodes.stop)] - nodes.start
    listed = ListedRows(batch.ids_of(own), batch.rows_of(own), stored_degrees[own])
    return Part(stored_degrees, [WrittenSlice(nodes, part, occasional, piles, listed)])


def pile_bounds(sizes: np.ndarray, nodes: int) -> list[int]:
    return by_community.pile_bounds(sizes).tolist() if nodes > INDEXED_NODES else []


def piles_of(slices: Sequence[WrittenSlice], bounds: list[int]) -> list[list[SpilledTable]]:
    """The pieces for each part of members.parquet. One community's pile is in order, so it can be cut up."""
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
    """Its row groups have the same nodes as those of the memberships. Gives the file's checksum."""
    table = graph.node_table().add_column(0, "node", edges.to_arrow(graph.ids()))
    batches = (table[nodes] for nodes in slices)
    write_parquet(file, (batch[rows] for batch in batches for rows in row_groups(len(batch))))
    return Pinned(file).checksum()
