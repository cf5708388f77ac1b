"""Is there anything to find, and which start finds it? Each part of the graph is judged by itself.

A component whose communities may be chance is tested on held-out edges, beside the spectral start. So is a
large community that would not split. There the eigenvalues that stand clear of the bulk give the number.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from ..engine.shards import Broadcast, Part, Sharded, Unjoined
from ..engine.threads import Engine
from ..graph.graph import Graph
from ..methods.matrix.adjacency import Adjacency, is_small
from ..methods.matrix.basis import Basis
from ..methods.matrix.sharded import ShardedBasis
from ..methods.multilevel import Multilevel, as_basis
from ..methods.partition.extraction import LARGEST_BUCKET, Subgraph, extracted_part
from ..methods.partition.labels import Numbering, Partition, renumbered
from ..methods.partition.splitting import LEAST_DEGREE
from ..methods.start import Settings
from ..methods.starts import Spectral
from .census import Census, Community, Component, take_census
from .held_out import held_out_gain

TOO_FEW_TO_TELL = 200  # edges; such a component keeps the communities that were found
TESTED_EDGES = 3000  # a smaller one can look sound by luck, so it is always tested
LITTLE_BITS, FEW_CYCLES = 0.5, 0.1  # see `Component`; a larger one is tested if it has less of either
MOST_TESTED = 4  # components, and likewise communities
# A community is probed if it has a row's share of its component's edges, and that many nodes. In a smaller
# one, the split by modularity sees all that the eigenvalues would.
LARGE = ((0.7, 100), (0.1, 1000))
PROBED_KS = (12, 28)  # eigenvalues; the second if all of the first stand clear
MARGIN = 1.25  # by which the spectral start must beat the multilevel one, since it serves only a small K
NEARLY_WHOLE = 0.9  # of the edges, inside a community by chance
DOMINANT = 0.8  # of the edges: a verdict on such a component is one on the graph
NOTABLE = 0.25  # of the edges: such a component is named if it has no structure


class FoundBy(StrEnum):
    MULTILEVEL = "multilevel"
    SPECTRAL = "spectral"
    NOTHING = "none"


class Structure(TypedDict):
    """Of the component with most edges, but for the last two."""

    found_by: str
    bits_saved: float
    held_out_gain: dict[str, float]  # of each start that was tested
    nodes_without_structure: NotRequired[int]  # in large components, where others have some
    comes_back: NotRequired[float | None]  # see `fit.agreement`


class Judgement(NamedTuple):
    wholes: Partition  # before any were split
    finest: Partition
    structure: Structure


class _Finding(NamedTuple):
    found_by: FoundBy
    gains: dict[str, float]


def _test(matrix: Adjacency, settings: Settings, multilevel: bool, spectral: bool) -> Part[Any, _Finding]:
    """Test one start or both. With them come the spectral start's rows, if it wins."""
    gains: dict[str, float] = {}
    if multilevel:
        gains[FoundBy.MULTILEVEL] = held_out_gain(
            matrix,
            settings.seed,
            lambda training: as_basis(training, Multilevel(training, settings).finest),
        )
    rival = gains.get(FoundBy.MULTILEVEL, 0.0)
    if spectral or not rival:
        basis = _clear_communities(matrix, settings)
        gains[FoundBy.SPECTRAL] = 0.0
        # If every eigenvalue that was found stands clear, the graph is not made of a few communities.
        if basis is not None and not (rival and basis.k >= PROBED_KS[-1]):
            own = replace(settings, largest_k=basis.k)
            gains[FoundBy.SPECTRAL] = held_out_gain(
                matrix, settings.seed, lambda training: Spectral(training, own).of(basis.k)[0]
            )
            if gains[FoundBy.SPECTRAL] > MARGIN * rival:
                return Part(basis.rows, _Finding(FoundBy.SPECTRAL, gains))
    return Part(None, _Finding(FoundBy.MULTILEVEL if rival else FoundBy.NOTHING, gains))


def _clear_communities(matrix: Adjacency, settings: Settings) -> ShardedBasis | None:
    for most in PROBED_KS:
        start = Spectral(matrix, replace(settings, largest_k=min(most, max(matrix.n // 4, 2))))
        if (count := start.count_clear()) < most:
            break
    return start.of(count)[0] if count > 1 else None


def _test_in_task(graph: Graph, settings: Settings, multilevel: bool, spectral: bool) -> Part[Any, _Finding]:
    """A test makes hundreds of passes, and those of a small graph cost less than sending them out."""
    engine = Engine.in_task()
    rows, finding = _test(Adjacency(graph, engine), settings, multilevel, spectral)
    return Part(rows and engine.fetch(rows), finding)


def _pieces_by_node(parts: np.ndarray, which: int, pieces: Basis) -> np.ndarray:
    """`pieces` has a row for each node of the part, or for each of the graph."""
    if len(pieces) == len(parts):
        return pieces.labels()
    labels = np.zeros(len(parts), np.int32)
    labels[parts == which] = pieces.labels()
    return labels


def _relabel_part(
    rows: slice, labels: np.ndarray, parts: np.ndarray, which: int, k: int, pieces: np.ndarray | None
) -> np.ndarray:
    new = k + 1 + (0 if pieces is None else pieces[rows])  # a piece of -1 stands for the unassigned
    return np.where(parts == which, new, labels).astype(np.uint32)


def _replaced(
    matrix: Adjacency, partition: Partition, parts: Sharded[Any], which: int, pieces: Sharded[Basis] | None
) -> Partition:
    """With the nodes of one part in new communities, or in one."""
    by_node = pieces and Broadcast(_pieces_by_node, parts, which, pieces)
    labels = matrix.slices().map(_relabel_part, partition.labels, parts, which, partition.k, by_node)
    bound = partition.k + 1 + PROBED_KS[-1]
    return renumbered(matrix, labels, Broadcast(Numbering.of, Unjoined(labels), bound))


@dataclass
class Judge:
    search: Multilevel
    plan_solve: Callable[[], Settings]  # makes room for the eigensolver
    merges: bool  # does a component with no structure become one community?
    findings: dict[int, _Finding] = field(default_factory=dict)  # by the component's root

    def __post_init__(self) -> None:
        self.matrix = self.search.matrix
        self.engine = self.matrix.engine

    def judge(self) -> Judgement:
        partition = self.search.partition
        first = take_census(self.matrix, partition)
        for component in [own for own in first.components if self._is_doubtful(own)][:MOST_TESTED]:
            partition = self._test_component(partition, component)
        wholes, partition = partition, self.search.split(partition)
        census = first
        may_matter = is_small(self.matrix.graph) or wholes is not self.search.partition or self._large(first)
        if partition is not self.search.partition and may_matter:
            census = take_census(self.matrix, partition)
        probed = self._probe_communities(partition, census)
        if probed is not partition:
            partition = self.search.split(probed)
            census = take_census(self.matrix, partition)
        return Judgement(wholes, partition, self._verdict(first.components[0], census))

    def _is_dominant(self, component: Component) -> bool:
        return component.edges >= DOMINANT * self.matrix.graph.n_edges

    def _is_doubtful(self, component: Component) -> bool:
        if component.communities == 1 or component.is_plain:
            return False
        if component.edges < TOO_FEW_TO_TELL:
            return self._is_dominant(component)
        return _is_weak(component) or component.edges < TESTED_EDGES

    @contextmanager
    def _subgraph(self, parts: Sharded[Any], which: int, edges: int) -> Iterator[Subgraph]:
        graph, scratch = self.matrix.graph, self.search.scratch
        if edges == graph.n_edges:
            yield Subgraph(graph.blocks, graph.fingerprint, graph.weighted)
            return
        with extracted_part(self.matrix, parts, which, scratch) as extract:
            yield Subgraph(extract.buckets, extract.family, graph.weighted)

    def _test(self, graph: Subgraph, *, multilevel: bool, spectral: bool) -> Part[Any, _Finding]:
        settings = replace(self.plan_solve(), rough=True, resolution=1.0)
        if is_small(graph):
            return self.engine.gather_part(_test_in_task, graph, settings, multilevel, spectral)
        return _test(Adjacency(graph, self.engine), settings, multilevel, spectral)

    def _test_component(self, partition: Partition, component: Component) -> Partition:
        parts, root = self.matrix.components, component.root
        too_small = component.edges < TOO_FEW_TO_TELL
        if (
            component.by_chance >= NEARLY_WHOLE and not too_small
        ):  # but for crumbs; it is split or probed later
            return _replaced(self.matrix, partition, parts, root, None)
        with self._subgraph(parts, root, component.edges) as graph:
            pieces, finding = self._test(graph, multilevel=True, spectral=_is_weak(component))
            if too_small and finding.found_by == FoundBy.SPECTRAL:  # which only shows that there is something
                finding = finding._replace(found_by=FoundBy.MULTILEVEL)
            self.findings[root] = finding
            if finding.found_by == FoundBy.MULTILEVEL or too_small or (pieces is None and not self.merges):
                return partition
            return _replaced(self.matrix, partition, parts, root, pieces)

    def _has_tried_spectral(self, root: int) -> bool:
        return root in self.findings and FoundBy.SPECTRAL in self.findings[root].gains

    def _large(self, census: Census) -> list[Community]:
        components = {component.root: component for component in census.components}
        return [
            community
            for community in census.communities
            if community.root in components
            and not self._has_tried_spectral(community.root)
            and _is_large(community, components[community.root])
            and 2 * community.edges >= LEAST_DEGREE * community.nodes
        ]

    def _probe_communities(self, partition: Partition, census: Census) -> Partition:
        components = {component.root: component for component in census.components}
        parts = partition.labels
        for community in self._large(census)[:MOST_TESTED]:
            with self._subgraph(parts, community.label, community.edges) as graph:
                pieces, finding = self._test(graph, multilevel=False, spectral=True)
                if components[community.root].communities == 1:
                    self.findings[community.root] = finding
                if pieces is not None:
                    partition = _replaced(self.matrix, partition, parts, community.label, pieces)
        return partition

    def _lacks_structure(self, component: Component) -> bool:
        finding = self.findings.get(component.root)
        kept_anyway = not self.merges or component.edges < TOO_FEW_TO_TELL
        return component.communities == 1 or bool(
            kept_anyway and finding and finding.found_by == FoundBy.NOTHING
        )

    def _verdict(self, before: Component, census: Census) -> Structure:
        largest, *others = census.components
        finding = self.findings.get(largest.root, _Finding(FoundBy.MULTILEVEL, {}))
        found_by = FoundBy.SPECTRAL if finding.found_by == FoundBy.SPECTRAL else FoundBy.MULTILEVEL
        only_trees_beside = all(other.edges <= other.nodes + 1 for other in others)
        if self._lacks_structure(largest) and self._is_dominant(largest) and only_trees_beside:
            found_by = FoundBy.NOTHING
        notable = max(NOTABLE * self.matrix.graph.n_edges, TOO_FEW_TO_TELL)
        bare = [own for own in census.components if own.edges >= notable and self._lacks_structure(own)]
        return {
            "found_by": found_by.value,
            "bits_saved": round(before.bits_saved, 6) + 0.0,
            "held_out_gain": {str(name): gain for name, gain in finding.gains.items()},
            "nodes_without_structure": sum(own.nodes for own in bare if not own.is_plain),
        }


def _is_large(community: Community, component: Component) -> bool:
    too_large_to_split = 2 * community.edges > LARGEST_BUCKET
    return too_large_to_split or any(
        community.edges >= share * component.edges and community.nodes >= nodes for share, nodes in LARGE
    )


def _is_weak(component: Component) -> bool:
    return component.bits_saved < LITTLE_BITS or component.cycles < FEW_CYCLES
