"""Repeating a method's step until V settles.

The paper updates every row at once, and neighbours then swap communities for ever. Here an iteration
updates a seeded half of the rows and then the other half, which has the same fixed points.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..engine.shards import Sharded, replica
from ..kernels import halves
from .matrix.adjacency import Adjacency
from .matrix.basis import Basis
from .matrix.product import Half, Operator, Product, Rule
from .matrix.sharded import ShardedBasis
from .method import Method
from .registry import METHODS, THRESHOLDS

RETURNS = 4  # to the same communities, which make a cycle
RESTLESS = 0.01  # a fit that still moves this share of the nodes has not settled

# A fit has stalled if moving[t] > STALLED * moving[t - PATIENCE]. Each stall doubles the number of parts.
PATIENCE = 6
STALLED = 0.6
MOST_PARTS = 32
FEW_PARTS = 4  # the most where a part costs a pass of its own, or V is large
CHEAP_NONZEROS = 50_000  # a V with more is large

# A large fit that is nearly settled freezes its divisors if moving[t] > STEADY * moving[t - RECENT].
RECENT = 3
STEADY = 0.8


class Stop(StrEnum):
    """Why a fit stopped."""

    CONVERGED = "converged"
    CYCLE = "cycle"
    MAX_ITER = "max_iter"
    TRIAL = "trial"  # it was only being compared with others, and was cut short
    COLLAPSED = "collapsed"  # everyone joined everything, which leaves no usable V
    TOO_DENSE = "too_dense"  # V outgrew the memory limit, which leaves none either


class Step(NamedTuple):
    """What one iteration did."""

    change: float  # in V
    moving: float  # the share of the nodes that changed communities
    fingerprint: int  # a hash of who is in what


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
    history: list[Step] = field(default_factory=list)
    stop_reason: str | None = None
    abandon: bool = False  # may it be dropped as soon as it is seen to collapse?
    nonzeros: int = 0
    overlapping: int = 0
    frozen_divisors: list[float] | None = None  # see `Iteration._freeze_divisors`

    @property
    def usable(self) -> bool:
        return self.stop_reason not in (Stop.COLLAPSED, Stop.TOO_DENSE)

    @property
    def moving(self) -> float:
        return self.history[-1].moving if self.history else 0.0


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
        self.spreads = False  # has the start nodes with no community, which labels must first reach?
        self.identity = [method, threshold, max_iter, tol, seed]

    def calibrated(
        self,
        matrix: Adjacency,
        start: ShardedBasis,
        families: Sharded[np.ndarray] | None = None,
        mixing: float | None = None,
    ) -> "Iteration":
        """A copy whose threshold has measured this graph, if it needs to."""
        if not self.threshold.reads_edges:
            return self
        own = copy.deepcopy(self)
        own.threshold.mixing = mixing or self.threshold.calibrate(
            matrix, self.method.normalised(matrix, start)
        )
        own.threshold.families = families and replica(families)
        return own

    def is_settled(self, fit: Fit) -> bool:
        """With no tolerance the user asked for the paper's iterates, whatever they do."""
        return not self.tol or fit.stop_reason not in (Stop.CYCLE, Stop.MAX_ITER) or fit.moving <= RESTLESS

    def run(
        self,
        matrix: Operator,
        fits: Sequence[Fit],
        side_limit: float = np.inf,
        trial: int | None = None,
        after_each: Callable[[], None] = lambda: None,
    ) -> None:
        """Run the fits until each stops, or has had `trial` iterations. They share each pass."""
        while running := [fit for fit in fits if fit.stop_reason is None]:
            tallies = np.zeros((len(running), halves.SLOTS), np.int64)
            parts = [self._parts(fit) for fit in running]
            for part in range(max(parts)):
                due = [i for i, count in enumerate(parts) if part < count]
                chosen = [self._rows(running[i], part, parts[i]) for i in due]
                tallies[due] += self._update(matrix, [running[i] for i in due], chosen, side_limit)
            for fit, tally in zip(running, tallies, strict=True):
                self._advance(fit, tally, trial)
            after_each()

    def _update(
        self, matrix: Operator, fits: list[Fit], chosen: list[Half | None], side_limit: float
    ) -> np.ndarray:
        """One step of the method, kept for the chosen rows."""
        if self.method.has_degree_parameters:
            matrix.measure([fit.basis for fit in fits])
        thresholds = [partial(Product.thresholded, threshold=self.threshold, lam=fit.lam) for fit in fits]
        steps = [self.method.step(matrix, fit.basis, own) for fit, own in zip(fits, thresholds, strict=True)]
        for fit, step, half in zip(fits, steps, chosen, strict=True):
            if half and not half.part:
                self._freeze_divisors(fit, step.rule)
        rules = [
            replace(s.rule, side_limit=side_limit, frozen_divisors=fit.frozen_divisors)
            for fit, s in zip(fits, steps, strict=True)
        ]
        parts = matrix.update([replace(s, rule=rule) for s, rule in zip(steps, rules, strict=True)], chosen)
        for fit, step, (rows, changes, tally) in zip(fits, steps, parts, strict=True):
            tally[halves.OVERFLOW] |= tally[halves.SIDE] > side_limit
            fit.basis = fit.basis.followed_by(rows, changes, step.unit_columns)
        return np.array([part.tally for part in parts])

    def _parts(self, fit: Fit) -> int:
        """Half of the nodes can still overshoot together, and swing a small community to and fro."""
        if not self.tol:
            return 1
        most = FEW_PARTS if self.method.has_degree_parameters or fit.nonzeros > CHEAP_NONZEROS else MOST_PARTS
        moves = [step.moving for step in fit.history]
        stalls = sum(
            RESTLESS < moves[i] > STALLED * moves[i - PATIENCE] for i in range(PATIENCE, len(moves), PATIENCE)
        )
        return min(2 << stalls, most) if moves and moves[-1] > RESTLESS / 4 else 2

    def _freeze_divisors(self, fit: Fit, rule: Rule) -> None:
        """In a large, sparse graph, many nodes have edges in just the ratio lambda. Between communities of
        nearly one size they all join the smaller, which makes it the larger, and so on for ever. So the
        sizes are then taken afresh only every few iterations."""
        count, large = len(fit.history), fit.nonzeros > CHEAP_NONZEROS
        divides = rule.divide_by is not None and not self.threshold.reads_edges
        if not (large and divides and count > PATIENCE and fit.moving <= RESTLESS):
            fit.frozen_divisors = None
            return
        if fit.frozen_divisors:
            due = count % PATIENCE == 0
        else:
            due = fit.moving > STEADY * fit.history[-1 - RECENT].moving
        if due:
            fit.frozen_divisors = fit.basis.engine.gather(_divisors, fit.basis.whole, rule.divide_by)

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
        returns = sum(step.moving > 0 and step.fingerprint == fingerprint for step in fit.history)
        fit.history.append(Step(float(change), moving, fingerprint))
        fit.nonzeros, fit.overlapping = int(tally[halves.NONZEROS]), int(tally[halves.OVERLAPPING])
        if tally[halves.OVERFLOW]:
            fit.stop_reason = Stop.TOO_DENSE
        elif change < self.tol and moving < 5 * self.tol and not (self.spreads and grew):
            fit.stop_reason = Stop.CONVERGED
        elif self.tol and moving and returns >= RETURNS:
            fit.stop_reason = Stop.CYCLE
        elif len(fit.history) >= self.max_iter:
            fit.stop_reason = Stop.MAX_ITER
        elif len(fit.history) == trial:
            fit.stop_reason = Stop.TRIAL
        elif fit.abandon and len(fit.history) > 1 and grew and fit.overlapping > 0.9 * assigned:
            fit.stop_reason = Stop.COLLAPSED  # nearly everyone overlaps: the end is everyone in everything
