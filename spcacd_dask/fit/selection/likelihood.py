"""This module scores how well P = V B V' fits the pairs of nodes, in time linear in the edges."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...engine.cache import CACHE
from ...engine.lazy import lazy_property
from ...engine.shards import Broadcast, Part, Reduce, Sharded, Step
from ...graph.store import Block
from ...kernels import inner, losses
from ...methods import sizes
from ...methods.matrix.adjacency import Adjacency, Fold
from ...methods.matrix.basis import Basis
from ...methods.matrix.inner import InnerSums, inner_sums_by_community
from ...methods.matrix.passes import Operator
from ...methods.matrix.sharded import ShardedBasis
from ...methods.matrix.sums import RowSum
from ...methods.method import pseudo_inverse

SAMPLED_PAIRS = 200_000


@dataclass(frozen=True)
class BlockModel:
    """A block model is P = V B V', with the least-squares B."""

    basis: ShardedBasis
    connectivity: Any  # This is B.
    explained: float  # This is |P|^2, which is |A|^2 less the paper's projection error.

    def scaled_down(self, scale: float) -> Any:
        """Give `connectivity / scale`, as an argument for tasks."""
        return self.connectivity / scale

    @property
    def is_valid(self) -> bool:
        return self.basis.moments.is_valid

    @classmethod
    def of(cls, operator: Operator, bases: Sequence[ShardedBasis]) -> list["BlockModel"]:
        operator.measure(bases)
        return [cls._solved(basis, *basis.products) for basis in bases if basis.products]

    @classmethod
    def _solved(cls, basis: ShardedBasis, quadratic: np.ndarray, gram: np.ndarray) -> "BlockModel":
        inverse = pseudo_inverse(gram)
        product = inverse @ quadratic @ inverse
        connectivity = (product + product.T) / 2
        b_gram = connectivity @ gram  # |P|^2 = tr((B V'V)^2)
        return cls(basis, connectivity, float(np.sum(b_gram * b_gram.T)))


class PlantedModel(BlockModel):
    """A planted model is P = background + V diag(excess) V'. It serves a K too large for a dense B.

    `connectivity` is a handle on each community's excess, and then the background.
    """

    def scaled_down(self, scale: float) -> Any:
        return Broadcast(np.divide, self.connectivity, scale)

    @property
    def is_valid(self) -> bool:
        """Give True: the model needs no pure nodes, and of thousands of communities one always lacks them."""
        return True

    @classmethod
    def of(cls, operator: Operator, bases: Sequence[ShardedBasis]) -> list[BlockModel]:
        assert isinstance(operator, Adjacency)
        return [cls._planted(operator, basis) for basis in bases]

    @classmethod
    def _planted(cls, matrix: Adjacency, basis: ShardedBasis) -> BlockModel:
        inner = inner_sums_by_community(matrix, basis)
        excess, explained = matrix.engine.gather_part(
            _fit_densities, inner, basis.whole, matrix.degrees.total
        )
        return cls(basis, excess, explained)


class UnscoredModel(PlantedModel):
    """This stands in for a planted model whose loss would decide nothing, and so spares two passes."""

    @classmethod
    def of(cls, operator: Operator, bases: Sequence[ShardedBasis]) -> list[BlockModel]:
        return [cls(basis, None, 0.0) for basis in bases]


def _fit_densities(inner: InnerSums, basis: Basis, total: float) -> Part[np.ndarray, float]:
    """Give a planted model's `connectivity` and `explained`."""
    inside = inner.by_community["product"]
    pairs = basis.moments.sums**2
    background = max(total - inside.sum(), total / 1e3) / max(len(basis) ** 2 - pairs.sum(), 1)
    excess = np.maximum(inside / np.maximum(pairs, 1e-300) - background, 0)
    return Part(np.append(excess, background), float(inside @ excess))


@dataclass(frozen=True)
class _PairScoring:
    """These terms say how a pair of nodes is scored."""

    kind: int
    clip: float
    unit: float
    fold: Fold


class _SampledPairs(NamedTuple):
    """This sample of the pairs of nodes is the same for every model."""

    first: np.ndarray
    second: np.ndarray
    weights: np.ndarray  # Each stands for so many pairs.

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


def _score_edges(block: Block, basis: Basis, connectivity: np.ndarray, terms: _PairScoring) -> RowSum:
    """Give what the block's edges add to the loss."""
    arrays = (block.offset, *block.csr, basis.words, basis.side)
    by_row = np.empty(block.rows)
    if connectivity.ndim == 1:
        inner.planted_deviance(*arrays, connectivity, connectivity[-1], terms.unit, by_row)
    else:
        rule = (terms.kind, terms.clip, terms.unit)
        losses.sum_over_edges(*arrays, connectivity, *rule, np.empty(basis.k), by_row)
    return RowSum.of(block.offset, by_row)


def _score_pairs(
    basis: Basis,
    connectivity: np.ndarray,
    explained: float,
    terms: _PairScoring,
    sample: _SampledPairs | None,
) -> float:
    """Give the loss as it would be if there were no edges at all."""
    arrays = (basis.words, basis.side, connectivity)
    sums = basis.moments.sums
    n = len(basis)
    if connectivity.ndim == 1:
        expected = connectivity[-1] * n * (n - 1) + connectivity[:-1] @ (sums**2 - basis.moments.squares)
        return expected / terms.fold.count
    if sample is None:
        rule = (terms.kind, terms.clip, *terms.fold.hashing)
        return losses.sum_over_pairs(*arrays, *rule, np.empty(basis.k))
    diagonal, diagonal_squares = losses.diagonal_sums(*arrays)
    sum_of_p = (sums @ connectivity @ sums - diagonal) / 2
    sum_of_squares = (explained - diagonal_squares) / 2
    if terms.kind == losses.SQUARED:
        return sum_of_squares / terms.fold.count
    # -2 log(1 - p) is about 2p + p^2. A sample of pairs tells what that misses, and what clipping does.
    a, b, weights = sample
    p = np.empty(len(a))
    losses.fitted_values(a, b, *arrays, p)
    if terms.kind == losses.POISSON:
        series = 2 * sum_of_p
        missed = 2 * (np.maximum(p, terms.clip) - p)
    else:
        series = 2 * sum_of_p + sum_of_squares
        missed = -2 * np.log1p(-np.clip(p, terms.clip, 1 - terms.clip)) - p * (2 + p)
    return (series + missed @ weights) / terms.fold.count


def _draw_pairs(degrees: np.ndarray, seed: int, edges: Hashable) -> _SampledPairs:
    """Draw the pairs once in a process for all of a fold's cells. `edges` names what gave the degrees."""
    return CACHE.get(("pairs", edges, seed), 0, partial(_drawn, degrees, seed), evicts=False)


def _drawn(degrees: np.ndarray, seed: int) -> _SampledPairs:
    """Draw a weighted sample of the pairs of nodes, with hubs drawn more often."""
    random = np.random.default_rng([seed, 1])
    floor = degrees @ degrees / len(degrees) or 1.0
    cumulative = np.square(degrees)
    cumulative += floor
    np.cumsum(cumulative, out=cumulative)
    draws = (np.arange(2 * SAMPLED_PAIRS) + random.random(2 * SAMPLED_PAIRS)) / (2 * SAMPLED_PAIRS)
    nodes = np.minimum(np.searchsorted(cumulative, draws * cumulative[-1]), len(degrees) - 1)
    a, b = random.permutation(nodes).reshape(2, -1)
    chances = (degrees[a] ** 2 + floor) * (degrees[b] ** 2 + floor) / cumulative[-1] ** 2
    return _SampledPairs(a, b, (a != b) / (2 * chances * SAMPLED_PAIRS))


class Loss:
    """A loss scores models fitted to `matrix`: over all pairs or, if it is a fold, over those held out.

    `deviance` is Bernoulli's; for a weighted graph it is Poisson's, with weights scaled to mean 1.
    """

    def __init__(self, matrix: Adjacency, name: str = "deviance", seed: int = 0) -> None:
        graph = matrix.graph
        self.matrix = matrix
        self.seed = seed
        kind = losses.SQUARED if name == "mse" else losses.POISSON if graph.weighted else losses.BERNOULLI
        # A fixed clip would be above every probability in a large, sparse graph.
        clip = min(1e-3, graph.n_edges / (graph.n_nodes * (graph.n_nodes - 1) / 2) / 100)
        self.terms = _PairScoring(kind, clip, graph.mean_weight, matrix.fold or Fold(0, 1, 0))

    def of(self, models: Sequence[BlockModel]) -> list[float]:
        matrix = self.matrix
        terms = self.terms
        # A fit to the training edges predicts only the share of the edges that it saw.
        scale = terms.unit * (1 if matrix.fold is None else 1 - 1 / terms.fold.count)
        scored = matrix if matrix.fold is None else matrix.held_out()
        sample = None if isinstance(models[0], PlantedModel) else self._sample
        present = scored.run(
            [Reduce(_score_edges, m.basis.whole, m.scaled_down(scale), terms) for m in models]
        )

        def score_pairs(model: BlockModel) -> Reduce:
            fitted = (model.basis.whole, model.scaled_down(scale), model.explained / scale**2)
            return Reduce(_score_pairs, *fitted, terms, sample)

        absent = matrix.engine.run(Step([score_pairs(model) for model in models]))
        return [
            float(edges.report) + float(pairs.report) for edges, pairs in zip(present, absent, strict=True)
        ]

    @lazy_property
    def _sample(self) -> Sharded[_SampledPairs] | None:
        if self.matrix.n <= sizes.EXACT_NODES:
            return None
        edges = (self.matrix.graph.fingerprint, self.matrix.fold)
        return self.matrix.engine.gather_rows(_draw_pairs, self.matrix.degrees.rows, self.seed, edges)


def penalties(nodes: int, edges: int, k: int) -> dict[str, float]:
    """Give each criterion's penalty for a non-zero of V.

    The paper's penalty grows with n, while the evidence about a node is only its edges, so it removes
    real overlaps from large graphs. The degree-based cap is this project's own heuristic.
    """
    paper = math.log(max(nodes * (nodes - 1) / 2, 2))
    return {"bic": paper, "degree_bic": min(paper, 2 * math.log(max(2 * edges / nodes, 1) * k))}
