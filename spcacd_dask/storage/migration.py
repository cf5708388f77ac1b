"""This module gives format 3's names to checkpoints of format 2, whose state and rows stood by position."""

from typing import Any, NamedTuple

_FIT_FIELDS = (
    "lambda",
    "unit_columns",
    "history",
    "stop_reason",
    "abandon",
    "nonzeros",
    "overlapping",
    "frozen_divisors",
)
_STEP_FIELDS = ("change", "moving", "fingerprint")


class Named(NamedTuple):
    state: dict[str, Any]
    rows: list[str]


def from_format_2(name: str, state: Any, columns: list[int | None]) -> Named:
    """Name a snapshot's state and rows. `columns` has an item for each saved array: its K, if it is a V."""
    if name in ("moves", "polish"):
        rounds, k = state
        return Named({"rounds": rounds, "k": k}, ["volumes", "marks", "outside", "awake"])
    numbered = [str(number) for number in range(len(columns))]
    if name == "start":
        return Named(_start(*state) | {"k": columns[0]}, numbered)
    return Named(state | {"fits": [_fit(values) for values in state["fits"]]}, numbered)


def _start(first: int, second: Any) -> dict[str, Any]:
    """Name a start's state, which held what was left out if K was given, and else K and the verdict."""
    if isinstance(second, int):
        return {"left_out": {"components": first, "nodes": second}, "structure": None}
    return {"left_out": {"components": 0, "nodes": 0}, "structure": second}


def _fit(values: list[Any]) -> dict[str, Any]:
    fit = dict(zip(_FIT_FIELDS, values, strict=True))
    fit["history"] = [dict(zip(_STEP_FIELDS, step, strict=True)) for step in fit["history"]]
    return fit
