"""Scoring a result against a truth in any form."""

from typing import Any

from ..notices import notify
from ..read.covers.labels import Hints
from ..read.covers.opening import read_cover
from .data import ResultData
from .metrics import scores


def score(result: ResultData, truth: Any, hints: Hints, labelled_only: bool) -> dict[str, Any]:
    cover = read_cover(truth, result._ids, "truth", hints)
    found = scores(result.memberships, cover, labelled_only)
    unlabelled = (cover.sum(axis=1) == 0) & (result.labels >= 0)
    if not labelled_only and unlabelled.any():
        notify(
            f"The truth labels only {found['labelled_nodes']:,} of the {len(unlabelled):,} nodes, and the "
            "others count as in no community. To score just the labelled ones, use --labelled-only"
        )
    return found
