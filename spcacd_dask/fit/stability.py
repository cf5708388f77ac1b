"""Refits with other seeds, at the K and lambda that were chosen, to count what comes back."""

from dataclasses import replace
from typing import Any

from ..engine.progress import Stopwatch
from ..notices import collecting
from .matching import Returns, count_returns
from .probes import FoundBy
from .recipes import fit
from .run import Run
from .stages.iterate import Fitted

_FOR_CHOOSING = ("select", "folds", "eval_folds", "completion", "loss", "max_k")


def refit(run: Run, fitted: Fitted) -> Returns | None:
    """None if there were no refits."""
    options = run.options
    if fitted.structure and fitted.structure["found_by"] == FoundBy.NOTHING and options.resolution is None:
        return None
    fixed: dict[str, Any] = dict.fromkeys(_FOR_CHOOSING)
    fixed["k"] = None if options.k is None else fitted.start_k
    fixed["lam"] = fitted.best["lambda"]
    fixed["threshold"] = fitted.chosen.threshold
    returns = None
    for number in range(1, (options.stability or 0) + 1):
        space = replace(run.space, watch=Stopwatch(), prefix=f"refit{number}-")
        with run.stage("stability"), collecting(quiet=True):
            other = fit(
                replace(
                    run,
                    options=options.changed(**fixed, seed=options.seed + number),
                    space=space,
                    following=None,
                )
            )
            returns = count_returns(run.matrix, fitted.basis, other.basis, returns)
    return returns
