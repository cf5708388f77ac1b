"""A `Run` holds what all the stages of one fit share: the graph, options, memory plan and checkpoints."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from ..engine.progress import Stopwatch
from ..errors import InputError
from ..methods import sizes
from ..methods.iteration import Iteration
from ..methods.matrix.adjacency import Adjacency
from ..methods.matrix.capping import capped
from ..methods.matrix.sharded import ShardedBasis
from ..methods.method import Method
from ..methods.model import MembershipModel, model_of
from ..methods.multilevel import Multilevel
from ..methods.overlaps.evidence import EvidenceModel
from ..methods.registry import METHODS, STARTS
from ..methods.snapshots import Snapshots
from ..methods.start import Settings, Start
from ..notices import notify
from ..storage.arrays import checksum, digest
from ..storage.checkpoint import Checkpoints
from ..storage.location import Location
from ..storage.output import Output
from .following.earlier import Earlier
from .following.reach import Reach
from .memory import GraphShape, MemoryModel, MemoryPlan, plan_fit
from .selection.batch import ALL_LAMBDAS
from .selection.records import Record
from .settings import GIVEN, FitOptions, Recipe

if TYPE_CHECKING:
    from .features import Features

# For each node, one process holds so many bytes of a start of the user's own, or of the result to update.
GIVEN_BYTES = 60
EARLIER_BYTES = 150


@dataclass(frozen=True)
class Given:
    """This holds communities that the user gave, as a start or as seeds."""

    basis: ShardedBasis
    names: list[str]
    checksums: list[int]


class Following(NamedTuple):
    """An update goes on from this: the earlier result, and what the changes reach."""

    earlier: Earlier
    reach: Reach

    def checksums(self) -> list[int]:
        rows = self.earlier.rows
        return [checksum(array) for array in (rows.communities, rows.weights, self.reach.movable)]


@dataclass(frozen=True)
class EarlierSweep:
    """An earlier sweep holds the cells of the result that this run replaces."""

    identity: str
    cells: list[Record]


@dataclass(frozen=True)
class Workspace:
    scratch: Location
    output: Output | None = None
    checkpoint_every: float = math.inf
    watch: Stopwatch = field(default_factory=Stopwatch)
    prefix: str = ""  # The names of the checkpoints begin with this.
    earlier_sweep: EarlierSweep | None = None
    is_update: bool = False
    has_seeds: bool = False


def start_of(options: FitOptions) -> type[Start] | None:
    return None if options.start_name == GIVEN else STARTS.load(options.start_name)


def fits_connectivity(options: FitOptions, k: int) -> bool:
    """Tell whether the K x K matrix B is fitted.

    Degree parameters and sweeps need it. With K given, only the multilevel start at a large K goes without.
    """
    if METHODS.load(options.method)().has_degree_parameters:
        return True
    return {
        Recipe.FIXED_K: k <= sizes.DENSE_K or start_of(options) is not Multilevel,
        Recipe.SEARCH_K: True,
        Recipe.FIND_K: False,
    }[options.recipe]


def memory_model_of(
    shape: GraphShape, options: FitOptions, k: int | None, lambdas: tuple[float, ...] | None = None
) -> MemoryModel:
    """Describe a fit to the memory model. K is None until it is found."""
    return MemoryModel(
        shape,
        k or shape.likely_k,
        start_of(options),
        options.n_init or 1,
        dense=k is not None and fits_connectivity(options, k),
        searches=options.tries_both_starts,
        refits=bool(options.stability),
        lambdas=len(lambdas or options.lambdas or ALL_LAMBDAS),
    )


@dataclass
class Run:
    matrix: Adjacency
    options: FitOptions
    space: Workspace
    given: Given | None = None
    features: "Features | None" = None
    following: Following | None = None
    seeds: Given | None = None

    def __post_init__(self) -> None:
        options = self.options
        if options.ks and options.ks[-1] > self.matrix.n:
            remedy = "Check that this is today's whole graph" if self.space.is_update else "Lower it"
            raise InputError(
                f"K = {options.ks[-1]} is more than the graph's {self.matrix.n:,} nodes. {remedy}."
            )
        self.graph = self.matrix.graph
        self.engine = self.matrix.engine
        self.stage = self.space.watch.stage
        self.iteration = Iteration(options.max_iter, options.tol, options.seed)
        self.method: Method = METHODS.load(options.method)()
        self.start = start_of(options)
        self.settings = Settings(
            seed=options.seed,
            count=options.n_init or 1,
            # A given K sets the scale, and splinters are then what its groups are best built from.
            resolution=options.resolution or (None if options.recipe is Recipe.FIND_K else 1.0),
            is_two_mode=bool(self.graph.manifest["origin"].get("sides")),
            smooth=self.method.has_degree_parameters and options.tol > 0,
            scratch=self.space.scratch,
        )

    def model(self, threshold: str) -> MembershipModel:
        """Give the model of this threshold, with what the other options ask of it."""
        options = self.options
        model = model_of(options.method, threshold)
        return model.at_resolution(options.resolution) if isinstance(model, EvidenceModel) else model

    def with_capped_weights(self) -> "Run":
        """Give a run on the same graph, with any weights that are out of all proportion capped."""
        self.make_room_to_start()
        matrix = capped(self.graph, self.engine)
        if matrix is None:
            return self
        notify(
            "Some weights are out of all proportion to the rest, and were scaled down to find the communities"
        )
        return replace(self, matrix=matrix)

    @property
    def largest_k(self) -> int:
        """Give the largest K that the options name. A search with no grid begins at 2."""
        return self.options.ks[-1] if self.options.ks else 2

    def fits_connectivity(self, k: int) -> bool:
        return fits_connectivity(self.options, k)

    def plan(self, k: int | None = None, lambdas: tuple[float, ...] | None = None) -> MemoryPlan:
        """Give the fastest settings that the memory allows, or raise if there are none."""
        return plan_fit(self.memory_model(k, lambdas), self.engine.budget)

    def make_room_to_start(self, k: int | None = None) -> MemoryPlan:
        """Give the engine the memory settings under which a start is found."""
        plan = self.plan(k)
        self.engine.use_memory(plan.start_cache, plan.rows_on_disk)
        return plan

    def memory_model(self, k: int | None = None, lambdas: tuple[float, ...] | None = None) -> MemoryModel:
        """Describe this fit to the memory model."""
        if k is None and self.given:
            k = self.given.basis.k
        if k is None and self.options.recipe is not Recipe.FIND_K:
            k = self.largest_k
        whole_bytes = GIVEN_BYTES * (self.start is None or self.space.has_seeds)
        memory_model = memory_model_of(GraphShape.of(self.graph), self.options, k, lambdas)
        return replace(memory_model, whole_bytes=EARLIER_BYTES if self.space.is_update else whole_bytes)

    def identity(self, *settings: object) -> str:
        """Give a digest that identifies some work on this graph, from this start."""
        if self.following:
            settings = (*settings, self.following.checksums())
        if self.seeds:
            settings = (*settings, self.seeds.checksums)
        return digest([self.graph.fingerprint, self.given and self.given.checksums, settings])

    def checkpoints(self, name: str, identity: str, former: str | None = None) -> Checkpoints:
        output = self.space.output
        folder = output.checkpoints / f"{self.space.prefix}{name}" if output else None
        return Checkpoints(folder, identity, self.space.checkpoint_every, former)

    def snapshots(self, name: str, *settings: object) -> Snapshots:
        record = self.options.record() | {"stability": None}
        identity = self.identity(record, *settings, self.options.tries_both_starts)
        checkpoints = self.checkpoints(name, identity, former=self.identity(record, *settings))
        return Snapshots(self.matrix, checkpoints, self.space.output.work if self.space.output else None)
