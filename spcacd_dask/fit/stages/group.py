"""The stage that groups the communities into nested levels. It works on the graph of the communities."""

from dataclasses import dataclass

import numpy as np

from ...engine.shards import Sharded
from ...methods.matrix.basis import Basis
from ...methods.matrix.sharded import ShardedBasis
from ...methods.partition.hierarchy import count_of, hierarchy
from ...methods.partition.labels import Level, Partition
from ...methods.partition.links import Links, community_links, widest
from ..agreement import comes_back
from ..following.lasting import inherited_levels
from ..run import Run
from .follow import MUCH
from .iterate import Fitted


@dataclass(frozen=True)
class Grouped:
    """Communities are in the order of V's columns."""

    links: Links
    levels: list[np.ndarray]  # each community's group, or -1; the finest first
    returns: list[float | None]  # how well each level comes back with another seed


def group(run: Run, fitted: Fitted) -> Grouped:
    plan = run.plan(fitted.basis.k)
    run.engine.set_cache(plan.last_cache)
    with run.stage("summary"):
        links, volumes = community_graph(run, fitted)
    with run.stage("levels"):
        if levels := _inherited(run, fitted, links):
            return Grouped(links, levels, [None] * len(levels))
        seeds = [run.options.seed, run.options.seed + 1]
        levels, again = (
            found
            for batch in ([seeds] if plan.groupings > 1 else [[seed] for seed in seeds])
            for found in run.engine.collect(
                _hierarchy, batch, (links, volumes, fitted.upper_levels), "Grouping"
            )
        )
        decided = max((count_of(groups) for groups in fitted.upper_levels), default=0)  # whatever the seed
        sizes = fitted.basis.moments.sums
        returns = [
            None if count_of(own) <= decided else comes_back(own, _near(own, again), sizes) for own in levels
        ]
        return Grouped(links, levels, returns)


def _inherited(run: Run, fitted: Fitted, links: Links) -> list[np.ndarray] | None:
    """An update keeps the earlier levels, unless much has changed."""
    if not (run.following and fitted.is_local) or run.following.reach.disturbed_share >= MUCH:
        return None
    earlier = run.following.earlier
    labels = _labels(run, fitted.basis)
    return run.engine.gather(inherited_levels, labels, earlier.labels, earlier.levels, links, fitted.basis.k)


def _near(own: np.ndarray, others: list[np.ndarray]) -> list[np.ndarray]:
    """A group may come back one level up or down."""
    return sorted(others, key=lambda other: abs(np.log(count_of(other) / count_of(own))))[:3]


def _hierarchy(seed: int, given: tuple[Links, np.ndarray, list[np.ndarray]]) -> list[np.ndarray]:
    links, volumes, upper = given
    return hierarchy(links, volumes, seed, upper)


def _strongest(_rows: slice, basis: Basis, ranks: np.ndarray) -> np.ndarray:
    labels = basis.labels(ranks)
    return np.where(labels < 0, basis.k, labels).astype(np.uint32)


def _labels(run: Run, basis: ShardedBasis) -> Sharded[np.ndarray]:
    """Ties go as in the result's labels. Unassigned nodes get a label of their own, after the others."""
    return run.matrix.slices().map(_strongest, basis.scaled(run.matrix).rows, basis.ranks_by_size(run.matrix))


def community_graph(run: Run, fitted: Fitted) -> tuple[Links, np.ndarray]:
    """The communities' strongest links, and their volumes."""
    k = fitted.basis.k
    if fitted.connectivity is not None:
        sums = fitted.basis.moments.sums
        flow = fitted.connectivity * np.outer(sums, sums)  # the weight that B expects between each two
        return Links.of_dense(flow, widest(k)), np.maximum(flow, 0).sum(axis=1)
    run.engine.require_writable(run.space.scratch)
    partition = Partition(_labels(run, fitted.basis), k + 1)
    links, volumes = community_links(Level(fitted.matrix), partition, run.space.scratch, widest(k))
    return links.where(links.second < k), volumes[:k]
