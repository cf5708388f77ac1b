"""SPCA-CD is Algorithm 2 of Arroyo and Levina, for communities whose members have similar degrees."""

import numpy as np

from .matrix.basis import Basis
from .matrix.product import Multiplier, Product
from .matrix.sharded import ShardedBasis
from .method import Method, Thresholding


def column_sums(V: Basis) -> np.ndarray:
    return V.column_sums()


class SpcaCD(Method):
    title = "SPCA-CD"
    normalise = staticmethod(Basis.with_unit_rows)

    def step(self, A: Multiplier, V: ShardedBasis, S: Thresholding) -> Product:
        T = A @ V
        # The sums are those of V, as in the paper's text, proof and code. Its algorithm box says T.
        T = T.divided_by(column_sums)
        U = S(T)
        return U.with_unit_rows()
