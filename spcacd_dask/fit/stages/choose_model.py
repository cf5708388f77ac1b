"""This stage chooses the membership model and its lambdas, where the user left that to us."""

from dataclasses import replace
from typing import Any, NamedTuple

from ...methods import sizes
from ...methods.model import MembershipModel
from ...methods.overlaps.evidence import EvidenceModel
from ..run import Following, Run
from .cross_validate import Choice
from .start import Starts

EVIDENCE_LAMBDAS = (0.7, 0.5, 0.3)


class Chosen(NamedTuple):
    """The iteration runs what is chosen here. It stands beside the options, which stay as they were asked."""

    threshold: str
    model: MembershipModel
    lambdas: tuple[float, ...] | None  # With None, they are searched.
    select: str | None  # This is the criterion that ranks them.
    losses: dict[float, float] | None = None  # Each lambda has its held-out loss, if that is the criterion.

    def record(self) -> dict[str, Any]:
        """Give the options that this settles, as a summary has them."""
        return {"threshold": self.threshold, "select": self.select}


def as_asked(run: Run) -> Chosen:
    options = run.options
    return Chosen(options.threshold, run.model(options.threshold), options.lambdas, options.select)


def for_start(run: Run, starts: Starts, swept: Choice | None = None) -> Chosen:
    """Choose the model for a given K, or for the one that a sweep has picked.

    The hard threshold evens out the sizes that the multilevel start found. The evidence threshold does not,
    so it is used after that start. It is also used in a two-mode graph, whose stars the hard one peels off.
    """
    options = run.options
    # With several K, asking for cross-validation asks no more than the default does.
    select = None if options.asked["select"] == "cv" and options.chooses_k else options.asked["select"]
    is_open = options.tries_both_starts and options.asked["threshold"] is None and options.lambdas is None
    suits = options.method == "cd" and options.tol and run.matrix.n >= sizes.FEW_NODES and select != "cv"
    is_uneven = starts.name == "multilevel" or run.settings.is_two_mode
    if is_open and suits and is_uneven and options.completion != "svd":
        return Chosen("evidence", run.model("evidence"), EVIDENCE_LAMBDAS, select or "degree-bic")
    if swept is None:
        return as_asked(run)
    return as_asked(run)._replace(lambdas=swept.lambdas, losses=swept.losses)


def for_seeds(run: Run, earlier: Chosen, lam: float) -> Chosen:
    """Choose the free fit's threshold and lambda again, for the fit that holds the seeds."""
    return Chosen(earlier.threshold, run.model(earlier.threshold), (lam,), None)


def for_update(run: Run, following: Following) -> Chosen:
    """Choose the model of an update, whose few moving rows are not enough to estimate the mixing.

    So overlaps are taken to explain the same share of the edges between the communities as they did before.
    """
    chosen = as_asked(run)
    if not isinstance(chosen.model, EvidenceModel):
        return chosen
    share = following.earlier.unexplained_links
    return chosen._replace(model=replace(chosen.model, unexplained_links=share, is_calibrated=True))
