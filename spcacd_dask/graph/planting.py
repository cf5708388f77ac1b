"""The models of planted graphs share this check of their arguments."""

from ..errors import InputError
from ..options import named


def check_draw(seed: int, **shares: float) -> None:
    for name, share in shares.items():
        if not 0 <= share <= 1:
            raise InputError(f"{named(name)} must be from 0 to 1, not {share}.")
    if seed < 0:
        raise InputError(f"{named('seed')} must not be negative, and is {seed}.")
