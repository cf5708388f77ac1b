"""This module works out which level a user means: a number, or the level of highest modularity."""

import re
from collections.abc import Callable
from numbers import Integral
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..options import named

if TYPE_CHECKING:
    from ..fit.summary import LevelQuality, Summary


def checked_level(level: Any) -> int | str:
    if isinstance(level, str) and re.fullmatch(r"modularity|[0-9]{1,9}", level):
        return level if level == "modularity" else int(level)
    if isinstance(level, Integral) and not isinstance(level, bool) and int(level) >= 0:
        return int(level)
    raise InputError(f"{named('level')} must be a number from 0, the finest, or modularity, not {level!r}.")


def level_number(level: Any, summary: "Summary", records: Callable[[], "list[LevelQuality]"]) -> int:
    level = checked_level(level)
    top = len(summary.get("levels", ()))
    if isinstance(level, int):
        if level > top:
            has = f"levels 0 to {top}" if top else "only level 0"
            raise InputError(f"There is no level {level}: this result has {has}. Lower {named('level')}.")
        return level
    if not top:
        return 0
    modularities = [record["modularity"] for record in records()]
    if None in modularities:
        raise InputError(
            f"This result is too old to know its levels' modularity. Give {named('level')} a number."
        )
    return modularities.index(max(filter(None, modularities), default=0.0))
