"""These graphs have power-law degrees and community sizes, after Lancichinetti and Fortunato's benchmark.

Edges are drawn in parts, each from a seed of its own, and go through the same shuffle as any input.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..options import named
from ..read import edges
from ..read.edges import Edges, Source
from .planting import check_draw

# Each of these two laws has an exponent, and the ratio of its largest value to its smallest.
DEGREES = (2.5, 20.0)
SIZES = (2.0, 10.0)
PART_ENDS = 1 << 22
REDRAWS = 6
DENSEST = 0.8  # Redraws fill a community up to at most this share of its pairs.


def _power_law(quantiles: np.ndarray, exponent: float, spread: float) -> np.ndarray:
    """Give a truncated power law's values at these quantiles, scaled to mean 1."""
    values = (1 - quantiles * (1 - spread ** (1 - exponent))) ** (1 / (1 - exponent))
    return values / values.mean()


class _PowerLawPlan(NamedTuple):
    communities: np.ndarray  # Each node has two. The second is the first again, unless the node overlaps.
    members: np.ndarray  # These are the nodes, ordered by community.
    bounds: np.ndarray  # These are the bounds of each community in `members`.
    inner: np.ndarray  # Each membership has so many ends of edges inside its community.
    outer: np.ndarray  # This is the running total of each node's other ends.


@dataclass(frozen=True)
class PowerLaw:
    nodes: int
    k: int
    mixing: float
    degree: float = 50.0
    overlap: float = 0.1
    seed: int = 0

    def __post_init__(self) -> None:
        edges.check_node_count(self.nodes, named("nodes"))
        if not 2 <= self.k <= self.nodes // 4:
            raise InputError(
                f"With {named('mixing')}, K must be from 2 to a quarter of the {self.nodes:,} nodes, not "
                f"{self.k}."
            )
        if not 1 <= self.degree < self.nodes / 2:
            raise InputError(
                f"{named('degree')} must be from 1 to below {self.nodes // 2:,}, not {self.degree}."
            )
        check_draw(self.seed, mixing=self.mixing, overlap=self.overlap)

    def truth(self) -> Any:
        import scipy.sparse

        entries = (
            np.full(2 * self.nodes, 0.5),
            _plan(self).communities.ravel().copy(),
            np.arange(0, 2 * self.nodes + 1, 2),
        )
        truth = scipy.sparse.csr_array(entries, shape=(self.nodes, self.k))
        truth.sum_duplicates()
        return truth

    def source(self) -> Source:
        plan = _plan(self)
        reach = np.cumsum(np.add.reduceat(plan.inner, plan.bounds[:-1]))
        targets = np.arange(PART_ENDS, reach[-1], PART_ENDS)
        cuts = np.unique([0, *np.searchsorted(reach, targets), self.k]).tolist()
        count = -(-int(plan.outer[-1]) // PART_ENDS)
        parts: list[edges.Reader] = [partial(_inner_edges, self, *span) for span in pairwise(cuts)]
        parts += [partial(_outer_edges, self, number, count) for number in range(count)]
        parts.append(partial(edges.declared_range, 0, self.nodes))
        working = 24 * self.nodes + 80 * max(PART_ENDS, int(np.diff(reach, prepend=0).max()))
        return Source("power-law model", parts, int(self.nodes * self.degree / 2), None, self.nodes, working)


@lru_cache(maxsize=1)
def _plan(model: PowerLaw) -> _PowerLawPlan:
    n = model.nodes
    k = model.k
    random = np.random.default_rng(model.seed)
    shares = random.permutation(_power_law((np.arange(k) + 0.5) / k, *SIZES)) / k
    sizes = 1 + np.diff(np.round(np.cumsum(shares) * (n - k)), prepend=0).astype(np.int64)
    first = random.permutation(np.repeat(np.arange(k, dtype=np.int32), sizes))
    second = first.copy()
    mixed = random.choice(n, round(model.overlap * n), replace=False)
    second[mixed] = first[random.integers(n, size=len(mixed))]
    clashes = mixed[second[mixed] == first[mixed]]
    second[clashes] = (first[clashes] + random.integers(1, k, len(clashes))) % k

    def rounded(values: np.ndarray) -> np.ndarray:
        return (values + random.random(len(values))).astype(np.int32)

    degrees = np.minimum(model.degree * _power_law(random.random(n), *DEGREES), n / 2)
    nodes = np.append(np.arange(n), mixed).astype(np.int32)
    labels = np.append(first, second[mixed])
    members = nodes[np.argsort(labels, kind="stable")]
    inner = rounded((1 - model.mixing) * degrees[members] / (1 + (first != second)[members]))
    bounds = np.append(0, np.cumsum(np.bincount(labels, minlength=k)))
    outer = np.cumsum(rounded(model.mixing * degrees))
    return _PowerLawPlan(np.column_stack([first, second]), members, bounds, inner, outer)


def _chunks(first: np.ndarray, second: np.ndarray, size: int) -> Iterator[Edges]:
    for start in range(0, len(first), size):
        sources, targets = (ends[start : start + size].astype(np.int64) for ends in (first, second))
        yield Edges(sources, targets)


def _inner_edges(model: PowerLaw, start: int, stop: int, size: int) -> Iterator[Edges]:
    """Pair each community's ends at random. Further draws make up for loops and repeats."""
    plan = _plan(model)
    random = np.random.default_rng([model.seed, 0, start])
    span = slice(plan.bounds[start], plan.bounds[stop])
    sizes = np.diff(plan.bounds[start : stop + 1])
    community = np.repeat(np.arange(stop - start), sizes)  # Each membership has its community.
    ends = np.repeat(np.arange(len(community)), plan.inner[span])
    counts = np.bincount(community[ends], minlength=len(sizes))
    wanted = np.minimum(counts // 2, (DENSEST * sizes * (sizes - 1) / 2).astype(np.int64))
    firsts = np.cumsum(counts) - counts
    shuffled = ends[np.argsort(community[ends] + random.random(len(ends)) / 2)]
    a = shuffled[0:-1:2]
    b = shuffled[1::2]
    keys = np.empty(0, np.int64)
    for _ in range(REDRAWS):
        kept = (a != b) & (community[a] == community[b])
        drawn = np.minimum(a, b)[kept] << 32 | np.maximum(a, b)[kept]
        keys = np.sort(np.append(keys, drawn), kind="stable" if len(keys) else None)
        keys = keys[np.diff(keys, prepend=-1) > 0]
        made = np.bincount(community[keys >> 32], minlength=len(sizes))
        short = np.repeat(np.arange(len(sizes)), np.maximum(wanted - made, 0))
        a, b = ends[firsts[short] + (random.random((2, len(short))) * counts[short]).astype(np.int64)]
    return _chunks(plan.members[span][keys >> 32], plan.members[span][keys & 0xFFFFFFFF], size)


def _outer_edges(model: PowerLaw, number: int, count: int, size: int) -> Iterator[Edges]:
    """Pair every `count`-th outer end with one of a node that shares no community."""
    plan = _plan(model)
    random = np.random.default_rng([model.seed, 1, number])
    ends = np.searchsorted(plan.outer, np.arange(number, plan.outer[-1], count), side="right")
    for _ in range(REDRAWS):
        ends = random.permutation(ends)
        a = ends[0:-1:2]
        b = ends[1::2]
        apart = (plan.communities[a][:, :, None] != plan.communities[b][:, None]).all(axis=(1, 2))
        yield from _chunks(a[apart], b[apart], size)
        ends = np.append(a[~apart], b[~apart])
