"""`spcacd sweep` is a fit that chooses K and lambda by cross-validation."""

from typing import Any

import click

from ..options import FITTING
from . import flags
from .fit import run


@click.command()
@click.argument("graph", nargs=-1, required=True)
@flags.group(flags.of(FITTING, without={"select"}), flags.running)
def sweep(**values: Any) -> None:
    """Choose K and lambda by edge cross-validation, then fit.

    With --overwrite, a sweep of the same graph and options reuses the cells that the output has.
    """
    run(values | {"select": "cv"})
