"""Scoring a result against a truth in any form."""

from typing import Any

from ..fit.outcome import Outcome
from ..notices import notify
from ..read.covers.labels import Hints
from ..read.covers.opening import read_cover
from .metrics import scores


def score(result: Outcome, truth: Any, hints: Hints, labelled_only: bool) -> dict[str, Any]:
    cover = read_cover(truth, result.ids, "truth", hints)
    found = scores(result.matrix, cover, labelled_only)
    unlabelled = (cover.sum(axis=1) == 0) & (result.labels >= 0)
    if not labelled_only and unlabelled.any():
        notify(
            f"The truth labels only {found['labelled_nodes']:,} of the {len(unlabelled):,} nodes, and the "
            "others count as in no community. To score just the labelled ones, use --labelled-only"
        )
    return found
