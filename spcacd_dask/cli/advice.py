"""This module advises which lambda to try next, for more overlaps or for fewer."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..fit.summary import Summary

STEP = 0.2
SAFE_LAMBDA = 0.4  # Below this, the paper's thresholds often merge communities.


def _lower_lambda(summary: "Summary") -> float | None:
    """Give a lambda that should add overlaps and lose no community, or None if none is known."""
    lam = summary["lambda"]
    if summary["options"]["threshold"] == "evidence":
        return max(lam - STEP, lam / 2) or None
    overlapping = summary["overlapping_nodes"]
    tried = [record for record in summary["path"] if record["lambda"] < lam]
    sound = [record for record in tried if record["valid"] and record["settled"]]
    better = [record["lambda"] for record in sound if record.get("overlapping_nodes", 0) > overlapping]
    if better:
        return min(better, key=lambda lower: abs(lam - STEP - lower))
    untried = max(lam - STEP, SAFE_LAMBDA)
    return untried if untried < min([lam, *(record["lambda"] for record in tried)]) else None


def overlap_advice(summary: "Summary") -> str:
    lam = summary["lambda"]
    options = summary["options"]
    # With K given, a lambda alone means the hard threshold.
    needs_threshold = options["threshold"] == "evidence" and options["k"] is not None
    flags = "--threshold evidence --lambda" if needs_threshold else "--lambda"
    if (lower := _lower_lambda(summary)) is not None:
        advice = f"For more overlaps, fit again with {flags} {lower:.2g}"
    elif lam:
        advice = "A lower --lambda gives more overlaps, but may merge communities"
    else:
        advice = "No lambda gives more overlaps"
    if not summary["overlapping_nodes"]:
        return f"{advice}."
    return f"{advice}; for fewer, use {flags} {min(lam + STEP, (1 + lam) / 2):.3g}."
