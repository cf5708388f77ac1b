"""SPCA-CD and SPCA-eig: Algorithms 2 and 1 of Arroyo and Levina."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..matrix.adjacency import Operator
from ..matrix.basis import Basis
from ..matrix.step import Rule

# Why a fit stopped.
CONVERGED, CYCLE, MAX_ITER = "converged", "cycle", "max_iter"
TRIAL = "trial"  # it was only being compared with others, and was cut short
COLLAPSED, TOO_DENSE = "collapsed", "too_dense"  # these leave no usable V
# Eigenvalues below this share of the largest are float32 noise: a column that copies others.
RANK_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Method:
    name: str = "cd"
    soft: bool = False
    max_iter: int = 100
    tol: float = 1e-3
    trial: int | None = None  # iterations after which to cut the fit short

    def normalise(self, basis: Basis) -> Basis:
        return basis.with_unit_rows() if self.name == "cd" else basis.with_unit_columns()


@dataclass
class Fit:
    """The state of the iteration at one lambda."""

    lam: float
    basis: Basis
    previous: Basis | None = None
    changes: list[tuple[float, float | None]] = field(default_factory=list)  # over one step and two
    stop_reason: str | None = None
    abandon: bool = False  # may it be dropped as soon as it is seen to collapse?

    @property
    def usable(self) -> bool:
        return self.stop_reason not in (COLLAPSED, TOO_DENSE)


def pseudo_inverse(symmetric: np.ndarray) -> np.ndarray:
    return np.linalg.pinv((symmetric + symmetric.T) / 2, RANK_TOLERANCE, hermitian=True)


def iterate(
    matrix: Operator,
    fits: Sequence[Fit],
    method: Method,
    room: float,
    after_pass: Callable[[], None] = lambda: None,
) -> None:
    """Run the fits until each stops. They share each pass over the edges."""
    while running := [fit for fit in fits if fit.stop_reason is None]:
        bases = [fit.basis for fit in running]
        if method.name == "cd":
            # The paper's text, proof and code divide by the column sums of V; only its box says T.
            rescalings = [(np.where(v.moments.sums > 0, v.moments.sums, 1), None) for v in bases]
        else:
            rescalings = [
                (np.ones(v.k), pseudo_inverse(vt) @ v.moments.gram)
                for v, vt in zip(bases, matrix.quadratic(bases), strict=True)
            ]
        rules = [
            Rule(*scale, fit.lam, method.soft, room) for fit, scale in zip(running, rescalings, strict=True)
        ]
        for fit, thresholded in zip(running, matrix.step(bases, rules), strict=True):
            if thresholded is None:
                fit.stop_reason, fit.previous = TOO_DENSE, None
            else:  # SPCA-CD's rows were normalised within the step
                _advance(fit, thresholded if method.name == "cd" else method.normalise(thresholded), method)
        after_pass()


def _advance(fit: Fit, new: Basis, method: Method) -> None:
    change = new.distance(fit.basis)
    # A few nodes often flip for ever, so the paper's test on one step alone seldom fires.
    two_steps = None if fit.previous is None else new.distance(fit.previous)
    fit.changes.append((change, two_steps))
    if change < method.tol:
        fit.stop_reason = CONVERGED
    elif two_steps is not None and two_steps < method.tol:
        fit.stop_reason = CYCLE
    elif len(fit.changes) >= method.max_iter:
        fit.stop_reason = MAX_ITER
    elif len(fit.changes) == method.trial:
        fit.stop_reason = TRIAL
    elif fit.abandon and len(fit.changes) > 1 and _is_collapsing(new, fit.basis):
        fit.stop_reason = COLLAPSED
    fit.basis, fit.previous = new, None if fit.stop_reason else fit.basis


def _is_collapsing(new: Basis, old: Basis) -> bool:
    """Nearly everyone overlaps, and it is getting worse: the end is everyone in everything."""
    return new.overlapping > 0.9 * (len(new) - new.moments.unassigned) and new.nonzeros > old.nonzeros
