"""This stage groups the communities into nested levels. It works on the graph of the communities."""

from dataclasses import dataclass, replace

import numpy as np

from ...engine.shards import Part, Sharded, broadcast
from ...methods.levels.shared_hierarchy import find_levels
from ...methods.matrix.basis import Basis
from ...methods.matrix.sharded import ShardedBasis
from ...methods.partition.links import CommunityGraph, Links, community_links, links_kept
from ..following.levels import inherited_levels
from ..run import Run
from .follow import MANY_DISTURBED
from .iterate import Fitted


@dataclass(frozen=True)
class Grouped:
    """This holds the communities' links and levels, in the order of V's columns."""

    links: Sharded[Links]
    levels: Sharded[list[np.ndarray]]  # Each has every community's group, or -1. The finest is first.


def group(run: Run, fitted: Fitted) -> Grouped:
    plan = run.plan(fitted.basis.k)
    run.engine.use_memory(plan.last_cache, plan.rows_on_disk)
    with run.stage("summary"):
        graph = community_graph(run, fitted)
    with run.stage("levels"):
        levels = _inherited(run, fitted, graph.links)
        if levels is None:
            levels = find_levels(run.engine, graph, run.options.seed, fitted.upper_levels)
        return Grouped(graph.links, levels)


def _inherited(run: Run, fitted: Fitted, links: Sharded[Links]) -> Sharded[list[np.ndarray]] | None:
    """Give an update the earlier levels, or give None if they must be found afresh."""
    if not (run.following and fitted.is_local) or run.following.reach.disturbed_share >= MANY_DISTURBED:
        return None
    earlier = run.following.earlier
    has_changed = not run.following.reach.is_unchanged
    labels = _labels(run, fitted.basis)
    return run.engine.gather_rows(
        inherited_levels,
        labels,
        fitted.origin,
        earlier.labels,
        earlier.levels,
        links,
        fitted.basis.k,
        has_changed,
    )


def _strongest(_rows: slice, basis: Basis, ranks: np.ndarray) -> np.ndarray:
    labels = basis.labels(ranks)
    return np.where(labels < 0, basis.k, labels).astype(np.uint32)


def _labels(run: Run, basis: ShardedBasis) -> Sharded[np.ndarray]:
    """Give each node's strongest community, with ties as in the result. An unassigned node gets label K."""
    ranks = broadcast(basis.ranks_by_size(run.matrix))
    return run.matrix.slices().map(_strongest, basis.scaled(run.matrix).rows, ranks)


def _expected_links(connectivity: np.ndarray, sums: np.ndarray) -> Part[tuple[Links, np.ndarray], int]:
    """Give the links that B expects and the communities' volumes, and report the number of links."""
    flow = connectivity * np.outer(sums, sums)
    links = Links.of_dense(flow, links_kept(len(sums)))
    return Part((links, np.maximum(flow, 0).sum(axis=1)), len(links.first))


def community_graph(run: Run, fitted: Fitted) -> CommunityGraph:
    if fitted.connectivity is not None:
        sums = fitted.basis.moments.sums
        (links, volumes), count = run.engine.gather_part(_expected_links, fitted.connectivity, sums)
        return CommunityGraph(links, volumes, count)
    return community_links(fitted.matrix, fitted.basis, run.space.scratch)


def uncapped_links(run: Run, fitted: Fitted) -> Sharded[Links]:
    """Give the links by the graph's own weights, for a fit that used capped ones."""
    return community_graph(run, replace(fitted, matrix=run.matrix)).links
