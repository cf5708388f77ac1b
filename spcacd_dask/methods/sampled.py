"""The spectral start can be found on a random sample of the nodes, and then spread to the others.

A share p of the nodes has p^2 of the edges. That will do only where the degrees are far above what the
communities need, so the sample must show exactly K eigenvalues clear of the bulk, and then noise.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..engine.shards import Broadcast
from ..notices import notify
from . import sizes
from .iteration import Iteration, LambdaFit
from .matrix.adjacency import Adjacency
from .matrix.basis import Basis
from .matrix.passes import salt_of
from .matrix.sharded import ShardedBasis
from .model import model_of
from .partition.extraction import LEFT_OUT, Subgraph, extracted_part, positions_of
from .spectral.panels import uniform
from .start import LeftOut, Settings, left_out_by
from .starts import Spectral

DEGREE = 17  # The sample has at least this mean degree.
NODES_A_COMMUNITY = 2000
LARGEST_SHARE = 0.45  # A larger sample saves too little for the risk that it is wasted.
SPREADING_LAMBDA = 0.9
MOST_STEPS = 8


class Sampled(NamedTuple):
    basis: ShardedBasis
    left_out: LeftOut


def _draw(rows: slice, share: float, salt: int) -> np.ndarray:
    return uniform(rows, salt) < share


def _with_gaps(rows: slice, words: np.ndarray, labels: np.ndarray, k: int) -> Basis:
    positions = positions_of(words[rows])
    is_drawn = positions != LEFT_OUT
    return Basis.from_labels(np.where(is_drawn, labels[positions * is_drawn], -1), k)


def _spread(matrix: Adjacency, basis: ShardedBasis) -> ShardedBasis | None:
    """Spread the sample's communities to the other nodes. Give None if some lie far from the sample."""
    unassigned = matrix.n
    for _ in range(MOST_STEPS):
        fit = LambdaFit(model_of(lam=SPREADING_LAMBDA), basis)
        Iteration(max_iter=1, tol=0).run(matrix, [fit])
        basis = fit.basis
        if basis.moments.unassigned in (0, unassigned):
            return basis
        unassigned = basis.moments.unassigned
    return None


def from_sample(matrix: Adjacency, settings: Settings) -> Sampled | None:
    """Find the spectral start on a sample of the nodes, and spread it to the others.

    Give None if the graph is too small or sparse to sample, or the sample does not show K communities.
    """
    k = settings.largest_k
    scratch = settings.scratch
    fewest = max(sizes.SAMPLE_NODES, NODES_A_COMMUNITY * k)
    share = max(DEGREE * matrix.n / matrix.nonzeros, fewest / matrix.n)
    if share > LARGEST_SHARE or scratch is None:
        return None
    if not matrix.engine.shares(scratch):
        notify(
            "The workers share no folder for a sample of the nodes, so the start was found on all of them. "
            "That is slower, and its result may differ. Write the output where the workers can"
        )
        return None
    drawn = matrix.slices().map(_draw, share, salt_of(settings.seed, 8))
    with extracted_part(matrix, drawn, True, scratch) as extract:
        sample = Adjacency(Subgraph(extract.buckets, extract.family, matrix.graph.weighted), matrix.engine)
        start = Spectral(sample, replace(settings, rough=True))
        if start.count_clear() < k or not start.leaves_only_noise():
            return None
        labels = Broadcast(Basis.labels, start.of(k)[0].whole)
        rows = matrix.slices().map(_with_gaps, extract.words, labels, k)
    basis = _spread(matrix, ShardedBasis(matrix.engine, rows, k))
    return Sampled(basis, left_out_by(matrix, basis)) if basis else None
