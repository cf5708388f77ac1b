"""These starts are given K: three come from eigenvectors, and one is random."""

import numpy as np

from ..engine.lazy import lazy_property
from ..engine.shards import Reduce, Sharded
from ..graph.store import Block
from .iteration import Iteration, LambdaFit
from .matrix.adjacency import Adjacency, block_squares, sum_squares
from .matrix.basis import Basis
from .matrix.passes import salt_of
from .matrix.sharded import ShardedBasis
from .matrix.sums import RowSum
from .model import model_of
from .spectral.clustering import nearest
from .spectral.embedding import Coordinates, Embedding, Ratios, ShrunkRows, UnitRows
from .spectral.panels import uniform
from .spectral.projection import project
from .spectral.seats import Seats, allot_seats
from .start import LeftOut, Start

SMOOTHING_LAMBDA = 0.9
SMOOTHING_ITERATIONS = 20
CLEARANCE = 1.03  # An eigenvalue stands clear if it is over so many times the edge of the bulk.
GAP = 0.2  # There is a gap where the next eigenvalue is lower by more than this share.
TELLING_BULK = 0.6  # A bulk that reaches this high may hide real communities.


def _squared_products(block: Block, gains: np.ndarray) -> RowSum:
    return RowSum.of(block.offset, np.square(block_squares(block) * gains))


def _bulk_edge(matrix: Adjacency, gains: Sharded[np.ndarray]) -> float:
    """Give twice the root of the largest eigenvalue of the entries' variances, `g_i s_i s_j g_j / sum(s)`."""
    products, squares = matrix.run([Reduce(_squared_products, gains), Reduce(sum_squares)])
    return float(2 * np.sqrt(float(products.report) / (float(squares.report) or 1)))


class Spectral(Start):
    """The spectral start runs k-means on the rows of the regularised eigenvectors, scaled to length 1."""

    solves = True
    coordinates: type[Coordinates] = UnitRows
    assign = staticmethod(nearest)

    @lazy_property
    def embedding(self) -> Embedding:
        settings = self.settings
        return Embedding(
            self.coordinates, self.matrix, settings.largest_k, settings.panels, settings.seed, settings.rough
        )

    def has_gap(self) -> bool:
        """Say whether there is a clear gap after the K-th eigenvalue."""
        pairs = self.embedding.pairs
        return bool(pairs.next_value < (1 - GAP) * pairs.values[-1])

    @lazy_property
    def _bulk(self) -> float:
        """Give the largest eigenvalue that a random graph of these degrees has."""
        return _bulk_edge(self.matrix, self.embedding.pairs.gains)

    def count_clear(self) -> int:
        """Count the eigenvalues that stand clear of the bulk."""
        return int(np.count_nonzero(self.embedding.pairs.values > CLEARANCE * self._bulk))

    def count_before_widest_gap(self) -> int:
        """Count the eigenvalues above the widest gap between them. The first always stands apart."""
        pairs = self.embedding.pairs
        gaps = -np.diff(np.append(pairs.values, pairs.next_value))
        return 2 + int(gaps[1:].argmax())

    def leaves_only_noise(self) -> bool:
        """Say whether the next eigenvalue is in the bulk, and the bulk is too low to hide communities.

        In a very sparse graph the bulk hides real communities too.
        """
        return bool(self.embedding.pairs.next_value < CLEARANCE * self._bulk < TELLING_BULK)

    def of(self, k: int) -> list[ShardedBasis]:
        seats = self.embedding.seats(k)
        self.left_out = LeftOut(*seats.left_out)
        return [self.embedding.memberships(seats, self.embedding.centres(seats), self.assign)]


class Score(Spectral):
    """Jin's SCORE runs k-means on the ratios of the eigenvectors to the first."""

    coordinates = Ratios


class Occam(Spectral):
    """OCCAM, of Zhang, Levina and Zhu, projects the shrunk rows of the eigenvectors on their k-medians."""

    coordinates = ShrunkRows
    assign = staticmethod(project)


def _draw(rows: slice, components: np.ndarray, seats: Seats, salt: int) -> Basis:
    seat = seats.locate(components)
    within = (uniform(rows, salt) * seats.counts[seat]).astype(np.int32)
    labels = seats.firsts[seat] + np.minimum(within, seats.counts[seat] - 1)
    return Basis.from_labels(np.where(seat < 0, -1, labels), seats.k)


class Random(Start):
    def of(self, k: int) -> list[ShardedBasis]:
        matrix = self.matrix
        seats = allot_seats(self.matrix, k, lambda: self.matrix.degrees.rows)
        self.left_out = LeftOut(*seats.left_out)
        salts = (salt_of(self.settings.seed, k, draw) for draw in range(self.settings.count))
        draws = (matrix.slices().map(_draw, matrix.components, seats, salt) for salt in salts)
        fits = [
            LambdaFit(model_of(lam=SMOOTHING_LAMBDA), ShardedBasis(matrix.engine, rows, k)) for rows in draws
        ]
        # From noise, SPCA-eig may as well end with a two-mode graph's sides. SPCA-CD cannot.
        for fit in fits if self.settings.smooth else ():
            Iteration(max_iter=SMOOTHING_ITERATIONS, seed=self.settings.seed).run(matrix, [fit])
        return [fit.basis for fit in fits]
