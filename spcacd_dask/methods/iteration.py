"""Repeating a method's step until V settles.

The paper updates every row at once, and neighbours then swap communities for ever. Here an iteration
updates a seeded half of the rows and then the other half, which has the same fixed points.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from ..kernels import halves
from .matrix.basis import Basis
from .matrix.product import Half, Operator, Product, Rule
from .matrix.sharded import ShardedBasis
from .method import Method
from .registry import METHODS, THRESHOLDS

# Why a fit stopped.
CONVERGED, CYCLE, MAX_ITER = "converged", "cycle", "max_iter"
TRIAL = "trial"  # it was only being compared with others, and was cut short
COLLAPSED, TOO_DENSE = "collapsed", "too_dense"  # these leave no usable V
RETURNS = 4  # to the same communities, which make a cycle
# Each time so many iterations leave so much of the movement, the rows are updated in twice as many parts.
PATIENCE, STALLED, MOST_PARTS = 6, 0.6, 32
FEW_PARTS, CHEAP_NONZEROS = 4, 50_000  # where a part costs a pass of its own, or V is larger than this
# Once so many iterations have left so much of it, a large fit that is nearly settled holds its divisors.
RECENT, STEADY = 3, 0.8
RESTLESS = 0.01  # a fit that still moves this share of the nodes has not settled


@lru_cache(1024)
def salt_of(*numbers: int) -> int:
    return int(np.random.SeedSequence(numbers).generate_state(1, np.uint64)[0])


def _divisors(basis: Basis, divide_by: Callable[[Basis], np.ndarray]) -> list[float]:
    return divide_by(basis).tolist()


@dataclass
class Fit:
    """The state of the iteration at one lambda."""

    lam: float
    basis: ShardedBasis
    # For each iteration: the change in V, the share of nodes that changed communities, and a hash of those.
    history: list[tuple[float, float, int]] = field(default_factory=list)
    stop_reason: str | None = None
    abandon: bool = False  # may it be dropped as soon as it is seen to collapse?
    nonzeros: int = 0
    overlapping: int = 0
    held: list[float] | None = None  # divisors; see `Iteration._hold`

    @property
    def usable(self) -> bool:
        return self.stop_reason not in (COLLAPSED, TOO_DENSE)

    @property
    def moving(self) -> float:
        return self.history[-1][1] if self.history else 0.0


class Iteration:
    def __init__(
        self,
        method: str = "cd",
        threshold: str = "hard",
        max_iter: int = 100,
        tol: float = 1e-3,
        seed: int = 0,
    ) -> None:
        self.method: Method = METHODS.load(method)()
        self.threshold = THRESHOLDS.load(threshold)()
        self.max_iter, self.tol, self.seed = max_iter, tol, seed
        self.identity = [method, threshold, max_iter, tol, seed]

    def begin(self, start: ShardedBasis) -> ShardedBasis:
        return start.changed(self.method.normalise)

    def is_settled(self, fit: Fit) -> bool:
        """With no tolerance the user asked for the paper's iterates, whatever they do."""
        return not self.tol or fit.stop_reason not in (CYCLE, MAX_ITER) or fit.moving <= RESTLESS

    def run(
        self,
        matrix: Operator,
        fits: Sequence[Fit],
        room: float = np.inf,
        trial: int | None = None,
        after_each: Callable[[], None] = lambda: None,
    ) -> None:
        """Run the fits until each stops, or has had `trial` iterations. They share each pass."""
        while running := [fit for fit in fits if fit.stop_reason is None]:
            tallies, parts = (
                np.zeros((len(running), halves.SLOTS), np.int64),
                [self._parts(fit) for fit in running],
            )
            for part in range(max(parts)):
                due = [i for i, count in enumerate(parts) if part < count]
                chosen = [self._rows(running[i], part, parts[i]) for i in due]
                tallies[due] += self._update(matrix, [running[i] for i in due], chosen, room)
            for fit, tally in zip(running, tallies, strict=True):
                self._advance(fit, tally, trial)
            after_each()

    def _update(
        self, matrix: Operator, fits: list[Fit], chosen: list[Half | None], room: float
    ) -> np.ndarray:
        """One step of the method, kept for the chosen rows."""
        if self.method.has_degree_parameters:
            matrix.measure([fit.basis for fit in fits])
        thresholds = [partial(Product.thresholded, threshold=self.threshold, lam=fit.lam) for fit in fits]
        steps = [self.method.step(matrix, fit.basis, own) for fit, own in zip(fits, thresholds, strict=True)]
        for fit, step, half in zip(fits, steps, chosen, strict=True):
            if half and not half.part:
                self._hold(fit, step.rule)
        rules = [replace(s.rule, room=room, held=fit.held) for fit, s in zip(fits, steps, strict=True)]
        parts = matrix.update([replace(s, rule=rule) for s, rule in zip(steps, rules, strict=True)], chosen)
        for fit, step, (rows, tally) in zip(fits, steps, parts, strict=True):
            tally[halves.OVERFLOW] |= tally[halves.SIDE] > room
            fit.basis = ShardedBasis(fit.basis.engine, rows, fit.basis.k, step.unit_columns)
        return np.array([part.report for part in parts])

    def _parts(self, fit: Fit) -> int:
        """Half of the nodes can still overshoot together, and swing a small community to and fro."""
        if not self.tol:
            return 1
        most = FEW_PARTS if self.method.has_degree_parameters or fit.nonzeros > CHEAP_NONZEROS else MOST_PARTS
        moves = [moving for _, moving, _ in fit.history]
        stalls = sum(
            RESTLESS < moves[i] > STALLED * moves[i - PATIENCE] for i in range(PATIENCE, len(moves), PATIENCE)
        )
        return min(2 << stalls, most) if moves and moves[-1] > RESTLESS / 4 else 2

    def _hold(self, fit: Fit, rule: Rule) -> None:
        """In a large, sparse graph, many nodes have edges in just the ratio lambda. Between communities of
        nearly one size they all join the smaller, which makes it the larger, and so on for ever. So the
        sizes are then taken afresh only every few iterations."""
        count, large = len(fit.history), fit.nonzeros > CHEAP_NONZEROS
        divides = rule.divide_by is not None and not self.threshold.reads_edges
        if not (large and divides and count > PATIENCE and fit.moving <= RESTLESS):
            fit.held = None
        elif count % PATIENCE == 0 if fit.held else fit.moving > STEADY * fit.history[-1 - RECENT][1]:
            fit.held = fit.basis.engine.gather(_divisors, fit.basis.whole, rule.divide_by)

    def _rows(self, fit: Fit, part: int, parts: int) -> Half | None:
        return None if parts == 1 else Half(salt_of(self.seed, len(fit.history)), part, parts)

    def _advance(self, fit: Fit, tally: np.ndarray, trial: int | None) -> None:
        assigned, grew = max(int(tally[halves.ASSIGNED]), 1), tally[halves.NONZEROS] > fit.nonzeros
        # Each node counts alike in the first; the second sees the lengths of the rows too.
        change = max(
            tally[halves.SHIFT] / halves.UNIT / assigned,
            tally[halves.DIFFERENCE] / max(tally[halves.MASS], 1),
        )
        moving, fingerprint = min(int(tally[halves.MOVED]) / assigned, 1.0), int(tally[halves.FINGERPRINT])
        returns = sum(moved > 0 and seen == fingerprint for _, moved, seen in fit.history)
        fit.history.append((float(change), moving, fingerprint))
        fit.nonzeros, fit.overlapping = int(tally[halves.NONZEROS]), int(tally[halves.OVERLAPPING])
        if tally[halves.OVERFLOW]:
            fit.stop_reason = TOO_DENSE
        elif change < self.tol and moving < 5 * self.tol:
            fit.stop_reason = CONVERGED
        elif self.tol and moving and returns >= RETURNS:
            fit.stop_reason = CYCLE
        elif len(fit.history) >= self.max_iter:
            fit.stop_reason = MAX_ITER
        elif len(fit.history) == trial:
            fit.stop_reason = TRIAL
        elif fit.abandon and len(fit.history) > 1 and grew and fit.overlapping > 0.9 * assigned:
            fit.stop_reason = COLLAPSED  # nearly everyone overlaps: the end is everyone in everything
