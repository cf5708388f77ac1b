"""This module explains a node's communities, and its runner-up, by its edges and the fit's rule on them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from ..fit.outcome import Outcome
from ..graph.graph import Graph
from ..graph.store import Block
from ..options import named
from ..read import edges
from ..spelling import spelled
from .fitted_edges import require_same_graph
from .level import AtLevel, finest_of
from .lookup import scalar
from .placing import Replay

NAMED_NEIGHBOURS = 3
LAMBDA_STEP = 0.05


class CommunityTies(NamedTuple):
    """A node's ties to a community are its edges to that community's members."""

    edges: int
    strength: float  # Each edge contributes its weight times the neighbour's weight in the community.
    neighbours: list[Any]  # These contribute most. Of equals, those with the highest degrees come first.


def position_of(ids: Any, node: Any) -> int:
    ids = edges.to_arrow(ids)
    return int(pc.index(ids, scalar(node, ids.type)).as_py())


def _row_of(at: int, neighbours: np.ndarray, weights: np.ndarray | None) -> Block:
    order = np.argsort(neighbours)
    weights = None if weights is None else weights[order].astype(np.float32)
    return Block(at, np.array([0, len(order)]), neighbours[order].astype(np.uint32), weights)


def _row_in_store(result: Outcome, graph: Graph, node: Any) -> Block:
    at = position_of(result.ids, node)
    require_same_graph(result, graph)
    block = next(file for file in graph.blocks if at < file.stop).read()
    entries = slice(*block.indptr[at - block.offset : at - block.offset + 2])
    return _row_of(at, block.indices[entries], None if block.weights is None else block.weights[entries])


def _row_in_result(result: Outcome, kept: dict[str, np.ndarray], node: Any) -> Block:
    at = position_of(result.ids, node)
    first = kept["first"]
    second = kept["second"]
    incident = np.flatnonzero((first == at) | (second == at))
    neighbours = np.where(first[incident] == at, second[incident], first[incident])
    return _row_of(at, neighbours, kept["weight"][incident] if "weight" in kept else None)


@dataclass(frozen=True)
class Explanation:
    """An explanation covers one node, at the result's level. A community is known here by its id."""

    result: Outcome
    row: Block  # This is the node's row of the adjacency matrix.

    @classmethod
    def of(cls, result: Outcome, node: Any, graph: Graph | None) -> "Explanation | None":
        """Explain a node by its edges in the graph, or else in the result. Give None if neither has them."""
        if graph:
            return cls(result, _row_in_store(result, graph, node))
        if result.kept_edges:
            return cls(result, _row_in_result(result, result.kept_edges, node))
        return None

    @cached_property
    def ties(self) -> dict[int, CommunityTies]:
        result = self.result
        row = self.row
        neighbours = row.indices.astype(np.int64)
        rows = result.rows_of(neighbours)
        if row.weights is not None:
            rows = rows.scaled(row.weights)
        nodes = neighbours[rows.owners()]
        degrees = np.zeros(len(nodes)) if result.degrees is None else result.degrees[nodes]
        order = np.lexsort((-degrees, -rows.weights, rows.communities))
        numbers, starts = np.unique(rows.communities[order], return_index=True)
        ties = {}
        for number, entries in zip(numbers, np.split(order, starts[1:]), strict=False):
            strongest = edges.to_arrow(result.ids_of(nodes[entries[:NAMED_NEIGHBOURS]])).to_pylist()
            ties[int(result.community_ids[number])] = CommunityTies(
                len(entries), float(rows.weights[entries].sum()), strongest
            )
        return ties

    def ties_to(self, community: int) -> CommunityTies:
        return self.ties.get(community, CommunityTies(0, 0.0, []))

    def runner_up(self, joined: set[int]) -> int | None:
        """Give the community with the strongest ties, leaving out the node's `joined` communities."""
        others = sorted(self.ties.keys() - joined)
        return max(others, key=lambda community: self.ties[community].strength, default=None)

    def _joining_lambda(self, community: int) -> float | None:
        """Give the highest lambda, from the fit's down, at which the rule would add the community."""
        result = self.result
        groups = result.groups if isinstance(result, AtLevel) else np.arange(result.k)
        wanted = np.flatnonzero(groups == np.argmax(result.community_ids == community))
        replay = Replay(finest_of(result), self.row)
        lam = result.summary["lambda"]
        lower = np.round(np.arange(0, lam - 1e-9, LAMBDA_STEP), 2)
        for tried in (lam, *lower[::-1].tolist()):
            if np.isin(replay.communities_at(tried), wanted).any():
                return float(tried)
        return None

    def why_not(self, community: int) -> str:
        """Say why the node is not in a community that it has edges to."""
        summary = self.result.summary
        lam = summary["lambda"]
        weighs_evidence = summary["options"]["threshold"] == "evidence"
        has_features = bool((features := summary.get("features")) and features["used"])
        joining = self._joining_lambda(community)
        if joining == lam and has_features:
            return "The runner-up lost by the features. The edges alone would have admitted it."
        if joining == lam:
            return "The runner-up lost narrowly: the fit had settled, but one more step would admit it."
        if joining is not None:
            reason = (
                f"it is below the bar that lambda {lam:g} sets. If its neighbours stayed as they are, the "
                f"node would join it at {spelled(named('lam', joining))}"
            )
        elif weighs_evidence and self.ties[community].edges == 1:
            reason = "another explains the edges better, and one edge is never enough for a further one"
        elif weighs_evidence:
            reason = (
                "these edges are too little evidence, at any lambda: a member of the node's own communities "
                "could have had nearly as many there anyway"
            )
        else:
            reason = "the method gives it no weight for this node, at any lambda"
        if isinstance(self.result, AtLevel):
            reason += ". Each community of its group is judged by itself, at level 0"
        return f"{'By the edges alone, the' if has_features else 'The'} runner-up lost because {reason}."
