"""These steps find the start when K is not given. `recipes.find_k` calls them in their order."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...engine.shards import Part
from ...methods.births import with_births
from ...methods.matrix.basis import Basis
from ...methods.matrix.sharded import ShardedBasis
from ...methods.multilevel import Multilevel, as_basis
from ...methods.snapshots import Snapshot, Snapshots
from ...methods.start import Settings
from ...methods.starts import Spectral
from ...methods.structure.census import take_census
from ...methods.structure.probes import PROBED_KS, FoundBy
from ...methods.structure.verdict import SearchState, StructureTests
from ..memory import GraphShape, MemoryModel, plan_fit
from ..run import Run
from .start import Starts, resumed


def known_start(run: Run, snapshots: Snapshots) -> Starts | None:
    """Give the user's own start, or the one that an interrupted run had found."""
    if run.given:
        return _given_with_births(run, run.given.basis, snapshots)
    saved = resumed(snapshots)
    if saved is None or _awaits_fallback(saved):
        return None
    basis = ShardedBasis(run.engine, saved.rows["0"], saved.state["k"])
    return Starts([basis], snapshots, "multilevel", saved.state["structure"])


def _awaits_fallback(saved: Snapshot) -> bool:
    """Tell whether format 2 saved the map equation's communities, though its verdict was to replace them."""
    structure = saved.state["structure"]
    return bool(structure) and "comes_back" not in structure and structure["found_by"] != FoundBy.MULTILEVEL


def _unlabelled(basis: Basis, degrees: np.ndarray, components: np.ndarray) -> Part[np.ndarray, int]:
    """Mark and count the nodes that have edges but no label, among which new communities are sought.

    If they outnumber the labelled ones, the labels are seeds, which are left to spread over their components.
    """
    has_label = basis.labels() >= 0
    released = ~has_label & (degrees > 0)
    if has_label.sum() < released.sum():
        released &= ~np.isin(components, components[has_label])
    return Part(released, int(released.sum()))


def _given_with_births(run: Run, basis: ShardedBasis, snapshots: Snapshots) -> Starts:
    has_gaps = basis.moments.unassigned > 0
    if has_gaps:
        matrix = run.matrix
        released, count = run.engine.gather_part(
            _unlabelled, basis.whole, matrix.degrees.rows, matrix.components
        )
        if count:
            basis = with_births(Multilevel(matrix, run.settings, snapshots), basis, released)
    return Starts([basis], snapshots, run.options.start_name, has_gaps=has_gaps)


def _make_room_to_solve(run: Run) -> Settings:
    plan = plan_fit(
        MemoryModel(GraphShape.of(run.graph), PROBED_KS[-1], Spectral, 3, lambdas=1), run.engine.budget
    )
    run.engine.use_memory(plan.start_cache, plan.rows_on_disk)
    return replace(run.settings, panels=plan.panels)


def structure_tests(run: Run, snapshots: Snapshots) -> StructureTests:
    """Set up the tests for structure. With a resolution they merge nothing: the user asked for that scale."""
    multilevel = Multilevel(run.matrix, run.settings, snapshots)
    return StructureTests(
        multilevel, partial(_make_room_to_solve, run), merges=run.options.resolution is None
    )


def search(run: Run, tests: StructureTests) -> SearchState:
    """Minimise the map equation. At a resolution other than 1, its communities are not to be tested."""
    run.make_room_to_start()
    partition = tests.multilevel.partition
    if run.options.resolution not in (None, 1):
        return SearchState.untested(partition)
    return SearchState.of(partition, take_census(run.matrix, partition))


def as_start(run: Run, tests: StructureTests, state: SearchState) -> Starts:
    """Make a V of the communities, and save it with the verdict on them."""
    structure = tests.verdict(state)
    if structure:
        structure["comes_back"] = None
    basis = as_basis(run.matrix, state.partition)
    snapshots = tests.multilevel.snapshots
    snapshots.save("start", Snapshot({"k": basis.k, "structure": structure}, {"0": basis.rows}))
    return Starts([basis], snapshots, "multilevel", structure)
