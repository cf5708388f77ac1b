"""`spcacd score` compares a result with known communities."""

import click
from click import argument

from . import flags
from .printing import aligned, json_lines


@click.command()
@argument("result")
@argument("truth")
@flags.named("truth_format", "node_column", "community_column", "labelled_only", "level")
@flags.as_json
def score(
    result: str,
    truth: str,
    truth_format: str | None,
    labelled_only: bool,
    level: str,
    as_json: bool,
    **columns: str | None,
) -> None:
    """Compare a result with known communities, by NVI, overlapping NMI and F1.

    TRUTH has one community or SNAP circle a line, or a node and its labels a line, or is another result,
    which is read at the same level.
    """
    from ..read.covers.labels import Hints
    from ..result import scoring
    from ..result.level import at_level
    from ..result.stored import Stored

    scores = scoring.score(
        at_level(Stored.at(result), level), truth, Hints(truth_format, **columns), labelled_only
    )
    lines = {name.upper(): f"{scores[name]:.4f}" for name in ("nvi", "onmi", "f1")}
    click.echo(json_lines(scores) if as_json else aligned(lines))
