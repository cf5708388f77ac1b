"""No command writes over its own input."""

import os
from collections.abc import Iterable

from ..errors import InputError
from .location import Location


def _real(place: Location) -> str:
    return os.path.realpath(place.url) if place.is_local else place.url


def require_apart(outputs: Iterable[Location], inputs: Iterable[Location]) -> None:
    """Raise if an output is an input, or holds one, or lies in one."""
    written = [_real(output) + "/" for output in outputs]
    for place in inputs:
        read = _real(place) + "/"
        lies_inside = any(output.startswith(read) for output in written) and place.is_folder()
        if lies_inside or any(read.startswith(output) for output in written):
            raise InputError(
                f"The output would write over {place}, which this command uses. Choose another output."
            )
