"""How well P = V B V' fits the pairs of nodes, in time linear in the edges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..graph.store import Block
from ..kernels import losses
from ..matrix.adjacency import Adjacency, Fold
from ..matrix.basis import Basis
from ..methods.iteration import pseudo_inverse

EXACT_NODES = 3000  # up to here every pair is visited
SAMPLED_PAIRS = 200_000


@dataclass(frozen=True)
class Model:
    basis: Basis
    connectivity: np.ndarray  # B

    @classmethod
    def of(cls, basis: Basis, quadratic: np.ndarray) -> "Model":
        """The least-squares B for this V, from V'AV."""
        inverse = pseudo_inverse(basis.moments.gram)
        product = inverse @ quadratic @ inverse
        return cls(basis, (product + product.T) / 2)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.basis.words, self.basis.side, self.connectivity

    @property
    def nbytes(self) -> int:
        return self.basis.nbytes + self.connectivity.nbytes

    def explained(self) -> float:
        """|P|^2, which is |A|^2 less the paper's projection error."""
        product = self.connectivity @ self.basis.moments.gram
        return float(np.sum(product * product.T))


def _edge_terms(block: Block, work: list[tuple[Model, int, float, float]]) -> list[float]:
    return [
        losses.sum_over_edges(block.offset, *block.csr, *model.arrays, *rule, np.empty(model.basis.k))
        for model, *rule in work
    ]


class Loss:
    """The loss of models fitted to `matrix`: over all pairs or, if it is a fold, over those held out.

    `deviance` is Bernoulli's; for a weighted graph it is Poisson's, with weights scaled to mean 1.
    """

    def __init__(self, matrix: Adjacency, name: str = "deviance", seed: int = 0) -> None:
        graph, self.matrix, self.seed = matrix.graph, matrix, seed
        self.pairs = graph.n_nodes * (graph.n_nodes - 1) / 2
        self.kind = (
            losses.SQUARED if name == "mse" else losses.POISSON if graph.weighted else losses.BERNOULLI
        )
        # A fixed clip would be above every probability in a large, sparse graph.
        self.clip = min(1e-3, graph.n_edges / self.pairs / 100)
        self.fold = matrix.fold or Fold(0, 1, 0)

    def of(self, models: Sequence[Model]) -> list[float]:
        unit = self.matrix.graph.mean_weight
        # A fit to the training edges predicts only the share of the edges that it saw.
        share = 1 if self.matrix.fold is None else 1 - 1 / self.fold.count
        models = [Model(model.basis, model.connectivity / (unit * share)) for model in models]
        scored = self.matrix if self.matrix.fold is None else self.matrix.held_out()
        present = scored.total(_edge_terms, [(model, self.kind, self.clip, unit) for model in models])
        return [float(term + self._absent(model)) for term, model in zip(present, models, strict=True)]

    def _absent(self, model: Model) -> float:
        """The loss if there were no edges at all."""
        if len(model.basis) <= EXACT_NODES:
            rule = (self.kind, self.clip, *self.fold.hashing)
            return float(losses.sum_over_pairs(*model.arrays, *rule, np.empty(model.basis.k)))
        sums = model.basis.moments.sums
        diagonal, diagonal_squares = losses.diagonal_sums(*model.arrays)
        first = (sums @ model.connectivity @ sums - diagonal) / 2
        second = (model.explained() - diagonal_squares) / 2
        if self.kind == losses.SQUARED:
            return float(second / self.fold.count)
        # -2 log(1 - p) is about 2p + p^2. A sample of pairs tells what that misses, and what clipping does.
        a, b, weights = self._sample
        p = np.empty(len(a))
        losses.fitted_values(a, b, *model.arrays, p)
        if self.kind == losses.POISSON:
            series, missed = 2 * first, 2 * (np.maximum(p, self.clip) - p)
        else:
            series, missed = (
                2 * first + second,
                -2 * np.log1p(-np.clip(p, self.clip, 1 - self.clip)) - p * (2 + p),
            )
        return float((series + missed @ weights) / self.fold.count)

    @cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pairs, the same for every model, and how many each stands for. Hubs are drawn more often."""
        degrees, random = self.matrix.degrees, np.random.default_rng([self.seed, 1])
        floor = degrees @ degrees / len(degrees) or 1.0
        reach = np.cumsum(degrees**2 + floor)
        draws = (np.arange(2 * SAMPLED_PAIRS) + random.random(2 * SAMPLED_PAIRS)) / (2 * SAMPLED_PAIRS)
        nodes = np.minimum(np.searchsorted(reach, draws * reach[-1]), len(degrees) - 1)
        a, b = random.permutation(nodes).reshape(2, -1)
        chances = (degrees[a] ** 2 + floor) * (degrees[b] ** 2 + floor) / reach[-1] ** 2
        return a, b, (a != b) / (2 * chances * SAMPLED_PAIRS)


def penalties(nodes: int, edges: int, k: int) -> dict[str, float]:
    """What each criterion charges for a non-zero of V.

    The paper's charge grows with n, while the evidence about a node is only its edges, so it removes
    real overlaps from large graphs. The degree-based cap is this project's own heuristic.
    """
    paper = math.log(max(nodes * (nodes - 1) / 2, 2))
    return {"bic": paper, "degree_bic": min(paper, 2 * math.log(max(2 * edges / nodes, 1) * k))}
