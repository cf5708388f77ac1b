"""The iteration repeats a model's update of the rows until V settles.

The paper updates every row at once, and neighbours then swap communities for ever. Here an iteration
updates a seeded half of the rows and then the other half, which has the same fixed points.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from ..engine.shards import Sharded
from ..kernels import halves
from .matrix.passes import Half, Operator, Turn, salt_of
from .matrix.sharded import ShardedBasis
from .model import IterationOutcome, MembershipModel
from .settling import RESTLESS, count_parts

RETURNS = 4  # A fit that returns to the same communities so many times is in a cycle.


class Stop(StrEnum):
    """A stop is the reason why a fit ended."""

    CONVERGED = "converged"
    CYCLE = "cycle"
    MAX_ITER = "max_iter"
    TRIAL = "trial"  # The fit was only being compared with others, and was cut short.
    COLLAPSED = "collapsed"  # Everyone joined everything, which leaves no usable V.
    TOO_DENSE = "too_dense"  # V outgrew the memory limit, which leaves no usable V either.


class IterationRecord(NamedTuple):
    """A record says what one iteration did."""

    change: float  # This is the mean change of a row of V.
    moving: float  # This share of the nodes changed communities.
    fingerprint: int  # This is a hash of which node is in which communities.


@dataclass
class LambdaFit:
    """A lambda fit holds the state of the iteration at one lambda."""

    model: MembershipModel
    basis: ShardedBasis
    history: list[IterationRecord] = field(default_factory=list)
    stop_reason: str | None = None
    abandon: bool = False  # May the fit be dropped as soon as it is seen to collapse?
    nonzeros: int = 0
    overlapping: int = 0
    flags: Sharded[np.ndarray] | None = None  # They say which rows have changed of late, if rows may sleep.
    start: int = 0  # This is its number among several starts.

    @property
    def lam(self) -> float:
        return self.model.lam

    @property
    def usable(self) -> bool:
        return self.stop_reason not in (Stop.COLLAPSED, Stop.TOO_DENSE)

    @property
    def moving(self) -> float:
        return self.history[-1].moving if self.history else 0.0


@dataclass(frozen=True)
class Iteration:
    max_iter: int = 100
    tol: float = 1e-3
    seed: int = 0
    spreads: bool = False  # Does the start leave nodes unassigned, which labels must first reach?

    def is_settled(self, fit: LambdaFit) -> bool:
        """Say whether the fit has settled. With no tolerance any iterate counts, as in the paper."""
        return not self.tol or fit.stop_reason not in (Stop.CYCLE, Stop.MAX_ITER) or fit.moving <= RESTLESS

    def run(
        self,
        matrix: Operator,
        fits: Sequence[LambdaFit],
        side_limit: float = np.inf,
        trial: int | None = None,
        after_each: Callable[[], None] = lambda: None,
    ) -> None:
        """Run the fits until each stops, or has had `trial` iterations. They share each pass."""
        while running := [fit for fit in fits if fit.stop_reason is None]:
            tallies: list[Any] = [0] * len(running)
            parts = [self._parts(fit) for fit in running]
            for part in range(max(parts)):
                due = [i for i, count in enumerate(parts) if part < count]
                turns = [self._turn(running[i], part, parts[i]) for i in due]
                found = self._update(matrix, [running[i] for i in due], turns, side_limit)
                for i, tally in zip(due, found, strict=True):
                    tallies[i] += tally
            for fit, tally in zip(running, tallies, strict=True):
                self._advance(fit, tally, trial)
                if self.tol and fit.stop_reason in (None, Stop.TRIAL):
                    moving = [step.moving for step in fit.history]
                    progress = IterationOutcome(matrix, fit.basis, tally[halves.SLOTS :], moving)
                    fit.model = fit.model.after(progress)
            after_each()

    def _update(
        self, matrix: Operator, fits: list[LambdaFit], turns: list[Turn], side_limit: float
    ) -> list[np.ndarray]:
        """Make one pass, and give each fit's tally."""
        matrix.measure([fit.basis for fit in fits if fit.model.method.has_degree_parameters])
        updates = [fit.model.row_update(matrix, fit.basis, side_limit) for fit in fits]
        results = matrix.update(updates, turns)
        for fit, update, result in zip(fits, updates, results, strict=True):
            result.tally[halves.OVERFLOW] |= result.tally[halves.SIDE] > side_limit
            fit.basis = fit.basis.followed_by(result.rows, result.changes, update.unit_columns)
            fit.flags = result.flags
        return [result.tally for result in results]

    def _parts(self, fit: LambdaFit) -> int:
        if not self.tol:
            return 1
        return count_parts([step.moving for step in fit.history])

    def _turn(self, fit: LambdaFit, part: int, parts: int) -> Turn:
        if parts == 1:
            return Turn()
        half = Half(salt_of(self.seed, len(fit.history)), part, parts)
        # A row may sleep only if the flags tell of every change since its last turn.
        has_had_a_turn = bool(fit.history)
        return Turn(half, fit.model.reads_edges, fit.flags, has_had_a_turn and fit.model.lets_rows_sleep)

    def _advance(self, fit: LambdaFit, tally: np.ndarray, trial: int | None) -> None:
        assigned = max(int(tally[halves.ASSIGNED]), 1)
        grew = tally[halves.NONZEROS] > fit.nonzeros
        # Each node counts alike in the first measure; the second sees the lengths of the rows too.
        change = max(
            tally[halves.SHIFT] / halves.UNIT / assigned,
            tally[halves.DIFFERENCE] / max(tally[halves.MASS], 1),
        )
        moving = min(fit.model.count_moved(tally) / assigned, 1.0)
        fingerprint = int(tally[halves.FINGERPRINT])
        returns = sum(step.moving > 0 and step.fingerprint == fingerprint for step in fit.history)
        fit.history.append(IterationRecord(float(change), moving, fingerprint))
        fit.nonzeros = int(tally[halves.NONZEROS])
        fit.overlapping = int(tally[halves.OVERLAPPING])
        if tally[halves.OVERFLOW]:
            fit.stop_reason = Stop.TOO_DENSE
        elif change < self.tol and moving < 5 * self.tol and not (self.spreads and grew):
            fit.stop_reason = Stop.CONVERGED
        elif self.tol and moving and returns >= RETURNS:
            fit.stop_reason = Stop.CYCLE
        elif len(fit.history) >= self.max_iter:
            fit.stop_reason = Stop.MAX_ITER
        elif trial and len(fit.history) >= trial:
            fit.stop_reason = Stop.TRIAL
        elif fit.abandon and len(fit.history) > 1 and grew and fit.overlapping > 0.9 * assigned:
            fit.stop_reason = Stop.COLLAPSED  # Nearly everyone overlaps, so everyone would end in everything.
