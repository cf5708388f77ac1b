"""A probe tests which start, if any, predicts the held-out edges of a part of a graph better than chance."""

from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple

from ...engine.shards import Part
from ...engine.threads import Engine
from ...graph.graph import Graph
from ..iteration import Iteration, LambdaFit
from ..matrix.adjacency import Adjacency
from ..matrix.sharded import ShardedBasis
from ..model import model_of
from ..multilevel import FINER, Multilevel, as_basis
from ..start import Settings
from ..starts import Spectral
from .held_out import held_out_gain

PROBED_KS = (12, 28)  # So many eigenvalues are found: the second number if all of the first stand clear.
NODES_A_COMMUNITY = 4  # A small graph gets fewer, so that its communities can have so many nodes.
MARGIN = 1.25  # The spectral start must beat the multilevel one by this, since it serves only a small K.
COVER_LAMBDA = 0.5
COVER_ITERATIONS = 3


class FoundBy(StrEnum):
    MULTILEVEL = "multilevel"
    SPECTRAL = "spectral"
    OVERLAPS = "overlaps"  # Only a cover with overlaps beat chance.
    FEATURES = "features"  # The edges alone showed nothing, but neighbours share their features.
    NOTHING = "none"


class Finding(NamedTuple):
    found_by: FoundBy
    gains: dict[str, float]  # Each start that was tested has its gain on held-out edges.


# A probe's rows are the communities that it has found, if those are to replace the multilevel start's.
Probe = Callable[[Adjacency, Settings], Part[Any, Finding]]


def _eigenvectors(matrix: Adjacency, settings: Settings, most: int) -> Spectral:
    return Spectral(matrix, replace(settings, largest_k=min(most, max(matrix.n // NODES_A_COMMUNITY, 2))))


def _spectral_start(matrix: Adjacency, settings: Settings, k: int) -> ShardedBasis:
    return Spectral(matrix, replace(settings, largest_k=k)).of(k)[0]


def _multilevel_start(matrix: Adjacency, settings: Settings) -> ShardedBasis:
    return as_basis(matrix, Multilevel(matrix, settings).finest)


def _clear_communities(matrix: Adjacency, settings: Settings) -> ShardedBasis | None:
    for most in PROBED_KS:
        start = _eigenvectors(matrix, settings, most)
        if (count := start.count_clear()) < most:
            break
    if count < 2:
        return None
    # The last of some equal communities may fall just short of standing clear.
    return start.of(max(count, start.count_before_widest_gap()))[0]


def probe_starts(
    matrix: Adjacency, settings: Settings, *, multilevel: bool, spectral: bool
) -> Part[Any, Finding]:
    """Test one start or both. The spectral one has a community for each eigenvalue that stands clear."""
    gains: dict[str, float] = {}
    if multilevel:
        start = partial(_multilevel_start, settings=settings)
        gains[FoundBy.MULTILEVEL] = held_out_gain(matrix, settings.seed, start)
    multilevel_gain = gains.get(FoundBy.MULTILEVEL, 0.0)
    if spectral or not multilevel_gain:
        basis = _clear_communities(matrix, settings)
        gains[FoundBy.SPECTRAL] = 0.0
        # If every eigenvalue that was found stands clear, the graph is not made of a few communities.
        if basis is not None and not (multilevel_gain and basis.k >= PROBED_KS[-1]):
            gains[FoundBy.SPECTRAL] = held_out_gain(
                matrix, settings.seed, lambda training: _spectral_start(training, settings, basis.k)
            )
            if gains[FoundBy.SPECTRAL] > MARGIN * multilevel_gain:
                return Part(basis.rows, Finding(FoundBy.SPECTRAL, gains))
    return Part(None, Finding(FoundBy.MULTILEVEL if multilevel_gain else FoundBy.NOTHING, gains))


def _gain_with_overlaps(
    matrix: Adjacency, settings: Settings, start: Callable[[Adjacency], ShardedBasis]
) -> float:
    def cover(training: Adjacency) -> ShardedBasis:
        basis = start(training)
        model = model_of("cd", "evidence", COVER_LAMBDA).measured(training, basis, settings.scratch)
        fit = LambdaFit(model, basis)
        Iteration(COVER_ITERATIONS, seed=settings.seed).run(training, [fit])
        return fit.basis

    return held_out_gain(matrix, settings.seed, cover)


def probe_cover(matrix: Adjacency, settings: Settings) -> Part[Any, Finding]:
    """Test the spectral start once it has its overlaps. K is at the widest gap between the eigenvalues.

    Much overlap draws the eigenvalues into the bulk, and glues the map equation's communities together. So
    if that start shows any structure, the map equation at a higher resolution is tested too.
    """
    settings = replace(settings, rough=False)  # Eigenvalues so near the bulk take long to stand out.
    eigenvectors = _eigenvectors(matrix, settings, PROBED_KS[0])
    k = eigenvectors.count_before_widest_gap()
    gain = _gain_with_overlaps(matrix, settings, lambda training: _spectral_start(training, settings, k))
    if not gain:
        return Part(None, Finding(FoundBy.NOTHING, {FoundBy.OVERLAPS: gain}))
    finer = partial(_multilevel_start, settings=replace(settings, resolution=FINER))
    finer_gain = _gain_with_overlaps(matrix, settings, finer)
    basis = finer(matrix) if finer_gain > gain else eigenvectors.of(k)[0]
    return Part(basis.rows, Finding(FoundBy.OVERLAPS, {FoundBy.OVERLAPS: max(gain, finer_gain)}))


def probe_in_task(probe: Probe, graph: Graph, settings: Settings) -> Part[Any, Finding]:
    """Run a small graph's probe in one task, since its hundreds of passes cost less than sending them out."""
    engine = Engine.in_task()
    rows, finding = probe(Adjacency(graph, engine), settings)
    return Part(rows and engine.fetch(rows), finding)
