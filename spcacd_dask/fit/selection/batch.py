"""This module fits several lambdas from the same starts, in shared passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

from ...methods import sizes
from ...methods.iteration import Iteration, LambdaFit, Stop
from ...methods.matrix.inner import inner_sums
from ...methods.matrix.passes import Operator
from ...methods.matrix.sharded import ShardedBasis
from ...methods.model import MembershipModel
from ...storage.location import Location
from .likelihood import BlockModel, Loss, UnscoredModel
from .records import Record

TRIAL_ITERATIONS = 3
SMALL_TRIAL_ITERATIONS = 24  # Later iterations of a stalled fit have many parts, each with a fixed cost.
STRANDED = 0.001  # At most this share of the nodes may share no community with any neighbour.
LEAST_PURE = 0.1  # At least this share of the nodes is pure in a fit that has not collapsed.
STEPS = 20  # The automatic lambdas are multiples of one over this.
ALL_LAMBDAS = tuple(step / STEPS for step in range(STEPS - 1, 0, -1))


class Standing(IntEnum):
    """A standing ranks a fit's soundness. Only fits of the best, the lowest, compete by their criterion."""

    SOUND = 0
    LOST_COMMUNITIES = 1  # Some community has no pure node, but the fit is otherwise sound.
    VALID_BUT_STRANDED = 2
    VALID_BUT_UNSETTLED = 3  # A fit may be valid only because it oscillates.
    INVALID = 4
    INVALID_AND_UNSETTLED = 5
    UNUSABLE = 6


@dataclass
class Scored:
    fit: LambdaFit
    model: BlockModel | None  # This is None if the fit left no usable V.
    settled: bool
    loss: float | None = None

    @property
    def valid(self) -> bool:
        return self.model is not None and self.model.is_valid

    def merit(self) -> tuple[bool, bool, float]:
        return self.valid, self.settled, -1.0 if self.model is None else self.model.explained

    def record(self) -> Record:
        fit = self.fit
        return {
            "lambda": fit.lam,
            "loss": self.loss,
            "valid": self.valid,
            "settled": self.settled,
            "stop_reason": str(fit.stop_reason),
            "iterations": len(fit.history),
            "nonzeros": fit.nonzeros,
        }


@dataclass
class BatchRunner:
    """A runner fits and scores batches of lambdas on one matrix."""

    operator: Operator
    loss: Loss
    iteration: Iteration
    memberships: MembershipModel  # Each fit gets it at its own lambda, and measured on its own start.
    side_limit: float
    protected: float  # Lambdas from here up are never dropped, so that some fit always remains.
    model: type[BlockModel] = BlockModel
    trial: int | None = None  # A fit is cut short after so many iterations.
    scratch: Location | None = None
    _measured: dict[ShardedBasis, MembershipModel] = field(default_factory=dict)  # These are by start.

    def for_trials(self) -> "BatchRunner":
        """Give a runner for fits that are only compared. They all get the same few steps at most."""
        if not sizes.is_small(self.loss.matrix.graph.n_edges):
            return replace(self, trial=TRIAL_ITERATIONS)
        return replace(self, trial=SMALL_TRIAL_ITERATIONS) if self.iteration.tol else self

    def begin(self, start: ShardedBasis, lambdas: Sequence[float], number: int = 0) -> list[LambdaFit]:
        """Give a fit at each lambda. `number` is that of the start, among several."""
        matrix = self.loss.matrix
        basis = self.memberships.method.normalised(matrix, start)
        if start not in self._measured:
            self._measured[start] = self.memberships.measured(matrix, basis, self.scratch)
        model = self._measured[start]
        large = not sizes.is_small(matrix.graph.n_edges)
        return [
            LambdaFit(model.at(lam), basis, abandon=large and lam < self.protected, start=number)
            for lam in lambdas
        ]

    def finish(self, fits: list[LambdaFit], after_each: Callable[[], None] = lambda: None) -> list[Scored]:
        self.iteration.run(self.operator, fits, self.side_limit, self.trial, after_each)
        models = iter(self.model.of(self.operator, [fit.basis for fit in fits if fit.usable]))
        return [
            Scored(fit, next(models) if fit.usable else None, self.iteration.is_settled(fit)) for fit in fits
        ]

    def standing(self, result: Scored) -> Standing:
        if result.model is None:
            return Standing.UNUSABLE
        if result.settled and not self._strands_nodes(result.fit):
            if result.valid:
                return Standing.SOUND
            if result.fit.basis.moments.pure.sum() >= LEAST_PURE * self.loss.matrix.n:
                return Standing.LOST_COMMUNITIES
        if result.valid:
            return Standing.VALID_BUT_STRANDED if result.settled else Standing.VALID_BUT_UNSETTLED
        return Standing.INVALID if result.settled else Standing.INVALID_AND_UNSETTLED

    def _strands_nodes(self, fit: LambdaFit) -> bool:
        """Tell whether too many nodes are apart from all their neighbours, as SPCA-eig can leave them."""
        iteration = self.iteration
        matrix = self.loss.matrix
        if not fit.model.method.has_degree_parameters or not iteration.tol or fit.stop_reason == Stop.TRIAL:
            return False
        return inner_sums(matrix, fit.basis).stranded > STRANDED * matrix.n

    def best_of(self, starts: Sequence[ShardedBasis], lambdas: Sequence[float]) -> list[Scored]:
        """Give each lambda's best fit among the starts: valid, settled, and of least projection error."""
        best = self.finish(self.begin(starts[0], lambdas))
        for number, start in enumerate(starts[1:], 1):
            rivals = self.finish(self.begin(start, lambdas, number))
            best = [max(pair, key=Scored.merit) for pair in zip(best, rivals, strict=True)]
        return best

    def score(self, results: list[Scored]) -> list[Scored]:
        if self.model is UnscoredModel:
            return results
        models = [result.model for result in results if result.model is not None]
        values = iter(self.loss.of(models) if models else [])
        for result in results:
            result.loss = None if result.model is None else next(values)
        return results


def neighbours(best: float, tried: Sequence[float]) -> list[float]:
    """Give the untried lambdas at the widest stride from the best, for a search from coarse to fine."""
    for stride in (2, 1):
        near = [(round(best * STEPS) + move) / STEPS for move in (stride, -stride)]
        if fresh := [lam for lam in near if lam in ALL_LAMBDAS and lam not in tried]:
            return fresh
    return []
