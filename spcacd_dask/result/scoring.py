"""This module scores a result against a truth in any form."""

from typing import Any

from ..fit.outcome import Outcome
from ..notices import notify
from ..options import named
from ..read.covers.labels import Hints
from ..read.covers.opening import read_cover
from ..storage.location import Location
from .layout import is_result
from .level import AtLevel, at_level
from .metrics import scores
from .stored import Stored


def _opened(truth: Any, result: Outcome) -> Any:
    """Open a truth that is a result's folder, at the level that is scored. Give any other as it is."""
    if not (Location.accepts(truth) and is_result(Location.of(truth))):
        return truth
    other = Stored.at(truth)
    level = result.number if isinstance(result, AtLevel) else 0
    top = len(other.summary.get("levels", ()))
    if level > top:
        notify(f"The second result has no level {level}, so it was read at its highest, {top}")
    return at_level(other, min(level, top))


def score(result: Outcome, truth: Any, hints: Hints, labelled_only: bool) -> dict[str, Any]:
    cover = read_cover(_opened(truth, result), result.ids, "truth", hints)
    found = scores(result.matrix, cover, labelled_only)
    unlabelled = (cover.sum(axis=1) == 0) & (result.labels >= 0)
    if not labelled_only and unlabelled.any():
        notify(
            f"The truth labels only {found['labelled_nodes']:,} of the {len(unlabelled):,} nodes, and the "
            f"others count as in no community. To score just the labelled ones, use {named('labelled_only')}"
        )
    return found
