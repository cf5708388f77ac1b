"""The evidence rule's background is the weight that each community's members have to the others anyway."""

import math
from typing import NamedTuple

import numpy as np

from ...engine.shards import Part, Sharded
from ...graph.store import Block
from ...storage.location import Location
from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..matrix.sharded import ShardedBasis
from ..partition.links import STRONGEST, Links, StrongestLinks, prune_links, strongest_links
from .dispersion import measure_dispersion

LEAST_MIXING = 0.02
MOST_MIXING = 0.95
UNKNOWN_MIXING = 0.5  # This serves a start that has no edge between its nodes, or only one community.
# Up to so many communities, the links are summed in a K x K table, which needs no folder that workers share.
DENSE_LINKS = 256
# Below this, the nodes' shares of edges inside vary as by chance, and nothing shows that any node overlaps.
CHANCE_DISPERSION = 1.25
# The penalty's entropy is then at least this, since a lower one would let one node in twenty pass by luck.
DOUBTING_ENTROPY = 4.0


class Background(NamedTuple):
    """A background holds the links between a partition's communities. Weights are shares of the total."""

    link_starts: np.ndarray  # Each community's links begin here.
    links: np.ndarray  # These are entries, as in V: the other community and the weight. One is the loop.
    home_shares: np.ndarray  # Each community has the weight of all its links, with those that were dropped.
    mixing: float  # This is the share of the edges that join two communities, over that share by chance.
    dispersion: float = math.inf  # `measure_dispersion` gives this. It is infinite if it was not measured.

    @classmethod
    def of(
        cls, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, volumes: np.ndarray
    ) -> "Background":
        """Make a background from links, which must be in the order of their rows."""
        total = float(volumes.sum()) or 1.0
        shares = volumes / total
        between = shares.sum() - weights[rows == columns].sum(dtype=np.float64) / total
        by_chance = shares.sum() - np.square(shares).sum()
        mixing = between / by_chance if by_chance > 1e-9 else UNKNOWN_MIXING
        links = np.empty((len(rows), 2), np.uint32)
        links[:, 0] = columns
        links.view(np.float32)[:, 1] = weights.astype(np.float64) / total
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=len(volumes))))
        return cls(starts, links.view(np.uint64).ravel(), shares, clipped_mixing(mixing))

    @classmethod
    def of_links(cls, links: Links, volumes: np.ndarray) -> "Background":
        """Make a background for a result that was stored with its communities' links alone."""
        loops = links.where(links.first == links.second)
        rows, columns, weights = map(np.append, links.between(), loops)
        order = np.argsort(rows, kind="stable")
        return cls.of(rows[order], columns[order], weights[order], volumes)

    def for_columns(self, origin: np.ndarray) -> "Background":
        """Renumber the communities. `origin` has each new one's old number, or -1 if it has no links."""
        numbers = np.full(len(self.home_shares) + 1, -1)
        numbers[origin] = np.arange(len(origin))
        starts = self.link_starts[origin]
        counts = np.where(origin >= 0, self.link_starts[origin + 1] - starts, 0)
        rows = np.repeat(np.arange(len(origin)), counts)
        shifts = starts - np.cumsum(counts) + counts  # Each leads from a link's new place to its old one.
        links = self.links[np.arange(len(rows)) + shifts[rows]]
        columns = numbers[links.view(np.uint32)[::2]]
        links.view(np.uint32)[::2] = columns
        is_kept = columns >= 0
        return self._replace(
            link_starts=np.append(0, np.cumsum(np.bincount(rows[is_kept], minlength=len(origin)))),
            links=links[is_kept],
            home_shares=np.append(self.home_shares, 0)[origin],
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """Give the arrays that a result stores."""
        return {
            "starts": self.link_starts,
            "communities": self.links.view(np.int32)[::2].copy(),
            "weights": self.links.view(np.float32)[1::2].copy(),
            "shares": self.home_shares,
            "mixing": np.array(self.mixing),
            "dispersion": np.array(self.dispersion),
        }

    @classmethod
    def of_arrays(cls, arrays: dict[str, np.ndarray]) -> "Background":
        links = np.column_stack([arrays["communities"], arrays["weights"].view(np.int32)])
        scalars = float(arrays["mixing"]), float(arrays["dispersion"])
        return cls(arrays["starts"], links.view(np.uint64).ravel(), arrays["shares"], *scalars)


def clipped_mixing(mixing: float) -> float:
    return float(np.clip(mixing, LEAST_MIXING, MOST_MIXING))


class _BackgroundSummary(NamedTuple):
    mixing: float
    entropy: float  # This is the entropy of the communities' shares of the volume, in nats.


def _join_background(blocks: list[StrongestLinks]) -> Part[Background, _BackgroundSummary]:
    background = Background.of(*StrongestLinks.joined(blocks))
    shares = background.home_shares[background.home_shares > 0]
    return Part(background, _BackgroundSummary(background.mixing, -float(shares @ np.log(shares))))


def _with_dispersion(background: Background, dispersion: float) -> Background:
    return background._replace(dispersion=dispersion)


def _background_of_table(links: np.ndarray) -> Part[Background, _BackgroundSummary]:
    rows, columns = np.nonzero(links)
    starts = np.searchsorted(rows, np.arange(len(links) + 1))
    shares = (links[rows, columns] / (links.sum() or 1)).astype(np.float32)
    table = Block(0, starts, columns.astype(np.uint32), shares)
    return _join_background(prune_links(table, STRONGEST))


def measure_background(
    matrix: Adjacency, basis: ShardedBasis, scratch: Location | None
) -> Part[Sharded[Background], float]:
    """Measure the background between the nodes' strongest communities. The report is its mixing."""
    homes = basis.changed(matrix, Basis.strongest_only)
    if basis.k <= DENSE_LINKS or scratch is None:
        measured, summary = matrix.engine.gather_part(_background_of_table, matrix.links_between(homes))
    else:
        measured, summary = matrix.engine.gather_part(
            _join_background, strongest_links(matrix, homes, scratch)
        )
    # With a higher entropy, the dispersion changes nothing and is not worth a pass.
    if summary.entropy < DOUBTING_ENTROPY:
        measured = matrix.engine.gather_rows(_with_dispersion, measured, measure_dispersion(matrix, homes))
    return Part(measured, summary.mixing)
