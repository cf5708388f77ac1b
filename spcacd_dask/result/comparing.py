"""This module compares two results: which communities match, and which nodes have moved."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..fit.following.succession import Overlaps, paired
from ..fit.outcome import Outcome
from ..read import edges
from .metrics import scores


class Comparison(NamedTuple):
    """A comparison sets a first result, a, beside a second, b, on only the nodes that both have."""

    communities: Any  # This Arrow table has a row for each matched pair, and each unmatched community.
    moved: Any  # This Arrow table has the nodes whose strongest communities in a and b are not matched.
    scores: dict[str, Any]


def compare(a: Outcome, b: Outcome) -> Comparison:
    in_b = edges.positions(a.ids, b.ids)
    in_a = np.flatnonzero(in_b >= 0)
    if not len(in_a):
        raise InputError("The two results have no node in common. Check that they are of the same graph.")
    weights_a = a.matrix[in_a]
    weights_b = b.matrix[in_b[in_a]]
    members_a = (weights_a > 0) * 1.0
    members_b = (weights_b > 0) * 1.0
    sizes_a = members_a.sum(axis=0)
    sizes_b = members_b.sum(axis=0)
    overlaps = Overlaps.of(members_b, sizes_b, members_a, np.ones(len(in_a)))
    partners = paired(overlaps, a.k)
    jaccard = np.where(partners >= 0, overlaps.with_partners(partners), 0)

    only_b = np.setdiff1d(np.arange(b.k), partners)
    rows_a = np.append(np.arange(a.k), np.full(len(only_b), -1))
    rows_b = np.append(partners, only_b)
    is_pair = (rows_a >= 0) & (rows_b >= 0)
    communities = _sides(a, "a", rows_a, sizes_a) | _sides(b, "b", rows_b, sizes_b)
    communities["jaccard"] = edges.with_nulls(np.append(jaccard, 0)[rows_a], is_pair)

    labels_a = a.labels[in_a]
    labels_b = b.labels[in_b[in_a]]
    # No label is -2, so the nodes of an unmatched community have all moved. A label of -1 expects -1.
    counterparts = np.where(partners >= 0, partners, -2)
    expected = np.append(counterparts, -1)[labels_a]
    moved = np.flatnonzero(expected != labels_b)
    moved_table = {
        "node": a.ids_of(in_a[moved]),
        "a": _ids_or_nulls(a, labels_a[moved]),
        "b": _ids_or_nulls(b, labels_b[moved]),
    }
    found = scores(weights_a[:, sizes_a > 0], weights_b[:, sizes_b > 0], False)
    summary = {name: found[name] for name in ("nvi", "onmi", "f1")}
    summary |= {"shared_nodes": len(in_a), "only_in_a": a.n - len(in_a), "only_in_b": b.n - len(in_a)}
    summary |= {"matched": int(is_pair.sum()), "moved_nodes": len(moved)}
    return Comparison(edges.to_table(communities), edges.to_table(moved_table), summary)


def _ids_or_nulls(result: Outcome, numbers: np.ndarray) -> Any:
    return edges.with_nulls(result.community_ids[numbers], numbers >= 0)


def _sides(result: Outcome, side: str, numbers: np.ndarray, sizes: np.ndarray) -> dict[str, Any]:
    """Give one result's columns of the table of communities. A number of -1 gives nulls."""
    table = result.community_table
    which = edges.with_nulls(numbers, numbers >= 0)
    has_labels = table is not None and "label" in table.column_names
    labels = (
        table["label"].combine_chunks().take(which) if has_labels else pa.nulls(len(numbers), pa.string())
    )
    if table is not None and "name" in table.column_names:  # A name that the user gave comes first.
        labels = pc.coalesce(table["name"].combine_chunks().take(which), labels)
    return {
        side: _ids_or_nulls(result, numbers),
        f"size_{side}": edges.with_nulls(sizes[numbers].astype(np.int32), numbers >= 0),
        f"label_{side}": labels,
    }
