"""Fitting several lambdas from the same starts, in shared passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..matrix.adjacency import Operator, is_small
from ..matrix.basis import Basis
from ..methods.iteration import Fit, Method, iterate
from .likelihood import Loss, Model

TRIAL_ITERATIONS = 10
STEPS = 20  # the automatic lambdas are multiples of one over this
ALL_LAMBDAS = tuple(step / STEPS for step in range(STEPS - 1, 0, -1))


@dataclass
class Scored:
    fit: Fit
    model: Model | None  # None if the fit left no usable V
    loss: float | None = None

    @property
    def valid(self) -> bool:
        return self.model is not None and self.model.basis.is_valid

    def merit(self) -> tuple[bool, float]:
        return self.valid, -1.0 if self.model is None else self.model.explained()

    def record(self) -> dict[str, Any]:
        fit = self.fit
        counts = {"iterations": len(fit.changes), "nonzeros": fit.basis.nonzeros}
        return {
            "lambda": fit.lam,
            "loss": self.loss,
            "valid": self.valid,
            "stop_reason": fit.stop_reason,
        } | counts


@dataclass
class Fitter:
    operator: Operator
    loss: Loss
    method: Method
    room: float
    protected: float  # lambdas from here up are never dropped, so that some fit always remains

    def for_trials(self) -> "Fitter":
        """For fits that are only compared. On a large graph they all get the same few steps at most."""
        if is_small(self.loss.matrix.graph):
            return self
        return replace(self, method=replace(self.method, trial=TRIAL_ITERATIONS))

    def begin(self, start: Basis, lambdas: Sequence[float]) -> list[Fit]:
        start, large = self.method.normalise(start), not is_small(self.loss.matrix.graph)
        return [Fit(lam, start, abandon=large and lam < self.protected) for lam in lambdas]

    def finish(self, fits: list[Fit], after_pass: Callable[[], None] = lambda: None) -> list[Scored]:
        iterate(self.operator, fits, self.method, self.room, after_pass)
        bases = [fit.basis for fit in fits if fit.usable]
        models = map(Model.of, bases, self.operator.quadratic(bases) if bases else [])
        return [Scored(fit, next(models) if fit.usable else None) for fit in fits]

    def best_of(self, starts: Sequence[Basis], lambdas: Sequence[float]) -> list[Scored]:
        """For each lambda, the valid fit with the least projection error among the starts."""
        best = self.finish(self.begin(starts[0], lambdas))
        for start in starts[1:]:
            rivals = self.finish(self.begin(start, lambdas))
            best = [max(pair, key=Scored.merit) for pair in zip(best, rivals, strict=True)]
        return best

    def score(self, results: list[Scored]) -> list[Scored]:
        models = [result.model for result in results if result.model is not None]
        values = iter(self.loss.of(models) if models else [])
        for result in results:
            result.loss = None if result.model is None else next(values)
        return results


def neighbours(best: float, tried: Sequence[float]) -> list[float]:
    """A search from coarse to fine: the untried lambdas at the widest stride from the best."""
    for stride in (2, 1):
        near = [(round(best * STEPS) + move) / STEPS for move in (stride, -stride)]
        if fresh := [lam for lam in near if lam in ALL_LAMBDAS and lam not in tried]:
            return fresh
    return []
