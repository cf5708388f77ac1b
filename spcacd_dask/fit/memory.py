"""This module models a fit's memory, and derives its settings from a budget. See docs/memory.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..engine.budget import Budget, Need, require_disk
from ..engine.disk import spill_folder
from ..engine.teams import team_size
from ..graph import blocking
from ..graph.graph import Graph
from ..kernels import counting, dense
from ..methods import sizes
from ..methods.matrix.product import DENSE_ENTRIES, PANEL
from ..methods.multilevel import Multilevel
from ..methods.partition.links import links_kept
from ..methods.spectral.eigensolver import block_columns
from ..methods.spectral.panels import Panels
from ..methods.start import Start
from ..methods.starts import Spectral

PANEL_CHOICES = (Panels(16, False), Panels(16, True), Panels(8, True), Panels(4, True))
BATCHES = (4, 2, 1)
# The side table of V is allowed at least this many entries a node, and more if there is room.
LEAST_SIDE = 0.5
ROOMY_SIDE = 1.0  # If there is no room for so many entries a node, rows go to disk.
# The cache may take a process's share of the graph, with a margin, but only so much of what is spare.
BLOCK_MARGIN = 1.1
CACHE_SHARE = 0.7
NODES_A_COMMUNITY = 32  # This size is assumed until K is known.
ROW_BYTES = 160  # A task needs so much for each row of its block.
BUCKET_BYTES = 36 * sizes.TASK_NONZEROS  # A task needs this to contract, split or search a graph in memory.
# Each community takes so much in the driver's measures, levels and reports, and then in a task's sums.
COMMUNITY_BYTES = 400
COMMUNITY_TASK_BYTES = 200
LINK_BYTES = 90  # Each link between communities takes so much while they are grouped or written.
WRITING_BYTES = 80_000_000  # A task that writes Parquet needs at most so much.
FEATURE_SIDE = 20  # With features V is soft, and the plan allows for at most so many entries a node.
FEATURE_ROW_BYTES = 1500  # A row of a block takes so much, encoded and compressed.
LIBRARY_BYTES = 200_000_000  # SciPy, scikit-learn and the sample of features take so much.


@dataclass(frozen=True)
class GraphShape:
    """A shape holds what the memory model needs to know of a graph."""

    nodes: int
    nbytes: int  # All the blocks together take so much.
    block_bytes: int  # The largest block takes so much.
    block_rows: int
    edges: int
    table_bytes: int = 0  # A node table and the ids take so much, and the result then holds them whole.
    blocks: int = 2048
    is_weighted: bool = False

    @classmethod
    def expected(cls, nodes: int, edges: int, is_weighted: bool) -> "GraphShape":
        """Give the shape that an ingest would make, if the degrees were alike from block to block."""
        cost = 2 * edges + blocking.ROW_COST * nodes
        blocks = math.ceil(cost / blocking.usual_block_size(cost))
        nbytes = 2 * edges * (8 if is_weighted else 4) + 8 * nodes
        return cls(nodes, nbytes, nbytes // blocks, nodes // blocks + 1, edges, 0, blocks, is_weighted)

    @classmethod
    def of(cls, graph: Graph) -> "GraphShape":
        rows = max(file.stop - file.start for file in graph.blocks)
        largest = max(file.nonzeros for file in graph.blocks) * (8 if graph.weighted else 4) + 8 * rows
        return cls(
            graph.n_nodes,
            graph.nbytes,
            largest,
            rows,
            graph.n_edges,
            graph.table_bytes,
            len(graph.blocks),
            graph.weighted,
        )

    @property
    def team(self) -> int:
        """Give the most workers that share a pass."""
        return team_size(2 * self.edges, self.blocks)

    @property
    def likely_k(self) -> int:
        """Guess K, if none is given. There are at least as many communities as the edges leave components."""
        return max(self.nodes // NODES_A_COMMUNITY + 2, min(self.nodes - self.edges, self.edges))

    @property
    def task_bytes(self) -> int:
        """Give the bytes that one task of a pass needs."""
        return 3 * self.block_bytes + ROW_BYTES * self.block_rows

    def links(self, k: int) -> int:
        """Give the most links that are kept between k connected communities."""
        return min(k * links_kept(k), k * k, max(self.edges - self.nodes + k, 0))


@dataclass(frozen=True)
class MemoryModel:
    """The model gives the need of each stage of a fit, from bytes for each node, community or link."""

    shape: GraphShape
    k: int
    start: type[Start] | None = Spectral
    candidates: int = 1  # So many starts are held at once.
    factors: bool = False  # Are the factors of a low-rank completion held?
    dense: bool = True  # Are B and V'V held, K x K?
    searches: bool = False  # Is the multilevel start tried too?
    refits: bool = False  # Are there refits for stability?
    whole_bytes: int = 0  # Each node takes so much in a start of the user's own, or an earlier result.
    lambdas: int = BATCHES[0]  # More lambdas than one batch need no more memory.
    lanes: int = 1  # So many like fits run at once.

    def _need(self, *, is_lean: bool = False, **parts: float) -> Need:
        """Make a stage's need, adding what outlasts it: degrees, starts, factors, the fit before a refit."""
        need = Need(**parts, is_lean=is_lean, team=self.lanes * self.shape.team)
        n = self.shape.nodes
        lasting = 8 + 4 * self.k * self.factors + 24 * self.refits
        return replace(
            need,
            rows=self.lanes * (need.rows + n * lasting) + n * 12 * self.candidates,
            held=self.lanes * need.held + n * self.whole_bytes,
            shared=self.lanes * need.shared,
            panels=self.lanes * need.panels,
            received=self.lanes * need.received,
        )

    def solves(self) -> bool:
        return self.factors or bool(self.start and self.start.solves)

    def _components_need(self) -> Need:
        """Give the need of finding the components: the roots beside V, and the hooks of all the rounds."""
        n = self.shape.nodes
        return self._need(
            shared=16 * n, task=self.shape.task_bytes, rows=24 * n, received=8 * n, is_lean=True
        )

    def solver_need(self, panels: Panels) -> Need:
        shape = self.shape
        n = self.shape.nodes
        columns = block_columns(self.k)
        width = min(panels.width, columns)
        return self._need(
            held=36 * columns * min(n, max(10_000, 100 * self.k)) + 160 * columns**2,  # This is for k-means.
            shared=4 * n * width,
            received=4 * n * width,
            task=3 * shape.block_bytes + 12 * shape.block_rows * width,
            rows=n * 8,
            panels=0 if panels.on_disk else n * 8 * columns,
        )

    def search_needs(self) -> list[Need]:
        """Give the needs of the multilevel start. Its moves hold a word and a community for each node."""
        shape = self.shape
        n = self.shape.nodes
        bucket = min(BUCKET_BYTES, 14 * shape.nbytes)
        moves = self._need(
            shared=25 * n, received=8 * n, task=3 * shape.block_bytes, rows=24 * n, is_lean=True
        )
        contraction = self._need(
            shared=12 * n, received=8 * n, task=max(bucket, 6 * shape.block_bytes), rows=8 * n
        )
        return [moves, contraction, self._components_need()]

    def start_needs(self, panels: Panels) -> list[Need]:
        needs = self.search_needs() if self.start is Multilevel else [self._components_need()]
        needs.append(self._need(once=self.shape.nodes * self.whole_bytes))  # This places the new nodes.
        return [*needs, self.solver_need(panels)] if self.solves() else needs

    def iteration_need(self, batch: int = 1, side: float = LEAST_SIDE) -> Need:
        """Give the iteration's need with `batch` lambdas in flight, and `side` side-table entries a node."""
        shape = self.shape
        n = self.shape.nodes
        squares = 8 * self.k * (self.k if self.dense else 4)
        basis = 8 * (1 + side)
        task = 3 * shape.block_bytes + batch * (3 * shape.block_rows * basis + 2 * squares)
        task += shape.block_rows * next((width for width in counting.WIDTHS if width >= self.k), 0)
        panels = math.ceil(self.k / PANEL)
        as_panels = 4 * PANEL * panels * (side >= DENSE_ENTRIES * panels)  # A full V is read in this form.
        return self._need(
            held=squares * (8 + 6 * batch),
            # These are V, its successor or V rescaled, any panels, and the degrees.
            shared=batch * (n * (2 * basis + as_panels) + squares) + 8 * n,
            task=task,
            # These are V, its successor, and the best V so far.
            rows=n * basis * (2 * batch + (self.lambdas > 1)),
            is_lean=True,
        )

    def grouping_need(self) -> Need:
        links = self.shape.links(self.k)
        return self._need(held=COMMUNITY_BYTES * self.k, once=LINK_BYTES * links)

    def result_needs(self) -> list[Need]:
        """Give the needs of measuring the result, and then of writing it."""
        shape = self.shape
        n = self.shape.nodes
        held = COMMUNITY_BYTES * self.k + 64 * self.k**2 * self.dense
        basis = n * 8 * (1 + LEAST_SIDE) * (1 + self.refits)
        measuring = shape.task_bytes + COMMUNITY_TASK_BYTES * self.k
        tables = n * (4 + self.whole_bytes) + shape.table_bytes + LINK_BYTES * shape.links(self.k) / 2
        return [
            self._need(held=held, shared=basis, received=basis, task=measuring),
            self._need(
                held=held, shared=basis, received=basis, task=min(WRITING_BYTES, 400 * n), once=tables
            ),
        ]

    def roomy_needs(self) -> list[Need]:
        """Give the needs of the fastest settings, without the cached blocks."""
        searching = self.search_needs() if self.searches else []
        iteration = self.iteration_need(min(self.lambdas, BATCHES[0]), ROOMY_SIDE)
        later = [iteration, self.grouping_need(), *self.result_needs()]
        return [*self.start_needs(PANEL_CHOICES[0]), *searching, *later]

    def least_needs(self) -> list[Need]:
        later = [self.iteration_need(), self.grouping_need(), *self.result_needs()]
        return [*self.start_needs(PANEL_CHOICES[-1]), *later]


@dataclass(frozen=True)
class MemoryPlan:
    panels: Panels
    start_cache: float  # Each process may keep so many bytes of blocks while the start is found.
    batch: int  # So many lambdas share a pass.
    side_limit: float  # A V may have so many side-table entries.
    cache: float
    can_search: bool  # Is there room to try the multilevel start too?
    rows_on_disk: bool
    last_cache: float  # This is the cache while the communities are grouped and measured.


def _spare(budget: Budget, needs: Sequence[Need]) -> float:
    return min(map(budget.spare, needs))


def _in_teams(panels: Panels, model: MemoryModel, budget: Budget) -> Panels:
    """Divide the panels among teams of workers, if each team has room for all the blocks.

    On W workers, m teams cut what each is sent to an m-th, and give it m times the blocks. The root of W
    balances the two. The teams are of one size, since the smallest would set the pace.
    """
    columns = block_columns(model.k)
    in_all_lanes = team_size(model.lanes * 2 * model.shape.edges, model.lanes * model.shape.blocks)
    workers = min(budget.workers, in_all_lanes) // model.lanes
    most = min(math.isqrt(workers), columns // dense.WIDTHS[0])
    lanes = max((count for count in range(1, most + 1) if workers % count == 0), default=1)
    if lanes < 2 or panels != PANEL_CHOICES[0]:
        return panels
    divided = Panels(max(width for width in dense.WIDTHS if width * lanes <= columns), lanes=lanes)
    blocks = BLOCK_MARGIN * model.shape.nbytes * lanes / budget.workers
    # Between products, a worker also gets its rows of the other teams' panels.
    fetched = 8 * model.shape.nodes * columns / workers
    return divided if _spare(budget, model.start_needs(divided)) >= blocks + fetched else panels


def plan_fit(model: MemoryModel, budget: Budget) -> MemoryPlan:
    """Give the fastest settings that fit the budget, or raise if none do."""
    work = f"Fitting {f'K = {model.k} to ' * model.dense}{model.shape.nodes:,} nodes"
    needs = model.least_needs()
    searching = model.search_needs() if model.searches else []
    budget = budget.with_room_for([*needs, *searching, model.iteration_need(side=ROOMY_SIDE)])
    budget.require(work, max(needs, key=budget.local_bytes))
    budget.require(work, min(needs, key=budget.spare))
    panels = next(choice for choice in PANEL_CHOICES if _spare(budget, model.start_needs(choice)) >= 0)
    panels = _in_teams(panels, model, budget)
    if panels.on_disk and model.solves():
        require_scratch(8 * model.shape.nodes * block_columns(model.k), "The eigensolver")
    if budget.rows_on_disk:
        require_scratch(max(need.rows for need in needs), "Keeping the nodes' state")

    share = BLOCK_MARGIN * model.shape.nbytes / max(min(budget.workers, model.shape.team), 1)
    wanted = min(share, CACHE_SHARE * budget.spare(model.iteration_need()))
    if budget.rows_on_disk:  # Room for V then comes before the cache.
        wanted = 0
    roomy = (
        b
        for b in BATCHES
        if b <= model.lambdas and budget.spare(model.iteration_need(b, min(model.k, 8))) >= wanted
    )
    batch = next(roomy, 1)
    side = float(model.k if model.dense else min(model.k, 16))
    while side > LEAST_SIDE and budget.spare(model.iteration_need(batch, side)) < wanted:
        side = max(0.9 * side, LEAST_SIDE)

    can_search = all(map(budget.fits, searching))
    cache = budget.spare(model.iteration_need(batch, side))
    return MemoryPlan(
        panels,
        _spare(budget, model.start_needs(panels) + searching * can_search),
        batch,
        side * model.shape.nodes,
        cache,
        can_search,
        budget.rows_on_disk,
        min(cache, _spare(budget, [model.grouping_need(), *model.result_needs()])),
    )


def require_scratch(count: float, work: str) -> None:
    require_disk(spill_folder(), count, work, "set DASK_TEMPORARY_DIRECTORY to a larger disk")


class FeaturePlan(NamedTuple):
    panels: Panels  # The compressed features are held in these.
    cache: float
    rows_on_disk: bool


def plan_features(shape: GraphShape, k: int, budget: Budget) -> FeaturePlan:
    """Give the memory settings of a fit with features, or raise if it does not fit the budget."""
    panel = 4 * Panels().width * shape.nodes
    basis = 8 * (1 + min(k, FEATURE_SIDE)) * shape.nodes
    panels = 17 * panel  # These hold Y, the shared directions, and the walk with its sum.
    on_disk = Need(
        held=LIBRARY_BYTES + 48 * k * k,
        shared=max(2 * panel, basis),  # This is the panel in flight and its scaled copy, or V.
        received=max(panel, basis),
        task=12 * shape.block_bytes + FEATURE_ROW_BYTES * shape.block_rows + (32 << 20),
        rows=3 * basis + 40 * shape.nodes,  # These are the best V so far, the current V and its successor.
        team=shape.team,
    )
    budget = budget.with_room_for([on_disk])
    budget.require(f"Fitting {shape.nodes:,} nodes with features", on_disk)
    in_memory = replace(on_disk, panels=panels)
    if budget.fits(in_memory):
        return FeaturePlan(Panels(), budget.spare(in_memory), budget.rows_on_disk)
    require_scratch(panels + on_disk.rows * budget.rows_on_disk, "Fitting with features")
    return FeaturePlan(Panels(on_disk=True), budget.spare(on_disk), budget.rows_on_disk)
