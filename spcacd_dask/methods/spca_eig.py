"""SPCA-eig is Algorithm 1 of Arroyo and Levina. It finds a sparse basis of the leading subspace."""

from .matrix.basis import Basis
from .matrix.product import Multiplier, Product
from .matrix.sharded import ShardedBasis
from .method import Method, Thresholding, pseudo_inverse


class SpcaEig(Method):
    title = "SPCA-eig"
    has_degree_parameters = True
    normalise = staticmethod(Basis.with_unit_columns)

    def step(self, A: Multiplier, V: ShardedBasis, S: Thresholding) -> Product:
        T = A @ V
        VtT, VtV = T.inner_products()
        T = T @ (pseudo_inverse(VtT) @ VtV)  # This is the paper's T times the inverse of Gamma.
        U = S(T)
        return U.with_unit_columns()
