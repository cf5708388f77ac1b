"""The verdict says whether there is anything to find, and which start finds it.

Each part of the graph is tested by itself. A component whose communities may be chance is tested on held-out
edges, beside the spectral start. So is a large community that would not split. What still shows no structure
is last tested as a cover with overlaps.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from ...engine.shards import Broadcast, Part, Sharded, Unjoined
from .. import sizes
from ..matrix.adjacency import Adjacency
from ..matrix.basis import Basis
from ..multilevel import Multilevel
from ..partition.extraction import Subgraph, extracted_part
from ..partition.labels import LabelNumbering, Partition, renumbered
from ..partition.splitting import LEAST_DEGREE
from ..start import Settings
from .census import LISTED, Census, Community, Component, take_census
from .probes import NODES_A_COMMUNITY, Finding, FoundBy, Probe, probe_cover, probe_in_task, probe_starts

LITTLE_BITS = 0.5  # A component with a lower `bits_saved` is tested.
FEW_CYCLES = 0.1  # So is one with a lower `cycles`.
# A test costs passes over the whole graph. Unless that is small, only so many of the largest parts get one.
MOST_TESTED = 4
LARGE = 0.7  # A community with this share of its component's edges is probed by the eigenvalues.
DOMINANT = 0.8  # A verdict on a component with this share of the edges is one on the graph.
NOTABLE = 0.25  # A component with this share of the edges is tested as a cover before it is given up.


class Structure(TypedDict):
    """This record holds the verdict. Its first three fields describe the component with most edges."""

    found_by: str
    bits_saved: float
    held_out_gain: dict[str, float]  # Each start that was tested has its gain.
    # This counts the nodes of the components that failed. `fit.describing.structure` brings it up to date.
    nodes_without_structure: NotRequired[int]
    comes_back: NotRequired[float | None]  # It is always None. A saved start without this key is of format 2.


class SearchState(NamedTuple):
    """A search state holds the communities after some steps, and what the tests have said of them."""

    partition: Partition
    census: Census  # It lists nothing if the communities are not to be tested.
    findings: dict[int, Finding]  # These are by the component's root.
    bits_saved: float  # The map equation's own communities saved this, in the largest component.

    @classmethod
    def of(cls, partition: Partition, census: Census) -> "SearchState":
        return cls(partition, census, {}, census.components[0].bits_saved)

    @classmethod
    def untested(cls, partition: Partition) -> "SearchState":
        return cls(partition, Census([], []), {}, 0.0)

    def with_finding(self, root: int, finding: Finding) -> "SearchState":
        """Give the state with a component's new finding. The gains of its earlier tests stay on record."""
        earlier = self.findings[root].gains if root in self.findings else {}
        return self._replace(findings=self.findings | {root: finding._replace(gains=earlier | finding.gains)})


def _pieces_by_node(parts: np.ndarray, which: int, pieces: Basis) -> np.ndarray:
    """Give each node's piece. `pieces` has a row for each node of the part, or for each of the graph."""
    if len(pieces) == len(parts):
        return pieces.labels()
    labels = np.zeros(len(parts), np.int32)
    labels[parts == which] = pieces.labels()
    return labels


def _relabel_part(
    rows: slice, labels: np.ndarray, parts: np.ndarray, which: int, k: int, pieces: np.ndarray | None
) -> np.ndarray:
    new_labels = k + 1 + (0 if pieces is None else pieces[rows])  # A piece of -1 stands for the unassigned.
    return np.where(parts == which, new_labels, labels).astype(np.uint32)


def _highest_label(_rows: slice, labels: np.ndarray) -> int:
    return int(labels.max())


def _replaced(
    matrix: Adjacency, partition: Partition, parts: Sharded[Any], which: int, pieces: Sharded[Basis] | None
) -> Partition:
    """Give the partition with one part's nodes in these pieces, or in one community if there are none."""
    by_node = pieces and Broadcast(_pieces_by_node, parts, which, pieces)
    labels = matrix.slices().map(_relabel_part, partition.labels, parts, which, partition.k, by_node)
    bound = int(matrix.slices().reduce(_highest_label, labels, combine=max)) + 1
    return renumbered(matrix, labels, Broadcast(LabelNumbering.of, Unjoined(labels), bound))


@dataclass(frozen=True)
class StructureTests:
    """The structure tests are the steps that follow the search. Each step gives a new `SearchState`."""

    multilevel: Multilevel
    make_room_to_solve: Callable[[], Settings]
    merges: bool  # Does a component with no structure become one community?

    @property
    def matrix(self) -> Adjacency:
        return self.multilevel.matrix

    @property
    def _most_tested(self) -> int:
        return LISTED if sizes.is_small(self.matrix.graph.n_edges) else MOST_TESTED

    def test_components(self, state: SearchState) -> SearchState:
        """Test the components whose communities may be chance."""
        doubtful = [component for component in state.census.components if self._is_doubtful(component)]
        for component in doubtful[: self._most_tested]:
            state = self._test_component(state, component)
        return state

    def split(self, state: SearchState) -> SearchState:
        """Split what the map equation left whole. A new census costs a pass, and seldom matters."""
        partition = self.multilevel.refined(state.partition)
        may_matter = state.census.components and (
            sizes.is_small(self.matrix.graph.n_edges) or self._large(state)
        )
        if partition.k != state.partition.k and may_matter:
            return self._with_partition(state, partition)
        return state._replace(partition=partition)

    def test_large_communities(self, state: SearchState) -> SearchState:
        """Look for a few faint communities in each large one that would not split."""
        components = {component.root: component for component in state.census.components}
        parts = state.partition.labels
        partition = state.partition
        has_pieces = False
        for community in self._large(state)[: self._most_tested]:
            probe = partial(probe_starts, multilevel=False, spectral=True)
            pieces, finding = self._probe(probe, parts, community.label, community.edges)
            if components[community.root].communities == 1:
                state = state.with_finding(community.root, finding)
            if pieces is not None:
                partition = _replaced(self.matrix, partition, parts, community.label, pieces)
                has_pieces = True
        return self._with_partition(state, self.multilevel.refined(partition)) if has_pieces else state

    def test_covers(self, state: SearchState) -> SearchState:
        """Give a component that would be said to have no structure a last test, with overlaps."""
        for component in state.census.components:
            is_worth_it = self._is_notable(component) or self._is_dominant(component)
            has_room = component.nodes >= 2 * NODES_A_COMMUNITY and not component.is_plain
            if not (is_worth_it and has_room and self._lacks_structure(state, component)):
                continue
            pieces, finding = self._probe(
                probe_cover, self.matrix.components, component.root, component.edges
            )
            state = state.with_finding(component.root, finding)
            if pieces is not None and component.communities == 1:
                state = self._with_pieces(state, component, pieces)
        return state

    def verdict(self, state: SearchState) -> Structure | None:
        if not state.census.components:
            return None
        largest, *others = state.census.components
        finding = state.findings.get(largest.root, Finding(FoundBy.MULTILEVEL, {}))
        found_by: FoundBy = FoundBy.MULTILEVEL if finding.found_by == FoundBy.NOTHING else finding.found_by
        only_trees_beside = all(other.edges <= other.nodes + 1 for other in others)
        if self._lacks_structure(state, largest) and self._is_dominant(largest) and only_trees_beside:
            found_by = FoundBy.NOTHING
        failed = [component for component in state.census.components if _has_failed(state, component)]
        return {
            "found_by": found_by.value,
            "bits_saved": round(state.bits_saved, 6) + 0.0,
            "held_out_gain": {str(name): gain for name, gain in finding.gains.items()},
            "nodes_without_structure": sum(component.nodes for component in failed),
        }

    def _is_dominant(self, component: Component) -> bool:
        return component.edges >= DOMINANT * self.matrix.graph.n_edges

    def _is_notable(self, component: Component) -> bool:
        return component.edges >= max(NOTABLE * self.matrix.graph.n_edges, sizes.TOO_FEW_TO_TELL)

    def _is_doubtful(self, component: Component) -> bool:
        if component.communities == 1 or component.is_plain:
            return False
        if component.edges < sizes.TOO_FEW_TO_TELL:
            return self._is_dominant(component)
        return _is_weak(component)

    def _lacks_structure(self, state: SearchState, component: Component) -> bool:
        kept_anyway = not self.merges or component.edges < sizes.TOO_FEW_TO_TELL
        return component.communities == 1 or (kept_anyway and _has_failed(state, component))

    def _large(self, state: SearchState) -> list[Community]:
        """List the large communities, but for those whose component has had the spectral test."""
        tested = {root for root, finding in state.findings.items() if FoundBy.SPECTRAL in finding.gains}
        components = {
            component.root: component for component in state.census.components if component.root not in tested
        }
        return [
            community
            for community in state.census.communities
            if community.root in components
            and _is_large(community, components[community.root])
            and 2 * community.edges >= LEAST_DEGREE * community.nodes
        ]

    def _with_partition(self, state: SearchState, partition: Partition) -> SearchState:
        return state._replace(partition=partition, census=take_census(self.matrix, partition))

    def _with_pieces(
        self, state: SearchState, component: Component, pieces: Sharded[Basis] | None
    ) -> SearchState:
        """Put the component's nodes in these communities, or in one."""
        partition = _replaced(self.matrix, state.partition, self.matrix.components, component.root, pieces)
        return self._with_partition(state, partition)

    @contextmanager
    def _subgraph(self, parts: Sharded[Any], which: int, edges: int) -> Iterator[Subgraph]:
        graph = self.matrix.graph
        scratch = self.multilevel.scratch
        if edges == graph.n_edges:
            yield Subgraph(graph.blocks, graph.fingerprint, graph.weighted)
            return
        with extracted_part(self.matrix, parts, which, scratch) as extract:
            yield Subgraph(extract.buckets, extract.family, graph.weighted)

    def _probe(self, probe: Probe, parts: Sharded[Any], which: int, edges: int) -> Part[Any, Finding]:
        """Run the probe on one of the parts, which has so many edges."""
        engine = self.matrix.engine
        with self._subgraph(parts, which, edges) as graph:
            settings = replace(self.make_room_to_solve(), rough=True, resolution=None)
            if sizes.is_small(graph.n_edges):
                return engine.gather_part(probe_in_task, probe, graph, settings)
            return probe(Adjacency(graph, engine), settings)

    def _test_component(self, state: SearchState, component: Component) -> SearchState:
        too_small = component.edges < sizes.TOO_FEW_TO_TELL
        probe = partial(probe_starts, multilevel=True, spectral=_is_weak(component))
        pieces, finding = self._probe(probe, self.matrix.components, component.root, component.edges)
        if too_small and finding.found_by == FoundBy.SPECTRAL:  # That only shows that there is something.
            finding = finding._replace(found_by=FoundBy.MULTILEVEL)
        state = state.with_finding(component.root, finding)
        if finding.found_by == FoundBy.MULTILEVEL or too_small or (pieces is None and not self.merges):
            return state
        return self._with_pieces(state, component, pieces)


def _has_failed(state: SearchState, component: Component) -> bool:
    finding = state.findings.get(component.root)
    return finding is not None and finding.found_by == FoundBy.NOTHING and not component.is_plain


def _is_large(community: Community, component: Component) -> bool:
    too_large_to_split = 2 * community.edges > sizes.TASK_NONZEROS
    return too_large_to_split or community.edges >= max(LARGE * component.edges, sizes.TOO_FEW_TO_TELL)


def _is_weak(component: Component) -> bool:
    return component.bits_saved < LITTLE_BITS or component.cycles < FEW_CYCLES
