"""In the evidence model, a node takes the communities that explain its edges, best first.

The edge to a neighbour j has a rate, relative to what the degrees alone would give:

    rate[j] = background[j] + sum over the node's communities k of share[k] * affinity[k] * V[j, k]
    affinity[k] = (1 - mixing) / (k's share of the volume, without the node's own)

The first community is the one with the highest sum of log rate[j], against a background of `mixing`. Then the
background becomes what that community's other members have to j's strongest community, if that is higher.

A further community must pass a bar and pay a penalty. The bar is lambda times the smaller of two weights:
that which the node's strongest community explains, and that which the candidate explains of a typical member.
So a hub joins a small community if it has as many edges there as the members do. The penalty, on the gain in
log-likelihood, is (1/2 + lambda) (1 + half the entropy of the volumes). It grows with lambda because a low
bar alone admits nothing more. EM fits the shares, which are the node's row of V.

This is the project's own heuristic. `kernels.evidence` has its constants.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...engine.shards import Broadcast, replica
from ...graph.store import Block
from ...kernels import evidence, ties
from ...storage.location import Location
from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..matrix.passes import NewRows, Operator, RowUpdate, take_rows
from ..matrix.sharded import ShardedBasis
from ..model import IterationOutcome, MembershipModel
from .background import CHANCE_DISPERSION, DOUBTING_ENTROPY, Background, clipped_mixing, measure_background

DEAD = 1e-300  # This is the share of a community with no edges.
ABOVE_TYPICAL = 1.1  # This margin on a typical member's weight spares real graphs some doubtful overlaps.


class Communities(NamedTuple):
    """This holds what the evidence rule needs to know of the communities."""

    table: np.ndarray  # `kernels.evidence` names its columns.
    volume: float
    penalty: float
    background: Background


@dataclass(frozen=True)
class EvidenceRule:
    lam: float
    mixing: float
    anchored: bool

    def operand(self, basis: Basis) -> Basis:
        return basis

    def columns(self, basis: Basis, *tables: Any) -> Communities:
        volumes, background = tables
        volume = float(volumes.sum()) or 1.0
        shares = np.maximum(volumes / volume, DEAD)
        table = np.empty((basis.k, 4))
        table[:, evidence.SHARE] = shares
        table[:, evidence.LOG_SHARE] = np.log(shares)
        table[:, evidence.TIE_GAIN] = np.log1p((1 - self.mixing) / self.mixing / shares)
        table[:, evidence.TYPICAL] = (
            ABOVE_TYPICAL * (1 - self.mixing) * volumes / np.maximum(basis.sizes(), 1)
        )
        entropy = -float((shares * table[:, evidence.LOG_SHARE]).sum())
        if background.dispersion < CHANCE_DISPERSION:
            entropy = max(entropy, DOUBTING_ENTROPY)
        return Communities(table, volume, (0.5 + self.lam) * (1 + entropy / 2), background)

    def update_rows(
        self,
        block: Block,
        chosen: np.ndarray,
        old: Basis,
        operand: Basis,
        columns: Communities,
        *_row_inputs: Any,
    ) -> NewRows:
        block = take_rows(block, chosen)
        background = columns.background
        lengths = np.diff(block.indptr)
        longest = int(lengths.max(initial=0))
        most_ties = min(longest + operand.side_entries, longest * operand.k)
        most_memberships = min(evidence.MOST_MEMBERSHIPS, operand.k)
        words = np.empty(block.rows, np.uint64)
        room = most_memberships * (int(np.count_nonzero(lengths > 1)) + 1) + old.side_entries
        side = np.empty(room, np.uint64)
        sums = np.zeros(2, np.int64)
        used = evidence.explain_rows(
            *block.csr,
            own_words=old.words[chosen],
            own_side=old.side,
            words=operand.words,
            side=operand.side,
            table=columns.table,
            volume=columns.volume,
            link_starts=background.link_starts,
            links=background.links,
            home_shares=background.home_shares,
            link_scale=self.mixing / background.mixing,  # Overlaps explain the same share of every link.
            lam=self.lam,
            penalty=columns.penalty,
            mixing=self.mixing,
            anchored=self.anchored,
            out_words=words,
            out_side=side,
            sums=sums,
            **ties.scratch(longest, most_ties, most_memberships, operand.k),
        )
        return NewRows(Basis(words, side[:used], operand.k), sums)


@dataclass(frozen=True)
class EvidenceModel(MembershipModel):
    anchored: bool = False  # Must each node keep its strongest community?
    background: Broadcast[Background] | Background | None = None
    mixing: float | None = None  # This is the share of the edges that the background explains.
    is_calibrated: bool = False  # Is the mixing final?
    unexplained_links: float = 1.0  # The mixing begins at this share of that which the start's partition has.

    lambdas = (0.5,)
    reads_edges = True

    def at_resolution(self, resolution: float | None) -> Self:
        """Give the model for this resolution, which is anchored if the resolution is above 1.

        Without anchors, the iteration would merge the small communities that a high resolution asked for.
        """
        return replace(self, anchored=(resolution or 1) > 1)

    def measured(self, matrix: Adjacency, start: ShardedBasis, scratch: Location | None) -> Self:
        background, mixing = measure_background(matrix, start, scratch)
        mixing = self.mixing or clipped_mixing(self.unexplained_links * mixing)
        return replace(self, background=replica(background), mixing=mixing)

    def for_columns(self, origin: Broadcast[np.ndarray]) -> Self:
        return replace(self, background=Broadcast(Background.for_columns, self.background, origin))

    def row_update(self, matrix: Operator, basis: ShardedBasis, side_limit: float = np.inf) -> RowUpdate:
        assert self.mixing is not None
        rule = EvidenceRule(self.lam, self.mixing, self.anchored)
        return RowUpdate(basis, rule, (matrix.volumes(basis), self.background))

    def after(self, progress: IterationOutcome) -> Self:
        """Estimate the mixing again, as the share of the weight that no community explained.

        Overlaps explain edges, which lowers the mixing, which admits more overlaps. In a dense graph that
        never ends, so it is done only once.
        """
        if self.is_calibrated:
            return self
        assert self.mixing is not None
        explained, seen = progress.sums[[evidence.EXPLAINED, evidence.SEEN]].tolist()
        estimate = clipped_mixing(1 - explained / (seen or 1))
        return replace(self, mixing=estimate, is_calibrated=True)

    @property
    def lets_rows_sleep(self) -> bool:
        return self.is_calibrated

    def state(self) -> dict[str, Any]:
        return {"mixing": self.mixing, "is_calibrated": self.is_calibrated}
