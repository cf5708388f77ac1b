"""These passes merge some communities into their neighbours."""

from typing import Any

import numpy as np

from ...engine.shards import Broadcast, Part, broadcast
from ...graph.blocks import RowBlocks
from ...graph.store import Block
from ..matrix.basis import Basis
from ..matrix.by_label import LabelSums, Touched
from ..matrix.passes import take_rows
from ..matrix.sharded import ShardedBasis
from .labels import numbered

LABEL_BITS = 32


def _strongest_or_last(_rows: slice, basis: Basis) -> np.ndarray:
    labels = basis.labels()
    return np.where(labels < 0, basis.k, labels)


def strongest_labels(blocks: RowBlocks, basis: ShardedBasis) -> Broadcast[np.ndarray]:
    """Give each node's strongest community. The unassigned nodes get the label after the last."""
    return broadcast(blocks.slices().map(_strongest_or_last, basis.rows))


def _offer_targets(
    block: Block, labels: np.ndarray, is_leaving: np.ndarray, kinds: np.ndarray | None
) -> LabelSums:
    """Give each leaving community its best offer of a target.

    An offer has a member's weight into the target in its high bits and the target's label in its low ones, so
    it sorts by both.
    """
    has_to_move = is_leaving[labels[block.span]]
    sources = labels[block.span][has_to_move]
    members = take_rows(block, has_to_move)
    owners = np.repeat(np.arange(members.rows), np.diff(members.indptr))
    targets = labels[members.indices]
    is_open = ~is_leaving[targets]
    if kinds is not None:
        is_open &= kinds[targets] == kinds[sources[owners]]
    pairs, places = np.unique(owners[is_open] << LABEL_BITS | targets[is_open], return_inverse=True)
    owners, targets = np.divmod(pairs, 1 << LABEL_BITS)
    weights = np.bincount(places, None if members.weights is None else members.weights[is_open])
    offers = weights.astype(np.float32).view(np.int32).astype(np.int64) << LABEL_BITS | targets
    touched = Touched.by(sources[owners])
    best = np.zeros(touched.count, np.int64)
    np.maximum.at(best, touched.places, offers)
    return LabelSums(len(is_leaving), touched.labels, {"offer": best}, maxima=("offer",))


def _choose_targets(sums: LabelSums) -> Part[np.ndarray, int]:
    offers = sums["offer"]
    return Part(*numbered(np.where(offers > 0, offers % (1 << LABEL_BITS), np.arange(sums.k))))


def find_targets(
    blocks: RowBlocks, labels: Broadcast[np.ndarray], is_leaving: Any, kinds: Any = None
) -> Part[Any, int]:
    """Give each community a new label, and count those labels.

    One that `is_leaving` joins the community to which one of its members has most weight. That must be one
    which stays, and is of its own kind if there are `kinds`. With no such neighbour, it stays itself.
    """
    return blocks.engine.gather_part(_choose_targets, blocks.total(_offer_targets, labels, is_leaving, kinds))
