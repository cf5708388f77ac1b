"""Every community and group gets a short label: what sets its members apart, or its most central ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...read import edges
from ...read.edges import Ids
from ...read.ids import SIDE
from ..measures.central import Central
from ..outcome import Outcome
from .sides import side_numbers

if TYPE_CHECKING:
    from ..features import Features

LABEL_PARTS = 3
KEPT_TRAITS = 8
PART_LENGTH = 32
LEAST_SHARE = 0.1
LEAST_LIFT = 1.3
LEAST_SURPRISE = 1.5  # A trait's count must stand out from chance by so many nats.
ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class _TraitCounts:
    """These count who has each trait. A trait is a word, a value, or a high or low number."""

    names: list[str]
    members: Any  # This K x traits matrix counts each community's members that have the trait.
    weights: Any  # This sums those members' weights instead, which add up to the groups'.
    nodes: np.ndarray  # This sides x traits matrix counts the nodes that have the trait.
    sizes: np.ndarray  # This K x sides matrix counts each community's members.
    totals: np.ndarray  # This sums those members' weights instead.


def _count(outcome: Outcome, sides: np.ndarray, names: list[str], pieces: Iterator[Any]) -> _TraitCounts:
    """Count the nodes' traits, which `pieces` gives a few rows at a time. `sides` has each node's side."""
    members: Any = 0
    weights: Any = 0
    sizes = np.zeros((outcome.k, 2))
    totals = np.zeros((outcome.k, 2))
    nodes = np.zeros((2, len(names)))
    start = 0
    for traits in pieces:
        stop = start + traits.shape[0]
        memberships = outcome.rows_of(np.arange(start, stop)).matrix(outcome.k).T.tocsr()
        # The weights are rounded, so that the sums are exact and do not depend on the pieces.
        memberships.data = np.rint(memberships.data * 2**16)
        on_side = np.eye(2)[sides[start:stop]]
        members = members + (memberships > 0) @ traits
        weights = weights + memberships @ traits
        nodes += on_side.T @ traits
        sizes += (memberships > 0) @ on_side
        totals += memberships @ on_side
        start = stop
    return _TraitCounts(names, members, weights / 2**16, nodes, sizes, totals / 2**16)


def _all_counts(outcome: Outcome, sides: np.ndarray, features: "Features | None") -> list[_TraitCounts]:
    found = []
    if features and features.blocks and features.encoding.has_names:
        pieces = (features.encoding.traits(block.read()) for block in features.blocks)
        found.append(_count(outcome, sides, features.encoding.trait_names(), pieces))
    if outcome.node_table is None:
        return found
    known = (
        {name for field in features.encoding.fields for name in field.columns}
        if found and features
        else set()
    )
    known |= {SIDE, "id"} if outcome.summary.get("sides") else set()
    # The words of titles say much, and those of names little.
    known |= {outcome.summary["name_column"]} - {"title"}
    table = outcome.node_table.select([name for name in outcome.node_table.column_names if name not in known])
    if not table.num_columns:
        return found
    from ...read.features.encoding import Encoding

    encoding = Encoding.fit(table.take(np.arange(0, len(table), len(table) // ROWS_AT_ONCE + 1)))
    if encoding.fields:
        starts = range(0, len(table), ROWS_AT_ONCE)
        pieces = (encoding.traits(encoding.encode(table.slice(at, ROWS_AT_ONCE))) for at in starts)
        found.append(_count(outcome, sides, encoding.trait_names(), pieces))
    return found


class _TellingTraits(NamedTuple):
    owners: np.ndarray
    traits: np.ndarray
    shares: np.ndarray  # This share of the owner's members has the trait.
    lifts: np.ndarray  # This is that share over the share of all nodes.


def _telling(counts: Any, sizes: np.ndarray, nodes: np.ndarray, side_sizes: np.ndarray) -> _TellingTraits:
    """Give each community's most telling traits, the best first.

    A trait's share is out of the sides on which it occurs, since a genre is no trait that users lack.
    """
    occurs = nodes > 0
    overall = nodes.sum(axis=0) / np.maximum(side_sizes @ occurs, 1)
    entries = counts.tocoo()
    owners = entries.row
    traits = entries.col
    found = entries.data.astype(np.float64)
    could_have = (sizes[owners] * occurs.T[traits]).sum(axis=1)
    shares = np.minimum(found / np.maximum(could_have, 1e-9), 1)
    lifts = shares / overall[traits]
    surprise = found * (np.log(lifts) - 1 + 1 / lifts)
    is_common = (found > 1.5) & (shares >= LEAST_SHARE)
    stands_out = (lifts >= LEAST_LIFT) & ((surprise >= LEAST_SURPRISE) | (shares >= 0.9))
    kept = np.flatnonzero(is_common & stands_out)
    kept = kept[np.lexsort((traits[kept], -surprise[kept], owners[kept]))]
    places = np.arange(len(kept)) - np.searchsorted(owners[kept], owners[kept])
    kept = kept[places < KEPT_TRAITS]
    return _TellingTraits(owners[kept], traits[kept], shares[kept], lifts[kept])


def _joined(owners: np.ndarray, words: Any, k: int) -> Any:
    """Join the words into one text for each of k owners. `owners` must be sorted."""
    offsets = edges.to_arrow(np.searchsorted(owners, np.arange(k + 1)))
    long_part = f"(?s)^(.{{{PART_LENGTH - 1}}})..+$"
    short = pc.replace_substring_regex(words.cast(pa.large_string()), long_part, "\\1\u2026")
    comma = edges.text_from_buffers(np.array([0, 2]), np.frombuffer(b", ", np.uint8))[0]
    return pc.binary_join(pa.LargeListArray.from_arrays(offsets, short), comma)


def _label_of_traits(traits: _TellingTraits, names: Any, k: int) -> Any:
    """Join each community's best traits. Two columns may give the same word, which then stands once."""
    words = edges.to_numpy(pc.dictionary_encode(pc.utf8_lower(names)).indices)
    keys = traits.owners.astype(np.int64) * len(names) + words[traits.traits]
    distinct = np.sort(np.unique(keys, return_index=True)[1])
    owners = traits.owners[distinct]
    is_first = np.arange(len(owners)) - np.searchsorted(owners, owners) < LABEL_PARTS
    return _joined(owners[is_first], names.take(traits.traits[distinct[is_first]]), k)


def _first_members(members: Any) -> tuple[np.ndarray, Any]:
    """Pick the central members that make up the labels. Give the number of each one's list, and then them."""
    offsets = edges.to_numpy(members.offsets)
    owners = np.repeat(np.arange(len(members)), np.diff(offsets))
    kept = np.flatnonzero(np.arange(len(owners)) - offsets[owners] < LABEL_PARTS)
    return owners[kept], members.values.take(edges.to_arrow(kept))


def _named_labels(outcome: Outcome, table: Any) -> Any:
    """Make labels of the central members' names, or give nulls if the nodes have no names."""
    column = outcome.summary["name_column"]
    if column is None:
        return pa.nulls(len(table), pa.large_string())
    owners, nodes = _first_members(Central.of_column(table["central_members"]).members(np.asarray))
    names = outcome.node_table[column].combine_chunks().take(nodes).cast(pa.large_string())
    ids = edges.as_text(outcome.ids_of(edges.to_numpy(nodes)))
    return _joined(owners, pc.coalesce(names, ids), len(table))


def with_central_ids(draft: Any, ids_of: Callable[[np.ndarray], Ids]) -> Any:
    """Finish some rows of a table: the central members get their ids, which also fill the null labels."""
    members = Central.of_column(draft["central_members"]).members(ids_of)
    owners, ids = _first_members(members)
    labels = pc.coalesce(draft["label"], _joined(owners, ids, len(draft)).cast(pa.string()))
    table = draft.set_column(draft.column_names.index("central_members"), "central_members", members)
    return table.set_column(table.column_names.index("label"), "label", labels)


def _by_level(outcome: Outcome, found: list[_TraitCounts]) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield, for each level, the counts of all the traits and the sizes that they are out of."""
    import scipy.sparse

    yield scipy.sparse.hstack([tally.members for tally in found]), found[0].sizes
    weights = scipy.sparse.hstack([tally.weights for tally in found], "csr")
    for level, table in enumerate(outcome.group_tables, 1):
        parents = outcome.parents(level)
        grouped = np.flatnonzero(parents >= 0)
        entries = (np.ones(len(grouped)), (parents[grouped], grouped))
        grouping = scipy.sparse.csr_array(entries, (len(table), outcome.k))
        yield grouping @ weights, grouping @ found[0].totals


def add_labels(outcome: Outcome, features: "Features | None") -> None:
    """Give the outcome's tables their `label`, and make its `traits`.

    A label stays null if neither traits nor names give one. `with_central_ids` fills those in.
    """
    tables = [outcome.community_table, *outcome.group_tables]
    labels = [_named_labels(outcome, table) for table in tables]
    sides = side_numbers(outcome.node_table, outcome.summary.get("sides"), outcome.n)
    if found := _all_counts(outcome, sides, features):
        names = pa.array([name for tally in found for name in tally.names], pa.large_string())
        nodes = np.hstack([tally.nodes for tally in found])
        side_sizes = np.bincount(sides, minlength=2)
        stored = []
        for level, (counts, sizes) in enumerate(_by_level(outcome, found)):
            traits = _telling(counts, sizes, nodes, side_sizes)
            telling = _label_of_traits(traits, names, len(sizes))
            labels[level] = pc.if_else(pc.equal(telling, ""), labels[level], telling)
            columns = {
                "level": np.full(len(traits.owners), level, np.int32),
                "community": tables[level]["community"].take(traits.owners),
                "value": names.take(traits.traits),
                "share": traits.shares,
                "lift": traits.lifts,
            }
            stored.append(pa.table(columns))
        outcome.traits = pa.concat_tables(stored)
    labelled = [
        table.append_column("label", texts.cast(pa.string()))
        for table, texts in zip(tables, labels, strict=True)
    ]
    outcome.community_table, *outcome.group_tables = labelled
