"""The refits tell of each community and group how often it comes back, and how significant it is.

A refit never saw the edges that it left out. So those inside a community's best match are an honest test:

    inside   = the held-out weight between two of the match's members
    expected = (the members' held-out volume)^2 / (2 * the whole held-out volume)

Both are added up over the refits. The lift is their ratio, and the p-value is the chance that a Poisson count
with the expected mean reaches the count inside. Weights are counted in a unit of each community's own:

    unit = the sum of the squared weights of its members' held-out edges / the sum of those weights
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...engine.shards import Sharded, added
from ...methods.matrix.basis import Basis

SIGNIFICANT = 0.05


class RefitSums(NamedTuple):
    """These are sums over the refits, for each community or each group of one level."""

    returns: np.ndarray  # So many refits had one with much the same members.
    jaccard: np.ndarray  # This adds up its Jaccard indices with its best matches.
    inside: np.ndarray
    expected: np.ndarray
    volume: np.ndarray  # This adds up the weights of the members' held-out edges.
    squares: np.ndarray  # This adds up the squares of those weights.

    def in_order(self, order: np.ndarray) -> "RefitSums":
        return RefitSums(*(sums[order] for sums in self))


@dataclass(frozen=True)
class RefitRecord:
    refits: int
    levels: list[RefitSums]  # The first is by V's columns, and the others by the groups' numbers in the tree.

    def __add__(self, other: "RefitRecord") -> "RefitRecord":
        return RefitRecord(self.refits + other.refits, list(map(added, self.levels, other.levels)))

    def columns(self, tally: RefitSums) -> dict[str, np.ndarray]:
        """Give the columns that a level's table gains."""
        from scipy.special import gammainc

        is_tested = (tally.inside > 0) & (tally.squares > 0)
        # A weighted sum varies like a count of edges that each have this weight.
        unit = np.where(is_tested, tally.squares, 1) / np.where(is_tested, tally.volume, 1)
        # For a Poisson count X with mean m, P(X >= x) is the regularised incomplete gamma function at x, m.
        tails = gammainc(np.where(is_tested, tally.inside, 1) / unit, tally.expected / unit)
        return {
            "stability": tally.returns / self.refits,
            "p_value": np.where(is_tested, tails, 1.0),
            "held_out_lift": tally.inside / np.where(tally.inside > 0, tally.expected, 1),
        }

    def comes_back(self, tally: RefitSums, sizes: np.ndarray) -> float:
        """Give the mean Jaccard index of a membership's community with its best match."""
        return float(np.sum(tally.jaccard * sizes) / max(sizes.sum(), 1) / self.refits)

    def state(self) -> dict[str, Any]:
        levels = [[sums.tolist() for sums in tally] for tally in self.levels]
        return vars(self) | {"levels": levels}

    @classmethod
    def of_state(cls, state: dict[str, Any]) -> "RefitRecord":
        levels = [RefitSums(*map(np.array, sums)) for sums in state["levels"]]
        return cls(state["refits"], levels)


class Confidence(NamedTuple):
    evidence: RefitRecord
    # Entry (i, c) counts the refits in which node i is in c's best match, whether or not it is in c.
    counts: Sharded[Basis]
    returned_memberships: int  # This adds up those counts over the fit's own memberships.
