"""These records are what is kept of each fit that was tried, as JSON and Parquet hold it."""

from typing import NotRequired, TypedDict

# A record is one lambda at one K. On a path it has the criteria; in a sweep, "fold" and the keys after it.
Record = TypedDict(
    "Record",
    {
        "lambda": float,
        "loss": float | None,
        "valid": bool,
        "settled": bool,
        "stop_reason": str,
        "iterations": int,
        "nonzeros": int,
        "bic": NotRequired[float | None],
        "degree_bic": NotRequired[float | None],
        "standing": NotRequired[int],
        "overlapping_nodes": NotRequired[int],
        "fold": NotRequired[int],
        "k": NotRequired[int],
        "seconds": NotRequired[float],
        "reason": NotRequired[str | None],  # This says why the fit is not valid.
    },
)

# A mean sums up one K and lambda of a sweep over its folds.
Mean = TypedDict(
    "Mean",
    {
        "k": int,
        "lambda": float,
        "valid": bool,
        "mean": float | None,
        "se": float | None,
        "paired_se": float | None,
        "settled": NotRequired[bool],
    },
)

CrossValidation = TypedDict(
    "CrossValidation",
    {
        "k": int,
        "lambda": float,
        "folds_evaluated": int,
        "cells_reused": int,
        "identity": str,
        "table": list[Mean],
    },
)
