"""A method is one step, from V to a description of the next V."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ..graph.blocks import RowBlocks
from .matrix.basis import Basis
from .matrix.product import Multiplier, Product
from .matrix.sharded import ShardedBasis

# Eigenvalues below this share of the largest are float32 noise: a column that copies others.
RANK_TOLERANCE = 1e-11
Thresholding = Callable[[Product], Product]  # This is the paper's S(., lambda).


def pseudo_inverse(symmetric: np.ndarray) -> np.ndarray:
    return np.linalg.pinv((symmetric + symmetric.T) / 2, RANK_TOLERANCE, hermitian=True)


class Method:
    title: ClassVar[str]
    normalise: "staticmethod[[Basis], Basis]"  # It scales a start as `step` scales its result.
    # Do the lengths of V's rows mean something? Such a method needs V'AV, a pass more, at each step.
    has_degree_parameters: ClassVar[bool] = False

    def normalised(self, blocks: RowBlocks, basis: ShardedBasis) -> ShardedBasis:
        change = basis.changed_whole if self.has_degree_parameters else basis.changed
        return change(blocks, self.normalise)

    def step(self, A: Multiplier, V: ShardedBasis, S: Thresholding) -> Product:
        raise NotImplementedError
