"""`spcacd wait` waits for a detached job, and `spcacd cancel` stops one."""

import click
from click import argument, option

from ..text import one_line
from . import flags
from .fit import conclude

ENDINGS = {
    "cancelled": "The job is cancelled. The command that started it resumes it.",
    "done": "The job had already finished, and its result stays.",
    "failed": "The job had already failed.",
    "interrupted": "The job had already been interrupted.",
    "died": "The job gives no sign of life. If its cluster runs it again, it will stop.",
}


def _seconds(text: str) -> float:
    from dask.utils import parse_timedelta

    try:
        seconds = float(parse_timedelta(text))
    except (ValueError, KeyError, IndexError):
        seconds = -1
    if seconds < 0:
        raise click.UsageError(f"--timeout {text!r} is no length of time. Write it like 90s, 30m or 2h.")
    return seconds


@click.command()
@argument("output")
@option("--timeout", metavar="T", help="Exit with 4 after this long, such as 90s or 2h. The job goes on.")
@flags.ending
def wait(output: str, timeout: str | None, strict: bool, as_json: bool) -> None:
    """Wait for the detached job whose folder is OUTPUT, and show its progress.

    The exit code is 0 when it is done, and 1 if it failed, was cancelled or has died.
    """
    from ..result import waiting
    from ..result.folder import ResultFolder
    from ..storage.location import Location

    place = Location.of(output)
    waiting.wait(place, None if timeout is None else _seconds(timeout))
    summary = ResultFolder(place).summary
    conclude(summary, output, as_json=as_json, strict=strict or summary.get("strict", False))


@click.command()
@argument("output")
def cancel(output: str) -> None:
    """Stop the detached job whose folder is OUTPUT. It keeps its checkpoints."""
    from ..result import waiting
    from ..storage.location import Location

    click.echo(one_line(ENDINGS[waiting.cancel(Location.of(output))]))
