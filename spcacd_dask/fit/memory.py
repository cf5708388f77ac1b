"""The memory model of a fit, and the settings that follow from a budget. See docs/memory.md."""

from dataclasses import dataclass, replace

from ..engine.budget import Budget, Need, require_disk
from ..engine.disk import spill_folder
from ..graph.graph import Graph
from ..kernels import counting
from ..methods.multilevel import Multilevel
from ..methods.spectral.eigensolver import block_columns
from ..methods.spectral.panels import Panels
from ..methods.start import Start
from ..methods.starts import Spectral

PANEL_CHOICES = (Panels(16, False), Panels(16, True), Panels(8, True), Panels(4, True))
BATCHES = (4, 2, 1)
# The side table of V is allowed at least this many entries a node, and more if there is room.
LEAST_SIDE = 0.5
# The cache may take a process's share of the graph, with a margin, but only so much of what is spare.
BLOCK_MARGIN, CACHE_SHARE = 1.1, 0.7
FEATURE_V_BYTES = 170  # a node: the plain fit's V, the best so far, and the one in hand with its successor
FEATURE_ROW_BYTES = 1500  # a row of a block, encoded and compressed
LIBRARY_BYTES = 200_000_000  # SciPy and scikit-learn, and the sample of features


@dataclass(frozen=True)
class Shape:
    """What the model needs to know of a graph."""

    nodes: int
    nbytes: int  # of all blocks
    block_bytes: int  # of the largest
    block_rows: int
    id_bytes: int

    @classmethod
    def of(cls, graph: Graph) -> "Shape":
        rows = max(file.stop - file.start for file in graph.blocks)
        largest = max(file.nonzeros for file in graph.blocks) * (8 if graph.weighted else 4) + 8 * rows
        text = sum(group["utf8"][0] for group in graph.manifest["ids"].get("groups", ()) if "utf8" in group)
        return cls(graph.n_nodes, graph.nbytes, largest, rows, 8 * graph.n_nodes + text)


@dataclass(frozen=True)
class Job:
    shape: Shape
    k: int
    start: type[Start] | None = Spectral
    candidates: int = 1  # starts held at once
    factors: bool = False  # of a low-rank completion
    dense: bool = True  # are B and V'V held, K x K?
    searches: bool = False  # is the multilevel start tried too?

    def _kept(self) -> float:
        """Degrees, starts, and any factors."""
        return self.shape.nodes * (8 + 12 * self.candidates + 4 * self.k * self.factors)

    def solves(self) -> bool:
        return self.factors or bool(self.start and self.start.solves)

    def start_need(self, panels: Panels) -> Need:
        shape, n, columns = self.shape, self.shape.nodes, block_columns(self.k)
        if not self.solves():
            own = self.start.bytes_a_node if self.start else 0
            return Need(
                0,
                n * own / 4,
                (9 * shape.block_bytes + min(self.start.task_bytes, 14 * shape.nbytes) if self.start else 0),
                self._kept() + n * own,
            )
        width = min(panels.width, columns)
        rows = self._kept() + n * (12 + (4 * width if panels.on_disk else 8 * columns))
        sample = 36 * columns * min(n, max(10_000, 100 * self.k)) + 160 * columns**2
        return Need(sample, 4 * n * width, 3 * shape.block_bytes + 12 * shape.block_rows * width, rows)

    def search_need(self) -> Need:
        if not self.searches:
            return Need()
        return replace(self, start=Multilevel, candidates=2, factors=False).start_need(PANEL_CHOICES[0])

    def iteration_need(self, batch: int = 1, side: float = LEAST_SIDE) -> Need:
        """With `batch` lambdas in flight, and `side` side-table entries a node."""
        shape, squares = self.shape, 8 * self.k * (self.k if self.dense else 4)
        basis = 8 * (1 + side)
        # Each lambda has V, V rescaled, the pieces of the next and their join; the best so far waits.
        rows = self._kept() + shape.nodes * basis * (4 * batch + 2)
        task = 3 * shape.block_bytes + batch * (3 * shape.block_rows * basis + 2 * squares)
        task += shape.block_rows * next((width for width in counting.WIDTHS if width >= self.k), 0)
        return Need(squares * (8 + 6 * batch), batch * (shape.nodes * basis + squares), task, rows)

    def result_need(self) -> Need:
        squares = 64 * self.k * (self.k if self.dense else 16)
        return Need(squares, once=self.shape.nodes * 104 + 2 * self.shape.id_bytes)

    def least_needs(self) -> list[Need]:
        return [self.start_need(PANEL_CHOICES[-1]), self.iteration_need(), self.result_need()]


@dataclass(frozen=True)
class Plan:
    panels: Panels
    start_cache: float  # bytes of blocks that each process may keep while the start is found
    batch: int  # lambdas that share a pass
    side_limit: float  # side-table entries that a V may have
    cache: float
    can_search: bool  # is there room to try the multilevel start too?


def plan_fit(job: Job, budget: Budget, lambdas: int) -> Plan:
    """The fastest settings that fit. Raises if none do."""
    work = (
        f"Fitting {job.shape.nodes:,} nodes"
        if not job.dense
        else f"Fitting K = {job.k} to {job.shape.nodes:,} nodes"
    )
    needs = job.least_needs()
    budget.require(work, max(needs, key=budget.local_bytes))
    budget.require(work, min(needs, key=budget.spare))
    panels = next(
        (choice for choice in PANEL_CHOICES if budget.fits(job.start_need(choice))), PANEL_CHOICES[0]
    )
    if panels.on_disk and job.solves():
        remedy = "set DASK_TEMPORARY_DIRECTORY to a larger disk"
        require_disk(spill_folder(), 8 * job.shape.nodes * block_columns(job.k), "The eigensolver", remedy)
    share = BLOCK_MARGIN * job.shape.nbytes / max(budget.workers, 1)
    wanted = min(share, CACHE_SHARE * budget.spare(job.iteration_need()))
    roomy = (
        b for b in BATCHES if b <= lambdas and budget.spare(job.iteration_need(b, min(job.k, 8))) >= wanted
    )
    batch, side = next(roomy, 1), float(job.k if job.dense else min(job.k, 16))
    while side > LEAST_SIDE and budget.spare(job.iteration_need(batch, side)) < wanted:
        side = max(0.9 * side, LEAST_SIDE)
    cache = budget.spare(job.iteration_need(batch, side))
    start_cache, can_search = budget.spare(job.start_need(panels)), budget.fits(job.search_need())
    if can_search:
        start_cache = min(start_cache, budget.spare(job.search_need()))
    return Plan(panels, start_cache, batch, side * job.shape.nodes, cache, can_search)


def plan_features(shape: Shape, k: int, budget: Budget) -> tuple[Panels, float]:
    """How the compressed features are held, and the bytes left for the cache. Raises if they do not fit."""

    def need(on_disk: bool) -> Need:
        panel = 4 * Panels().width
        # Y, the shared directions, and the walk with its sum; or only the panel in flight, and that scaled.
        panels = 2 * panel if on_disk else 17 * panel
        task = 12 * shape.block_bytes + FEATURE_ROW_BYTES * shape.block_rows + (32 << 20)
        return Need(
            LIBRARY_BYTES + 48 * k * k, shape.nodes * panel, task, shape.nodes * (FEATURE_V_BYTES + panels)
        )

    budget.require(f"Fitting {shape.nodes:,} nodes with features", need(on_disk=True))
    on_disk = not budget.fits(need(on_disk=False))
    if on_disk:
        remedy = "set DASK_TEMPORARY_DIRECTORY to a larger disk"
        require_disk(
            spill_folder(), 17 * 4 * Panels().width * shape.nodes, "Compressing the features", remedy
        )
    return Panels(on_disk=on_disk), budget.spare(need(on_disk))


def estimate(job: Job, budget: Budget) -> dict[str, int]:
    """Bytes: the least that the job runs in, and enough to keep everything in memory."""
    blocks = BLOCK_MARGIN * job.shape.nbytes
    roomy = (
        budget.local_bytes(job.start_need(PANEL_CHOICES[0])) + blocks,
        budget.local_bytes(job.iteration_need()) + blocks / CACHE_SHARE,
        budget.local_bytes(job.search_need()) + blocks,
        budget.local_bytes(job.result_need()),
    )
    return {
        "least_memory": int(max(map(budget.local_bytes, job.least_needs()))),
        "comfortable_memory": int(max(roomy)),
        "temporary_disk_at_least_memory": 8 * job.shape.nodes * block_columns(job.k),
    }
